"""The host's side of the protocol for the conformance checks: strict, with long timeouts."""

import random
import termios
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol, TypeVar

import risd_protocol as rp
from risd.common import MAX_ELEMENTS, RisdError
from risd.surfaces.drivers._risd import LONGEST_SETTLING_US
from risd_protocol import KINDS

_REPLY_ALLOWANCE = 0.020
_READ_TIMEOUT = 0.002
_GREETING_TIME = 3.0
_REQUESTS = rp.Hello | rp.Ping | rp.Set | rp.Stage | rp.Commit | rp.Get
_R = TypeVar("_R", bound=rp.Reply)


class Port(Protocol):
    """The part of a pyserial port that is used."""

    baudrate: int
    timeout: float | None
    write_timeout: float | None

    def read(self, size: int, /) -> bytes: ...
    def write(self, data: bytes, /) -> int | None: ...


class Breach(Exception):
    """The board broke the rule being checked."""


class Unchecked(Exception):
    """The rule cannot be checked on this board, or in this run."""


class PortLost(RisdError):
    pass


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise Breach(complaint)


class Probe:
    """Greets the board on `port`. `first` and `second` are patterns that differ everywhere."""

    def __init__(
        self,
        port: Port,
        reset: Callable[[], object] | None,
        reply_timeout: float,
        clock: Callable[[], float],
    ) -> None:
        self.reset, self.clock = reset, clock
        self._port, self._reply_timeout = port, reply_timeout
        self._decoder = rp.Decoder()
        self._seq = 0
        self.marker = 0xA55A
        #: The first bytes that came since the last write.
        self.heard = b""
        self.reply_time = _REPLY_ALLOWANCE
        with _port_errors():
            port.timeout = _READ_TIMEOUT
            try:
                port.write_timeout = reply_timeout + self.wire_time(1 << 16)
            except NotImplementedError:
                # RFC 2217 has a timeout of its own, and pyserial keeps the value that it refused.
                port.write_timeout = None
        self.info = self._greet()
        self.reply_time += self.info.settle_us / 1e6

        geometry = self.info.geometry
        states = random.Random(0).choices(range(geometry.states), k=geometry.elements)
        states[0] = 1  # Even a board of one element must not take `first` for its rest pattern.
        self.first = geometry.pack(states)
        self.second = geometry.pack((state + 1) % geometry.states for state in states)
        self.rest = bytes(geometry.pattern_size)

    def seq(self) -> int:
        self._seq = (self._seq + 1) % 0x10000
        return self._seq

    def wire_time(self, size: int) -> float:
        return 10 * size / self._port.baudrate

    def write(self, data: bytes) -> None:
        self.heard = b""
        with _port_errors():
            self._port.write(data)

    def listen(self, seconds: float, *, until_frame: bool = False) -> list[rp.Frame]:
        """Return the frames that come within `seconds`."""
        frames: list[rp.Frame] = []
        end, last_read = self.clock() + seconds, False
        while not last_read and not (until_frame and frames):
            # One read starts after the end, in case this process was kept waiting until then.
            last_read = self.clock() >= end
            with _port_errors():
                data = self._port.read(4096)
            self.heard += data[: (1 << 16) - len(self.heard)]
            frames += [found for found in self._decoder.feed(data) if isinstance(found, rp.Frame)]
        return frames

    def exchange(self, request: rp.Frame, wire: bytes | None = None) -> rp.Frame:
        """Send a request, or `wire` in its place, and return the one reply."""
        wire = rp.encode(request) if wire is None else wire
        self.write(wire)
        on_wire = self.wire_time(len(wire) + 2 * len(self.rest) + 64)
        frames = self.listen(on_wire + self.reply_time + self._reply_timeout, until_frame=True)
        name = describe(request)
        if not frames and self.heard:
            raise Breach(f"{name} got bytes that are no frame: {self.heard[:32].hex(' ')}")
        require(frames, f"{name} got no reply")
        require(len(frames) == 1, f"{name} got {len(frames)} replies")
        reply = frames[0]
        require(reply.seq == request.seq, f"{name} with seq {request.seq} got seq {reply.seq}")
        return reply

    def expect(self, kind: type[_R], request: rp.Frame, wire: bytes | None = None) -> _R:
        reply = self.exchange(request, wire)
        if not isinstance(reply, kind):
            raise Breach(f"{describe(request)} got {describe(reply)}, not {kind.__name__.upper()}")
        return reply

    def ask(self, request: rp.Frame, wire: bytes | None = None) -> rp.Ack:
        return self.expect(rp.Ack, request, wire)

    def hello(self, hold_ms: int = 0) -> rp.Info:
        return self.expect(rp.Info, rp.Hello(self.seq(), self.marker, hold_ms))

    def start(self, hold_ms: int = 0) -> None:
        """Bring the board to a known state: `first` in force, and nothing staged."""
        self.hello(hold_ms)
        self.ask(rp.Set(self.seq(), self.first))

    def stage(self, pattern: bytes) -> int:
        return self.ask(rp.Stage(self.seq(), pattern)).seq

    def shows(self, pattern: bytes, when: str) -> None:
        shown = self.expect(rp.Pattern, rp.Get(self.seq())).pattern
        size = len(pattern)
        require(len(shown) == size, f"GET gave a pattern of {len(shown)} bytes, not {size}")
        for place, (byte, wanted) in enumerate(zip(shown, pattern, strict=True)):
            if byte != wanted:
                raise Breach(
                    f"{when}, GET gave the wrong pattern: byte {place} is {byte:02x}, "
                    f"not {wanted:02x}"
                )

    def refused(self, request: rp.Frame, reason: rp.Reason, when: str = "") -> None:
        reply = self.exchange(request)
        right = isinstance(reply, rp.Refusal) and reply.reason is reason
        what = f"{describe(request)} {when}".rstrip()
        require(right, f"{what} got {describe(reply)}, not REFUSAL for {reason.name}")

    def dropped(self, wire: bytes, what: str) -> None:
        """Require that `wire` gets no reply, and leaves `first` in force."""
        self.write(wire)
        frames = self.listen(self.wire_time(len(wire)) + self.reply_time)
        require(not frames, f"{what} was answered")
        self.shows(self.first, f"after {what}")

    def await_board(self, request: rp.Frame) -> rp.Frame | None:
        """Repeat a request until any frame comes, as a board may be deaf while it boots."""
        end = self.clock() + _GREETING_TIME * max(1, self._reply_timeout)
        while self.clock() < end:
            self.write(rp.encode(request))
            if frames := self.listen(0.25, until_frame=True):
                # A slow board may yet answer the other tries, so wait for it to fall silent.
                while self.listen(self.reply_time) and self.clock() < end:
                    pass
                return frames[0]
        return None

    def _greet(self) -> rp.Info:
        reply = self.await_board(rp.Hello(self.seq(), self.marker))
        if not isinstance(reply, rp.Info):
            raise RisdError(f"the checks need an INFO in reply to HELLO, but {_diagnose(reply)}")
        if reply.geometry.elements > MAX_ELEMENTS or reply.settle_us > LONGEST_SETTLING_US:
            raise RisdError(
                f"the board claims {reply.geometry}, and to settle in {reply.settle_us} µs, which "
                "is more than can be checked; are its numbers little-endian?"
            )
        return reply


def describe(frame: rp.Frame) -> str:
    if isinstance(frame, rp.Unknown):
        if frame.version == rp.VERSION and frame.type in KINDS:
            return f"{KINDS[frame.type].__name__.upper()} with a {len(frame.body)}-byte body"
        return f"a frame of version {frame.version} and type {frame.type:02x}"
    name = type(frame).__name__.upper()
    return f"{name} for {frame.reason.name}" if isinstance(frame, rp.Refusal) else name


def _diagnose(reply: rp.Frame | None) -> str:
    if reply is None:
        return "no frame came; check the port, the baud rate, and the board's CRC and stuffing"
    if isinstance(reply, _REQUESTS):
        return "the request came back; is the line echoing, or wired to itself?"
    if isinstance(reply, rp.Unknown) and reply.version == rp.VERSION:
        return f"{describe(reply)} came, which makes no sense: {reply.body[:24].hex(' ')}"
    return f"{describe(reply)} came"


@contextmanager
def _port_errors() -> Iterator[None]:
    try:
        yield
    except (OSError, termios.error) as error:
        raise PortLost(f"the port was lost during the checks: {error}") from None
