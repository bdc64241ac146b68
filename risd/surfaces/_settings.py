"""One `[[surface]]` table: the keys that every driver has."""

import cmath
import math
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    Field,
    StrictBool,
    StrictInt,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from risd.common import MAX_ELEMENTS, InputError, Settings, SettingsPath
from risd.model import LIGHT_MM_GHZ, MAX_BITS, Alphabet, States, SurfaceSpec
from risd.surfaces._address import check_port

Count = Annotated[StrictInt, Field(ge=1, le=MAX_ELEMENTS)]
Index = Annotated[StrictInt, Field(ge=0)]
Positive = Annotated[float, Field(gt=0, strict=True)]
Rotation = Literal[0, 90, 180, 270]

_BITS_AND_OFF = {2**bits + off: (bits, off) for bits in range(1, MAX_BITS + 1) for off in (0, 1)}


class Reflection(Settings):
    """What an element does to a wave in one state. A state with no `db` reflects nothing."""

    db: Annotated[float, Field(le=60, strict=True)] | None = None
    deg: Annotated[float, Field(strict=True)] = 0.0

    @model_validator(mode="after")
    def _needs_gain(self) -> Self:
        if self.db is None and self.deg:
            raise ValueError("a state with a phase needs db too: 0 if it has no loss")
        return self

    @property
    def value(self) -> complex:
        return 0j if self.db is None else polar(self.db, self.deg)


class Place(Settings):
    """One element, or a whole row or column. Both count from 0, as the surface is mounted."""

    row: Index | None = None
    column: Index | None = None

    @model_validator(mode="after")
    def _not_everything(self) -> Self:
        if self.row is None and self.column is None:
            raise ValueError("give a row, a column, or both")
        return self

    def elements(self, rows: int, columns: int) -> list[int]:
        in_rows = range(rows) if self.row is None else [self.row]
        in_columns = range(columns) if self.column is None else [self.column]
        return [row * columns + column for row in in_rows for column in in_columns]


class Stuck(Place):
    """Elements that stay in `state`, whatever they are told."""

    state: Index


