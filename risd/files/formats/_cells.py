"""MATLAB's cell arrays and struct arrays, as the plain arrays that `cat` would make of them."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from risd.files._variable import Index, Numbers, SourceFile, Variable

MAX_CELLS = 100_000


def join_cells(
    source: SourceFile, name: str, shape: tuple[int, ...], cells: Iterable[Iterable[Variable]]
) -> Iterator[Variable]:
    """Yield a variable for each name in the cells, with the cells along its last axes.

    Args:
        shape: of the cell array. Its axes of size 1 are dropped.
        cells: the variables of each cell, column by column. A struct has one for each field.
    """
    count = math.prod(shape)
    if not 0 < count <= MAX_CELLS:
        fault = f"has over {MAX_CELLS:,} cells; join them first, as with cat(3, H{{:}})"
        yield Variable(source, name, fault=fault if count else "is an empty cell array")
        return
    by_name: dict[str, list[Variable]] = {}
    for number, cell in enumerate(cells):
        for variable in cell:
            by_name.setdefault(variable.name, []).append(variable)
        if number == 0 and all(found[0].fault for found in by_name.values()):
            break  # A list of names may be long, and nothing in it is of use.
    outer = tuple(size for size in shape if size > 1)
    for member, found in (by_name or {name: []}).items():
        if fault := _fault(found, count):
            yield Variable(source, member, fault=fault, is_cell=True)
        else:
            yield _stacked(found, outer)


def _fault(cells: list[Variable], count: int) -> str:
    for number, cell in enumerate(cells, 1):
        if cell.fault:
            return f"has a cell that {cell.fault}"
        if cell.shape != cells[0].shape:
            return f"has {cells[0].summary} in cell 1, but {cell.summary} in cell {number}"
    return "" if len(cells) == count else "has an empty cell"


def _stacked(cells: list[Variable], outer: tuple[int, ...]) -> Variable:
    first = cells[0]
    numbers = np.arange(len(cells)).reshape(outer, order="F")

    def fetch(index: Index) -> Numbers:
        within, chosen = index[: len(first.shape)], numbers[index[len(first.shape) :]]
        values = np.stack([cells[number].read(within) for number in np.ravel(chosen)], axis=-1)
        return values.reshape(values.shape[:-1] + np.shape(chosen))

    is_complex = any(cell.is_complex for cell in cells)
    return Variable(first.source, first.name, first.shape + outer, is_complex, fetch, is_cell=True)
