"""A check for each rule for a board in PROTOCOL.md.

A busy computer makes everything seem later, never sooner. So a check that involves time fails a
board only on evidence that delay cannot explain.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from zlib import crc32

from cobs import cobs

import risd_protocol as rp
from risd.surfaces.conformance._probe import Breach, PortLost, Probe, Unchecked, describe, require
from risd_protocol import MIN_FRAME_LIMIT, OVERHEAD, TYPES, is_identity

_ADAPTER_LATENCY = 0.020
_UNASSIGNED_TYPE = 0x00
_Check = Callable[[Probe], None]


@dataclass(frozen=True)
class Rule:
    number: str
    title: str
    check: _Check


RULES: list[Rule] = []


def _rule(number: str, title: str) -> Callable[[_Check], None]:
    return lambda check: RULES.append(Rule(number, title, check))


@_rule("B1", "One reply for each request")
def _one_reply(probe: Probe) -> None:
    probe.start()
    for request in _each_request(probe):
        reply = probe.exchange(request)
        name = describe(request)
        require(isinstance(reply, rp.Reply), f"{name} got {describe(reply)}, which is no reply")
        after_zero = probe.heard.partition(b"\0")[2]
        require(reply in rp.Decoder().feed(after_zero), f"no zero came before the reply to {name}")
        require(not probe.listen(probe.reply_time), f"{name} got a second reply")
    require(not probe.listen(0.3), "a frame came unasked")


@_rule("B2", "Sequence numbers are only echoed")
def _echo(probe: Probe) -> None:
    probe.start()
    for seq in (0x1234, 0xFFFF, 0, 0x0100, 1):
        probe.ask(rp.Set(seq, probe.first))
        probe.ask(rp.Set(seq, probe.second))
        probe.shows(probe.second, f"after a second SET with seq {seq}")


@_rule("B3", "Damaged frames are dropped")
def _damage(probe: Probe) -> None:
    probe.start()
    frame = cobs.decode(rp.encode(rp.Set(probe.seq(), probe.second)).strip(b"\0"))
    for place in (2, 4, *range(len(frame) - 4, len(frame))):
        damaged = bytearray(frame)
        damaged[place] ^= 0x80
        probe.dropped(_stuff(damaged), f"a SET with a wrong bit at offset {place}")
    probe.dropped(_stuff(frame[:-1]), "a SET without its last byte")
    short = bytes([rp.VERSION, TYPES[rp.Ping], 1])
    probe.dropped(_stuff(short + crc32(short).to_bytes(4, "little")), "a frame of 7 bytes")
    # This PING holds no zero, so it is one block, and its code can promise one byte more.
    ping = bytearray(rp.encode(rp.Ping(0x1234)))
    ping[1] += 1
    probe.dropped(bytes(ping), "a PING whose last block lacks a byte")


@_rule("B4", "Only a zero ends a frame")
def _delimiting(probe: Probe) -> None:
    probe.start()
    whole = rp.encode(rp.Set(probe.seq(), probe.second))
    for before in (b"AT+GCAP\r\n", whole[:7], b"\xff", bytes(5), b"U" * 300):
        probe.write(before)
        with _context(f"after the stray bytes {before[:9].hex(' ')}"):
            probe.ask(rp.Ping(probe.seq()))
    probe.shows(probe.first, "after text and half a SET")
    for cut in (7, -1):
        request = rp.Set(probe.seq(), probe.second)
        wire = rp.encode(request)
        probe.write(wire[:cut])
        require(not probe.listen(0.15), "a SET was answered before its last zero")
        with _context("with a pause of 150 ms inside it"):
            probe.ask(request, wire[cut:])


@_rule("B5", "The frame limit is true")
def _frame_limit(probe: Probe) -> None:
    limit, least = probe.info.frame_limit, max(MIN_FRAME_LIMIT, len(probe.rest) + OVERHEAD)
    require(limit >= least, f"the frame limit is {limit}, and must be at least {least}")
    if limit > 0xFFFF:
        raise Unchecked(f"a frame of {limit} bytes is too long to try")
    probe.start()
    # Without zeros a frame grows the most when it is stuffed.
    for filler in (b"\xff", b"\0"):
        longest = _raw(probe, rp.Ping, filler * (limit - OVERHEAD))
        probe.ask(longest)
        too_long = replace(longest, body=longest.body + filler)
        probe.dropped(rp.encode(too_long), f"a PING of {limit + 1} bytes")


@_rule("B6", "Replies are not answered")
def _no_reply_to_replies(probe: Probe) -> None:
    probe.start()
    probe.dropped(rp.encode(rp.Ack(probe.seq(), probe.marker, False)), "an ACK")
    probe.dropped(rp.encode(rp.Unknown(probe.seq(), 0xFF, 0xEF)), "a reply of version 255")


@_rule("B7", "Replies are prompt")
def _prompt(probe: Probe) -> None:
    probe.start()
    allowed = probe.reply_time + _ADAPTER_LATENCY
    quickest = float("inf")
    for _ in range(30):
        request = rp.Set(probe.seq(), probe.second)
        started = probe.clock()
        probe.ask(request)
        on_wire = probe.wire_time(len(rp.encode(request)) + len(probe.heard))
        quickest = min(quickest, probe.clock() - started - on_wire)
        if quickest <= allowed:
            break
    require(
        quickest <= allowed,
        f"the quickest ACK of a SET took {quickest * 1e3:.0f} ms besides the time on the wire; "
        f"{allowed * 1e3:.0f} ms are allowed, of which {_ADAPTER_LATENCY * 1e3:.0f} for an adapter",
    )


@_rule("B8", "HELLO describes the board")
def _hello(probe: Probe) -> None:
    probe.start()
    info, known = probe.hello(), probe.info
    require(is_identity(info.identity), f"{info.identity!r} is not 1 to 32 printable ASCII bytes")
    same = replace(info, seq=known.seq, marker=known.marker, resting=known.resting) == known
    require(same, "a second INFO differs from the first")
    require(not info.resting, "HELLO set the resting flag")
    probe.shows(probe.first, "after HELLO")


@_rule("B9", "Every reply carries the marker")
def _marker(probe: Probe) -> None:
    for marker in (0x0100, 0xFFFF, 0xA55A):
        probe.marker = marker
        for request in _each_request(probe):
            reply = probe.exchange(request)
            found = reply.marker if isinstance(reply, rp.Reply) else None
            require(found == marker, f"{describe(reply)} has the marker {found}, not {marker}")


@_rule("B10", "SET latches a pattern")
def _set(probe: Probe) -> None:
    probe.hello()
    geometry = probe.info.geometry
    ones = geometry.pack([(1 << geometry.bits) - 1] * geometry.elements)
    for pattern in (probe.first, probe.second, ones, probe.rest):
        replies = probe.ask(rp.Set(probe.seq(), pattern)), probe.ask(rp.Ping(probe.seq()))
        require(not any(reply.resting for reply in replies), "SET left the board resting")
        probe.shows(pattern, "after SET")


@_rule("B11", "GET reads the pattern back")
def _get(probe: Probe) -> None:
    probe.start()
    probe.shows(probe.first, "after SET")
    staged = probe.stage(probe.second)
    probe.shows(probe.first, "with another pattern staged")
    probe.ask(rp.Commit(probe.seq(), staged))


@_rule("B12", "PING is acknowledged")
def _ping(probe: Probe) -> None:
    probe.start()
    staged = probe.stage(probe.second)
    require(not probe.ask(rp.Ping(probe.seq())).resting, "PING set the resting flag")
    probe.shows(probe.first, "after PING")
    probe.ask(rp.Commit(probe.seq(), staged))


@_rule("B13", "STAGE stores a pattern")
def _stage(probe: Probe) -> None:
    probe.start()
    probe.stage(probe.rest)
    staged = probe.stage(probe.second)
    probe.shows(probe.first, "after STAGE")
    probe.ask(rp.Commit(probe.seq(), staged))
    probe.shows(probe.second, "after COMMIT of the second of two STAGEs")


@_rule("B14", "COMMIT latches the staged pattern")
def _commit(probe: Probe) -> None:
    probe.start()
    staged = probe.stage(probe.second)
    for when in ("after COMMIT", "after a repeated COMMIT"):
        require(not probe.ask(rp.Commit(probe.seq(), staged)).resting, f"resting {when}")
        probe.shows(probe.second, when)


@_rule("B15", "COMMIT never latches another pattern")
def _not_staged(probe: Probe) -> None:
    def refused(stage_seq: int, when: str) -> None:
        probe.refused(rp.Commit(probe.seq(), stage_seq), rp.Reason.NOT_STAGED, when)

    probe.start()
    replaced, staged = probe.stage(probe.rest), probe.stage(probe.second)
    refused(replaced, "of a STAGE that was replaced")
    refused(staged ^ 0x8000, "of a seq that was not staged")
    probe.ask(rp.Set(probe.seq(), probe.first))
    refused(staged, "after SET")
    staged = probe.stage(probe.second)
    probe.hello()
    refused(staged, "after HELLO")
    probe.shows(probe.first, "after refused COMMITs")
    probe.hello(_hold_ms(probe))
    staged = probe.stage(probe.second)
    _outwait(probe)
    refused(staged, "after the hold time")


@_rule("B16", "Other versions are refused")
def _version(probe: Probe) -> None:
    probe.start()
    for version in (0, 0xFF):
        request = replace(_raw(probe, rp.Set, probe.second), version=version)
        probe.refused(request, rp.Reason.VERSION)
    probe.shows(probe.first, "after a SET of another version")


@_rule("B17", "Unknown types are refused")
def _type(probe: Probe) -> None:
    probe.start()
    for body in (b"", probe.second):
        request = rp.Unknown(probe.seq(), rp.VERSION, _UNASSIGNED_TYPE, body)
        probe.refused(request, rp.Reason.TYPE)
    probe.shows(probe.first, "after an unknown type")


@_rule("B18", "Wrong lengths are refused")
def _length(probe: Probe) -> None:
    probe.start()
    staged = probe.stage(probe.second)
    patterns = [b"", probe.second[:-1]]
    if len(probe.second) + OVERHEAD < probe.info.frame_limit:
        patterns.append(probe.second + b"\0")
    cases: list[tuple[type[rp.Frame], bytes]] = [(rp.Hello, b"\1\0\0\0\0"), (rp.Commit, b"\1")]
    cases += [(kind, pattern) for kind in (rp.Set, rp.Stage) for pattern in patterns]
    for kind, body in cases:
        probe.refused(_raw(probe, kind, body), rp.Reason.LENGTH)
    probe.shows(probe.first, "after wrong lengths")
    probe.ask(rp.Commit(probe.seq(), staged))
    probe.shows(probe.second, "after wrong lengths and COMMIT")


@_rule("B19", "Extra fields are ignored")
def _extra_fields(probe: Probe) -> None:
    extra = b"\x01\x02\x03"
    probe.start()
    probe.expect(rp.Info, _raw(probe, rp.Hello, probe.marker.to_bytes(6, "little") + extra))
    probe.ask(_raw(probe, rp.Ping, extra))
    probe.expect(rp.Pattern, _raw(probe, rp.Get, extra))
    probe.ask(_raw(probe, rp.Commit, probe.stage(probe.second).to_bytes(2, "little") + extra))


@_rule("B20", "The board rests after the hold time")
def _hold(probe: Probe) -> None:
    probe.start(_hold_ms(probe))
    for when in ("after the hold time", "after a second hold time"):
        _outwait(probe)
        reply = probe.ask(rp.Ping(probe.seq()))
        require(reply.resting, f"the board is not resting {when} of {_hold_ms(probe)} ms")
        require(reply.marker == probe.marker, f"the marker changed {when}")
        probe.shows(probe.rest, when)
        probe.ask(rp.Set(probe.seq(), probe.first))
    _stays_alive(probe, "one silence", share=0.7, requests=[rp.Ping(0)])


@_rule("B21", "Requests keep the pattern alive")
def _keep_alive(probe: Probe) -> None:
    _stays_alive(probe, "PINGs", share=0.3, requests=[rp.Ping(0)] * 4)
    unknown = rp.Unknown(0, rp.VERSION, _UNASSIGNED_TYPE)
    _stays_alive(probe, "refused requests", share=0.3, requests=[unknown] * 4)
    probe.start(0)
    _outwait(probe)
    probe.shows(probe.first, "after silence with a hold time of 0")


@_rule("B22", "A reset forgets everything")
def _reset(probe: Probe) -> None:
    if probe.reset is None:
        raise Unchecked("the board was not reset")
    probe.start()
    staged = probe.stage(probe.second)
    probe.reset()
    try:
        require(probe.await_board(rp.Ping(probe.seq())), "PING got no reply after the reset")
    except PortLost:
        raise Unchecked("the port went away with the reset") from None
    reply = probe.ask(rp.Ping(probe.seq()))
    require(reply.marker == 0, f"the marker is {reply.marker} after the reset, not 0")
    require(reply.resting, "the board is not resting after the reset")
    probe.shows(probe.rest, "after the reset")
    probe.refused(rp.Commit(probe.seq(), staged), rp.Reason.NOT_STAGED, "after the reset")
    probe.ask(rp.Set(probe.seq(), probe.first))
    _outwait(probe)
    probe.shows(probe.first, "after the reset, a SET and silence")


def _unseen(probe: Probe) -> None:
    raise Unchecked("this cannot be seen from the serial line")


_rule("B23", "A pattern is latched whole or not at all")(_unseen)
_rule("B24", "An ACK means that the elements have settled")(_unseen)


@contextmanager
def _context(when: str) -> Iterator[None]:
    try:
        yield
    except Breach as breach:
        raise Breach(f"{when}, {breach}") from None


def _each_request(probe: Probe) -> list[rp.Frame]:
    """Return requests that draw every type of reply."""
    return [
        rp.Hello(probe.seq(), probe.marker),
        rp.Ping(probe.seq()),
        rp.Set(probe.seq(), probe.first),
        stage := rp.Stage(probe.seq(), probe.second),
        rp.Commit(probe.seq(), stage.seq),
        rp.Get(probe.seq()),
        rp.Unknown(probe.seq(), rp.VERSION, _UNASSIGNED_TYPE),
    ]


def _raw(probe: Probe, kind: type[rp.Frame], body: bytes) -> rp.Unknown:
    return rp.Unknown(probe.seq(), rp.VERSION, TYPES[kind], body)


def _stuff(frame: bytes | bytearray) -> bytes:
    return b"\0%b\0" % cobs.encode(frame)


def _hold_ms(probe: Probe) -> int:
    """Return a hold time that is short, yet long beside the board's own delays."""
    return round(1e3 * (0.1 + 5 * probe.reply_time))


def _outwait(probe: Probe) -> None:
    probe.listen(1.1e-3 * _hold_ms(probe) + probe.reply_time)


def _stays_alive(probe: Probe, what: str, share: float, requests: list[rp.Frame]) -> None:
    """Require that the pattern survives `requests`, each after that `share` of the hold time."""
    for hold_ms in (_hold_ms(probe) << doublings for doublings in range(5)):
        probe.hello(hold_ms)
        previous = probe.clock()
        probe.ask(rp.Set(probe.seq(), probe.first))
        for request in requests:
            probe.listen(share * hold_ms / 1e3)
            started = probe.clock()
            reply = probe.exchange(replace(request, seq=probe.seq()))
            # The board cannot have heard a longer silence than this.
            silence_ms, previous = (probe.clock() - previous) * 1e3, started
            if isinstance(reply, rp.Reply) and reply.resting:
                require(
                    silence_ms >= 0.9 * hold_ms,
                    f"with {what} and a hold time of {hold_ms} ms, the board rested after "
                    f"at most {silence_ms:.0f} ms of silence",
                )
                break
        else:
            return
    raise Unchecked("the board kept resting, but delays on this side may be the cause")
