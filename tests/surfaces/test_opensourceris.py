"""The OpenSourceRIS driver, and the emulator that it is held against."""

import cmath
import math

import numpy as np
import pytest
from pydantic import ValidationError

from risd.surfaces.drivers._registry import parse_surface
from risd_sim.boards._firmware import Send
from risd_sim.boards._opensourceris import OpenSourceRisFirmware
from tests.support.bench import Bench
from tests.support.driving import event_kinds

ONES = b"!0x" + b"F" * 64 + b"\n"
TABLE = {"name": "east", "driver": "opensourceris", "port": "/dev/ttyUSB0"}


@pytest.fixture
def bench():
    return Bench("opensourceris").connect()


def talk(*writes, pause=0.02):
    """Return what the emulator answers, and the sum of its states."""
    bench = Bench("opensourceris")
    for number, data in enumerate(writes):
        bench.far.write(data, number * pause)
    outputs = bench.far.advance(10)
    replies = b"".join(output for output in outputs if isinstance(output, bytes))
    latches = [output for output in outputs if not isinstance(output, bytes)]
    return replies, sum(latches[-1].states) if latches else 0


@pytest.mark.parametrize(
    ("writes", "replies", "lit"),
    [
        ([ONES], b"#OK\n", 256),
        ([ONES.lower(), b"?pattern\n"], b"#OK\n#0X" + b"F" * 64 + b"\n", 256),
        ([b"?SerialNo\n", b"?Vext\n"], b"#SerNo:   0\n#09.14 V\n", 0),
        ([ONES.replace(b"\n", b"\r\n")], b"", 0),
        ([ONES[:-2] + b"\n"], b"", 0),
        ([b"!BT-Key=12\n", b"?Help\n"], b"", 0),
        ([ONES[:30], ONES], b"", 0),
        ([ONES[:30], b" " + ONES], b"#OK\n", 256),
        ([ONES + ONES], b"", 0),
    ],
    ids=[
        "a pattern",
        "any case",
        "queries",
        "CRLF",
        "a digit short",
        "no error is reported",
        "half a line swallows the next",
        "a space ends half a line",
        "no pipelining",
    ],
)
def test_the_emulator_is_as_unforgiving_as_the_firmware(writes, replies, lit):
    assert talk(*writes) == (replies, lit)


def test_a_reset_clears_the_emulator_and_prints_its_banner():
    replies, lit = talk(ONES, b"!Reset\n", ONES)
    assert (replies[:21], len(replies), lit) == (b"#OK\n\nOpen Source RIS\n", 4 + 95, 0)
    assert replies.endswith(b"\n\n#READY!\n")


@pytest.mark.parametrize(
    ("where", "digits"),
    [
        (np.s_[0, 0], b"8" + b"0" * 63),
        (np.s_[15, 15], b"0" * 63 + b"1"),
        (np.s_[:, :8], b"FF00" * 16),
        (np.s_[:8], b"F" * 32 + b"0" * 32),
    ],
)
def test_the_bit_order_is_that_of_the_makers_manual(bench, where, digits):
    states = np.zeros((16, 16), int)
    states[where] = 1
    assert bench.show(states.ravel()) == bench.states
    assert bench.line.written[-1] == b"!0x%b\n" % digits


def test_a_half_line_from_before_connecting_costs_nothing():
    bench = Bench("opensourceris")
    bench.far.write(ONES[:30], 0)
    bench.send()
    bench.run_until(lambda: bench.restored, 0.025)


def test_a_half_line_in_between_costs_one_timeout(bench):
    bench.far.write(ONES[:30], bench.now)
    bench.send()
    bench.run_until(lambda: bench.restored, 0.1)
    assert bench.board.counters["timeouts"] == 1


def test_a_late_ok_does_not_confirm_the_next_pattern(bench):
    bench.fault(late_replies=1, late_ms=100)
    first = bench.send()
    bench.run_for(0.01)
    # The board hears nothing more, so the #OK that is on its way is the only one.
    bench.fault(late_replies=0, losses=1, direction="in")
    bench.send()
    bench.run_for(0.3)
    assert bench.states == first
    assert bench.board.counters["confirmed"] == 0
    bench.fault(losses=0)
    bench.run_until(lambda: bench.restored, 0.5)


