"""MATLAB's version 5 files, as `save -v6` and `save -v7` write them.

`scipy.io.loadmat` reads a variable whole, believes the sizes in its tags, and cannot list the
fields of a struct without loading them. So this walks the tags and leaves the values where they
are. A file is a 128-byte header and then elements: each a type, a length and a padded body.
"""

import math
import struct
import zlib
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from risd.common import InputError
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
from risd.files.formats._raw_bytes import Inflated, RawBytes

SPARSE_FAULT = "is sparse; save full(…) of it"

_TOO_DEEP = "is nested too deeply"
_HEADER_BYTES = 128
_MAX_FIELD_BYTES = 1 << 20
# Types of element.
_MATRIX, _COMPRESSED = 14, 15
_DTYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
# Classes of matrix, and their flags.
_CELL, _STRUCT, _OPAQUE, _NUMERIC = 1, 2, 17, range(6, 16)
_FAULTS = {_CELL: _TOO_DEEP, _STRUCT: _TOO_DEEP, 4: "is text", 5: SPARSE_FAULT}
_COMPLEX, _LOGICAL = 0x800, 0x200


@dataclass(frozen=True)
class _Element:
    store: RawBytes
    endian: str
    kind: int
    start: int
    size: int
    end: int

    @classmethod
    def at(cls, store: RawBytes, endian: str, offset: int) -> "_Element":
        kind, size = struct.unpack(f"{endian}II", store.take(offset, 8))
        if kind >> 16:
            # A body of up to four bytes shares the tag's eight.
            return cls(store, endian, kind & 0xFFFF, offset + 4, kind >> 16, offset + 8)
        padding = 0 if kind == _COMPRESSED else -size % 8
        return cls(store, endian, kind, offset + 8, size, offset + 8 + size + padding)

    def first_child(self) -> "_Element":
        return self.at(self.store, self.endian, self.start)

    def following(self) -> "_Element":
        return self.at(self.store, self.endian, self.end)

    def successors(self) -> Iterator["_Element"]:
        element = self
        while True:
            yield (element := element.following())

    def body(self) -> bytes:
        if self.size > _MAX_FIELD_BYTES:
            raise ValueError("a header is implausibly long")
        return self.store.take(self.start, self.size)

    def integers(self) -> tuple[int, ...]:
        return struct.unpack(f"{self.endian}{self.size // 4}I", self.body())

    def numbers(self, shape: tuple[int, ...], index: Index) -> Numbers:
        if self.kind not in _DTYPES:
            raise ValueError(f"numbers of unknown type {self.kind}")
        dtype = np.dtype(self.endian + _DTYPES[self.kind])
        if self.size != math.prod(shape) * dtype.itemsize:
            raise ValueError("an array's length does not match its shape")
        return self.store.array(self.start, dtype, shape, "F", index)


def read_mat(source: SourceFile) -> Iterator[Variable]:
    whole = RawBytes(source.open, 0, source.size)
    endian = "<" if whole.take(_HEADER_BYTES - 2, 2) == b"IM" else ">"
    offset, expanded = _HEADER_BYTES, 0
    while offset < source.size:
        element = _Element.at(whole, endian, offset)
        whole.require(element.start, element.size)
        offset = element.end
        if element.kind == _COMPRESSED:
            element = _inflate(source, element)
            expanded += element.size
            if fault := expansion_fault(expanded, source.size):
                raise InputError(fault)
        yield from _matrix(source, element, ())


def _inflate(source: SourceFile, packed: _Element) -> _Element:
    chunks = partial(_chunks, source, packed.start, packed.size)
    _, size = struct.unpack(f"{packed.endian}II", next(chunks(8), b""))
    return _Element.at(Inflated(source, chunks, 8 + size), packed.endian, 0)


def _chunks(source: SourceFile, start: int, left: int, size: int) -> Generator[bytes]:
    inflater = zlib.decompressobj()
    with source.open() as file:
        file.seek(start)
        while not inflater.eof:
            packed = inflater.unconsumed_tail
            if not packed:
                packed = file.read(min(left, 1 << 16))
                left -= len(packed)
            if chunk := inflater.decompress(packed, size):
                yield chunk
            elif not packed and not inflater.eof:
                raise EOFError("compressed data ends early")


def _matrix(
    source: SourceFile, matrix: _Element, path: tuple[str, ...], depth: int = 1
) -> Iterator[Variable]:
    """Yield a matrix, or what a struct or a cell array holds. `path` is empty at the top."""
    if matrix.kind != _MATRIX:
        raise ValueError(f"a variable of unknown type {matrix.kind}")
    if matrix.size == 0:
        return
    header = matrix.first_child()
    flags, _ = header.integers()
    kind = flags & 0xFF
    # Strings, tables and other objects have no dimensions before their name.
    sizes = None if kind == _OPAQUE else header.following()
    shape = () if sizes is None else sizes.integers()
    label = (sizes or header).following()
    path = path or (label.body().decode("latin-1"),)
    name = ".".join(path)
    if not name:
        return  # MATLAB's own bookkeeping for objects.
    if kind == _STRUCT and depth < MAX_DEPTH:
        structs = _structs(source, label.following(), math.prod(shape), path, depth + 1)
        yield from (
            next(structs) if math.prod(shape) == 1 else join_cells(source, name, shape, structs)
        )
    elif kind == _CELL and depth < MAX_DEPTH:
        elements = islice(label.successors(), min(math.prod(shape), MAX_CELLS))
        cells = (_matrix(source, cell, path, depth + 1) for cell in elements)
        yield from join_cells(source, name, shape, cells)
    elif kind in _NUMERIC:
        variable = _numeric(source, name, shape, label.following(), bool(flags & _COMPLEX))
        yield replace(variable, fault="is not a numeric array") if flags & _LOGICAL else variable
    else:
        yield Variable(source, name, fault=_FAULTS.get(kind, "is not a numeric array"))


def _structs(
    source: SourceFile, widths: _Element, count: int, path: tuple[str, ...], depth: int
) -> Iterator[list[Variable]]:
    """Yield the fields of each struct of an array."""
    (width,) = widths.integers()
    labels = widths.following()
    padded, fields = labels.body(), labels.successors()
    starts = range(0, len(padded), width or 1)
    names = [padded[i : i + width].partition(b"\0")[0].decode("latin-1") for i in starts]
    for _ in range(count):
        yield [v for name in names for v in _matrix(source, next(fields), (*path, name), depth)]


def _numeric(
    source: SourceFile, name: str, shape: tuple[int, ...], real: _Element, is_complex: bool
) -> Variable:
    real.store.require(real.start, real.size)
    if math.prod(shape) > real.size:
        raise ValueError("an array's length does not match its shape")

    def fetch(index: Index) -> Numbers:
        values = real.numbers(shape, index)
        return join_parts(values, real.following().numbers(shape, index)) if is_complex else values

    return Variable(source, name, shape, is_complex, fetch)
