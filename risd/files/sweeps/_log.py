"""Read a log of patterns and readings a row at a time, be it risd's own or a lab's."""

import cmath
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from risd.common import InputError, printable
from risd.files._variable import SourceFile
from risd.files.formats._delimited import Row
from risd.files.formats._detect import text_format
from risd.files.formats._lines import cell_text, read_lines
from risd.files.sweeps._band import Band
from risd.files.sweeps._codebook import CodebookEntry, canonical_id
from risd.files.sweeps._codec import PatternCodec, SurfaceShape
from risd.files.sweeps._columns import MAX_DB, Columns, find_column, find_columns
from risd.files.sweeps._means import decibels
from risd.files.sweeps._sheet import Sheet, cell_number
from risd.files.sweeps._sweep_rows import LAST_COLUMNS, VERSION, VERSION_KEY
from risd.files.sweeps._traces import TraceReader
from risd.model import Complex, Real

#: As the value of a `where`, it takes the rows of every value.
ANY = "any"

_OWN_COLUMNS = {"pattern": "pattern", "power": "power_db", "phase": "phase_deg"}
_MOST_NAMED = 5
_MOST_VALUES = 1000


class LogRow(NamedTuple):
    """One reading: a power in dB or a complex gain, of a pattern as `PatternCodec` packs it.

    `trace` reads its frequencies (P,) and complex values (P,), while the log is being read.
    """

    line: int
    pattern: bytes
    value: float | complex
    receiver: str = ""
    trace: Callable[[], tuple[Real, Complex]] | None = None


class ReadingLog:
    """The readings in a CSV file of any length. A damaged row is skipped, counted and named.

    Args:
        codebook: for a log that gives ids in place of patterns.
        columns: role, from `COLUMN_ROLES` → the name of its column, or its number from 1.
        where: column → the value that a row must have there. The column `position`, and each
            other axis of a sweep, must have its first value, unless this gives another or `ANY`.

    Attributes:
        is_own: whether `risd sweep` wrote it. This and the rest hold once it has been read.
        bands: receiver → its band, as a sweep's log gives it before that receiver's first row.
        layout: what was taken from which column, in words.
        damaged: how many rows were skipped.
        faults: what is wrong with the first few of them.
        missed: rows whose reading is empty or NaN, in a log of `risd sweep`.
        chosen: column → the value that was taken, and all its values, if it has several.
        pooled: each other column whose value recurs, as a setting's does → its values.
    """

    def __init__(
        self,
        path: Path,
        surfaces: Sequence[SurfaceShape],
        codebook: Sequence[CodebookEntry] | None = None,
        columns: Mapping[str, str] | None = None,
        where: Mapping[str, str] | None = None,
    ) -> None:
        self._source = SourceFile(path)
        self._codec = codec = PatternCodec(surfaces)
        self._by_id = codebook and {canonical_id(e.id): codec.pack(e.states) for e in codebook}
        self._stated, self._where = columns or {}, where or {}
        self.is_own = False
        self.bands: dict[str, Band] = {}
        self.layout = ""
        self.damaged = self.missed = 0
        self.faults: list[str] = []
        self.chosen: dict[str, tuple[str, list[str]]] = {}
        self.pooled: dict[str, list[str]] = {}

    def __iter__(self) -> Iterator[LogRow]:
        with self._source.naming_errors():
            if text_format(self._source, "log, in CSV") == "JSON":
                raise InputError(
                    "is JSON, but a log is a CSV file; a codebook goes after --codebook"
                )
            with self._source.open() as file, TraceReader(self._source.path) as traces:
                yield from self._rows(Sheet(read_lines(file), self._codec), traces)

    def _rows(self, sheet: Sheet, traces: TraceReader) -> Iterator[LogRow]:
        self.is_own = sheet.require_version(VERSION_KEY, VERSION)
        # The name of an axis may be that of a reading, such as "gain".
        is_whole = self.is_own and set(_OWN_COLUMNS.values()) <= set(sheet.header)
        stated = self._stated or (_OWN_COLUMNS if is_whole else {})
        columns = find_columns(sheet, stated, self._by_id or None)
        receiver_at = sheet.named("receiver")
        trace_at, setup_at = (sheet.named(n) if self.is_own else None for n in ("trace", "setup"))
        self.layout = _describe(sheet, columns)
        self.damaged, self.missed, self.faults = 0, 0, []
        selection = _Selection(sheet, columns, self._where, self.is_own)
        count = 0
        for row in sheet:
            try:
                sheet.require_width(row.cells)
                pattern = self._pattern(sheet, columns, row.cells)
                value = self._value(sheet, columns, row)
            except InputError as error:
                self.damaged += 1
                if len(self.faults) < _MOST_NAMED:
                    self.faults.append(f"line {row.line}: {error}")
                continue
            receiver = "" if receiver_at is None else cell_text(row.cells[receiver_at])
            if setup_at is not None and (band := _band_in(row.cells[setup_at])):
                self.bands.setdefault(receiver, band)
            if not selection.takes(row.cells):
                continue
            if value is None:
                self.missed += 1
            else:
                count += 1
                offset = None if trace_at is None else cell_number(row.cells[trace_at])
                trace = None
                if isinstance(offset, float) and offset.is_integer():
                    trace = partial(traces.read, int(offset), decibels(value))
                yield LogRow(row.line, pattern, value, receiver, trace)
        self.chosen, self.pooled = selection.chosen(), selection.pooled(count)
        if not count:
            raise InputError("\n  ".join([f"has no readings{selection.hint()}", *self.faults]))

    def _pattern(self, sheet: Sheet, columns: Columns, cells: list[str]) -> bytes:
        if not (columns.by_id and self._by_id):
            return sheet.pattern(cells, columns.pattern)
        id = cells[columns.pattern.start]
        if pattern := self._by_id.get(id) or self._by_id.get(canonical_id(cell_text(id))):
            return pattern
        raise InputError(f"the codebook has no id {printable(id, 40)!r}")

    def _value(self, sheet: Sheet, columns: Columns, row: Row) -> float | complex | None:
        if row.line == sheet.unended_line:
            _refuse_cut_off(sheet, columns, row.cells)
        cells = {role: row.cells[column] for role, column in columns.value.items()}
        if self.is_own and not cells.get("power", True):
            return None
        phase = cells.pop("phase", "")
        if "re" in cells:
            value: float | complex = complex(_number(cells["re"]).real, _number(cells["im"]).real)
        elif "power" in cells:
            value = _number(cells["power"])
        elif isinstance(value := _number(cells["linear"]), float):
            value = decibels(complex(value)) / 2 if value >= 0 else math.nan
        level = decibels(value)
        if not (abs(level) <= MAX_DB or level == -math.inf):
            raise InputError(f"{printable(', '.join(cells.values()), 40)!r} is no power")
        if not phase:
            return value
        if not math.isfinite(degrees := _number(phase).real):
            raise InputError(f"{printable(phase, 40)!r} is no phase")
        return cmath.rect(10 ** (level / 20), math.radians(degrees))


