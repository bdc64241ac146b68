"""MATLAB's version 4 files: matrices one after another, each a header, a name and its columns."""

import math
import struct
from collections.abc import Iterator
from functools import partial

import numpy as np

from risd.files._variable import Index, Numbers, SourceFile, Variable, join_parts
from risd.files.formats._matlab import SPARSE_FAULT
from risd.files.formats._raw_bytes import RawBytes

_HEADER_BYTES, _MAX_NAME_BYTES = 20, 4096
_DTYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_FAULTS = ("", "is text", SPARSE_FAULT)


def is_mat4(head: bytes) -> bool:
    """The format has no signature, but text and noise make no valid header."""
    return len(head) >= _HEADER_BYTES and _header(head[:_HEADER_BYTES]) is not None


def read_mat4(source: SourceFile) -> Iterator[Variable]:
    whole = RawBytes(source.open, 0, source.size)
    offset = 0
    while offset < source.size:
        if (header := _header(whole.take(offset, _HEADER_BYTES))) is None:
            raise ValueError("a matrix has no valid header")
        dtype, fault, shape, is_complex, name_bytes = header
        name = whole.take(offset + _HEADER_BYTES, name_bytes).rstrip(b"\0").decode("latin-1")
        start, part_bytes = offset + _HEADER_BYTES + name_bytes, math.prod(shape) * dtype.itemsize
        starts = [start, start + part_bytes] if is_complex else [start]
        offset = starts[-1] + part_bytes
        whole.require(start, offset - start)
        if fault:
            yield Variable(source, name, fault=fault)
        else:
            fetch = partial(_fetch, whole, starts, dtype, shape)
            yield Variable(source, name, shape, is_complex, fetch)


def _header(data: bytes) -> tuple[np.dtype[np.number], str, tuple[int, int], bool, int] | None:
    for machine, endian in enumerate("<>"):
        code, rows, columns, imaginary, name_bytes = struct.unpack(f"{endian}5I", data)
        # The decimal digits of the code are the byte order, 0, the precision and the class.
        precision, kind = divmod(code - 1000 * machine, 10)
        is_known = 0 <= precision < len(_DTYPES) and kind < len(_FAULTS)
        if is_known and imaginary < 2 and 1 < name_bytes <= _MAX_NAME_BYTES:
            dtype = np.dtype(endian + _DTYPES[precision])
            return dtype, _FAULTS[kind], (rows, columns), bool(imaginary), name_bytes
    return None


def _fetch(
    whole: RawBytes,
    starts: list[int],
    dtype: np.dtype[np.number],
    shape: tuple[int, int],
    index: Index,
) -> Numbers:
    real, *imaginary = (whole.array(start, dtype, shape, "F", index) for start in starts)
    return join_parts(real, *imaginary) if imaginary else real
