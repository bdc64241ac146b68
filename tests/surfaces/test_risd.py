"""The driver of risd's own protocol."""

import tracemalloc
from dataclasses import replace

import pytest

import risd_protocol as rp
from risd_sim.boards._firmware import Send
from risd_sim.boards._risd import RisdFirmware
from tests.support.bench import Bench
from tests.support.driving import event_kinds


def requests(bench):
    return [type(frame).__name__ for frame in rp.Decoder().feed(b"".join(bench.line.written))]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"rows": 8}, ["is 10 × 10, 2 bits, with off", "say 8 × 10, 2 bits, with off"]),
        ({"bits": 1}, ["is 10 × 10, 2 bits", "say 10 × 10, 1 bit"]),
        ({"rows": 20, "columns": 5, "rotation": 90}, ["say 5 × 20", "before the rotation by 90°"]),
        ({"identity": "west"}, ["is 'simulated'", "ask for 'west'"]),
    ],
)
def test_another_board_is_refused_with_both_shown_and_gets_no_pattern(table, words):
    bench = Bench(**table)
    bench.send()
    bench.run_for(5)
    (event,) = bench.board.take_events()
    assert event.kind == bench.board.state == "refused"
    assert all(word in event.detail for word in words)
    assert set(requests(bench)) == {"Hello"}


def test_an_off_state_may_go_unused_but_not_be_missing():
    bench = Bench(off=False).connect()
    assert not bench.board.known
    assert bench.show() == bench.states
    bench = Bench(build={"off": False})
    bench.run_until(lambda: bench.board.state == "refused", 0.1)


def test_another_version_is_refused():
    class Later(RisdFirmware):
        def _send(self, reply):
            return Send(rp.encode(rp.Unknown(reply.seq, 2, 0x83, b"\0\0\0\1")))

    bench = Bench(model=Later)
    bench.run_until(lambda: bench.board.state == "refused", 0.1)
    assert "version 2 of the protocol" in bench.board.reason


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ({"geometry": rp.Geometry(4000, 4000, 2, True)}, "is 4000 × 4000"),
        ({"settle_us": 20 << 24}, "settle in 336 s"),
    ],
)
def test_a_wild_description_is_refused_before_memory_or_time_is_spent(claim, message):
    class Boasting(RisdFirmware):
        def _send(self, reply):
            return super()._send(replace(reply, **claim))

    bench = Bench(model=Boasting)
    tracemalloc.start()
    try:
        bench.run_until(lambda: bench.board.state == "refused", 0.1)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()
    assert message in bench.board.reason


def test_a_board_that_turns_patterns_down_is_failing_and_is_tried_at_a_slow_pace():
    class Jammed(RisdFirmware):
        jammed = True

        def _objection(self, request):
            return rp.Reason.HARDWARE if Jammed.jammed and isinstance(request, rp.Set) else None

    bench = Bench(model=Jammed).connect()
    bench.send()
    bench.run_for(10)
    (event,) = bench.board.take_events()
    assert (event.kind, bench.board.applied) == ("failing", False)
    assert "hardware has a fault" in event.detail
    assert requests(bench).count("Set") < 50
    Jammed.jammed = False
    bench.run_until(lambda: bench.restored, 1.1)


def test_a_reply_with_another_sequence_number_confirms_nothing():
    class Lagging(RisdFirmware):
        def _send(self, reply):
            stale = isinstance(reply, rp.Ack)
            return super()._send(replace(reply, seq=(reply.seq - stale) % 0x10000))

    bench = Bench(model=Lagging).connect()
    bench.send()
    bench.run_for(5)
    assert bench.board.counters["confirmed"] == 0


@pytest.mark.parametrize(
    ("noise", "garbled"),
    [
        (b"bias 12.04 V\r\n", 0),
        (b"\x1b[0;32mI (312) boot:\tready\x1b[0m\n", 0),
        (b"\xfe\x80text", 1),
        (rp.encode(rp.Ack(0x4141, 0x4141, True))[:-3], 1),
    ],
)
def test_text_between_frames_is_allowed_but_damage_is_counted(noise, garbled):
    bench = Bench().connect()
    bench.far.say(noise, bench.now)
    bench.show()
    assert bench.board.counters["garbled"] == garbled


def test_unused_bits_in_a_read_back_are_ignored():
    class Careless(RisdFirmware):
        def _send(self, reply):
            if isinstance(reply, rp.Pattern):
                reply = replace(reply, pattern=bytes.fromhex("1b df f7"))
            return super()._send(reply)

    shape = {"rows": 2, "columns": 3}
    bench = Bench(model=Careless, build=shape, **shape)
    bench.far.write(rp.encode(rp.Set(1, bytes.fromhex("1b 10 f4"))), bench.now)
    assert (bench.connect().board.known, bench.states) == (True, [0, 1, 2, 3, 4, 1])
    assert bench.board.in_force.tolist() == bench.states


def test_a_commit_is_short_however_long_the_pattern_is():
    shape = {"rows": 64, "columns": 64}
    bench = Bench(build=shape, **shape).connect()
    bench.send(stage=True)
    assert bench.run_until(lambda: bench.board.staged) > 0.016
    bench.board.commit(bench.now)
    assert bench.run_until(lambda: bench.restored) < 0.0005
    assert requests(bench)[-2:] == ["Stage", "Commit"]


def test_a_reboot_between_stage_and_commit_loses_nothing():
    bench = Bench().connect()
    bench.send(stage=True)
    bench.run_until(lambda: bench.board.staged)
    bench.far.reboot(bench.now)
    bench.board.commit(bench.now)
    bench.run_until(lambda: bench.restored, 0.01)
    assert event_kinds(bench.board) == ["rebooted", "ready"]


def test_the_hold_time_runs_out_only_when_the_board_is_cut_off():
    bench = Bench(hold_ms=200).connect()
    states = bench.show()
    bench.run_for(5)
    assert [latch.cause for latch in bench.latched] == ["boot", "set"]
    bench.fault(losses=1)
    bench.run_for(0.21)
    assert bench.states == bench.board.in_force.tolist() == [4] * 100
    assert bench.misled < 0.001
    bench.fault(losses=0)
    bench.run_until(lambda: bench.restored, 0.6)
    assert bench.states == states


def test_timeouts_grow_to_fit_a_slow_link():
    bench = Bench(timing={"usb_latency": 0.12}).connect()
    bench.show()
    timeouts = bench.board.counters["timeouts"]
    for _ in range(20):
        bench.show()
    assert bench.board.counters["timeouts"] == timeouts <= 2


def test_timeout_ms_serves_a_link_that_is_slower_still():
    bench = Bench(timing={"usb_latency": 0.8})
    bench.run_until(lambda: bench.board.state == "silent", 3.3)
    assert "raise timeout_ms" in bench.board.reason
    bench = Bench(timing={"usb_latency": 0.8}, timeout_ms=1000).connect()
    assert bench.show() == bench.states
