"""The conformance checks pass good firmware, and name the rule that bad firmware breaks."""

import math
import re
from dataclasses import replace
from zlib import crc32

import pytest
import serial
from cobs import cobs

import risd_protocol as rp
from risd import RisdError
from risd.surfaces.conformance._conform import conform
from risd_sim.boards._firmware import Send
from risd_sim.boards._risd import RisdFirmware
from tests.support.boards import c_board, simulated_board
from tests.support.protocol import REFERENCE, SPEC, sent, virtual_board

RULES = dict(re.findall(r"^- \*\*(B\d+)\. (.+?)\.\*\*", SPEC, re.MULTILINE))
ALL_WELL = dict.fromkeys(RULES, "passed") | {"B23": "skipped", "B24": "skipped"}


class VirtualPort:
    """A port to a board in virtual time, on a computer that may stall before every nth call."""

    timeout = write_timeout = None

    def __init__(self, board, stall=0.0, every=1):
        self.board, self.now = board, 0.0
        self.baudrate = board.timing.baud or 921_600
        self._stall, self._every, self._calls = stall, every, 0
        self._unread = b""

    def read(self, _):
        self._pass(self.timeout)
        data, self._unread = self._unread, b""
        return data

    def write(self, data):
        self._pass(0)
        self.board.write(data, self.now)

    def check(self, **options):
        options.setdefault("reset", lambda: self.board.reboot(self.now))
        return list(conform(self, clock=lambda: self.now, **options))

    def _pass(self, seconds):
        self._calls += 1
        self.now += seconds + self._stall * (self._calls % self._every == 0)
        self._unread += sent(self.board.advance(self.now))


def outcomes(verdicts):
    return {verdict.rule: verdict.outcome for verdict in verdicts}


@pytest.mark.parametrize("start", [simulated_board, c_board])
def test_real_processes_pass(start, tmp_path):
    with start(tmp_path / "board") as board, serial.Serial(board.port, 921_600) as port:
        verdicts = list(conform(port, reset=board.reboot, reply_timeout=20))
        assert outcomes(verdicts) == ALL_WELL, [v for v in verdicts if v.detail]
        assert {verdict.rule: verdict.title for verdict in verdicts} == RULES
        assert board.states == [4] * 100


@pytest.mark.parametrize(
    "options",
    [
        {"geometry": rp.Geometry(1, 1, 1, False)},
        {"geometry": rp.Geometry(32, 32, 8, True), "baud": 115_200},
        {"baud": 9600, "usb_latency": 0.016},
        {"settle": 0.05, "boot": 2.0, "boot_text": b"rst:0x1 (POWERON_RESET)\r\n"},
    ],
)
def test_unusual_but_correct_boards_pass(options):
    assert outcomes(VirtualPort(virtual_board(**options)).check()) == ALL_WELL


@pytest.mark.parametrize(("stall", "every"), [(0.15, 7), (0.4, 53), (2.0, 11)])
def test_a_busy_computer_fails_no_good_board(stall, every):
    verdicts = VirtualPort(virtual_board(), stall, every).check()
    assert [verdict for verdict in verdicts if verdict.outcome == "failed"] == []


def test_the_reset_is_skipped_without_a_way_to_reset():
    assert outcomes(VirtualPort(virtual_board()).check(reset=None)) == ALL_WELL | {"B22": "skipped"}


# Each function below makes the simulated firmware wrong in one way.


def wrapping(method, wrapper):
    """Call `wrapper(self, the method, its arguments)` in the method's place."""

    def wrapped(self, *arguments):
        return wrapper(self, getattr(super(broken, self), method), *arguments)

    broken = type("Broken", (RisdFirmware,), {method: wrapped})
    return broken


def sending(change):
    return wrapping("_send", lambda _, send, reply: Send(change(send(reply).data)))


def replying(kind, **fields):
    return wrapping(
        "_send", lambda _, send, r: send(replace(r, **fields) if type(r) is kind else r)
    )


def hearing(change):
    """Let `change(self, request)` alter each request, or drop it by returning None."""
    return wrapping("_serve", lambda self, serve, r: serve(r) if (r := change(self, r)) else [])


def after(kind, effect):
    def serve(self, serve, request):
        actions = serve(request)
        if isinstance(request, kind):
            effect(self)
        return actions

    return wrapping("_serve", serve)


