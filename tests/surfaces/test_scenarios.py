"""Failures from other projects' bug reports. Limits in seconds are in virtual time."""

import os
import random
import termios
import threading
import time
from contextlib import ExitStack

import psutil
import pytest

from risd_sim.boards._faults import Faults
from tests.support.bench import Bench
from tests.support.boards import simulated_board
from tests.support.driving import (
    PATIENT,
    connect,
    driven,
    event_kinds,
    random_states,
    run_for,
    run_until,
    show,
)
from tests.support.protocol import REFERENCE, run_c

SQUARE = {"rows": 10, "columns": 10}
serial_drivers = pytest.mark.parametrize("driver", ["risd", "opensourceris"])


@pytest.fixture(scope="module")
def far(tmp_path_factory):
    with simulated_board(tmp_path_factory.mktemp("port") / "board", baud=0) as process:
        yield process


@pytest.mark.parametrize(
    ("driver", "exchange", "limit"), [("risd", 49 + 14, 0.1), ("opensourceris", 68 + 4, 0.6)]
)
def test_a_reboot_at_any_byte_restores_the_pattern(driver, exchange, limit):
    """The byte after the exchange is in the next check, when the pattern has not changed."""
    slowest = 0
    for byte in range(exchange + 1):
        bench = Bench(driver).connect()
        bench.show()
        bench.far.reboot_after(byte)
        bench.send()
        bench.run_until(lambda b=bench: sum(latch.cause == "boot" for latch in b.latched) == 2, 1.1)
        slowest = max(slowest, bench.run_until(lambda b=bench: b.restored, limit))
        assert event_kinds(bench.board) in (["rebooted", "ready"], ["silent", "ready"])
        assert bench.board.counters["reboots"] == 1
    print(f"restored within {slowest:.3f} s")


def test_a_replugged_board_is_followed_to_its_new_device_and_nothing_leaks(far):
    def held():
        return {os.path.realpath(f"/proc/self/fd/{fd}") for fd in os.listdir("/proc/self/fd")}

    usage, devices = [], set()
    with driven(port=far.port, **SQUARE) as board, ExitStack() as squatters:
        show(board, states := random_states(board))
        for number in range(10):
            devices.add(device := os.path.realpath(far.port))
            assert device in held()
            far.unplug()
            run_until(lambda: board.state == "absent", board)
            deadline = time.monotonic() + 10
            while any(name.split()[0] == device for name in held()):
                assert time.monotonic() < deadline, "the old device is still open"
                run_for(0.001, board)
            # Something else takes the old number, as a second adapter would.
            for descriptor in os.openpty():
                squatters.callback(os.close, descriptor)
            far.plug()
            run_until(lambda: board.applied, board)
            assert far.states == states.tolist()
            usage.append((psutil.Process().num_fds() - 2 * number, threading.active_count()))
    assert len(devices) > 1
    assert all(fds <= usage[0][0] and threads <= usage[0][1] for fds, threads in usage)


@pytest.mark.parametrize("during", ["idling", "a write", "the wait for a reply", "opening"])
def test_unplugging_at_any_moment_gives_one_event_and_a_reconnection(far, during, monkeypatch):
    with driven(port=far.port, **SQUARE, **PATIENT) as board:
        states = random_states(board)
        if during == "opening":

            def unplug_first(*arguments):
                monkeypatch.undo()
                far.unplug()
                return termios.tcflush(*arguments)

            # pyserial's last call on opening, which fails with an error that is no OSError.
            monkeypatch.setattr(termios, "tcflush", unplug_first)
        else:
            connect(board)
            board.take_events()
            if during == "the wait for a reply":
                far.stall()
                board.send(states, time.monotonic())
            far.unplug()
        if during != "idling":
            board.send(states, time.monotonic())
        run_until(lambda: board.state == "absent", board)
        run_for(0.1, board)
        far.plug()
        show(board, states)
        assert event_kinds(board) == ["absent", "ready"]


def test_a_port_that_stops_draining_neither_blocks_nor_spins(tmp_path):
    shape = {"rows": 128, "columns": 128, "bits": 8}
    with (
        simulated_board(tmp_path / "board", baud=0, **shape) as far,
        driven(port=far.port, baud=4_000_000, **shape) as board,
    ):
        connect(board)
        far.stall()
        service, calls = board.service, []
        board.service = lambda now: (calls.append(now), service(now))
        began = time.monotonic()
        # One pattern of 18 kB is more than a pty holds. A blocking write would never return.
        board.send(states := random_states(board), began)
        assert board.wants_write
        run_until(lambda: board.state == "silent", board)
        assert "stopped taking bytes" in board.reason
        run_for(0.5, board)
        assert len(calls) < 20 + 20 * (time.monotonic() - began)
        far.resume()
        run_until(lambda: board.applied, board)
        assert far.states == states.tolist()


