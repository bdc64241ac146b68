"""The firmware of a board that follows PROTOCOL.md."""

import math
import re
from collections.abc import Iterable

import risd_protocol as rp
from risd.common import MAX_ELEMENTS, InputError
from risd_protocol import KINDS, MIN_FRAME_LIMIT, OVERHEAD, REPLY_BIT, TYPES, is_identity
from risd_sim.boards._firmware import Action, Build, Firmware, Latch, Send, Timing

_PIECE = re.compile(rb"\0*[^\0]+\0?|\0+")


class RisdFirmware(Firmware):
    usual_timing = Timing(baud=921_600, settle=20e-6)

    def __init__(self, build: Build, timing: Timing) -> None:
        super().__init__(build, timing)
        self._geometry = _geometry(build)
        self._identity = "simulated" if build.identity is None else build.identity
        if not is_identity(self._identity):
            raise InputError("the identity must be 1 to 32 printable ASCII characters")
        self._frame_limit = max(self._geometry.pattern_size + OVERHEAD, MIN_FRAME_LIMIT)
        self._staged: rp.Stage | None = None
        self.reset()

    def reset(self) -> list[int]:
        self._decoder = rp.Decoder(self._frame_limit)
        self._marker = 0
        self._hold = math.inf
        return self._rest().states

    def split(self, data: bytes) -> Iterable[bytes]:
        return _PIECE.findall(data)

    def receive(self, piece: bytes, now: float) -> list[Action]:
        actions: list[Action] = []
        for frame in self._decoder.feed(piece):
            if isinstance(frame, rp.Frame) and _is_request(frame):
                actions += self._serve(frame)
                self.deadline = now + self._hold
        return actions

    def expire(self) -> list[Action]:
        return [self._rest()]

    def _serve(self, request: rp.Frame) -> list[Action]:
        if (reason := self._objection(request)) is not None:
            return [self._send(rp.Refusal(*self._status(request), reason))]
        actions: list[Action] = []
        match request:
            case rp.Hello():
                self._marker, self._staged = request.marker, None
                self._hold = request.hold_ms / 1000 or math.inf
                limits = (self._frame_limit, math.ceil(self.timing.settle * 1e6))
                info = rp.Info(*self._status(request), self._geometry, *limits, self._identity)
                return [self._send(info)]
            case rp.Get():
                return [self._send(rp.Pattern(*self._status(request), self._pattern))]
            case rp.Set():
                self._staged = None
                actions.append(self._latch(request.pattern, "set"))
            case rp.Stage():
                self._staged = request
            case rp.Commit() if self._staged:
                actions.append(self._latch(self._staged.pattern, "commit"))
        return [*actions, self._send(rp.Ack(*self._status(request)))]

    def _objection(self, request: rp.Frame) -> rp.Reason | None:
        match request:
            case rp.Unknown() if request.version != rp.VERSION:
                return rp.Reason.VERSION
            case rp.Unknown():
                return rp.Reason.LENGTH if request.type in KINDS else rp.Reason.TYPE
            case rp.Set() | rp.Stage() if len(request.pattern) != self._geometry.pattern_size:
                return rp.Reason.LENGTH
            case rp.Commit() if not self._staged or self._staged.seq != request.stage_seq:
                return rp.Reason.NOT_STAGED
        return None

    def _latch(self, pattern: bytes, cause: str) -> Latch:
        self._pattern, self._resting = pattern, cause == "hold"
        return Latch(self._geometry.unpack(pattern), cause)

    def _rest(self) -> Latch:
        self._staged = None
        self.deadline = math.inf
        return self._latch(bytes(self._geometry.pattern_size), "hold")

    def _status(self, request: rp.Frame) -> tuple[int, int, bool]:
        return request.seq, self._marker, self._resting

    def _send(self, reply: rp.Reply) -> Send:
        return Send(rp.encode(reply))


def _is_request(frame: rp.Frame) -> bool:
    code = frame.type if isinstance(frame, rp.Unknown) else TYPES[type(frame)]
    return not code & REPLY_BIT


def _geometry(build: Build) -> rp.Geometry:
    try:
        geometry = rp.Geometry(
            rows=10 if build.rows is None else build.rows,
            columns=10 if build.columns is None else build.columns,
            bits=2 if build.bits is None else build.bits,
            off=build.off is not False,
        )
    except ValueError as error:
        raise InputError(str(error)) from None
    if geometry.elements > MAX_ELEMENTS:
        raise InputError(f"a board has at most {MAX_ELEMENTS} elements, not {geometry.elements}")
    return geometry
