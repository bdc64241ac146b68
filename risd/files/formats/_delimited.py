"""Delimited text → a header and rows of numbers, in whichever dialect it was saved."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from risd.common import InputError, printable
from risd.files._options import Options
from risd.files._parts import split_part
from risd.files.formats._dialect import SEPARATORS, declared_separator, find_separator
from risd.files.formats._lines import FAILED_FORMULA, Line, read_lines, split_cells
from risd.files.formats._numerals import parse_number, plain

_SAMPLE_LINES = 200
_TWO_WAYS = re.compile(r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_NUMBER_LIKE = re.compile(r"[-+(]*\.?\d")
_FRACTION = re.compile(r"\d*[.,]\d+")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """`rows` all have the same width, and use the decimal point. `header` may be empty."""

    header: list[str]
    rows: list[Row]


def read_table(data: bytes, options: Options) -> Table:
    lines = list(_lines(data))
    if declared := declared_separator(lines):
        separator, lines = declared, lines[1:]
    else:
        separator = _separator(lines[:_SAMPLE_LINES], options)
    rows = [Row(number, split_cells(line, separator)) for number, line in lines]
    header, rows = _split_header(rows, options)
    header, rows = _rectangular(header, rows)
    _check_marks(rows, separator, options)
    return Table(header, [Row(r.line, [c.replace(",", ".") for c in r.cells]) for r in rows])


def _lines(data: bytes) -> Iterator[Line]:
    for number, line in read_lines(io.BytesIO(data)):
        if error := FAILED_FORMULA.match(line.lstrip(' "')):
            raise not_a_number(number, error[0])
        yield number, plain(line).rstrip("\r\n")


def _is_number(cell: str) -> bool:
    return parse_number(cell.replace(",", ".")) is not None


def _separator(sample: list[Line], options: Options) -> str:
    """Find the separator, and ask if it is a comma that may be the decimal mark instead."""
    among = SEPARATORS.replace(",", "") if "decimal-comma" in options.csv else SEPARATORS
    best = find_separator(sample, _is_number, among=among)
    if best == "," and "decimal-point" not in options.csv:
        split = [line.strip() for _, line in sample if _is_number(line.strip())]
        rows = (filter(None, split_cells(line, best)) for _, line in sample)
        numeric = sum(all(map(_is_number, cells)) for cells in rows)
        if len(split) >= numeric and any(map(_TWO_WAYS.fullmatch, split)):
            raise InputError(
                f"{split[0]!r} may be one number or two: add {options.spell(csv='decimal-comma')} "
                f"for one, or {options.spell(csv='decimal-point')} for two"
            )
    return best


def _split_header(rows: list[Row], options: Options) -> tuple[list[str], list[Row]]:
    """Split off the header, and drop any title above it. Neither holds a number."""
    first = next((i for i, row in enumerate(rows) if any(map(_is_number, row.cells))), None)
    if first is None:
        raise InputError("holds no numbers; risd reads .mat, .npz, .npy, HDF5, JSON and CSV files")
    if first == 0 and len(rows) > 1 and _is_numbered_header(rows, options):
        return rows[0].cells, rows[1:]
    if first > 0 and len(rows) > first + 1 and _counts(rows[first].cells, 3):
        return rows[first].cells, rows[first + 1 :]
    if first == 0:
        return [], rows
    for row in rows[:first]:
        is_as_wide = len(row.cells) == len(rows[first].cells)
        if is_as_wide and (cell := next(filter(_NUMBER_LIKE.match, row.cells), None)):
            raise not_a_number(row.line, cell)
    # Units may stand between the header and the numbers.
    above = max(reversed(rows[:first]), key=lambda row: all(map(split_part, row.cells[-2:])))
    is_title = len(rows[first].cells) > 1 and sum(map(bool, above.cells)) == 1 == len(above.cells)
    return [] if is_title else above.cells, rows[first:]


def _counts(cells: list[str], least: int) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …, perhaps after a corner that is no number."""
    if cells and not _is_number(cells[0]):
        cells = cells[1:]
    return len(cells) >= least and is_count([cell for cell in cells if cell])


def is_count(cells: list[str]) -> bool:
    return any(cells == [str(i + base) for i in range(len(cells))] for base in (0, 1))


def _is_numbered_header(rows: list[Row], options: Options) -> bool:
    """Whether the first row is column numbers, as pandas writes, which would pass for values."""
    if "header" in options.csv or "no-header" in options.csv:
        return "header" in options.csv
    first = rows[0].cells
    if not _counts(first, 1):
        return False
    below = [cell for row in rows[1:_SAMPLE_LINES] for cell in row.cells[-1:]]
    if not first[0] or all(isinstance(parse_number(cell), complex) for cell in below):
        return True
    raise InputError(
        f"line {rows[0].line} may be column numbers or values: "
        f"add {options.spell(csv='header')} or {options.spell(csv='no-header')}"
    )


def _rectangular(header: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Drop the empty columns that spreadsheets leave, and insist on one width."""
    used = sorted({i for row in rows for i, cell in enumerate(row.cells) if cell})
    for row in rows:
        if len(row.cells) <= used[-1]:
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells where others have {used[-1] + 1}: "
                "it is truncated, or the file is not one table"
            )
    if len(header) == used[-1] and is_count([row.cells[0] for row in rows]):
        header = ["", *header]  # R gives its row numbers no heading.
    for unused in set(range(len(header))).difference(used):
        if header[unused]:
            raise InputError(f"column {printable(header[unused], 40)!r} has no values")
    if header and len(header) <= used[-1]:
        raise InputError(
            f"the header has {len(header)} cells and line {rows[0].line} has {used[-1] + 1}"
        )
    if len(used) == len(rows[0].cells) == max(len(row.cells) for row in rows):
        return header[: len(used)], rows
    picked = [Row(row.line, [row.cells[i] for i in used]) for row in rows]
    return [header[i] for i in used] if header else [], picked


def _check_marks(rows: list[Row], separator: str, options: Options) -> None:
    """Refuse a table in which a comma or a point may group thousands."""
    comma, point = (next(_cells_with(mark, rows), None) for mark in ",.")
    if comma and point:
        raise InputError(
            f"line {comma[0]} has {comma[1]!r} and line {point[0]} has {point[1]!r}: "
            "use one decimal mark, and no thousands separator"
        )
    mark, word, found = (",", "decimal-comma", comma) if comma else (".", "decimal-point", point)
    if found and word not in options.csv and (comma or separator == ";"):
        fractions = (f for _, cell in _cells_with(mark, rows) for f in _FRACTION.findall(cell))
        if all(map(_GROUPED.fullmatch, islice(fractions, 10_000))):
            raise InputError(
                f"in {found[1]!r} on line {found[0]}, {mark!r} may separate thousands: "
                f"remove it, or add {options.spell(csv=word)} if it is the decimal mark"
            )


def _cells_with(mark: str, rows: list[Row]) -> Iterator[tuple[int, str]]:
    cells = ((row.line, cell) for row in rows for cell in row.cells if mark in cell)
    return ((line, cell) for line, cell in cells if _is_number(cell))


def not_a_number(line: int, cell: str) -> InputError:
    what = f"{printable(cell, 40)!r} is not a number" if cell else "a cell is empty"
    return InputError(f"line {line}: {what}")