def test_the_boot_banner_restores_the_pattern_at_once(bench):
    bench.show()
    bench.far.write(b"!Reset\n", bench.now)
    bench.run_until(lambda: bench.board.counters["reboots"], 0.55)
    assert not bench.board.in_force.any()
    bench.run_until(lambda: bench.restored, 0.025)
    assert event_kinds(bench.board) == ["rebooted", "ready"]


def test_the_read_back_mends_a_pattern_that_changed(bench):
    bench.show()
    bench.far.write(ONES, bench.now)
    bench.run_until(lambda: all(bench.states))
    bench.run_until(lambda: bench.restored, 1.05)
    assert event_kinds(bench.board) == ["restored"]


def test_it_reads_back_once_a_second_however_busy_it_is(bench):
    del bench.line.written[:]
    while bench.now < 3.5:
        bench.show()
    assert bench.line.written.count(b"?Pattern\n") == 3


@pytest.mark.parametrize("verify", [False, True])
def test_only_verify_catches_every_digit_that_noise_changed(verify):
    bench = Bench("opensourceris", verify=verify).connect()
    bench.fault(bit_errors=2e-5, direction="in")
    wrong = sum(bench.show() != bench.states for _ in range(2000))
    print(f"{wrong} of 2000 wrong")
    assert wrong == 0 if verify else 0 < wrong < 20


def test_the_serial_number_is_the_identity():
    bench = Bench("opensourceris", build={"identity": "17"}, identity="17").connect()
    assert bench.board.identity == "17"
    bench = Bench("opensourceris", identity="17")
    bench.run_until(lambda: bench.board.state == "refused", 0.1)


def test_firmware_without_a_serial_number_works():
    class Older(OpenSourceRisFirmware):
        def _serve_query(self):
            return [] if self._line == b"SERIALNO\n" else super()._serve_query()

    bench = Bench("opensourceris", model=Older)
    bench.send()
    bench.run_until(lambda: bench.restored, 0.6)
    assert event_kinds(bench.board) == ["ready"]
    assert bench.board.identity == ""


def test_a_board_of_another_size_is_refused():
    class Smaller(OpenSourceRisFirmware):
        def _serve_query(self):
            return [Send(s.data.replace(b"0" * 64, b"0" * 30)) for s in super()._serve_query()]

    bench = Bench("opensourceris", model=Smaller)
    bench.run_until(lambda: bench.board.state == "refused", 0.6)
    assert "has 120 elements" in bench.board.reason


def test_its_banner_gives_it_away_to_another_driver():
    bench = Bench("risd", model=OpenSourceRisFirmware, baud=115_200)
    bench.far.reboot(0)
    bench.run_until(lambda: bench.board.state == "silent", 3.3)
    assert "set the driver to opensourceris" in bench.board.reason


def test_the_measured_states_agree_with_the_figures_that_the_paper_quotes():
    def states(**keys):
        return parse_surface(TABLE | keys).alphabet.values

    def apart(values):
        return abs(math.degrees(cmath.phase(values[1] / values[0])))

    assert apart(states()) == pytest.approx(180, abs=3)
    assert apart(states(frequency_ghz=5.875)) == pytest.approx(92, abs=1)
    assert 20 * math.log10(abs(states(frequency_ghz=5.56)[0])) == pytest.approx(-5.2, abs=0.1)
    assert 20 * math.log10(abs(states(frequency_ghz=5.15)[1])) == pytest.approx(-4.8, abs=0.1)


def test_a_frequency_that_was_not_measured_needs_states():
    with pytest.raises(ValidationError, match=r"measured from 5.15 to 5.875 GHz, not at 2.4"):
        parse_surface(TABLE | {"frequency_ghz": 2.4})
    own = {"frequency_ghz": 2.4, "states": [{"db": 0}, {"db": 0, "deg": 90}]}
    assert parse_surface(TABLE | own).alphabet.values == pytest.approx((1, 1j))
