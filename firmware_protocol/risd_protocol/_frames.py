"""What a decoder can find on the line. PROTOCOL.md gives the bytes and the meaning of each."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

from risd_protocol._geometry import Geometry


class Reason(IntEnum):
    """Why a board refused a request."""

    OTHER = 0
    VERSION = 1
    TYPE = 2
    LENGTH = 3
    NOT_STAGED = 4
    HARDWARE = 5

    @classmethod
    def _missing_(cls, value: object) -> Self:
        # Later firmware may give reasons that we do not know yet.
        return cls(0)


@dataclass(frozen=True, slots=True)
class Frame:
    """A frame with a good CRC. A reply has the `seq` of its request, from 0 to 65535."""

    seq: int


@dataclass(frozen=True, slots=True)
class Hello(Frame):
    """Set the boot marker (1 to 65535) and the hold time (0 for ever), and ask for `Info`."""

    marker: int
    hold_ms: int = 0


@dataclass(frozen=True, slots=True)
class Ping(Frame):
    """Ask for an `Ack`, which keeps the pattern alive and shows a reboot."""


@dataclass(frozen=True, slots=True)
class Set(Frame):
    """Latch a pattern from `Geometry.pack`."""

    pattern: bytes


@dataclass(frozen=True, slots=True)
class Stage(Frame):
    """Store a pattern for a later `Commit`."""

    pattern: bytes


@dataclass(frozen=True, slots=True)
class Commit(Frame):
    """Latch the staged pattern, if it came in the `Stage` that had the number `stage_seq`."""

    stage_seq: int


@dataclass(frozen=True, slots=True)
class Get(Frame):
    """Ask for the `Pattern` in force."""


@dataclass(frozen=True, slots=True)
class Reply(Frame):
    """What every reply tells.

    Attributes:
        marker: That of the last `Hello`, or 0 if the board has had none since its reset.
        resting: No pattern has been latched since the reset, or since the hold time ran out.
    """

    marker: int
    resting: bool


@dataclass(frozen=True, slots=True)
class Ack(Reply):
    """The request was carried out."""


@dataclass(frozen=True, slots=True)
class Info(Reply):
    """A board's description of itself.

    Attributes:
        frame_limit: The longest frame that it takes, in bytes before COBS.
        settle_us: The longest that it needs to latch a pattern and let it settle.
        identity: Its name. A faulty board may put anything here, so escape it for display.
    """

    geometry: Geometry
    frame_limit: int
    settle_us: int
    identity: str


@dataclass(frozen=True, slots=True)
class Pattern(Reply):
    """The pattern in force, for `Geometry.unpack`."""

    pattern: bytes


@dataclass(frozen=True, slots=True)
class Refusal(Reply):
    """The request changed nothing."""

    reason: Reason


@dataclass(frozen=True, slots=True)
class Unknown(Frame):
    """A frame of another version, of an unknown type, or with a body that does not fit its type.

    `encode` sends one as it stands, which is how to reach a vendor's own frame types.
    """

    version: int
    type: int
    body: bytes = b""


@dataclass(frozen=True, slots=True)
class Garbage:
    """The `size` bytes between two zeros that are no frame. `head` holds the first 64 of them."""

    size: int
    head: bytes