class _Selection:
    """Takes the rows that are wanted, and keeps the values of the columns that may be settings."""

    def __init__(
        self, sheet: Sheet, columns: Columns, where: Mapping[str, str], is_own: bool
    ) -> None:
        self._sheet = sheet
        # Rows that differ in these columns are readings of different channels.
        places = [column for column in [sheet.named("position")] if column is not None]
        first, last = sheet.named("phasedeg"), sheet.named(LAST_COLUMNS[0])
        if is_own and first is not None and last is not None:
            places += range(first + 1, last)
        stated = {find_column(sheet, name): value for name, value in where.items()}
        # None until the first row that is taken gives the value.
        wanted: dict[int, str | None] = {**dict.fromkeys(places), **stated}
        self._wanted = {column: value for column, value in wanted.items() if value != ANY}
        self._stated = stated.keys()
        others = [i for i in range(sheet.width) if i not in columns and i not in wanted]
        others = [] if is_own else [i for i in others if i != sheet.named("receiver")]
        self._seen: dict[int, dict[str, None]] = {column: {} for column in self._wanted}
        self._others: dict[int, dict[str, None]] = {column: {} for column in others}

    def takes(self, cells: list[str]) -> bool:
        _remember(self._seen, cells)
        for column, value in self._wanted.items():
            if value is not None and not _is_same(cells[column], value):
                return False
        if None in self._wanted.values():
            self._wanted = {column: cell_text(cells[column]) for column in self._wanted}
        _remember(self._others, cells)
        return True

    def chosen(self) -> dict[str, tuple[str, list[str]]]:
        return {
            self._sheet.label(column): (self._wanted[column] or "", list(map(cell_text, values)))
            for column, values in self._seen.items()
            if len(values) > 1 and column not in self._stated
        }

    def pooled(self, rows: int) -> dict[str, list[str]]:
        return {
            self._sheet.label(column): list(values)
            for column, values in self._others.items()
            if 1 < len(values) < min(_MOST_VALUES, rows / 4)
        }

    def hint(self) -> str:
        return "".join(
            f"; column {self._sheet.label(column)} has {printable(', '.join(values), 100)}"
            for column, values in self._seen.items()
            if values and column in self._stated
        )


def _band_in(setup: str) -> Band | None:
    """Return the band of the receiver whose settings a cell `setup` holds, if it has one."""
    if not setup:
        return None
    try:
        return Band.of(json.loads(cell_text(setup))["receiver"])
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
        return None


def _remember(seen: dict[int, dict[str, None]], cells: list[str]) -> None:
    for column, values in seen.items():
        if len(values) < _MOST_VALUES:
            values[cells[column][:100]] = None


def _is_same(cell: str, value: str) -> bool:
    if cell_text(cell) == value:
        return True
    number = cell_number(cell)
    return number is not None and number == cell_number(value)


def _number(cell: str) -> float | complex:
    if (number := cell_number(cell)) is None:
        raise InputError(f"{printable(cell, 40)!r} is not a number" if cell else "a cell is empty")
    return number


def _refuse_cut_off(sheet: Sheet, columns: Columns, cells: list[str]) -> None:
    """A file that ends inside "-72.83" ends in a reading of −7 dB that looks valid."""
    last = sheet.width - 1

    def has_decimals(cell: str) -> bool:
        return "." in cell or "," in cell

    is_read = last in columns.value.values()
    if is_read and not has_decimals(cells[last]) and sheet.mostly(last, has_decimals, 0.8):
        raise InputError(
            f"the file seems to end inside its last number, {printable(cells[last])!r}"
        )


def _describe(sheet: Sheet, columns: Columns) -> str:
    at = columns.pattern
    where = (
        f"column {sheet.label(at.start)}" if len(at) == 1 else f"columns {at.start + 1}-{at.stop}"
    )
    parts = [f"{'id' if columns.by_id else 'pattern'} in {where}"]
    parts += [f"{role} in column {sheet.label(column)}" for role, column in columns.value.items()]
    return ", ".join(parts)
