"""A table of patterns, numbers and names: its dialect, its header and where its patterns are.

Unlike a table of channels it may hold text and damaged rows, and be of any length. So all is
decided on its first rows, by what most of them look like, and the rest is only passed on.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, groupby

from risd.common import InputError, printable
from risd.files.formats._delimited import Row, is_count
from risd.files.formats._dialect import declared_separator, find_separator
from risd.files.formats._lines import Line, split_cells
from risd.files.formats._numerals import parse_number, plain
from risd.files.sweeps._codec import HEX_PREFIX, PatternCodec

#: Which cells of a row are numbers or patterns.
_Kind = tuple[bool, ...]

_SAMPLE_LINES, _SAMPLE_CHARACTERS = 2000, 1 << 18
_DIALECT_LINES = 60
_LONG_HEX = re.compile(r"[0-9a-f]{16,}", re.IGNORECASE)
_DECIBELS = re.compile(r"\s*db(?:m|fs)?$", re.IGNORECASE)
_JOINED_HEX = re.compile(r"[,;|\t][ \"]*!?0x", re.IGNORECASE)
_CAMEL_CASE = re.compile(r"(?<=[A-Za-z][a-z])(?=[A-Z])(?!Bm?\b)|(?<=[a-z])(?=dBm?\b)")


def cell_number(cell: str) -> float | complex | None:
    """Read a number with either decimal mark, and perhaps dB after it."""
    try:
        return float(cell)
    except ValueError:
        return parse_number(_DECIBELS.sub("", plain(cell)).replace(",", "."))


class Sheet:
    """The rows of a table. They can be gone through once.

    Attributes:
        header: the columns' names, or empty.
        sample: the cells of the first rows that have the usual width.
        width: the columns up to the last one in use.
        unended_line: the last line's number, once it has been read, if it has no line end.
    """

    def __init__(self, lines: Iterator[Line], codec: PatternCodec) -> None:
        self.codec = codec
        self.unended_line: int | None = None
        head = _head(lines)
        if declared := declared_separator(head):
            self._separator, head = declared, head[1:]
        else:
            self._separator = find_separator(
                head[:_DIALECT_LINES], self._is_value, self._has_pattern
            )
        rows = [self._row(*line) for line in head]
        start, self.header = self._find_start(rows)
        self._rows = chain(rows[start:], (self._row(*line) for line in lines))

        data = [row.cells for row in rows[start:] if row.cells != self.header]
        [(usual, _)] = Counter(map(len, data)).most_common(1)
        self.sample = [cells for cells in data if len(cells) == usual]
        self.width = max(_used_width(cells) for cells in (self.header[:usual], *self.sample))
        if self.header and (_used_width(self.header) > usual or len(self.header) < self.width):
            raise InputError(
                f"the header has {_used_width(self.header)} cells, and most rows have {usual}"
            )

    def __iter__(self) -> Iterator[Row]:
        # A program that appends to its file may write the header again.
        return (row for row in self._rows if row.cells != self.header)

    def column(self, index: int) -> list[str]:
        return [cells[index] for cells in self.sample]

    def words(self, index: int) -> list[str]:
        """Return the words of a column's name, in lower case."""
        name = self.header[index] if index < len(self.header) else ""
        return re.findall(r"[^\W_]+", _CAMEL_CASE.sub(" ", name).lower())

    def named(self, *names: str) -> int | None:
        """Return the column that has the first of these names, whatever its case and spacing."""
        known = ["".join(self.words(index)) for index in range(self.width)]
        return next((known.index(name) for name in names if name in known), None)

    def label(self, index: int) -> str:
        """Return what a user calls a column: its name if it has one of its own, or its number."""
        name = self.header[index] if index < len(self.header) else ""
        is_clear = name and self.header.count(name) == 1 and not name.isdecimal()
        return printable(name, 60) if is_clear else str(index + 1)

    def mostly(self, index: int, test: Callable[[str], object], share: float = 0.5) -> bool:
        """Whether over `share` of a column's sample passes, empty cells aside."""
        cells = Counter(filter(None, self.column(index)))
        return sum(n for cell, n in cells.items() if test(cell)) > share * cells.total()

    def pattern_columns(self) -> list[range]:
        """Return where the patterns may be: in one column, or one for each surface or element."""
        for test, count in (
            (self._is_marked_pattern, 1),
            (self._is_pattern, 1),
            (_is_hex, len(self.codec.shapes)),
            (_is_hex, 1),
        ):
            if found := self._runs(test, count):
                named = [at for at in found if {"pattern", "hex"} & {*self.words(at.start)}]
                return named or found
        return self._runs(self.codec.is_state, self.codec.elements, 0.9)

    def bad_state(self) -> str:
        """If there is a column of whole numbers for each element, say which is no state."""
        for at in self._runs(_is_small_integer, self.codec.elements, 0.9)[-1:]:
            for cells in self.sample:
                try:
                    self.pattern(cells, at)
                except InputError as error:
                    return str(error)
        return ""

    def _runs(self, test: Callable[[str], object], count: int, share: float = 0.5) -> list[range]:
        """Return each run of `count` neighbouring columns whose cells mostly pass."""
        passes = [self.mostly(column, test, share) for column in range(self.width)]
        runs = (list(run) for is_in, run in groupby(range(self.width), passes.__getitem__) if is_in)
        return [range(i, i + count) for run in runs for i in run[: max(0, len(run) - count + 1)]]

    def pattern(self, cells: list[str], at: range) -> bytes:
        if len(at) == 1:
            return self.codec.parse(cells[at.start])
        if len(at) > len(names := self.codec.names):
            return self.codec.from_words(cells[at.start : at.stop])
        # Columns that are named after the surfaces may stand in any order.
        is_named = sorted(self.header[at.start : at.stop]) == sorted(names)
        columns = [self.header.index(name, at.start) for name in names] if is_named else at
        return self.codec.parse(" ".join(cells[column] for column in columns))

    def require_width(self, cells: list[str]) -> None:
        if len(cells) < self.width or any(cells[self.width :]):
            count = len(cells) if len(cells) < self.width else _used_width(cells)
            raise InputError(f"it has {count} cells, not {self.width}")

    def require_version(self, name: str, newest: int) -> bool:
        """Refuse a later version of one of risd's own tables, and say whether this is one."""
        if (column := self.named(name.replace("_", ""))) is None:
            return False
        if not self.mostly(column, lambda cell: cell_number(cell) in range(1, newest + 1)):
            raise InputError(f"its {name} is not {newest}: it needs a newer risd")
        return True

    def _row(self, number: int, line: str) -> Row:
        if not line.endswith(("\n", "\r")):
            self.unended_line = number
        return Row(number, split_cells(line, self._separator))

    def _is_pattern(self, cell: str) -> bool:
        try:
            self.codec.parse(cell)
        except InputError:
            return False
        return True

    def _is_marked_pattern(self, cell: str) -> bool:
        """Whether it is a pattern, and no number. A small surface's bare hex may look like one."""
        return (_is_hex(cell) or cell_number(cell) is None) and self._is_pattern(cell)

    def _is_value(self, cell: str) -> bool:
        return cell_number(cell) is not None or _is_hex(cell) or self._is_pattern(cell)

    def _has_pattern(self, cells: list[str]) -> bool:
        is_joined = any(map(_JOINED_HEX.search, cells))
        by_surface = " ".join(filter(_is_hex, cells))
        return not is_joined and any(map(self._is_marked_pattern, [by_surface, *cells]))

    def _find_start(self, rows: list[Row]) -> tuple[int, list[str]]:
        """Return the first row of data, damaged or not, and the header if one stands above it."""
        kinds = [tuple(map(self._is_value, row.cells)) for row in rows[: 4 * _DIALECT_LINES]]
        if not any(map(any, kinds)):
            raise InputError("holds no patterns and no numbers")
        # Of kinds that are as common, the fullest: a short file may have as many titles as rows.
        counts = Counter(filter(any, kinds))
        usual = max(counts, key=lambda kind: (counts[kind], sum(kind)))
        header: list[str] = []
        for index, (row, kind) in enumerate(zip(rows, kinds, strict=False)):
            filled = [cell for cell in row.cells if cell]
            if index == 0 and len(rows) > 1 and len(filled) > 2 and is_count(filled):
                header = row.cells  # pandas numbers the columns that have no name.
            elif kind == usual or self._is_damaged(filled, header, kind, usual):
                return index, header
            elif len(filled) >= max(min(2, sum(usual)), sum(map(bool, header))) and not any(kind):
                # A line of units below the names has fewer cells.
                header = row.cells if len(kind) >= _used_width(usual) else header
        raise AssertionError("a row of the usual kind ends the loop")

    def _is_damaged(self, filled: list[str], header: list[str], kind: _Kind, usual: _Kind) -> bool:
        """Whether an unusual row at the top is one of the data, and no title."""
        if any(map(self._is_value, filled[:1])) or any(map(_is_hex, filled)):
            return True
        return len(kind) == len(usual) and sum(kind) >= (1 if header else max(1, sum(usual) - 1))


def _head(lines: Iterator[Line]) -> list[Line]:
    head, characters = [], 0
    for line in lines:
        head.append(line)
        characters += len(line[1])
        if len(head) == _SAMPLE_LINES or (characters > _SAMPLE_CHARACTERS and len(head) > 10):
            break
    return head


def _is_small_integer(cell: str) -> bool:
    return cell_number(cell) in range(-1, 258)


def _is_hex(cell: str) -> bool:
    return bool(HEX_PREFIX.match(cell) or _LONG_HEX.fullmatch(cell))


def _used_width(cells: list[str] | _Kind) -> int:
    return next((i + 1 for i in reversed(range(len(cells))) if cells[i]), 0)
