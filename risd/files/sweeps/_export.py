"""The traces of a sweep's log as NumPy or MATLAB arrays, or as Touchstone files.

The log is read twice, first for the arrays' sizes and then in blocks of rows, so memory does not
grow with it. `numpy.savez` and `scipy.io.savemat` would need each array whole.
"""

import json
import re
import shutil
import struct
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from risd.common import InputError, printable, replacing
from risd.files.sweeps._codec import PatternCodec
from risd.files.sweeps._sweep_rows import SweepRow, SweepRows
from risd.files.sweeps._traces import cannot_write, traces_path

VERSION_KEY, VERSION = "risd_traces", 1

_Arrays = dict[str, NDArray[Any]]

_TEXTS = ("id", "description", "receiver", "time")
_BLOCK_BYTES = 4 << 20
_MOST_MAT_BYTES = 2**31 - 1024
# The numbers of MAT-File Format, version 5: dtype → the array's class and its data's type.
_MAT_TYPES = {"f8": (6, 9), "i2": (10, 3), "i8": (14, 12), "u2": (4, 4)}
_MAT_MATRIX, _MAT_COMPLEX = 14, 0x800


class _Shape(NamedTuple):
    name: str
    rows: int
    columns: int
    bits: int
    off: bool

    @property
    def state_count(self) -> int:
        return (1 << self.bits) + self.off


@dataclass
class _Extent:
    """What the first pass finds out about the rows that have a trace."""

    count: int = 0
    points: int = 0
    widths: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_TEXTS, 1))
    #: The frequencies, if they are the same in all rows.
    frequency_hz: NDArray[np.float64] | None = None
    #: The first row's receiver, sweep and positions, and which of them differ in a later row.
    first: tuple[object, ...] = ()
    varying: set[int] = field(default_factory=set)


def export_traces(log: Path, out: Path) -> int:
    """Write `out`, which is .npz, .mat or else a folder. Return the number of traces."""
    suffix = out.suffix.lower()
    if any(out.resolve() == path.resolve() for path in (log, traces_path(log))):
        raise cannot_write(out, InputError("it is one of the inputs"))
    if re.fullmatch(r"\.(s\d+p|csv|h5|hdf5|json|npy|txt|xlsx?)", suffix):
        raise cannot_write(out, InputError("give .npz, .mat, or a folder for Touchstone files"))
    with SweepRows(log) as rows:
        extent = _measure(rows)
        try:
            if suffix in (".npz", ".mat"):
                write = _write_npz if suffix == ".npz" else _write_mat
                with replacing(out) as scratch:
                    write(scratch, _constants(rows, extent), _blocks(rows, extent), extent.count)
            else:
                _write_touchstone(out, rows, extent)
        except OSError as error:
            raise cannot_write(out, error) from None
    return extent.count


def _traced(rows: SweepRows) -> Iterator[SweepRow]:
    return (row for row in rows if row.trace is not None)


def _measure(rows: SweepRows) -> _Extent:
    extent = _Extent()
    for row in _traced(rows):
        frequency_hz, _ = rows.trace(row)
        keys = row.receiver, row.sweep, *rows.place(row)
        if not extent.count:
            extent.frequency_hz, extent.first = frequency_hz, keys
        elif extent.frequency_hz is not None and not np.array_equal(
            frequency_hz, extent.frequency_hz
        ):
            extent.frequency_hz = None
        extent.varying |= {i for i, key in enumerate(keys) if str(key) != str(extent.first[i])}
        extent.count, extent.points = extent.count + 1, max(extent.points, len(frequency_hz))
        for name, width in extent.widths.items():
            extent.widths[name] = max(width, len(getattr(row, name)))
    if not extent.count:
        raise InputError(
            f"{printable(str(rows.path), 4096)} has no traces; sweep with trace = true in the "
            "[[receiver]] table of a VNA"
        )
    return extent


def _constants(rows: SweepRows, extent: _Extent) -> _Arrays:
    arrays = {VERSION_KEY: np.array(VERSION), "setup": np.array(json.dumps(rows.setups))}
    return arrays | ({} if extent.frequency_hz is None else {"frequency_hz": extent.frequency_hz})