def keeping(attribute, method, when=lambda *_: True):
    """Make `method` leave an attribute as it was."""

    def call(self, call, *arguments):
        before = getattr(self, attribute, None)
        result = call(*arguments)
        if before and when(*arguments):
            setattr(self, attribute, before)
        return result

    return wrapping(method, call)


def objecting(change):
    return wrapping("_objection", lambda _, objection, request: change(request, objection(request)))


def checking_crc_bytes(count):
    def receive(self, receive, piece, now):
        try:
            frame = cobs.decode(piece.strip(b"\0"))
        except cobs.DecodeError:
            return receive(piece, now)
        right = crc32(frame[:-4]).to_bytes(4, "little")
        if len(frame) >= 8 and piece.endswith(b"\0") and frame[-4:].startswith(right[:count]):
            piece = b"\0%b\0" % cobs.encode(frame[:-4] + right)
        return receive(piece, now)

    return wrapping("receive", receive)


def giving_up_on_slow_frames(self, receive, piece, now):
    if now - getattr(self, "last_byte", now) > 0.1:
        self._decoder = rp.Decoder(self._frame_limit)
    self.last_byte = now
    return receive(piece, now)


def skipping_repeats(self, serve, request):
    repeated, self.last_seq = getattr(self, "last_seq", None) == request.seq, request.seq
    return serve(rp.Ping(request.seq) if repeated and isinstance(request, rp.Set) else request)


def answering_replies(self, receive, piece, now):
    acks = [frame for frame in rp.Decoder().feed(piece) if isinstance(frame, rp.Ack)]
    return self._serve(acks[0]) if acks else receive(piece, now)


def not_kept_alive_by(kind):
    def when(piece, _):
        return any(isinstance(frame, kind) for frame in rp.Decoder().feed(piece))

    return keeping("deadline", "receive", when)


def with_decoder_limit(limit):
    return after(rp.Hello, lambda self: setattr(self, "_decoder", rp.Decoder(limit)))


def with_hold(change):
    return after(rp.Hello, lambda self: setattr(self, "_hold", change(self._hold)))


def set_(attribute, value):
    return lambda self: setattr(self, attribute, value)


def show_staged(self):
    self._pattern = self._staged.pattern if self._staged else self._pattern


def with_extra_fields_refused(self, receive, piece, now):
    for frame in rp.Decoder().feed(piece):
        if isinstance(frame, rp.Get) and len(piece) > len(rp.encode(frame)):
            return [self._send(rp.Refusal(*self._status(frame), rp.Reason.LENGTH))]
    return receive(piece, now)


def unless(reason):
    return objecting(lambda _, found: None if found is reason else found)


