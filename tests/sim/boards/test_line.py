"""The simulated board's pace and faults, in virtual time."""

import math

import pytest

import risd_protocol as rp
from risd import InputError
from risd_sim.boards._board import Outage
from risd_sim.boards._faults import Faults
from tests.support.protocol import REFERENCE, latches, sent, virtual_board

ONES, REST = [1] * 100, [4] * 100
SET = rp.encode(rp.Set(1, REFERENCE.pack(ONES)))
ACK = rp.encode(rp.Ack(1, 0, False))


def faults(*settings, seed=0):
    made = Faults(seed)
    for setting in settings:
        made.set(setting)
    return made


def booted(*settings, **options):
    board = virtual_board(faults=faults(*settings), **options)
    board.advance(0)
    return board


def timeline(board):
    """Run until nothing is left to do, and return each (time, output)."""
    found = []
    while (now := board.deadline) < math.inf:
        found += [(now, output) for output in board.advance(now)]
    return found


def ask(board, frame, now):
    board.write(rp.encode(frame), now)
    return rp.Decoder().feed(sent(board.advance(now + 0.5)))


def test_wire_time_settling_and_usb_latency_add_up():
    board = booted(baud=115_200, settle=0.001, usb_latency=0.016)
    board.write(SET, 1.0)
    (latched_at, latch), (answered_at, reply) = timeline(board)
    assert latched_at == latch.time == pytest.approx(1 + 490 / 115_200 + 0.001)
    assert answered_at == pytest.approx(latched_at + 140 / 115_200 + 0.016)
    assert (latch.states, reply) == (ONES, ACK)


def test_writes_queue_on_the_line_and_a_late_wake_up_changes_no_time():
    board = booted(baud=9600)
    board.write(SET * 2, 1.0)
    board.write(SET, 1.001)
    times = [latch.time for latch in latches(board.advance(60))]
    assert times == pytest.approx([1 + count * 490 / 9600 for count in (1, 2, 3)])


@pytest.mark.parametrize(("buffer", "served"), [(48, 1), (49, 2), (256, 4)])
def test_what_overflows_the_buffer_of_a_busy_board_is_lost(buffer, served):
    board = booted(baud=921_600, settle=0.1, buffer=buffer)
    board.write(SET * 4, 0)
    assert sent(board.advance(1)) == ACK * served


def test_a_line_that_is_backed_up_takes_no_more():
    board = booted(baud=10_000)
    board.write(b"U" * 6000, 0)
    assert [board.wants_input(now) for now in (0, 1.8, 2.0)] == [False, False, True]


def test_a_booting_board_prints_its_text_and_ignores_input():
    board = virtual_board(baud=9600, boot=2.0, boot_text=b"booting\r\n")
    board.write(SET, 1.0)
    board.write(SET, 1.97)
    assert sent(board.advance(2.5)) == b"booting\r\n"
    board.write(SET, 2.5)
    assert sent(board.advance(3)) == ACK


@pytest.mark.parametrize("baud", [0, 921_600])
def test_a_reboot_at_any_byte_shows_in_the_next_reply(baud):
    for count in range(len(SET + ACK)):
        board = booted(baud=baud)
        ask(board, rp.Hello(0, 7), 0)
        board.reboot_after(count)
        board.write(SET, 1)
        outputs = board.advance(2)
        causes = [latch.cause for latch in latches(outputs)]
        if count <= 1:
            # At most the first zero is lost, which a board that has just booted does not need.
            assert causes == ["boot", "set"]
        elif count < len(SET):
            assert (causes, sent(outputs)) == (["boot"], b"")
        else:
            assert (causes, len(sent(outputs))) == (["set", "boot"], count - len(SET))
        assert ask(board, rp.Ping(2), 2) == [rp.Ack(2, 0, count > 1)]


def test_a_reboot_while_settling_cancels_the_latch_and_the_reply():
    board = booted(settle=0.1)
    board.write(SET, 0)
    assert board.advance(0.05) == []
    board.reboot(0.05)
    [boot] = board.advance(1)
    assert boot.states == REST


def test_a_board_without_power_forgets_the_line():
    board = booted(baud=9600)
    board.write(SET, 0)
    board.power_off(0.01)
    board.write(SET, 0.02)
    [loss] = board.advance(1)
    assert (loss.states, loss.cause) == (REST, "unplug")


def test_the_hold_time_is_reported_when_it_runs_out():
    board = booted()
    board.write(rp.encode(rp.Hello(0, 7, 250)) + SET, 1.0)
    fallback = latches(board.advance(9))[-1]
    assert (fallback.time, fallback.states, fallback.cause) == (1.25, REST, "hold")


def test_a_late_reply_holds_up_those_behind_it():
    board = booted("late-replies=1", "late-ms=300")
    board.write(SET, 0)
    board.advance(0)
    board.faults.set("late-replies=0")
    board.write(rp.encode(rp.Ping(2)), 0.1)
    assert timeline(board) == [(0.3, ACK), (0.3, rp.encode(rp.Ack(2, 0, False)))]


def test_stray_text_goes_both_ways_and_costs_no_frame():
    board = booted("stray-text=1", baud=921_600)
    for seq in range(5):
        text, reply = ask(board, rp.Ping(seq), seq)
        assert (text.head.startswith(b"debug"), reply) == (True, rp.Ack(seq, 0, True))
    assert board.faults.counts["stray-text"] == 10


@pytest.mark.parametrize(("direction", "latched"), [("in", 0), ("out", 1), ("both", 0)])
def test_losses_in_one_direction(direction, latched):
    board = booted("losses=1", f"direction={direction}")
    board.write(SET, 0)
    outputs = board.advance(1)
    assert (len(latches(outputs)), sent(outputs)) == (latched, b"")


@pytest.mark.parametrize("kind", ["unplug", "stall"])
def test_seeded_outages(kind):
    board = booted(f"{kind}s=1", "outage-ms=50")
    board.write(SET, 0)
    assert Outage(kind, 0.05) in board.advance(1)


def test_faults_occur_at_their_rates():
    size = 1_000_000
    flipped = faults("bit-errors=1e-3").damage(bytes(size), "in")
    # Each margin is four standard deviations.
    assert int.from_bytes(flipped).bit_count() == pytest.approx(8000, abs=360)
    assert size - len(faults("losses=1e-2").damage(bytes(size), "out")) == pytest.approx(
        1e4, abs=400
    )
    assert len(faults("reboots=0.5").hits("reboots", "in", 10_000)) == pytest.approx(5000, abs=200)
    assert faults("bit-errors=5e-324").damage(bytes(size), "in") == bytes(size)


def test_the_seed_fixes_the_faults_however_the_stream_is_cut():
    settings, data = ("bit-errors=0.01", "losses=0.01"), bytes(range(256)) * 8
    whole, bytewise = faults(*settings, seed=3).damage(data, "in"), faults(*settings, seed=3)
    assert b"".join(bytewise.damage(bytes([byte]), "in") for byte in data) == whole != data
    assert faults(*settings, seed=4).damage(data, "in") != whole


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("loss=0.1", "no fault 'loss'; choose from bit-errors, losses"),
        ("losses", "losses must be a number from 0 to 1, not ''"),
        ("losses=2", "from 0 to 1"),
        ("losses=nan", "from 0 to 1"),
        ("late-ms=-1", "from 0 to"),
        ("direction=\x1b[2J", r"in, out or both, not '\\x1b"),
    ],
)
def test_bad_settings(setting, message):
    with pytest.raises(InputError, match=message):
        faults(setting)