def _blocks(rows: SweepRows, extent: _Extent) -> Iterator[_Arrays]:
    """Yield the arrays that have a row for each trace, some rows at a time."""
    codec = _codec(rows)
    size = 1 + _BLOCK_BYTES // (24 * extent.points + (4 * codec.elements if codec else 0) + 1000)
    # A sweep that is still running may have added rows.
    traced = islice(_traced(rows), extent.count)
    while block := list(islice(traced, size)):
        values = np.full((len(block), extent.points), np.nan, np.complex128)
        frequency_hz = np.full(values.shape, np.nan)
        for index, row in enumerate(block):
            grid, trace = rows.trace(row)
            frequency_hz[index, : len(grid)], values[index, : len(trace)] = grid, trace
        arrays: _Arrays = {"values": values}
        if extent.frequency_hz is None:
            arrays["frequency_hz"] = frequency_hz
        if codec is not None:
            arrays["states"] = np.array([_states(rows, codec, row) for row in block])
        for name, width in extent.widths.items():
            arrays[name] = np.array([getattr(row, name) for row in block], f"U{width}")
        arrays["sweep"] = np.array([row.sweep for row in block], np.int64)
        arrays["power_db"] = np.array([row.power_db for row in block])
        places = np.array([rows.place(row) for row in block]).T
        for index, (name, positions) in enumerate(zip(rows.axes, places, strict=True)):
            if index or str(extent.first[2]) != "nan" or 2 in extent.varying:
                arrays.setdefault(re.sub(r"(?a)\W", "_", name)[:63] or "axis", positions)
        yield arrays


def _codec(rows: SweepRows) -> PatternCodec | None:
    """Return the codec for the surfaces in the log's setup, unless that has been lost."""
    try:
        surfaces = next(iter(rows.setups.values()))["surfaces"]
        return PatternCodec([_Shape(*(table[key] for key in _Shape._fields)) for table in surfaces])
    except (StopIteration, LookupError, TypeError, ValueError):
        return None


def _states(rows: SweepRows, codec: PatternCodec, row: SweepRow) -> NDArray[np.int16]:
    try:
        return codec.unpack(codec.parse(row.pattern))
    except InputError as error:
        raise InputError(f"{printable(str(rows.path), 4096)} line {row.line}: {error}") from None


def _write_npz(path: Path, constants: _Arrays, blocks: Iterator[_Arrays], count: int) -> None:
    with zipfile.ZipFile(path, "w") as archive, ExitStack() as stack:
        # An archive takes one member at a time, so the others wait in files of their own.
        spools: dict[str, BinaryIO] = {}
        with archive.open("values.npy", "w", force_zip64=True) as values:
            for block in blocks:
                for name, array in block.items():
                    if name not in spools:
                        spool: Any = values
                        if name != "values":
                            spool = stack.enter_context(tempfile.TemporaryFile(dir=path.parent))
                        header = np.lib.format.header_data_from_array_1_0(array.copy())
                        header["shape"] = count, *array.shape[1:]
                        np.lib.format.write_array_header_1_0(spool, header)
                        spools[name] = spool
                    spools[name].write(array.tobytes())
        for name in spools.keys() - {"values"}:
            spools[name].seek(0)
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                shutil.copyfileobj(spools[name], member)
        for name, array in constants.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, array)


def _write_mat(path: Path, constants: _Arrays, blocks: Iterator[_Arrays], count: int) -> None:
    """Version 5 stores columns, so each block is written into the place kept for it in each."""
    with path.open("wb") as file:
        file.write(b"MATLAB 5.0 MAT-file, from risd export".ljust(124) + b"\0\1IM")
        starts: dict[str, list[int]] = {}

        def put(name: str, array: NDArray[Any], first_row: int, rows: int) -> None:
            parts = _mat_parts(array)
            if name not in starts:
                starts[name] = _reserve_mat(file, name, parts, rows)
            for start, part in zip(starts[name], parts, strict=True):
                for index, column in enumerate(part.T):
                    file.seek(start + (index * rows + first_row) * part.itemsize)
                    file.write(column.tobytes())

        for name, array in constants.items():
            put(name, array.reshape(1, -1), 0, 1)
        done = 0
        for block in blocks:
            for name, array in block.items():
                put(name, array, done, count)
            done += len(block["values"])


