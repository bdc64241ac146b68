"""HDF5 files: plain ones, MATLAB's version 7.3, and Octave's `save -hdf5`."""

import math
from collections.abc import Iterator
from functools import partial
from typing import TypeAlias

import h5py
import numpy as np

from risd.files._variable import (
    MAX_DEPTH,
    Index,
    Numbers,
    SourceFile,
    Variable,
    expansion_fault,
    join_parts,
)
from risd.files.formats._cells import MAX_CELLS, join_cells
from risd.files.formats._matlab import SPARSE_FAULT

#: A path, or a reference, since finding the path of a reference means searching the whole file.
_Location: TypeAlias = str | h5py.Reference

_MAX_CELL_DEPTH = 2
_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))
_MAX_CHUNK_BYTES = 256 << 20
_ELSEWHERE = "points to data elsewhere, which risd does not follow; name that file or variable"


def read_hdf5(source: SourceFile) -> Iterator[Variable]:
    with source.open() as file, h5py.File(file) as root:
        yield from _group(source, root, (), set())


def _group(
    source: SourceFile, group: h5py.Group, path: tuple[str, ...], seen: set[h5py.Group]
) -> Iterator[Variable]:
    # Hard links can form cycles.
    if group in seen or len(path) >= MAX_DEPTH:
        return
    seen.add(group)
    for key in group:
        if key.startswith("#"):
            continue  # The bookkeeping of MATLAB and Octave.
        name = ".".join((*path, key))
        # A soft link may lead through an external one, and its target is listed in any case.
        if not isinstance(group.get(key, getlink=True), h5py.HardLink):
            yield Variable(source, name, fault=_ELSEWHERE)
            continue
        item = group[key]
        if isinstance(item, h5py.Dataset):
            yield from _array(source, name, item, item.name, 0)
        elif "MATLAB_sparse" in item.attrs:
            yield Variable(source, name, fault=SPARSE_FAULT)
        elif isinstance(item, h5py.Group):
            yield from _subgroup(source, item, (*path, key), seen)


def _subgroup(
    source: SourceFile, group: h5py.Group, path: tuple[str, ...], seen: set[h5py.Group]
) -> Iterator[Variable]:
    if "OCTAVE_NEW_FORMAT" not in group.attrs:
        yield from _group(source, group, path, seen)
    # Octave wraps each variable in a group that holds its "type" and its "value".
    elif not isinstance(group.get("value", getlink=True), h5py.HardLink):
        yield Variable(source, ".".join(path), fault=_ELSEWHERE)
    elif isinstance(value := group["value"], h5py.Dataset):
        yield _dataset(source, ".".join(path), value, value.name)
    elif (
        "dims" in value
        and all(key == "dims" or key[1:].isdecimal() for key in value)
        and value not in seen
    ):
        seen.add(value)
        yield from _octave_cells(source, value, path, seen)
    else:
        yield from _group(source, value, path, seen)


def _octave_cells(
    source: SourceFile, cells: h5py.Group, path: tuple[str, ...], seen: set[h5py.Group]
) -> Iterator[Variable]:
    if not all(isinstance(cells.get(key, getlink=True), h5py.HardLink) for key in cells):
        yield Variable(source, ".".join(path), fault=_ELSEWHERE)
        return
    # The cells are _00, _01, …, and their dimensions count from the other end.
    keys = sorted(key for key in cells if key != "dims")
    shape = tuple(int(size) for size in cells["dims"][:MAX_DEPTH][::-1])
    contents = (_subgroup(source, cells[key], path, seen) for key in keys)
    yield from join_cells(source, ".".join(path), shape, contents)


def _array(
    source: SourceFile, name: str, data: h5py.Dataset, location: _Location, depth: int
) -> Iterator[Variable]:
    """Yield a dataset. MATLAB's cells, and the fields of its struct arrays, are references."""
    is_cells = h5py.check_dtype(ref=data.dtype) is h5py.Reference and "#refs#" in data.file
    if not is_cells or data.external or data.is_virtual or data.shape is None:
        yield _dataset(source, name, data, location)
        return

    def cell(reference: h5py.Reference) -> Iterator[Variable]:
        item = data.file[reference]
        if isinstance(item, h5py.Dataset) and depth < _MAX_CELL_DEPTH:
            yield from _array(source, name, item, reference, depth + 1)
        else:
            yield Variable(source, name, fault="is not a numeric array")

    references = np.ravel(data[()]) if data.size <= MAX_CELLS else ()
    yield from join_cells(source, name, data.shape[::-1], map(cell, references))


def _dataset(source: SourceFile, name: str, data: h5py.Dataset, location: _Location) -> Variable:
    if fault := _fault(data):
        return Variable(source, name, fault=fault)
    # MATLAB and Octave count axes from the other end.
    reverse = "MATLAB_class" in data.attrs or "OCTAVE_NEW_FORMAT" in data.parent.attrs
    shape = data.shape[::-1] if reverse else data.shape
    if "MATLAB_empty" in data.attrs or "OCTAVE_EMPTY_MATRIX" in data.attrs:
        shape = (0, 0)  # What is stored is its dimensions.
    fetch = partial(_fetch, source, location, reverse)
    return Variable(
        source,
        name,
        shape,
        data.dtype.kind in "cV",
        fetch,
        "is not a numeric array" * _is_logical(data),
    )


def _fault(data: h5py.Dataset) -> str:
    if data.external or data.is_virtual:
        return _ELSEWHERE
    is_number = data.dtype.kind in "iufc" or _parts(data.dtype) is not None
    is_number = is_number and _is_numeric_class(_matlab_class(data))
    if not (is_number or _is_logical(data)) or data.shape is None:
        return "is not a numeric array"
    if data.chunks and math.prod(data.chunks) * data.dtype.itemsize > _MAX_CHUNK_BYTES:
        return f"is stored in chunks of over {_MAX_CHUNK_BYTES >> 20} MiB, which is too large"
    size = math.prod(data.shape) * data.dtype.itemsize
    return expansion_fault(size, data.id.get_storage_size()) or _unwritten(data)


def _matlab_class(data: h5py.Dataset) -> str:
    return str(np.asarray(data.attrs.get("MATLAB_class", "double")).astype(str))


def _is_logical(data: h5py.Dataset) -> bool:
    return data.dtype.kind == "b" or (data.dtype.kind == "u" and _matlab_class(data) == "logical")


def _is_numeric_class(name: str) -> bool:
    return name.startswith(("double", "single", "int", "uint"))


def _unwritten(data: h5py.Dataset) -> str:
    """HDF5 gives zeros for what a recorder allocated and never wrote."""
    if data.chunks:
        counts = (-(-size // chunk) for size, chunk in zip(data.shape, data.chunks, strict=True))
        complete = data.id.get_num_chunks() >= math.prod(counts)
    else:
        complete = data.size == 0 or data.id.get_storage_size() > 0
    return "" if complete else "is incomplete: parts of it were never written"


def _parts(dtype: np.dtype[np.void]) -> tuple[str, str] | None:
    """Return the names of the real and imaginary fields of a compound type."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imaginary in _PART_NAMES:
        if names.keys() == {real, imaginary}:
            return names[real], names[imaginary]
    return None


def _fetch(source: SourceFile, location: _Location, reverse: bool, index: Index) -> Numbers:
    with source.open() as file, h5py.File(file) as root:
        values = np.asarray(root[location][index[::-1] if reverse else index])
    if parts := _parts(values.dtype):
        values = join_parts(values[parts[0]], values[parts[1]])
    return values.T if reverse else values
