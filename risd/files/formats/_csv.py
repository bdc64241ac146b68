"""CSV files. Each holds one variable, named after the file.

A wide table is a matrix as it stands. A long one has index columns, and a row for each entry.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from risd.common import InputError, printable
from risd.files._options import Options
from risd.files._parts import split_part
from risd.files._variable import Numbers, SourceFile, Variable, in_memory, join_parts
from risd.files.formats._delimited import Row, Table, is_count, not_a_number, read_table
from risd.files.formats._numerals import parse_number

_INDEX_NAMES = {
    "T": ("t", "draw", "realisation", "realization", "snapshot"),
    "S": ("s", "subcarrier"),
    "N": ("n", "element"),
    "M": ("m", "antenna"),
    "K": ("k", "user"),
}
_AXIS_OF = {name: axis for axis, names in _INDEX_NAMES.items() for name in names}
_POLAR = re.compile(r"(?<![a-z])(abs|mag|amp|arg|phase|angle|deg|rad|db)", re.IGNORECASE)


def read_csv(source: SourceFile, options: Options) -> Iterator[Variable]:
    data = source.text_bytes()
    table = read_table(data, options)
    indices = {i: axis for i, h in enumerate(table.header) if (axis := _AXIS_OF.get(h.lower()))}
    if len(indices) > 1:
        values, axes = _long(table, indices, options)
    else:
        _refuse_blocks(table.rows)
        table = _without_labels(table, options)
        _refuse_disorder(table.header)
        values, axes = _values(table, options), None
    _refuse_cut_off(data, table.rows)
    is_settled = values.dtype.kind == "c" or "real" in options.csv
    fault = "" if is_settled else _why_real(table.header, 1 if axes else values.shape[1], options)
    yield replace(in_memory(source, source.path.stem, values), axes=axes, link_fault=fault)


def _why_real(header: list[str], columns: int, options: Options) -> str:
    """Say what a table of real numbers lacks to be a link."""
    if_real = f"{options.spell(csv='real')} if the link is real"
    for name in header:
        if part := split_part(name):
            kind, word = ("real", "re") if part[1] else ("imaginary", "im")
            return (
                f"has the column {printable(name, 40)!r} but none for the {kind} part. "
                f"Add a column {word}, or {if_real}"
            )
    if columns % 2:
        return (
            "holds only real numbers, with no column for an imaginary part. Give that too, as in "
            f"G_re.csv and G_im.csv or the columns re and im, or add {if_real}"
        )
    return (
        f"holds only real numbers. Add {options.spell(csv='interleaved')} if its columns are "
        f"re, im, re, im, …, {options.spell(csv='halves')} if all real parts come first, "
        f"or {if_real}"
    )


def _columns(table: Table, keep: list[int]) -> Table:
    header = [table.header[i] for i in keep] if table.header else []
    return Table(header, [Row(row.line, [row.cells[i] for i in keep]) for row in table.rows])


def _without_labels(table: Table, options: Options) -> Table:
    """Drop a first column that numbers or names the rows."""
    first = [row.cells[0] for row in table.rows]
    width = len(table.rows[0].cells)
    if width == 1:
        return table
    if not is_count(first):
        if any(re.match(r"[-+(]*\.?\d|nan|inf|$", cell, re.IGNORECASE) for cell in first):
            if table.header and table.header[0].lower() in ("", "index", *_AXIS_OF):
                raise InputError("its first column should count the rows in order, and does not")
            return table
    elif len(first) < 3 and not table.header:
        return table
    elif not table.header and "no-header" not in options.csv:
        raise InputError(
            "its first column may be row numbers or values: remove it, "
            f"or add {options.spell(csv='no-header')} if they are values"
        )
    elif not table.header or split_part(table.header[0]):
        return table
    return _columns(table, list(range(1, width)))


def _refuse_blocks(rows: list[Row]) -> None:
    """Matrices with blank or comment lines between them would read as one tall matrix."""
    starts = [i for i in range(1, len(rows)) if rows[i].line > rows[i - 1].line + 1]
    heights = {end - start for start, end in pairwise([0, *starts, len(rows)])}
    if starts and len(heights) == 1 and heights != {1}:
        raise InputError(
            f"line {rows[starts[0]].line} starts a new block, which may be another draw: close "
            "the gaps if it is one matrix, or write one row for each entry, with index columns"
        )


def _refuse_disorder(header: list[str]) -> None:
    """Columns count by their place, so `user2, user1` would be swapped against the other links."""
    latest: dict[tuple[str, ...], list[int]] = {}
    for name in header:
        stem = tuple(re.split(r"\d+", name))
        numbers = [int(digits[:18]) for digits in re.findall(r"\d+", name)]
        if len(numbers) == 1 and numbers < latest.get(stem, []):
            raise InputError(f"column {printable(name, 40)!r} is out of order: sort the columns")
        latest[stem] = numbers


def _refuse_cut_off(data: bytes, rows: list[Row]) -> None:
    """A file cut in the middle of "1.25+3i" ends in a number that looks valid."""
    if len(rows) > 2 and data.rstrip(b"\0")[-1:].isdigit():
        *above, last = (parse_number(row.cells[-1]) for row in rows)
        if isinstance(last, float) and all(isinstance(cell, complex) for cell in above):
            raise InputError(f"is truncated: line {rows[-1].line} ends with no imaginary part")


def _values(table: Table, options: Options) -> Numbers:
    """Parse every cell, and join the columns that are parts of one number."""
    parsed = [[parse_number(cell) for cell in row.cells] for row in table.rows]
    for row, numbers in zip(table.rows, parsed, strict=True):
        if None in numbers:
            raise not_a_number(row.line, row.cells[numbers.index(None)])
    values: Numbers = np.array(parsed)
    if values.dtype.kind == "c":
        return values
    if pairs := _paired_columns(table.header):
        real, imaginary = pairs
        return join_parts(values[:, real], values[:, imaginary])
    if not options.csv & {"interleaved", "halves"}:
        return values
    if values.shape[1] % 2:
        return values  # Perhaps weights. As a link, it is refused for want of a form.
    if "interleaved" in options.csv:
        return join_parts(values[:, 0::2], values[:, 1::2])
    return join_parts(*np.hsplit(values, 2))


def _paired_columns(header: list[str]) -> tuple[list[int], list[int]] | None:
    """Return the real columns and their imaginary ones, if the header names both kinds."""
    if polar := next(filter(_POLAR.search, header), None):
        raise InputError(
            f"column {printable(polar, 40)!r} looks like a magnitude or a phase: "
            "convert them to real and imaginary parts"
        )
    parts = [split_part(name) for name in header]
    real = [(part[0], i) for i, part in enumerate(parts) if part and not part[1]]
    imaginary = [(part[0], i) for i, part in enumerate(parts) if part and part[1]]
    if not real or not imaginary:
        return None
    if None in parts:
        stray = printable(header[parts.index(None)], 40)
        raise InputError(f"column {stray!r} is neither a real nor an imaginary part: remove it")
    if sorted(name for name, _ in real) != sorted(name for name, _ in imaginary):
        raise InputError("the real and imaginary columns of the header do not pair up")
    partners = {i: j for (_, i), (_, j) in zip(sorted(real), sorted(imaginary), strict=True)}
    return sorted(partners), [partners[i] for i in sorted(partners)]


def _long(table: Table, indices: dict[int, str], options: Options) -> tuple[Numbers, str]:
    """Place each row's value where its index columns say."""
    axes = "".join(indices.values())
    rest = [i for i in range(len(table.header)) if i not in indices and table.header[i]]
    # With the parts named, other columns such as a time stamp cannot be mistaken for them.
    rest = [i for i in rest if split_part(table.header[i])] or rest
    values = _values(_columns(table, rest), options) if rest else np.empty((0, 0))
    if values.shape[1] != 1 or len(set(axes)) < len(axes):
        raise InputError(
            "a table with index columns needs each index once, and one value in a row: "
            "a complex cell, or the columns re and im"
        )
    positions = np.array([[_index(row, i) for i in indices] for row in table.rows])
    positions -= np.minimum(positions.min(axis=0), 1)
    shape = tuple(int(size) + 1 for size in positions.max(axis=0))
    if math.prod(shape) != len(values) or len(np.unique(positions, axis=0)) != len(values):
        raise InputError(
            f"its indices span {' × '.join(map(str, shape))} entries, and its {len(values)} rows "
            "do not give each of them once"
        )
    array = np.empty(shape, values.dtype)
    array[tuple(positions.T)] = values[:, 0]
    return array, axes


def _index(row: Row, column: int) -> int:
    number = parse_number(row.cells[column])
    if not (isinstance(number, float) and number.is_integer() and 0 <= number < 2**31):
        cell = printable(row.cells[column], 40)
        raise InputError(f"line {row.line}: the index {cell!r} is not a whole number from 0 up")
    return int(number)
