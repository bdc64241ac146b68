"""The power of the complex samples that GNU Radio's ZMQ PUB Sink sends."""

import math
import time
from collections import deque
from typing import Annotated, Literal, Self

import numpy as np
import zmq
from pydantic import Field, StrictInt, field_validator, model_validator

from risd.common import Number, printable
from risd.messages import samples_offset
from risd.receivers._receiver import Reading, Receiver, ReceiverError, ReceiverSettings

_WAIT_MS = 10
_MAX_MESSAGE_BYTES = 16 << 20
_SHORTEST_GAP_S, _LONGEST_DRAIN_S = 0.002, 0.02
# A PUSH sink stops its flowgraph while nobody listens, so it begins with old samples.
_BACKLOG_S = 0.05
# After a longer pause of ours, samples wait in the sender too, where their age cannot be seen.
_LONGEST_PAUSE_S = 0.25


class IqSettings(ReceiverSettings):
    # The radio's and GNU Radio's buffers always hold some samples, and their age is unknown.
    settle_ms: Number = Field(default=100, ge=0, le=600_000)
    endpoint: str
    key: str = ""
    samples: Annotated[StrictInt, Field(ge=16, le=1 << 22)] = 4096
    sample_rate: Number | None = Field(default=None, gt=0)
    tone_hz: Number | None = None
    bandwidth_hz: Number | None = Field(default=None, gt=0)
    socket: Literal["pub", "push"] = "pub"

    @field_validator("endpoint")
    @classmethod
    def _check_endpoint(cls, endpoint: str) -> str:
        if not endpoint.startswith(("tcp://", "ipc://")) or "*" in endpoint:
            raise ValueError('give the address of the sink, such as "tcp://127.0.0.1:5557"')
        return endpoint

    @model_validator(mode="after")
    def _check_tone(self) -> Self:
        if self.tone_hz is None:
            if self.bandwidth_hz is not None:
                raise ValueError("bandwidth_hz is the width around a tone, so it needs tone_hz")
        elif self.sample_rate is None:
            raise ValueError("tone_hz needs sample_rate, the flowgraph's samples a second")
        elif abs(self.tone_hz) > self.sample_rate / 2:
            raise ValueError(
                f"tone_hz counts from the centre, so it is within ±{self.sample_rate / 2:g}"
            )
        return self


class IqReceiver(Receiver):
    """Keeps up with any rate by measuring only the newest samples that each wait brings."""

    settings_class = IqSettings
    settings: IqSettings

    def __init__(self, settings: IqSettings) -> None:
        super().__init__(settings)
        self._meter = PowerMeter(settings)
        sink = f"ZMQ {settings.socket.upper()} Sink"
        self._hint = f"check that the flowgraph runs, with a {sink} at {settings.endpoint}"
        self._connect()

    def _connect(self) -> None:
        #: The newest messages' samples, each with the earliest time that they can be from.
        self._pieces: deque[tuple[memoryview, float]] = deque()
        self._size = 0
        self._empty_at = self._previous_after = -math.inf
        self._read_at, self._first_at = time.monotonic(), math.inf
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
        is_pub = self.settings.socket == "pub"
        self._socket: zmq.Socket[bytes] = context.socket(zmq.SUB if is_pub else zmq.PULL)
        self._socket.linger, self._socket.rcvhwm = 0, 64
        self._socket.maxmsgsize = _MAX_MESSAGE_BYTES
        if is_pub:
            self._socket.subscribe(b"")
        try:
            self._socket.connect(self.settings.endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise ReceiverError(f"cannot connect to {self.settings.endpoint}: {error}") from None

    def read(self) -> list[Reading]:
        time.sleep(max(0, self._read_at + _SHORTEST_GAP_S - time.monotonic()))
        self._socket.poll(_WAIT_MS)
        started = time.monotonic()
        if started - self._read_at > _LONGEST_PAUSE_S:
            self.close()
            self._connect()
            return []
        self._read_at, after, came = started, self._empty_at, False
        while (now := time.monotonic()) < started + _LONGEST_DRAIN_S:
            try:
                parts = self._socket.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                if now > self._first_at + _BACKLOG_S:
                    self._empty_at = now
                break
            # The samples were taken while the sink waited since the message before.
            self._keep(parts, self._previous_after)
            self._previous_after, self._first_at, came = after, min(self._first_at, now), True
        if not came or self._size < 8 * self.settings.samples:
            return []
        began = self._pieces[0][1]
        data = b"".join(piece for piece, _ in self._pieces)
        self._pieces.clear()
        self._size = 0
        power = self._meter.power(np.frombuffer(data[-8 * self.settings.samples :], "<c8"))
        if not power < 1e20:
            self._hint = "the samples are not numbers; the sink's type must be complex"
            return []
        return [Reading(10 * math.log10(power) if power else -math.inf, began)]

    def close(self) -> None:
        self._socket.close()

    def explain_silence(self) -> str:
        return self._hint

    def _keep(self, parts: list[bytes], began: float) -> None:
        key = parts[0] if len(parts) > 1 else b""
        if key != self.settings.key.encode():
            self._hint = (
                f'set key = "{printable(key[:80].decode(errors="replace"))}", as on the sink'
            )
            return
        samples = memoryview(parts[-1])[samples_offset(parts[-1]) :]
        if len(samples) % 8:
            self._hint = "the messages are not whole samples; the sink's type must be complex"
            return
        self._pieces.append((samples, began))
        self._size += len(samples)
        while self._size - len(self._pieces[0][0]) >= 8 * self.settings.samples:
            self._size -= len(self._pieces.popleft()[0])


class PowerMeter:
    """The mean of |x|², of all of a block of samples or of the band around a tone."""

    def __init__(self, settings: IqSettings) -> None:
        self._band = None
        if settings.tone_hz is not None and (rate := settings.sample_rate):
            count = settings.samples
            # Hann's window keeps a strong neighbour, such as the radio's own DC, out of the band.
            window = np.hanning(count)
            self._window = window / np.sqrt(count * np.sum(window**2))
            offsets = np.fft.fftfreq(count, 1 / rate) - settings.tone_hz
            distances = np.abs((offsets + rate / 2) % rate - rate / 2)
            # The window spreads a tone over two bins on each side.
            width = max(settings.bandwidth_hz or rate / 100, 5 * rate / count)
            self._band = np.flatnonzero(distances <= width / 2)

    def power(self, samples: np.ndarray[tuple[int, ...], np.dtype[np.complex64]]) -> float:
        with np.errstate(all="ignore"):
            wide = samples.astype(np.complex128)
            if self._band is None:
                return float(np.vdot(wide, wide).real) / len(wide)
            spectrum = np.fft.fft(wide * self._window)[self._band]
            return float(np.vdot(spectrum, spectrum).real)
