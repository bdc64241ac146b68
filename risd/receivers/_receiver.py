"""What every kind of receiver has: its table, its readings and its three methods."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import Field, StrictInt, field_validator

from risd.common import Number, RisdError, Settings, printable

Fault = Literal["absent", "silent", "failing"]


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

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not name.isprintable():
            raise ValueError("a name cannot hold control characters")
        return name


class Reading(NamedTuple):
    """One value, and the earliest moment that it can tell of.

    Attributes:
        value: power in dB, or a complex amplitude. −inf means that nothing was heard, and NaN
            that the receiver is there but has no value.
        began: on the clock of `time.monotonic`. When in doubt, give the earlier time.
    """

    value: float | complex
    began: float


class ReceiverError(RisdError):
    """The link is no use any more. The message gives the likely cause and the next step."""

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

    def __init__(self, settings: Any) -> None:
        self.settings = settings

    @abstractmethod
    def read(self) -> Iterable[Reading]:
        """Measure once if `triggered`. Otherwise wait a moment, and return what has come."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the connection."""

    def explain_silence(self) -> str:
        """Say what to check, when `read` has given no value for `timeout_s`."""
        return "check that it is running"


def decibels(value: float | complex) -> float:
    """Return the power of a reading's value, in dB."""
    if not isinstance(value, complex):
        return value
    return 20 * math.log10(abs(value)) if value else -math.inf


def with_preset(table: Any, presets: dict[str, dict[str, Any]]) -> Any:
    """Fill in the keys that the table's `model` stands for. The table's own keys win."""
    if not isinstance(table, dict) or (model := table.get("model")) is None:
        return table
    if not isinstance(model, str) or model.lower() not in presets:
        known = ", ".join(presets)
        raise ValueError(f"there is no model '{printable(str(model))}'; there are {known}")
    return presets[model.lower()] | table
