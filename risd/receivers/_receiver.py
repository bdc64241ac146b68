"""What every kind of receiver has: its table, its readings and its three methods."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import Field, StrictInt, field_validator, model_validator

from risd.common import Number, RisdError, Settings, printable
from risd.model import Complex, Real

Fault = Literal["absent", "silent", "failing"]
#: What a mode takes from receivers: a power or a complex amplitude for each pattern, a stream of
#: channel estimates, or nothing, since it has reports.
Takes = Literal["power", "complex", "channel", "reports"]


class ReceiverSettings(Settings):
    """One `[[receiver]]` table. A kind's subclass adds its own keys.

    Attributes:
        settle_ms: a reading counts only if it began this long after the board confirmed.
        average: how many such readings make one value.
        timeout_s: the longest wait for each of them.
    """

    name: Annotated[str, Field(min_length=1, max_length=64)]
    kind: str
    settle_ms: Number = Field(default=0, ge=0, le=600_000)
    average: Annotated[StrictInt, Field(ge=1, le=10_000)] = 1
    timeout_s: Number = Field(default=5, ge=0.01, le=3600)

    @property
    def has_phase(self) -> bool:
        """Whether readings are complex, as the sounding mode needs."""
        return False

    @property
    def has_channels(self) -> bool:
        """Whether readings come with channel estimates, as the end-to-end mode needs."""
        return False

    @property
    def has_users(self) -> bool:
        """Whether the table stands for all the users that its radio hears, and not for one."""
        return False

    @property
    def keeps_trace(self) -> bool:
        """Whether each measurement comes with the instrument's whole trace."""
        return False

    def offers(self, takes: Takes) -> bool:
        """Return whether this receiver can serve a mode that takes such readings."""
        return self.has_channels if takes == "channel" else takes != "complex" or self.has_phase

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not name.isprintable():
            raise ValueError("a name cannot hold control characters")
        return name


class ModelSettings(ReceiverSettings):
    """A table whose `model` stands for other keys. The table's own keys win."""

    presets: ClassVar[dict[str, dict[str, Any]]]
    model: str | None = None

    @property
    def family(self) -> str:
        """The model in lower case, or "" if there is none."""
        return (self.model or "").lower()

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, table: Any) -> Any:
        if not isinstance(table, dict) or (model := table.get("model")) is None:
            return table
        if not isinstance(model, str) or model.lower() not in cls.presets:
            known = ", ".join(cls.presets)
            raise ValueError(f"there is no model '{printable(str(model))}'; there are {known}")
        return cls.presets[model.lower()] | table


class Reading(NamedTuple):
    """One value, and the earliest time at which its measurement can have begun.

    Attributes:
        value: power in dB, or a complex amplitude. −inf means that nothing was heard, and NaN
            that the receiver is there but has no value.
        began: on the clock of `time.monotonic`. If it is uncertain, give the earlier time.
    """

    value: float | complex
    began: float


class Trace(NamedTuple):
    """One sweep of a network analyser: (P,) complex values at (P,) frequencies."""

    frequency_hz: Real
    values: Complex


class Estimate(NamedTuple):
    """One user's channel, as a base station estimated it.

    Attributes:
        channel: (subcarriers, antennas), scaled so that its squared magnitude is the SNR.
        sampled_at: in seconds on the sender's clock.
        time: the same moment, in Unix seconds on our clock.
    """

    channel: Complex
    sampled_at: float
    time: float


class Observation(NamedTuple):
    """A `Reading`, followed by what only some built-in kinds have."""

    value: float | complex
    began: float
    user: str = ""
    trace: Trace | None = None
    estimate: Estimate | None = None
    frequency_hz: float | None = None


class ReceiverError(RisdError):
    """The connection has failed. The message gives the likely cause and the next step."""

    def __init__(self, reason: str, state: Fault = "absent") -> None:
        super().__init__(reason)
        self.state = state


class Receiver(ABC):
    """One connection to an instrument or a radio. Making the object connects.

    It lives on a thread of its own, so it may block. After any exception it is closed, and a new
    one is made.
    """

    settings_class: ClassVar[type[ReceiverSettings]] = ReceiverSettings
    #: True if `read` makes a measurement, and so is called only when one is wanted. Otherwise
    #: readings come unasked, and `read` is called all the time.
    triggered: ClassVar[bool] = False
    #: True if `read` ends each of its waits after `timeout_s`, and raises with the cause.
    has_timeouts: ClassVar[bool] = False
    #: The instrument's maker, model and serial number, if it gives them.
    identity = ""
    #: The line or the trace that the newest value was taken from, for `risd receiver` to show.
    origin = ""

    def __init__(self, settings: Any) -> None:
        self.settings = settings

    @abstractmethod
    def read(self) -> Iterable[Reading | Observation]:
        """Measure once if `triggered`. Otherwise wait a moment, and return what has come."""

    @abstractmethod
    def close(self) -> None:
        """Close the connection."""

    def explain_silence(self) -> str:
        """Say what to check, when `read` has given no value for `timeout_s`."""
        return "check that it is running"


def decibels(value: float | complex) -> float:
    """Return the power of a reading's value, in dB."""
    if not isinstance(value, complex):
        return value
    return 20 * math.log10(abs(value)) if value else -math.inf
