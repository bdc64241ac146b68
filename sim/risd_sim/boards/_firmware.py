"""What a make of board supplies: its firmware, as bytes in and actions out, with no I/O."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True, slots=True)
class Latch:
    """Switch the elements. The actions after this one wait until they have settled."""

    states: list[int]
    cause: str = "set"


@dataclass(frozen=True, slots=True)
class Send:
    data: bytes


@dataclass(frozen=True, slots=True)
class Reboot:
    pass


@dataclass(frozen=True, slots=True)
class HangUp:
    """Close the TCP connection, and wait for another."""


@dataclass(frozen=True, slots=True)
class Crash:
    """End the simulator with an error, as the real program would."""

    cause: str


Action = Latch | Send | Reboot | HangUp | Crash


@dataclass(frozen=True)
class Build:
    """The board's requested geometry and identity. None is the make's default."""

    rows: int | None = None
    columns: int | None = None
    bits: int | None = None
    off: bool | None = None
    identity: str | None = None


@dataclass(frozen=True)
class Timing:
    """The board's timing, in seconds.

    Attributes:
        baud: Of a line with ten bits to the byte; 0 takes no time.
        buffer: The bytes that can wait while the board is busy. Any more are lost.
        settle: From a latch until the elements have switched.
        boot: How long the board ignores input after a reset.
        usb_latency: How long the adapter holds back each reply.
    """

    baud: int = 0
    buffer: int = 256
    settle: float = 0.0
    boot: float = 0.0
    usb_latency: float = 0.0

    @property
    def byte_time(self) -> float:
        return 10 / self.baud if self.baud else 0.0


class Firmware(ABC):
    """One make of board. Its constructor raises InputError for a `Build` that the make lacks."""

    #: The make's own pace, which options override.
    usual_timing: ClassVar[Timing] = Timing()
    #: Whether it leaves its port alone from a request until the reply has gone, as a server does.
    blocks: ClassVar[bool] = False
    #: When `expire` is due.
    deadline = math.inf

    def __init__(self, build: Build, timing: Timing) -> None:
        self.timing = timing

    @abstractmethod
    def reset(self) -> list[int]:
        """Forget everything, and return the states at power-on."""

    @abstractmethod
    def receive(self, piece: bytes, now: float) -> list[Action]:
        """Take a piece from `split`, or a part of one, whose last byte arrives at `now`."""

    def split(self, data: bytes) -> Iterable[bytes]:
        """Cut what one read gave after each byte whose time of arrival matters."""
        return [data]

    def banner(self) -> bytes:
        """Return what the board prints when it has booted."""
        return b""

    def expire(self) -> list[Action]:
        """Act on the `deadline`, and move it."""
        return []

    def connection_reset(self) -> list[Action]:
        """Act on a TCP client that left without closing properly."""
        return []
