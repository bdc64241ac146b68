"""One `[[axis]]` table: anything that a sweep steps through besides the patterns."""

import math
import re
from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from risd.common import InputError, Number, PluginName, Settings, printable
from risd.receivers import check_command, check_resource

_MOST_POSITIONS = 10_000
_NUMBER = r"\s*([-+]?\d{1,12}(?:\.\d{1,9})?)\s*"
_PLACEHOLDER = re.compile(r"\{0?(?::([^{}]*))?\}")
_LOG_COLUMNS = (
    "risd_sweep time sweep id pattern receiver power_db phase_deg description frequency_hz trace "
    "setup states values"
)


class AxisSettings(Settings):
    """A turntable, a stepper or a generator's frequency.

    Attributes:
        positions: in the order of the visits. One may come twice.
        call: a function that takes a position, and returns once it is reached.
        move: or else a SCPI command for `resource`, with {} or a format such as {:.1f}.
        wait_s: the rest after each move.
    """

    name: str
    positions: Annotated[tuple[int | float, ...], Field(min_length=1, max_length=_MOST_POSITIONS)]
    call: PluginName | None = None
    resource: Annotated[str, AfterValidator(check_resource)] | None = None
    move: Annotated[str, AfterValidator(check_command)] | None = None
    wait_s: Number = Field(default=0, ge=0, le=3600)

    def command(self, position: float) -> str:
        """Return `move`, filled in."""

        def filled(found: re.Match[str]) -> str:
            is_whole = position == int(position)
            number = int(position) if is_whole and (found[1] or "").endswith("d") else position
            return format(number, found[1]) if found[1] else spell_position(position)

        return _PLACEHOLDER.sub(filled, self.move or "")

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        # It becomes a column of the log, a keyword of `Bench.move` and a variable in MATLAB.
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", name):
            raise ValueError("give letters, digits and _, with a letter first, as in azimuth_deg")
        if name.lower() in _LOG_COLUMNS.split():
            raise ValueError(f"the log has a column {name} of its own; choose another name")
        return name

    @field_validator("positions", mode="before")
    @classmethod
    def _read_positions(cls, positions: Any) -> Any:
        if isinstance(positions, str):
            return parse_positions(positions, "a text")
        if not isinstance(positions, list | tuple) or not all(map(is_position, positions)):
            raise ValueError('give a list of numbers, or a range as in "-60:60:5"')
        return positions

    @model_validator(mode="after")
    def _check_mover(self) -> Self:
        if (self.call is None) == (self.move is None) or bool(self.move) != bool(self.resource):
            raise ValueError("give either call, or both resource and move")
        if self.move is None:
            return self
        if not _PLACEHOLDER.search(self.move):
            raise ValueError('put {} where the position goes, as in "POS {}"')
        for position in self.positions:
            try:
                check_command(self.command(position))
            except (ValueError, OverflowError) as error:
                raise ValueError(f"the command cannot spell {position:g}: {error}") from None
        return self


def _check_names(axes: tuple[AxisSettings, ...]) -> tuple[AxisSettings, ...]:
    names = [axis.name for axis in axes]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"two axes are named {name}")
    return axes


#: The first axis is the outermost loop of a sweep.
AxisTables = Annotated[tuple[AxisSettings, ...], AfterValidator(_check_names)]


def is_position(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def parse_positions(text: str, source: str) -> list[int | float]:
    """Read 0,15,45 or FROM:TO:STEP. `source` names the text in an error."""
    if span := re.fullmatch(":".join([_NUMBER] * 3), text):
        first, last, step = map(Decimal, span.groups())
        if not step or not 0 <= (last - first) / step < _MOST_POSITIONS:
            raise InputError(f"{source} {text} must be 1 to {_MOST_POSITIONS} steps on its way")
        numbers = [first + n * step for n in range(int((last - first) / step) + 1)]
    elif all(re.fullmatch(_NUMBER, part) for part in text.split(",")):
        numbers = [Decimal(part) for part in text.split(",")]
    else:
        raise InputError(f"{source} takes 0,15,45 or FROM:TO:STEP, not '{printable(text)}'")
    return [int(number) if number == int(number) else float(number) for number in numbers]


def spell_position(position: float) -> str:
    """Return the one spelling of a number, so that a sweep can go on under another list."""
    return f"{Decimal(str(position)).normalize():zf}"
