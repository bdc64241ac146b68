"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import io
import math
import struct
import tokenize
import zipfile
from collections.abc import Callable, Generator, Iterator
from functools import cache, partial

import numpy as np

from risd.common import InputError
from risd.files._variable import Index, Numbers, SourceFile, Variable, expansion_fault
from risd.files.formats._raw_bytes import CHUNK_BYTES, HEAD_BYTES, Inflated, RawBytes

_PICKLED = (
    "holds pickled Python objects, which risd never loads because they can run code; "
    "save it as one numeric array"
)


def read_npy(source: SourceFile) -> Iterator[Variable]:
    variable = _array(source, source.path.stem, RawBytes(source.open, 0, source.size))
    if variable.fetch is None:
        raise InputError(variable.fault)
    yield variable


def read_npz(source: SourceFile) -> Iterator[Variable]:
    with source.open() as file:
        if not zipfile.is_zipfile(file):
            raise InputError("is truncated: the index at the end of the archive is missing")
        with zipfile.ZipFile(file) as archive:
            members = archive.infolist()
    if any(member.filename.endswith(".pkl") for member in members):
        raise InputError(_PICKLED)
    arrays = [member for member in members if member.filename.endswith(".npy")]
    if not arrays:
        raise InputError("is an archive with no .npy array in it; save a spreadsheet as CSV")
    for member in arrays:
        yield _member(source, member)


def _member(source: SourceFile, member: zipfile.ZipInfo) -> Variable:
    name = member.filename.removesuffix(".npy")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # The other methods cannot be inflated a bounded piece at a time.
        return Variable(source, name, fault="is compressed by a method that NumPy does not use")
    if fault := expansion_fault(member.file_size, min(member.compress_size, source.size)):
        return Variable(source, name, fault=fault)
    chunks = partial(_chunks, source, member)
    if member.compress_type == zipfile.ZIP_DEFLATED:
        return _array(source, name, Inflated(source, chunks, member.file_size))

    whole = RawBytes(source.open, 0, source.size)
    # The local header is 30 bytes, and ends with the lengths of the two fields that follow it.
    lengths = struct.unpack("<HH", whole.take(member.header_offset + 26, 4))
    start = member.header_offset + 30 + sum(lengths)
    whole.require(start, member.file_size)

    @cache
    def check_crc() -> None:
        for _ in chunks(CHUNK_BYTES):
            pass

    return _array(source, name, RawBytes(source.open, start, member.file_size), check_crc)


def _chunks(source: SourceFile, member: zipfile.ZipInfo, size: int) -> Generator[bytes]:
    with source.open() as file, zipfile.ZipFile(file) as archive, archive.open(member) as data:
        while chunk := data.read(size):
            yield chunk


def _array(
    source: SourceFile, name: str, store: RawBytes, verify: Callable[[], None] = lambda: None
) -> Variable:
    head = io.BytesIO(store.take(0, min(store.size, HEAD_BYTES)))
    try:
        if np.lib.format.read_magic(head) == (1, 0):
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(head)
        else:
            shape, fortran, dtype = np.lib.format.read_array_header_2_0(head)
    except (SyntaxError, tokenize.TokenError):
        raise ValueError("an array's header cannot be parsed") from None
    if dtype.hasobject:
        return Variable(source, name, fault=_PICKLED)
    if dtype.kind not in "iufcb":
        return Variable(source, name, fault=f"holds {dtype.name}, not numbers")
    if min(shape, default=0) < 0:
        raise ValueError("an array has a negative size")
    offset, count = head.tell(), math.prod(shape) * dtype.itemsize
    store.require(offset, count)
    if offset + count < store.size:
        # Calling numpy.save twice on one open file does this, and numpy.load reads just the first.
        return Variable(source, name, fault="has more data than its header declares")

    def fetch(index: Index) -> Numbers:
        verify()
        return store.array(offset, dtype, shape, "F" if fortran else "C", index)

    return Variable(
        source,
        name,
        shape,
        dtype.kind == "c",
        fetch,
        "holds bool, not numbers" * (dtype.kind == "b"),
    )
