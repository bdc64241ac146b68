"""Tell a file's format from its first bytes, and list its variables."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from risd.common import InputError, detect_encoding
from risd.files._options import Options
from risd.files._parts import pair_parts
from risd.files._save import FORMAT_KEY, FORMAT_VERSION
from risd.files._variable import MAX_VARIABLES, SourceFile, Variable
from risd.files.formats._csv import read_csv
from risd.files.formats._json import read_json
from risd.files.formats._matlab import read_mat
from risd.files.formats._matlab4 import is_mat4, read_mat4
from risd.files.formats._numpy import read_npy, read_npz

NPZ = "NumPy .npz"

_HDF5 = b"\x89HDF\r\n\x1a\n"
_REFUSED = {
    rb"\x80[\x02-\x05]|\(dp\d|cnumpy": (
        "is a Python pickle, which risd never loads because it can run code; use numpy.savez"
    ),
    rb"\x1f\x8b|BZh|\xfd7zXZ|\x28\xb5\x2f\xfd": "is compressed as a whole: unpack it first",
    rb"# Created by Octave|# name: |Octave-1-": "is in Octave's own format: use save -v7",
    rb"\xd0\xcf\x11\xe0": "is a spreadsheet: save it as CSV",
    rb"version https://git-lfs": "is a Git LFS pointer, not the data: run git lfs pull",
}
_BINARY_SUFFIXES = (".mat", ".npz", ".npy", ".h5", ".hdf5")


def list_variables(path: Path, options: Options) -> list[Variable]:
    source = SourceFile(path)
    with source.naming_errors():
        source.format, found = _reader(source, options)
        variables = list(islice(found, MAX_VARIABLES + 1))
        if len(variables) > MAX_VARIABLES:
            raise InputError(f"has over {MAX_VARIABLES:,} variables: join the draws in one array")
    marks = [variable for variable in variables if variable.name == FORMAT_KEY]
    is_known = all(set(v.shape) <= {1} and v.read().item() == FORMAT_VERSION for v in marks)
    source.is_marked = bool(marks)
    source.release()
    with source.naming_errors():
        if not is_known:
            raise InputError(f"its {FORMAT_KEY} is not {FORMAT_VERSION}: it needs a newer risd")
        if len(variables) == len(marks):
            raise InputError("holds no variables")
    return pair_parts([variable for variable in variables if variable not in marks])


def holds_arrays(source: SourceFile) -> bool:
    """Whether it is a MATLAB, NumPy or HDF5 file."""
    return _binary_reader(source) is not None


def _binary_reader(source: SourceFile) -> tuple[str, Iterator[Variable]] | None:
    head = _head(source)
    if head.startswith(b"\x93NUMPY"):
        return "NumPy .npy", read_npy(source)
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        return NPZ, read_npz(source)
    if head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return "MATLAB v5", read_mat(source)
    if is_mat4(head):
        return "MATLAB v4", read_mat4(source)
    # HDF5 may follow a block of its writer's own, which is where MATLAB puts its header.
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        from risd.files.formats._hdf5 import read_hdf5  # h5py is slow to import.

        return "MATLAB v7.3" if head.startswith(b"MATLAB") else "HDF5", read_hdf5(source)
    return None


def _reader(source: SourceFile, options: Options) -> tuple[str, Iterator[Variable]]:
    if reader := _binary_reader(source):
        return reader
    head, suffix = _head(source), source.path.suffix.lower()
    if head.startswith(b"MATLAB ") and suffix == ".mat":
        raise InputError("is truncated: it ends inside its header")
    cure = "; from MATLAB, use save -v7 or -v7.3" if suffix == ".mat" else ""
    if text_format(source, f".mat, .npz, .npy, HDF5, JSON or CSV file{cure}") == "JSON":
        return "JSON", read_json(source)
    return "CSV", read_csv(source, options)


def text_format(source: SourceFile, expected: str) -> str:
    """Return "JSON" or "CSV", or refuse a file that is not text by naming what is `expected`."""
    head = _head(source)
    for start, cause in _REFUSED.items():
        if re.match(start, head):
            raise InputError(cause)
    text = head.decode(detect_encoding(head), errors="replace").lstrip()
    suffix = source.path.suffix.lower()
    # A few control characters are damage, which the reader names with its line.
    if len(re.findall(r"[\x00-\x08]", text)) > len(text) / 100 or suffix in _BINARY_SUFFIXES:
        cure = "; save a spreadsheet as CSV" if suffix in (".xlsx", ".ods") else ""
        raise InputError(f"is damaged, or is not a {expected}{cure}")
    is_json = suffix in (".json", ".jsonl") or (suffix != ".csv" and text.startswith(("{", "[")))
    return "JSON" if is_json else "CSV"


def _head(source: SourceFile) -> bytes:
    with source.open() as file:
        if head := file.read(4096 + len(_HDF5)):
            return head
    raise InputError("is empty")