class SurfaceSettings(Settings):
    """A surface, as it is mounted and seen from the front. A driver's subclass adds its own keys.

    A subclass may also give defaults, such as the `rows`, `columns` and `bits` of its make.
    """

    name: Annotated[str, Field(min_length=1, max_length=64)]
    driver: str = "risd"
    port: str
    baud: Annotated[StrictInt, Field(ge=50, le=100_000_000)] = 115_200
    rows: Count
    columns: Count
    bits: Annotated[StrictInt, Field(ge=1, le=MAX_BITS)] = 2
    off: StrictBool = True
    states: tuple[Reflection, ...] | None = None
    state_files: tuple[SettingsPath, ...] | None = None
    state_parameter: Annotated[str, Field(pattern=r"^[Ss][1-9][1-9]$")] | None = None
    pitch_mm: Positive | tuple[Positive, Positive] | None = None
    frequency_ghz: Positive | None = None
    rotation: Rotation = 0
    mirror: StrictBool = False
    stuck: tuple[Stuck, ...] = ()
    dead: tuple[Place, ...] = ()
    identity: str | None = None
    dtr: StrictBool = True
    rts: StrictBool = True
    timeout_ms: Annotated[float, Field(gt=0, le=60_000, strict=True)] | None = None

    #: Millimetres from one column to the next and from one row to the next, if the make is known.
    make_pitch_mm: ClassVar[tuple[float, float] | None] = None

    @property
    def size(self) -> int:
        """The number of elements."""
        return self.rows * self.columns

    @property
    def state_count(self) -> int:
        """The number of states of an element, with off."""
        return (1 << self.bits) + self.off

    @property
    def phase_count(self) -> int:
        """The number of states without off."""
        return self.state_count - self.off

    @property
    def board_shape(self) -> tuple[int, int]:
        """Rows and columns as the board itself counts them, before it was turned."""
        return (self.columns, self.rows) if self.rotation % 180 else (self.rows, self.columns)

    @property
    def mounted_pitch_mm(self) -> tuple[float, float] | None:
        """From one element to the next, across and down as mounted: as given, or the make's."""
        if self.pitch_mm is not None:
            return self.pitch_mm if isinstance(self.pitch_mm, tuple) else (self.pitch_mm,) * 2
        if self.make_pitch_mm is not None and self.rotation % 180:
            return self.make_pitch_mm[1], self.make_pitch_mm[0]
        return self.make_pitch_mm

    @property
    def pitch_wavelengths(self) -> tuple[float, float] | None:
        """The same in wavelengths, if both the pitch and the frequency are known."""
        if (pitch := self.mounted_pitch_mm) is None or self.frequency_ghz is None:
            return None
        wavelength_mm = LIGHT_MM_GHZ / self.frequency_ghz
        return pitch[0] / wavelength_mm, pitch[1] / wavelength_mm

    @property
    def alphabet(self) -> Alphabet:
        """The reflection of each state."""
        if self.states is not None:
            return Alphabet.measured([state.value for state in self.states])
        return self.default_alphabet() if self.state_files is None else self._unit_cell

    @property
    def spec(self) -> SurfaceSpec:
        """The surface as a solver sees it."""
        faults = self.stuck_elements, self.dead_elements
        return SurfaceSpec(self.name, self.rows, self.columns, self.alphabet, *faults)

    @property
    def takes_only_entries(self) -> bool:
        """Whether the board can show only the entries of a codebook."""
        return False

    def entry_id(self, states: States) -> str:
        """Return the id of such an entry. Raises InputError if there is none."""
        raise NotImplementedError

    def default_alphabet(self) -> Alphabet:
        """Return the alphabet to assume when the table has no `states`."""
        return Alphabet.uniform(self.bits, self.off)

    @cached_property
    def _unit_cell(self) -> Alphabet:
        from risd.files import read_unit_cell

        if self.frequency_ghz is None:
            raise InputError("state_files needs frequency_ghz, at which the files are read")
        parameter = (self.state_parameter or "S11").upper()
        return Alphabet.measured(
            read_unit_cell(self.state_files or (), self.frequency_ghz, parameter)
        )

    @cached_property
    def stuck_elements(self) -> dict[int, int]:
        """Element → the state that it is stuck in. Elements count row by row, as mounted."""
        shape = self.rows, self.columns
        return {element: place.state for place in self.stuck for element in place.elements(*shape)}

    @cached_property
    def dead_elements(self) -> list[int]:
        """The elements that reflect nothing."""
        return sorted({e for place in self.dead for e in place.elements(self.rows, self.columns)})

    @model_validator(mode="before")
    @classmethod
    def _count_states(cls, table: Any, info: ValidationInfo) -> Any:
        """Let a measured table stand for `bits` and `off`."""
        states = table.get("states", table.get("state_files")) if isinstance(table, dict) else None
        if isinstance(states, list | tuple) and len(states) in _BITS_AND_OFF:
            bits, off = _BITS_AND_OFF[len(states)]
            return {"bits": bits, "off": bool(off)} | table
        return table

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not name.isprintable():
            raise ValueError("a name cannot hold control characters")
        return name

    @field_validator("pitch_mm", mode="wrap")
    @classmethod
    def _check_pitch(cls, pitch: object, validate: ValidatorFunctionWrapHandler) -> object:
        # Left to itself, pydantic reports a fault for each member of the union.
        try:
            return validate(pitch)
        except ValidationError:
            raise ValueError("give millimetres above 0, as in 28 or [20, 13]") from None

    @field_validator("port")
    @classmethod
    def _check_port(cls, port: str) -> str:
        return check_port(port)

    @model_validator(mode="after")
    def _check_elements(self) -> Self:
        if self.size > MAX_ELEMENTS:
            raise ValueError(
                f"{self.rows} × {self.columns} is more than the limit of {MAX_ELEMENTS} elements"
            )
        count = self.state_count
        if self.states is not None and self.state_files is not None:
            raise ValueError("give states or state_files, and not both")
        for key, listed in ("states", self.states), ("state_files", self.state_files):
            if listed is not None and len(listed) != count:
                raise ValueError(
                    f"{key} has {len(listed)} entries, but bits = {self.bits} and "
                    f"off = {str(self.off).lower()} make {count}; list one for each value of the "
                    "phase bits, then one for off if the board has it"
                )
        self.alphabet  # noqa: B018 - Files and tables of the make are read now, to report faults.
        for place in (*self.stuck, *self.dead):
            _check_index("row", place.row, self.rows)
            _check_index("column", place.column, self.columns)
        for place in self.stuck:
            _check_index("state", place.state, count)
        return self


def polar(db: float, deg: float) -> complex:
    """Return the coefficient that has this gain and phase."""
    return cmath.rect(10 ** (db / 20), math.radians(deg))


def _check_index(what: str, index: int | None, count: int) -> None:
    if index is not None and index >= count:
        raise ValueError(
            f"stuck or dead names {what} {index}, but {what}s run from 0 to {count - 1}"
        )
