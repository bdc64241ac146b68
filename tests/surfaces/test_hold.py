"""A board that goes to rest by itself is never believed to show its pattern."""

import pytest

from risd.surfaces import Done, Driver
from risd_sim.boards import RisdFirmware
from tests.support.bench import Bench


@pytest.mark.parametrize("stall", [0.03, 0.06, 0.085, 0.13])
def test_the_hold_counts_from_the_request_however_late_the_reply_is_read(stall):
    bench = Bench(hold_ms=100).connect()
    bench.send()
    bench.stall(stall)
    bench.fault(losses=1)
    bench.run_for(1)
    assert bench.latched[-1].cause == "hold"
    assert bench.misled == 0


def test_the_hold_counts_from_the_request_however_late_the_reply_comes():
    bench = Bench(hold_ms=100, timing={"usb_latency": 0.04}).connect()
    bench.show()
    bench.fault(losses=1)
    bench.run_for(1)
    assert bench.misled == 0


def test_a_stall_that_leaves_time_for_a_ping_loses_nothing():
    bench = Bench(hold_ms=100).connect()
    bench.send()
    bench.stall(0.08)
    bench.run_for(1)
    assert [latch.cause for latch in bench.latched] == ["boot", "set"]
    assert bench.board.counters["sent"] == 1


def test_the_clock_of_a_board_may_be_a_tenth_fast():
    class Hasty(RisdFirmware):
        def receive(self, piece, now):
            actions = super().receive(piece, now)
            self.deadline = now + 0.901 * (self.deadline - now)
            return actions

    # With a wait this long, no timeout casts doubt on the pattern first.
    bench = Bench(model=Hasty, hold_ms=1000, timeout_ms=5000).connect()
    bench.show()
    bench.fault(losses=1)
    bench.run_for(2)
    assert (bench.latched[-1].cause, bench.misled) == ("hold", 0)


def test_a_pattern_may_take_longer_on_the_wire_than_the_hold():
    shape = {"rows": 64, "columns": 64}
    bench = Bench(build=shape, timing={"baud": 115_200}, baud=115_200, hold_ms=100, **shape)
    bench.connect().show()
    bench.run_for(2)
    assert (bench.restored, bench.board.counters["sent"], bench.misled) == (True, 1, 0)


def test_a_check_that_sends_nothing_does_not_renew_the_hold():
    class Unchecked(Driver):
        hold_time, check_interval = 1.0, 0.1

        def apply(self, states):
            return b"\n1 SET %b\n" % bytes(48 + int(state) for state in states)

        def receive(self, data):
            return [Done()] * data.count(b"OK")

    bench = Bench("textboard", make_driver=Unchecked)
    bench.show()
    bench.run_for(2.5)
    assert bench.board.counters["confirmed"] == 3