BROKEN = {
    "B1 no first zero": sending(lambda wire: wire[1:]),
    "B1 two replies": sending(lambda wire: wire * 2),
    "B2 one byte of seq": hearing(lambda _, request: replace(request, seq=request.seq & 0xFF)),
    "B2 skips repeats": wrapping("_serve", skipping_repeats),
    "B3 no CRC": checking_crc_bytes(0),
    "B3 most of the CRC": checking_crc_bytes(3),
    "B4 gives up": wrapping("receive", giving_up_on_slow_frames),
    "B5 takes more": with_decoder_limit(47),
    "B5 claims more": replying(rp.Info, frame_limit=47),
    "B5 claims too little": replying(rp.Info, frame_limit=45),
    "B6 answers an ACK": wrapping("receive", answering_replies),
    "B7 settles longer than it says": replying(rp.Info, settle_us=20),
    "B8 no identity": replying(rp.Info, identity=""),
    "B8 escape in identity": replying(rp.Info, identity="\x1b[2J"),
    "B8 clears the pattern": after(rp.Hello, lambda self: self._rest()),
    "B9 not in refusals": replying(rp.Refusal, marker=0),
    "B9 the first stays": keeping("_marker", "_serve"),
    "B10 does not latch": keeping("_pattern", "_latch"),
    "B10 rests on zeros": after(rp.Set, lambda s: setattr(s, "_resting", not any(s._pattern))),
    "B11 gives the staged": hearing(lambda s, r: (type(r) is rp.Get and show_staged(s)) or r),
    "B11 wrong size": replying(rp.Pattern, pattern=bytes(37)),
    "B12 unanswered": hearing(lambda _, request: None if type(request) is rp.Ping else request),
    "B12 unstages": after(rp.Ping, set_("_staged", None)),
    "B13 latches": after(rp.Stage, show_staged),
    "B13 keeps the first": keeping("_staged", "_serve", lambda r: isinstance(r, rp.Stage)),
    "B14 only once": after(rp.Commit, set_("_staged", None)),
    "B14 does not latch": keeping("_pattern", "_serve", lambda r: isinstance(r, rp.Commit)),
    "B15 any seq": unless(rp.Reason.NOT_STAGED),
    "B15 outlives SET": keeping("_staged", "_serve", lambda r: isinstance(r, rp.Set)),
    "B15 outlives HELLO": keeping("_staged", "_serve", lambda r: isinstance(r, rp.Hello)),
    "B15 outlives the hold": keeping("_staged", "expire"),
    "B16 any version": unless(rp.Reason.VERSION),
    "B17 any type": unless(rp.Reason.TYPE),
    "B18 wrong reason": objecting(lambda _, r: rp.Reason.OTHER if r is rp.Reason.LENGTH else r),
    "B18 short HELLO": objecting(
        lambda request, r: None if getattr(request, "type", 0) == 1 else r
    ),
    "B19 strict GET": wrapping("receive", with_extra_fields_refused),
    "B20 never": with_hold(lambda _: math.inf),
    "B20 late": with_hold(lambda hold: hold * 1.5),
    "B20 early": with_hold(lambda hold: hold * 0.5),
    "B20 flag alone": keeping("_pattern", "expire"),
    "B21 not by PING": not_kept_alive_by(rp.Ping),
    "B21 not by refusals": not_kept_alive_by(rp.Unknown),
    "B21 zero is not for ever": with_hold(lambda hold: 0.2 if hold == math.inf else hold),
    "B22 keeps the marker": keeping("_marker", "reset"),
    "B22 keeps the pattern": keeping("_pattern", "reset"),
    "B22 keeps the staged": keeping("_staged", "reset"),
}
#: These break what other checks rely on, so other rules fail too.
SPREADING = {
    "B1 two replies",
    "B5 claims more",
    "B8 clears the pattern",
    "B9 the first stays",
    "B10 does not latch",
    "B11 gives the staged",
    "B11 wrong size",
    "B12 unanswered",
    "B13 latches",
    "B13 keeps the first",
    "B14 does not latch",
    "B15 any seq",
    "B20 never",
    "B20 late",
}


def test_every_rule_that_can_be_checked_has_broken_firmware():
    checked = {rule for rule, outcome in ALL_WELL.items() if outcome == "passed"}
    assert {name.split()[0] for name in BROKEN} == checked


@pytest.mark.parametrize("name", BROKEN)
def test_broken_firmware_fails_its_rule(name):
    settle = 0.06 if name.startswith("B7") else 0
    verdicts = VirtualPort(virtual_board(model=BROKEN[name], settle=settle)).check(
        reply_timeout=0.1
    )
    failed = {verdict.rule: verdict.detail for verdict in verdicts if verdict.outcome == "failed"}
    assert failed[name.split()[0]].isprintable()
    assert (len(failed) > 1) == (name in SPREADING), failed


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (sending(lambda _: b"ERROR\r\n"), "no frame came; check the port, the baud rate"),
        (wrapping("receive", lambda _, __, piece, ___: [Send(piece)]), "is the line echoing"),
        (sending(lambda _: rp.encode(rp.Unknown(1, 2, 0x83))), "version 2"),
        (
            sending(lambda _: rp.encode(rp.Unknown(1, 1, 0x81, b"\1"))),
            "INFO with a 1-byte body came, which makes no sense: 01",
        ),
        (replying(rp.Info, geometry=replace(REFERENCE, rows=2560)), "little-endian"),
        (replying(rp.Info, settle_us=20 << 24), "little-endian"),
    ],
)
def test_a_board_that_cannot_be_greeted_gets_one_clear_error(model, message):
    with pytest.raises(RisdError, match=message):
        VirtualPort(virtual_board(model=model)).check()


def test_losing_the_port_is_an_error(tmp_path):
    with simulated_board(tmp_path / "board") as board, serial.Serial(board.port, 921_600) as port:
        verdicts = conform(port, reply_timeout=20)
        assert next(verdicts).outcome == "passed"
        board.unplug()
        with pytest.raises(RisdError, match="the port was lost"):
            next(verdicts)
