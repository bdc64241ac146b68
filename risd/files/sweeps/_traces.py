"""The traces of a sweep, in a binary file beside its log: `log.csv` has `log.traces`.

The file starts with `MAGIC`, and only grows. A record is a header, a payload and the CRC-32 of
both, all little-endian. The header has:

    uint32   P, the number of points
    uint64   0 if the payload is P frequencies in Hz, as float64. Otherwise the payload is P
             complex128 values, and this is the offset of the record of their frequencies
    float64  the `power_db` of the trace's row in the log, which ties the two together

A row's cell `trace` is the offset of its record. The record is written before the row, so a kill
can only leave bytes that no row refers to.
"""

import math
import os
import struct
import zlib
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np

from risd.common import InputError, printable
from risd.model import Complex, Real

MAGIC = b"risd traces 1\n"
_SUFFIX = ".traces"
_HEADER, _CRC = struct.Struct("<IQd"), struct.Struct("<I")
_FREQUENCY, _VALUE = np.dtype("<f8"), np.dtype("<c16")
# A spreadsheet may have rounded the row's power to whole dB.
_POWER_TOLERANCE_DB = 0.51


def traces_path(log: Path) -> Path:
    return log.parent / f"{log.name if log.suffix == _SUFFIX else log.stem}{_SUFFIX}"


class AppendedFile:
    """A file that grows by whole writes. Raises InputError, which names it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._file = path.open("ab", buffering=0)
        except OSError as error:
            raise cannot_write(path, error) from None

    @property
    def size(self) -> int:
        return self._file.seek(0, os.SEEK_END)

    def append(self, data: bytes) -> None:
        written = 0
        try:
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError as error:
            # On a full disk, the next write must not continue half of this one.
            if written:
                self._file.truncate(self.size - written)
            raise cannot_write(self.path, error) from None

    def close(self) -> None:
        if self._file.closed:
            return
        try:
            with self._file:
                os.fsync(self._file.fileno())
        except OSError as error:
            raise cannot_write(self.path, error) from None


def cannot_write(path: Path, error: Exception) -> InputError:
    cause = error.strerror or error if isinstance(error, OSError) else error
    return InputError(f"cannot write {printable(str(path), 4096)}: {cause}")


class TraceWriter:
    """Adds to the file at `path`. A file that an earlier log left there keeps what it holds."""

    def __init__(self, path: Path) -> None:
        self._file = AppendedFile(path)
        self._grids: dict[str, tuple[bytes, int]] = {}
        with path.open("rb") as file:
            start = file.read(len(MAGIC))
        if not MAGIC.startswith(start):
            self._file.close()
            raise cannot_write(path, InputError("it exists, and is no file of risd's traces"))
        self._file.append(MAGIC[len(start) :])

    def add(self, receiver: str, frequency_hz: Real, values: Complex, power_db: float) -> int:
        """Return the offset of the trace. Frequencies are stored again only when they change."""
        grid = np.asarray(frequency_hz, _FREQUENCY).tobytes()
        if self._grids.get(receiver, (None,))[0] != grid:
            self._grids[receiver] = grid, self._append(len(frequency_hz), 0, 0, grid)
        payload = np.asarray(values, _VALUE).tobytes()
        return self._append(len(values), self._grids[receiver][1], power_db, payload)

    def close(self) -> None:
        self._file.close()

    def _append(self, points: int, grid_offset: int, power_db: float, payload: bytes) -> int:
        offset, record = self._file.size, _HEADER.pack(points, grid_offset, power_db) + payload
        self._file.append(record + _CRC.pack(zlib.crc32(record)))
        return offset


class TraceReader:
    """Reads the traces of the log at `log`. The file is opened when the first is asked for."""

    def __init__(self, log: Path) -> None:
        self.path = traces_path(log)
        self._file: BinaryIO | None = None
        self._size = 0
        self._grid_offset, self._grid = 0, np.empty(0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def read(self, offset: int, power_db: float | None = None) -> tuple[Real, Complex]:
        """Return the frequencies (P,) and values (P,). `power_db` is the row's, as a check."""
        grid_offset, stored_db, payload = self._record(offset)
        if not grid_offset or not (
            power_db is None
            or math.isclose(stored_db, power_db, abs_tol=_POWER_TOLERANCE_DB)
            or stored_db == power_db
        ):
            raise self._fault(f"has another reading at byte {offset}: is it another log's?")
        if grid_offset != self._grid_offset:
            self._grid = np.frombuffer(self._record(grid_offset)[2], _FREQUENCY)
            self._grid_offset = grid_offset
        return self._grid, np.frombuffer(payload, _VALUE)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def _record(self, offset: int) -> tuple[int, float, bytes]:
        file = self._file or self._open()
        if not len(MAGIC) <= offset <= self._size - _HEADER.size:
            raise self._fault(f"ends before the trace at byte {offset}")
        file.seek(offset)
        header = file.read(_HEADER.size)
        points, grid_offset, power_db = _HEADER.unpack(header)
        size = points * (_VALUE if grid_offset else _FREQUENCY).itemsize
        payload = file.read(size) if size < self._size else b""
        if file.read(_CRC.size) != _CRC.pack(zlib.crc32(payload, zlib.crc32(header))):
            raise self._fault(f"is damaged at byte {offset}, or is another log's")
        return grid_offset, power_db, payload

    def _open(self) -> BinaryIO:
        try:
            file = self.path.open("rb")
        except OSError as error:
            cure = "it holds the log's traces, so copy and rename the two files together"
            raise self._fault(f"cannot be read ({error.strerror}); {cure}") from None
        if (start := file.read(len(MAGIC))) != MAGIC:
            file.close()
            is_newer = len(start) == len(MAGIC) and start.startswith(MAGIC[:-2])
            raise self._fault("needs a newer risd" if is_newer else "is no file of risd's traces")
        self._file, self._size = file, os.fstat(file.fileno()).st_size
        return file

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{printable(str(self.path), 4096)} {cause}")
