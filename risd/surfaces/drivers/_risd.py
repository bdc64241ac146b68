"""The `risd` driver, for boards that follow firmware_protocol/PROTOCOL.md."""

import re
from collections.abc import Iterator
from random import Random
from typing import Annotated

from pydantic import Field, StrictInt, field_validator

import risd_protocol as rp
from risd.model import States
from risd.surfaces._settings import SurfaceSettings
from risd.surfaces.drivers._driver import (
    Described,
    Done,
    Driver,
    Event,
    Failed,
    Garbled,
    Incompatible,
    Rebooted,
    Showing,
    Write,
)

_ACK_SIZE = 16
_INFO_SIZE = 96
_SHORTEST_HOLD_MS = 100
#: Timeouts grow with the settling time, so an absurd one would hide a dead board for an hour.
LONGEST_SETTLING_US = 5_000_000
# What a board may print between frames, colours included. No frame passes: its version is byte 1.
_TEXT = re.compile(rb"[\t\n\r\x1b -~]*")
_REFUSALS = {
    rp.Reason.VERSION: "it speaks another version of the protocol",
    rp.Reason.TYPE: "it does not know the request",
    rp.Reason.LENGTH: "the frame has the wrong length",
    rp.Reason.NOT_STAGED: "it has lost the staged pattern",
    rp.Reason.HARDWARE: "its hardware has a fault",
    rp.Reason.OTHER: "it gave no reason",
}


class RisdSettings(SurfaceSettings):
    baud: Annotated[StrictInt, Field(ge=50, le=100_000_000)] = 921_600
    hold_ms: Annotated[StrictInt, Field(ge=0, lt=2**32)] = 0

    @field_validator("hold_ms")
    @classmethod
    def _check_hold(cls, hold_ms: int) -> int:
        if 0 < hold_ms < _SHORTEST_HOLD_MS:
            raise ValueError(f"give at least {_SHORTEST_HOLD_MS}, or 0 to hold for ever")
        return hold_ms


class RisdDriver(Driver):
    settings_class = RisdSettings
    can_stage = True

    def __init__(self, settings: RisdSettings, random: Random | None = None) -> None:
        super().__init__(settings)
        self._hold_ms = settings.hold_ms
        self.hold_time = settings.hold_ms / 1000 or float("inf")
        self.check_interval = min(0.25, self.hold_time / 4)
        self._geometry = rp.Geometry(*settings.board_shape, settings.bits, settings.off)
        self._decoder = rp.Decoder()
        # A random start keeps replies to an earlier connection from passing for ours.
        random = random or Random()
        self._seq = self._staged_seq = random.randrange(1 << 16)
        self._marker = 1 + random.randrange(0xFFFF)
        self._awaited: type[rp.Reply] | None = None

    def greet(self) -> bytes:
        self.reply_size = _INFO_SIZE
        return rp.encode(rp.Hello(self._next(rp.Info), self._marker, self._hold_ms))

    def apply(self, states: States) -> bytes:
        return rp.encode(rp.Set(self._next(rp.Ack), self._geometry.pack(states)))

    def stage(self, states: States) -> bytes:
        self._staged_seq = self._next(rp.Ack)
        return rp.encode(rp.Stage(self._staged_seq, self._geometry.pack(states)))

    def commit(self) -> bytes:
        return rp.encode(rp.Commit(self._next(rp.Ack), self._staged_seq))

    def check(self) -> bytes:
        return rp.encode(rp.Ping(self._next(rp.Ack)))

    def receive(self, data: bytes) -> Iterator[Event]:
        for frame in self._decoder.feed(data):
            if isinstance(frame, rp.Garbage):
                if not _TEXT.fullmatch(frame.head):
                    yield Garbled()
            elif frame.seq != self._seq or self._awaited is None:
                continue
            elif isinstance(frame, rp.Reply):
                yield from self._judge(frame)
            elif isinstance(frame, rp.Unknown) and frame.version != rp.VERSION:
                yield Incompatible(
                    f"the board speaks version {frame.version} of the protocol, and risd speaks "
                    f"{rp.VERSION}; update whichever is older"
                )

    def _next(self, awaited: type[rp.Reply]) -> int:
        self._awaited = awaited
        self._seq = (self._seq + 1) & 0xFFFF
        return self._seq

    def _judge(self, reply: rp.Reply) -> Iterator[Event]:
        awaited, self._awaited = self._awaited, None
        self.reply_size = _ACK_SIZE
        if reply.marker != self._marker and awaited is not rp.Info:
            yield Rebooted()
        elif isinstance(reply, rp.Refusal):
            yield Failed(f"the board refused a request: {_REFUSALS[reply.reason]}")
        elif type(reply) is not awaited or reply.marker != self._marker:
            yield Failed("the board's reply does not fit the request; try `risd board conform`")
        else:
            yield from self._accept(reply)

    def _accept(self, reply: rp.Reply) -> Iterator[Event]:
        if isinstance(reply, rp.Info) and reply.settle_us > LONGEST_SETTLING_US:
            yield Incompatible(
                f"the board claims to settle in {reply.settle_us / 1e6:.0f} s, and the limit is "
                f"{LONGEST_SETTLING_US / 1e6:.0f}; are its numbers little-endian?"
            )
            return
        if isinstance(reply, rp.Info):
            self._geometry = shape = reply.geometry
            self.reply_delay = reply.settle_us / 1e6
            yield Described(shape.rows, shape.columns, shape.bits, shape.off, reply.identity)
            if not reply.resting:
                self.reply_size = _ACK_SIZE + shape.pattern_size
                yield Write(rp.encode(rp.Get(self._next(rp.Pattern))))
                return
        if reply.resting:
            yield Showing([self._geometry.rest_state] * self._geometry.elements)
        elif isinstance(reply, rp.Pattern):
            if len(reply.pattern) != self._geometry.pattern_size:
                yield Failed("the board read back a pattern of the wrong size")
                return
            yield Showing(self._geometry.unpack(reply.pattern))
        yield Done()
