"""Patterns as people give them: by name, in hex or in a file."""

import csv
import re
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from risd.common import InputError, decode_text, printable, replacing
from risd.model import States
from risd.surfaces import SurfaceSettings
from risd_protocol import Geometry

_MAX_FILE_BYTES = 1 << 20
_HEX_PREFIX = re.compile(r"\s*!?0x", re.IGNORECASE)
# Commas, semicolons, brackets and quotes cover CSV, MATLAB, JSON and what NumPy prints.
_WORD = re.compile(r"[^\s,;\[\]\"']+")
_Grid = NDArray[np.intp]


def _letter_f(row: _Grid, column: _Grid) -> NDArray[np.bool_]:
    """No turn or mirror maps an F onto itself. A surface too small for one gets a part of it."""
    rows, columns = row.shape
    stroke = max(1, min(rows, columns) // 6)
    middle = (rows - stroke) // 2
    top = row < stroke
    bar = (middle <= row) & (row < middle + stroke) & (column < columns // 2)
    stem = (column < stroke) & (row < max(2, rows - stroke))
    return np.asarray(top | bar | stem)


#: Name → the elements that are in state 1, given the row and the column of each. Others are in 0.
_TEST_PATTERNS: Mapping[str, Callable[[_Grid, _Grid], NDArray[np.generic]]] = {
    "orientation": _letter_f,
    "rows": lambda row, _: row % 2,
    "columns": lambda _, column: column % 2,
    "chequer": lambda row, column: (row + column) % 2,
}
CHOICES = f"{', '.join(_TEST_PATTERNS)}, off, a state for all elements, 0x and hex, or a file"


def make_pattern(text: str, settings: SurfaceSettings) -> States:
    """Return the pattern that `text` stands for: any of `CHOICES`."""
    if text in _TEST_PATTERNS:
        row, column = np.indices((settings.rows, settings.columns))
        return _TEST_PATTERNS[text](row, column).astype(np.int16).ravel()
    if text == "off":
        if not settings.off:
            raise InputError("this surface has no off state; give a state's number, such as 0")
        return np.full(settings.size, 2**settings.bits, np.int16)
    if text.isdecimal():
        return np.full(settings.size, _state(text, settings), np.int16)
    if _HEX_PREFIX.match(text):
        return _from_hex(text, settings)
    try:
        with Path(text).open("rb") as file:
            return _from_file(file.read(_MAX_FILE_BYTES + 1), settings)
    except InputError as error:
        raise InputError(f"{printable(text)}: {error}") from None
    except OSError as error:
        raise InputError(
            f"'{printable(text, 80)}' is no pattern ({error.strerror}); give {CHOICES}"
        ) from None


def to_hex(states: States, settings: SurfaceSettings) -> str:
    return "0x" + _geometry(settings).pack(states).hex()


def save_pattern(path: Path, states: States, settings: SurfaceSettings) -> None:
    """Write a CSV file with a line for each row of the surface."""
    try:
        with replacing(path) as scratch, scratch.open("w", newline="") as file:
            csv.writer(file).writerows(states.reshape(settings.rows, -1).tolist())
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None


def _geometry(settings: SurfaceSettings) -> Geometry:
    return Geometry(settings.rows, settings.columns, settings.bits, settings.off)


def _from_hex(text: str, settings: SurfaceSettings) -> States:
    digits, geometry = "".join(_HEX_PREFIX.sub("", text, count=1).split()), _geometry(settings)
    if stray := re.search("[^0-9a-fA-F]", digits):
        raise InputError(f"'{printable(stray[0])}' is not a hex digit")
    if len(digits) != 2 * geometry.pattern_size:
        raise InputError(
            f"a pattern for {geometry} has {2 * geometry.pattern_size} hex digits, "
            f"not {len(digits)}"
        )
    return np.array(geometry.unpack(bytes.fromhex(digits)), np.int16)


def _from_file(data: bytes, settings: SurfaceSettings) -> States:
    if len(data) > _MAX_FILE_BYTES or data.startswith((b"PK", b"\x93NUMPY", b"MATLAB", b"\x89HDF")):
        raise InputError("this is not a pattern file, which is text with a number for each element")
    text = decode_text(data)
    if _HEX_PREFIX.match(text):
        return _from_hex(text, settings)
    table = []
    for number, line in enumerate(text.splitlines(), 1):
        try:
            table.append([_state(word, settings) for word in _WORD.findall(line.partition("#")[0])])
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
    table = [row for row in table if row]
    count, widths = sum(map(len, table)), {len(row) for row in table}
    # All in one line or one in each is fine. Any other table is meant for another shape.
    if count != settings.size or widths not in ({settings.columns}, {count}, {1}):
        raise InputError(
            f"the surface has {settings.rows} rows of {settings.columns} elements, but the file "
            f"has {count} states in {len(table)} line{'s' * (len(table) != 1)}"
            + (" of unequal length" if len(widths) > 1 else "")
        )
    return np.array(table, np.int16).ravel()


def _state(word: str, settings: SurfaceSettings) -> int:
    count = 2**settings.bits + settings.off
    try:
        # NumPy and MATLAB save 1 as 1.000000e+00.
        if (number := float(word)) in range(count):
            return int(number)
    except ValueError:
        pass
    raise InputError(f"'{printable(word, 40)}' is no state; this surface has 0 to {count - 1}")
