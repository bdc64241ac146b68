"""A codebook as an array of states, in a MATLAB, NumPy or HDF5 file."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from risd.common import InputError, printable
from risd.files._options import Options
from risd.files._variable import Numbers, Variable
from risd.files.formats._detect import list_variables
from risd.files.sweeps._codec import PatternCodec
from risd.model import States

_OWN_NAMES = ("id", "description")
_MOST_STATES = 1 << 27


def read_array_codebook(
    path: Path, codec: PatternCodec, version_key: str, version: int
) -> Iterator[tuple[str, str, Numbers]]:
    """Yield each entry's id, description and states (N,), which are yet to be checked."""
    variables = {variable.name: variable for variable in list_variables(path, Options())}
    if version_key in variables and variables[version_key].read().ravel().tolist() != [version]:
        raise InputError(f"its {version_key} is not {version}: it needs a newer risd")
    patterns = _patterns([v for name, v in variables.items() if name not in _OWN_NAMES], codec)
    ids, descriptions = (_labels(variables.get(name), len(patterns)) for name in _OWN_NAMES)
    for index, states in enumerate(patterns):
        yield (
            ids[index] if ids else str(index + 1),
            descriptions[index] if descriptions else "",
            states,
        )


def mat_variables(
    ids: Sequence[str], descriptions: Sequence[str], states: Sequence[States]
) -> dict[str, Numbers]:
    """Return a codebook's variables. Text is a row of character codes for each entry."""

    def codes(texts: Sequence[str]) -> Numbers:
        width = max(2, *map(len, texts))
        return np.array([list(map(ord, text.ljust(width))) for text in texts], np.uint32)

    are_numbers = all(id.isascii() and id.isdigit() and len(id) < 16 for id in ids)
    id = np.array(ids).astype(float)[:, None] if are_numbers else codes(ids)
    return {"states": np.array(states), "id": id, "description": codes(descriptions)}


def _patterns(variables: list[Variable], codec: PatternCodec) -> Numbers:
    """Return the patterns (R, N) of the one variable that has their size."""
    N = codec.elements
    grid = codec.shapes[0] if len(codec.shapes) == 1 else None

    def fits(v: Variable) -> bool:
        is_flat = len(v.shape) in (1, 2) and N in v.shape
        is_grids = len(v.shape) in (2, 3) and grid in (v.shape[:2], v.shape[-2:])
        return v.fetch is not None and (is_flat or is_grids)

    found = [variable for variable in variables if fits(variable)]
    found = [variable for variable in found if variable.name == "states"] or found
    found = [variable for variable in found if not variable.is_complex] or found
    if len(found) != 1:
        listed = "; ".join(f"{v.name}: {v.summary}" for v in (found or variables)[:8])
        grids = f", or {grid[0]} × {grid[1]} × patterns" if grid else ""
        cause = "several arrays may hold its patterns; name the right one states"
        if not found:
            cause = f"has no array of patterns × {N}{grids}"
        raise InputError(f"{cause} ({printable(listed, 400)})")
    [variable] = found
    name, shape = printable(variable.name, 60), variable.shape
    if variable.is_complex:
        raise InputError(f"{name} is complex, but a codebook holds the numbers of states, from 0")
    if np.prod(shape, dtype=float) > _MOST_STATES:
        raise InputError(f"{name} has over {_MOST_STATES:,} states")
    if shape == (N, N) and variable.name != "states" and N > 1:
        raise InputError(
            f"{name} is square, so its patterns may be its rows or its columns. Save it under the "
            "name states, with a row for each pattern"
        )
    values = variable.read()
    if len(shape) == 3:
        # Where both fit, MATLAB's users count patterns on the last axis, and NumPy's on the first.
        is_matlab = variable.source.format.startswith("MATLAB")
        if shape[:2] == grid and (is_matlab or shape[1:] != grid):
            values = np.moveaxis(values, 2, 0)
    elif shape != grid and shape[-1] != N:
        values = values.T
    return values.reshape(-1, N)


def _labels(variable: Variable | None, count: int) -> list[str]:
    """Read a number for each entry, or a row of character codes."""
    if variable is None or variable.fault:
        return []
    values = variable.read().real
    if values.size == count:
        return [f"{number:.15g}" for number in values.ravel()]
    is_text = (
        values.ndim == 2 and len(values) == count and ((values >= 0) & (values < 0x110000)).all()
    )
    if not is_text:
        raise InputError(f"its {variable.name} is {variable.summary}, but it has {count} patterns")
    texts = ("".join(map(chr, row)).rstrip() for row in values.astype(int))
    return [text.encode(errors="replace").decode() for text in texts]
