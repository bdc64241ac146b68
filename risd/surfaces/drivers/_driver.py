"""What a driver is: requests out as bytes, replies in as events, with no I/O and no clock."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from risd.model import States
from risd.surfaces._settings import SurfaceSettings
from risd.surfaces.link._connection import Connection


@dataclass(frozen=True, slots=True)
class Event:
    """Something that a driver found in the bytes from its board."""


@dataclass(frozen=True, slots=True)
class Done(Event):
    """The request in flight was carried out. For a pattern: the elements have switched."""


@dataclass(frozen=True, slots=True)
class Write(Event):
    """The request in flight has another step: write `data`, and wait afresh."""

    data: bytes


@dataclass(frozen=True, slots=True)
class Failed(Event):
    """The request in flight was not carried out. Trying again may help."""

    reason: str


@dataclass(frozen=True, slots=True)
class Incompatible(Event):
    """This driver cannot work with this board, however often it tries."""

    reason: str


@dataclass(frozen=True, slots=True)
class Described(Event):
    """What the board says it is. It is refused unless that fits its settings."""

    rows: int
    columns: int
    bits: int = 1
    off: bool = False
    identity: str = ""


@dataclass(frozen=True, slots=True)
class Showing(Event):
    """The board says that these states are in force, in its own order of elements."""

    states: Sequence[int]


@dataclass(frozen=True, slots=True)
class Rebooted(Event):
    """The board has restarted. It will be greeted again and given its pattern."""


@dataclass(frozen=True, slots=True)
class Garbled(Event):
    """Bytes arrived that mean nothing. They are only counted."""


class Driver(ABC):
    """The protocol of one make of board. Each connection gets a new instance.

    One request is in flight at a time, and `receive` ends it with `Done` or `Failed`. A request
    that is made while another is still open means that the other timed out, so its reply may yet
    arrive. An empty request is done at once. `states` is an int16 array, row by row from
    the board's own top left as seen from the front: rotation and mirroring are already undone.
    """

    #: The keys that a `[[surface]]` table with this driver may have.
    settings_class: ClassVar[type[SurfaceSettings]] = SurfaceSettings
    #: Whether `stage` and `commit` work. If not, `apply` is called at the time of the commit.
    can_stage: ClassVar[bool] = False
    #: Whether to `check` between patterns too, as a link with no checksum needs.
    checks_when_busy: ClassVar[bool] = False
    #: Whether only a new connection brings the board back in step after a timeout.
    reconnects_after_timeout: ClassVar[bool] = False

    #: Seconds without a reply after which `check` is called.
    check_interval: float = 1.0
    #: Seconds that the board may take over a request, besides the time on the wire.
    reply_delay: float = 0.0
    #: The longest reply to expect to the request in flight, in bytes.
    reply_size: int = 32
    #: Seconds without a request after which the board goes back to its power-on pattern.
    hold_time: float = float("inf")

    def __init__(self, settings: SurfaceSettings) -> None:
        self.settings = settings

    def greet(self) -> bytes:
        """Get in step with the board, whatever it has heard so far, and change no element.

        This is repeated until it is answered: on connecting, after a reboot and after silence.
        """
        return self.check()

    @abstractmethod
    def apply(self, states: States) -> bytes:
        """Switch the elements to `states`."""

    def stage(self, states: States) -> bytes:
        """Store `states` in the board without switching."""
        raise NotImplementedError

    def commit(self) -> bytes:
        """Switch to the states that were staged last."""
        raise NotImplementedError

    def check(self) -> bytes:
        """Find out whether the board is still there, and if possible what it shows."""
        return b""

    @abstractmethod
    def receive(self, data: bytes) -> Iterable[Event]:
        """Take the next bytes from the board, cut anywhere. Keep only a bounded amount of them."""


class PortlessDriver(Driver):
    """A driver that makes its own link, and replaces it after a timeout."""

    reconnects_after_timeout = True

    @staticmethod
    @abstractmethod
    def open_link(settings: Any) -> Connection:
        """This may block. Raises PortError."""

    @abstractmethod
    def explain_timeout(self) -> str: ...
