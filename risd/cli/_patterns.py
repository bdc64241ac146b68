"""Patterns as people type them: by name, as states, in hex, as a file or from a codebook."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from risd.common import InputError, printable
from risd.files import (
    FIT_SUFFIXES,
    PatternCodec,
    canonical_id,
    read_codebook,
    read_fit,
    read_pattern,
)
from risd.model import States
from risd.surfaces import SurfaceSettings

_SPELLED_OUT = re.compile(r"\s*!?0x.*|[\d\s,;\[\]]+|[0-9a-f]{8,}", re.IGNORECASE | re.DOTALL)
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
CHOICES = (
    f"{', '.join(_TEST_PATTERNS)}, off, a state for all elements, a state for each with commas "
    "between, 0x and hex, a file, the output of risd fit, or CODEBOOK:ID"
)


def make_pattern(text: str, settings: SurfaceSettings, config: Path | None = None) -> States:
    """Return the pattern that `text` stands for: any of `CHOICES`.

    If the surface is one of several in `config`, a codebook or a fit may be for all of them.
    """
    codec = PatternCodec([settings])
    if text in _TEST_PATTERNS:
        row, column = np.indices((settings.rows, settings.columns))
        return _TEST_PATTERNS[text](row, column).astype(np.int16).ravel()
    if text == "off":
        if not settings.off:
            raise InputError("this surface has no off state; give a state's number, such as 0")
        return np.full(settings.size, settings.phase_count, np.int16)
    if text.isdecimal() and len(text) <= 5:
        return codec.unpack(codec.from_words([text] * settings.size))
    if not os.path.exists(text):
        # Either part may hold a colon of its own.
        for colon in re.finditer(":", text):
            if os.path.isfile(book := text[: colon.start()]):
                return _entry(Path(book), text[colon.end() :], settings, config)
        if _SPELLED_OUT.fullmatch(text):
            return codec.unpack(codec.parse(text))
    try:
        if text.lower().endswith(FIT_SUFFIXES) and os.path.isfile(text):
            return _fitted(Path(text), settings, config)
        return read_pattern(Path(text), settings)
    except InputError as error:
        cause = str(error).removeprefix(f"{printable(text)}: ")
        hint = f". For an entry of a codebook, give {printable(text)}:ID"
        raise InputError(
            f"{printable(text)}: {cause}{hint * _is_codebook(text, settings)}"
        ) from None
    except OSError as error:
        raise InputError(
            f"'{printable(text, 80)}' is no pattern ({error.strerror}); give {CHOICES}"
        ) from None


def configured_surfaces(config: Path) -> Sequence[SurfaceSettings]:
    from risd.config import load_config  # Slow to import, and most patterns need none of it.

    return load_config(config).surface


def to_hex(states: States, settings: SurfaceSettings) -> str:
    return PatternCodec([settings]).to_hex(states)


def _entry(book: Path, id: str, settings: SurfaceSettings, config: Path | None) -> States:
    surfaces = [settings]
    try:
        entries = read_codebook(book, surfaces)
    except InputError:
        if config is None:
            raise
        surfaces = _cell(settings, config)
        entries = read_codebook(book, surfaces)
    found = [entry for entry in entries if canonical_id(entry.id) == canonical_id(id)]
    found = found or [entry for entry in entries if id and entry.description == id]
    if len(found) != 1:
        ids = printable(", ".join(entry.id for entry in entries), 120)
        raise InputError(f"{printable(str(book))} has no entry '{printable(id)}'; it has {ids}")
    return _part(found[0].states, settings, surfaces)


def _fitted(path: Path, settings: SurfaceSettings, config: Path | None) -> States:
    states, surfaces = read_fit(path), [settings]
    if len(states) != settings.size and config is not None:
        surfaces = _cell(settings, config)
    codec = PatternCodec(surfaces)
    return _part(codec.unpack(codec.from_words(states.astype(str).tolist())), settings, surfaces)


def _cell(settings: SurfaceSettings, config: Path) -> list[SurfaceSettings]:
    """Return all surfaces of `config`, with `settings` in the place of its namesake."""
    return [settings if s.name == settings.name else s for s in configured_surfaces(config)]


def _part(states: States, settings: SurfaceSettings, surfaces: list[SurfaceSettings]) -> States:
    start = sum(surface.size for surface in surfaces[: surfaces.index(settings)])
    return states[start : start + settings.size]


def _is_codebook(path: str, settings: SurfaceSettings) -> bool:
    try:
        return bool(read_codebook(Path(path), [settings]))
    except InputError:
        return False
