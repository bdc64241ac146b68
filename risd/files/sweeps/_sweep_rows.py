"""The columns of a sweep's log, and a reader of its rows that needs no configuration."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

from risd.common import InputError, printable
from risd.files.formats._lines import Line, cell_text, read_lines, split_cells
from risd.files.sweeps._sheet import cell_number
from risd.files.sweeps._traces import TraceReader
from risd.model import Complex, Real

VERSION_KEY, VERSION = "risd_sweep", 2
#: All the columns of version 1. `position` is the axis of `risd sweep --turntable`.
FIRST_COLUMNS = (
    VERSION_KEY,
    "time",
    "position",
    "sweep",
    "id",
    "pattern",
    "receiver",
    "power_db",
    "phase_deg",
)
#: Version 2 adds a column for each other axis, and then these.
LAST_COLUMNS = ("description", "frequency_hz", "trace", "setup")

_HEADER = re.compile(rf'{VERSION_KEY}["\s]*?([,;|\t]|$)', re.IGNORECASE)
_MOST_TITLE_LINES = 20


class SweepRow(NamedTuple):
    """One reading. `position` has a cell for each of the log's axes. A number that is not there is
    NaN, as the power of a missed reading is."""

    line: int
    time: str
    position: tuple[str, ...]
    sweep: int
    id: str
    pattern: str
    receiver: str
    power_db: float
    phase_deg: float
    description: str
    frequency_hz: float
    trace: int | None


class SweepRows:
    """The rows of a log of `risd sweep` or `Bench`, also after a spreadsheet has saved it.

    It can be gone through any number of times, in memory that does not grow with the log.

    Args:
        damaged: for the log's writer. It takes the numbers of lines that cannot be read, which
            otherwise raise InputError, and a last line with no end is then never a row.

    Attributes:
        axes: `position`, and then the names of the other axes.
        setups: receiver → its first `setup`, among the rows read so far.
    """

    def __init__(self, path: Path, damaged: list[int] | None = None) -> None:
        self.path, self._damaged = path, damaged
        self.setups: dict[str, dict[str, Any]] = {}
        self._traces = TraceReader(path)
        self._header_line, self._separator, self._header = self._find_header()
        names = [cell_text(name) for name in self._header]
        index = {name.lower(): column for column, name in reversed(list(enumerate(names)))}
        self._at = [index.get(name, -1) for name in (*FIRST_COLUMNS, *LAST_COLUMNS)]
        # The axes are known by their place alone.
        present = [column for column in self._at if column >= 0]
        if -1 in self._at[: len(FIRST_COLUMNS)] or present != sorted(present):
            raise self._fault(f"needs the columns {', '.join(FIRST_COLUMNS)} first, in that order")
        last, following = [*present, 0][len(FIRST_COLUMNS) - 1 :][:2]
        self._axis_at = [index["position"], *range(last + 1, following)]
        self.axes = ("position", *names[last + 1 : following])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._traces.close()

    def __iter__(self) -> Iterator[SweepRow]:
        for number, line in self._lines():
            if number <= self._header_line:
                continue
            is_ended = line.endswith(("\n", "\r"))
            try:
                cells = split_cells(line, self._separator)
                # A last line with no end may be a row that a crash cut short.
                may_be_torn = self._damaged is not None or len(cells) < len(self._header)
                if (may_be_torn and not is_ended) or cells == self._header:
                    continue
                row = self._row(number, cells)
            except _NewerVersionError:
                newer = f"has a {VERSION_KEY} over {VERSION}: it needs a newer risd"
                raise self._fault(newer) from None
            except (ValueError, OverflowError) as error:
                if is_ended and self._damaged is None:
                    raise self._fault(f"line {number}: {error}. Mend or delete it") from None
                if is_ended and self._damaged is not None:
                    self._damaged.append(number)
            else:
                yield row

    def trace(self, row: SweepRow) -> tuple[Real, Complex]:
        """Return the frequencies (P,) and the values (P,) of a row that has a trace."""
        assert row.trace is not None
        try:
            return self._traces.read(row.trace, row.power_db)
        except InputError as error:
            raise self._fault(f"line {row.line}: {error}") from None

    def place(self, row: SweepRow) -> tuple[float, ...]:
        """Return a row's positions as numbers, with NaN for an axis that has none."""
        try:
            return tuple(map(real_number, row.position))
        except InputError as error:
            raise self._fault(f"line {row.line}: {error}. Mend or delete it") from None

    def _lines(self) -> Iterator[Line]:
        try:
            with self.path.open("rb") as file:
                yield from read_lines(file)
        except OSError as error:
            raise self._fault(f"cannot be read: {error.strerror or error}") from None

    def _find_header(self) -> tuple[int, str, list[str]]:
        for _, (number, line) in zip(range(_MOST_TITLE_LINES), self._lines(), strict=False):
            if found := _HEADER.search(line):
                return number, found[1] or ",", split_cells(line, found[1] or ",")
        raise self._fault(f"is no log of risd sweep or risd.Bench: it has no column {VERSION_KEY}")

    def _row(self, number: int, cells: list[str]) -> SweepRow:
        width = len(self._header)
        # A spreadsheet may leave out the empty cells at the end of a row.
        if len(cells) < len(FIRST_COLUMNS) - 1 or any(cells[width:]):
            raise ValueError(f"it has {len(cells)} cells, not {width}")
        cells += [""] * (width + 1 - len(cells))
        version, time, _, sweep, id, pattern, receiver, power, phase, *rest = (
            cell_text(cells[index]) for index in self._at
        )
        description, frequency, trace, setup = rest
        if _whole(version) > VERSION:
            raise _NewerVersionError
        if not (pattern.startswith("0x") and id and receiver):
            raise ValueError("it lacks its id, its pattern or its receiver")
        if setup and receiver not in self.setups:
            self.setups[receiver] = _setup(setup)
        return SweepRow(
            number,
            time,
            tuple(cell_text(cells[index]) for index in self._axis_at),
            _whole(sweep),
            id,
            pattern,
            receiver,
            real_number(power),
            real_number(phase),
            description,
            real_number(frequency),
            _whole(trace) if trace else None,
        )

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{printable(str(self.path), 4096)} {cause}")


class _NewerVersionError(Exception):
    pass


def real_number(cell: str) -> float:
    """Read a cell, which is NaN if it is empty. Raises InputError."""
    number = cell_number(cell) if cell else math.nan
    if not isinstance(number, float):
        raise InputError(f"{printable(cell, 40)!r} is not a number")
    return number


def _whole(cell: str) -> int:
    if not ((number := real_number(cell)).is_integer() and number >= 0):
        raise ValueError(f"{printable(cell, 40)!r} is not a whole number")
    return int(number)


def _setup(cell: str) -> dict[str, Any]:
    try:
        setup = json.loads(cell)
    except (ValueError, RecursionError):
        setup = None
    if not isinstance(setup, dict):
        raise ValueError("its setup is damaged")
    return setup