def _mat_parts(array: NDArray[Any]) -> list[NDArray[Any]]:
    """Return the matrices that stand for `array`: real and imaginary, or characters in rows."""
    if array.dtype.kind == "U":
        codes = np.ascontiguousarray(array).view(np.uint32).reshape(len(array), -1)
        codes = np.where(codes > 0xFFFF, ord("?"), codes)
        return [np.where(codes == 0, ord(" "), codes).astype("<u2")]
    array = array.reshape(len(array), -1)
    return [array.real, array.imag] if array.dtype.kind == "c" else [array]


def _reserve_mat(file: BinaryIO, name: str, parts: list[NDArray[Any]], rows: int) -> list[int]:
    """Add a variable whose data are still to come, and return where each part's data start."""
    array_class, data_type = _MAT_TYPES[parts[0].dtype.str[1:]]
    if parts[0].dtype.kind == "u":
        data_type = 17  # UTF-16, which SciPy and Octave decode as MATLAB does.
    columns = parts[0].shape[1]
    size = rows * columns * parts[0].itemsize
    if size * len(parts) > _MOST_MAT_BYTES:
        raise InputError(f"{name} would be over the 2 GB that a .mat file takes; export to .npz")
    head = struct.pack("<4I", 6, 8, array_class | _MAT_COMPLEX * (len(parts) == 2), 0)
    head += struct.pack("<4I", 5, 8, rows, columns)
    head += struct.pack("<2I", 1, len(name)) + name.encode() + bytes(-len(name) % 8)
    padded = size + -size % 8
    file.seek(0, 2)
    file.write(struct.pack("<2I", _MAT_MATRIX, len(head) + len(parts) * (8 + padded)) + head)
    starts = []
    for _ in parts:
        file.write(struct.pack("<2I", data_type, size))
        starts.append(file.tell())
        file.seek(file.truncate(starts[-1] + padded))
    return starts


def _write_touchstone(folder: Path, rows: SweepRows, extent: _Extent) -> None:
    """Write a one-port file for each trace, named by what varies and then by the id."""
    import skrf

    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise cannot_write(folder, InputError("it exists already; choose a new or empty folder"))
    with tempfile.TemporaryDirectory(prefix=".partial", dir=folder.resolve().parent) as name:
        scratch = Path(name, "traces")
        scratch.mkdir()
        for row in islice(_traced(rows), extent.count):
            places = [f"{axis}{at}" for axis, at in zip(rows.axes, row.position, strict=True)]
            keys = row.receiver, f"sweep{row.sweep}", *places
            stem = "_".join([*(keys[i] for i in sorted(extent.varying)), row.id])
            stem = re.sub(r"^[-.]|[^\w.+-]", "_", stem).encode()[-200:].decode(errors="ignore")
            if (path := scratch / f"{stem}.s1p").exists():
                path = scratch / f"line{row.line}_{stem}.s1p"
            frequency_hz, values = rows.trace(row)
            notes = {name: getattr(row, name) for name in ("receiver", "id", "description", "time")}
            notes |= {f"axis {axis}": at for axis, at in zip(rows.axes, row.position, strict=True)}
            notes["instrument"] = rows.setups.get(row.receiver, {}).get("identity")
            comments = [f" {key}: {printable(str(text))}" for key, text in notes.items() if text]
            comments.append(f" pattern: {row.pattern}")
            network = skrf.Network(
                frequency=skrf.Frequency.from_f(frequency_hz, unit="Hz"),
                s=values.reshape(-1, 1, 1),
                comments="\n".join(comments).encode("ascii", "backslashreplace").decode(),
            )
            path.write_text(
                network.write_touchstone("trace", return_string=True, skrf_comment=False)
            )
        scratch.replace(folder.resolve())