def test_it_connects_through_two_seconds_of_deafness_and_boot_text():
    bench = Bench(timing={"boot": 2.0})
    bench.far.reboot(0.0)
    bench.far.say(b"ets Jun  8 2016 00:22:57\r\n\r\nrst:0x1 (POWERON_RESET)\xff\x00\x03", 0.1)
    bench.send()
    print(f"restored after {bench.run_until(lambda: bench.restored, 2.3):.3f} s")
    assert event_kinds(bench.board) == ["ready"]


@serial_drivers
def test_stray_bytes_in_either_direction_never_apply_a_wrong_pattern(driver):
    bench = Bench(driver).connect()
    rng = random.Random(0)

    def interrupt(data, way):
        place = rng.randint(0, len(data))
        stray = rng.choice(
            [b"AT+GCAP\r", b"ATE0\r\n", b"debug: 12.04 V\n", b"\x7e\x00\x78\xf0\x7e"]
        )
        return data[:place] + stray + data[place:] if rng.random() < 0.1 else data

    bench.far.faults.damage = interrupt
    sent = [bench.show() for _ in range(500)]
    assert bench.board.counters["timeouts"] > 50
    assert all(latch.states in sent for latch in bench.latched[1:])
    assert bench.misled == 0
    print(bench.board.counters)


@pytest.mark.parametrize(("driver", "round_trip"), [("risd", 0.0167), ("opensourceris", 0.0224)])
def test_a_16_ms_latency_timer_builds_no_backlog_and_is_named(driver, round_trip):
    bench = Bench(driver, timing={"usb_latency": 0.016}).connect()
    sent_at = {}
    for _ in range(3000):
        sent_at[tuple(bench.send())] = bench.now
        bench.run_for(0.001)
    ages = [latch.time - sent_at[tuple(latch.states)] for latch in bench.latched[1:]]
    print(f"{len(ages)} latched, the oldest {1000 * max(ages):.1f} ms old")
    assert len(ages) > 0.95 * 3 / round_trip
    assert max(ages) < round_trip - 0.016 + 0.0011
    (advice,) = bench.board.take_events()
    assert "16 ms latency timer" in advice.detail
    assert bench.board.counters["timeouts"] == 0


@serial_drivers
def test_a_prompt_board_gets_no_such_advice(driver):
    bench = Bench(driver, timing={"usb_latency": 0.001}).connect()
    for _ in range(20):
        bench.show()
    assert bench.board.take_events() == []


class WatchedFaults(Faults):
    """Remembers what the line made of each request."""

    def __init__(self, seed):
        super().__init__(seed)
        self.arrived = []

    def damage(self, data, way):
        damaged = super().damage(data, way)
        if way == "in":
            self.arrived.append(damaged)
        return damaged


@pytest.fixture(scope="module")
def noisy_line():
    """Apply 100,000 patterns over a line that flips one bit in 10,000, both ways."""
    bench = Bench()
    bench.far.faults = WatchedFaults(seed=1)
    bench.fault(bit_errors=1e-4)
    patterns, latched = [], []
    for _ in range(100_000):
        patterns.append(bytes(bench.show()))
        latched += [bytes(latch.states) for latch in bench.latched[1:]]
        del bench.latched[:-1], bench.line.written[:]
    return bench, patterns, latched


@pytest.mark.parametrize("firmware", ["simulated", "C"])
@pytest.mark.slow
def test_a_noisy_line_never_latches_a_pattern_that_was_not_sent(noisy_line, firmware):
    bench, patterns, latched = noisy_line
    if firmware == "C":
        script = [("send", b"".join(bench.far.faults.arrived))]
        latched = list(map(bytes, run_c(REFERENCE, script)[1][1]))
    flips = bench.far.faults.counts["bit-errors"]
    print(f"{flips} flips, {len(latched)} latches, {bench.now:.0f} s, {bench.board.counters}")
    # An exchange has 63 bytes, and one in twenty is repeated: 5,280 flips, give or take 73.
    assert 5_000 < flips < 5_600
    assert list(dict.fromkeys(latched)) == patterns
    assert bench.misled == 0
