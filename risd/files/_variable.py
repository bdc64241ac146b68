"""An array in a file: its shape is known at once, and its values are read on demand."""

import os
import stat
import struct
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from risd.common import InputError, printable

Numbers = NDArray[np.number[Any]]
#: One slice for each axis, or () for the whole array.
Index = tuple[slice, ...]

MAX_VARIABLES = 10_000
MAX_DEPTH = 8
MAX_TEXT_BYTES = 32 << 20
# Channels are nearly incompressible, so only a constant array or a zip bomb passes both of these.
_FREE_EXPANSION = 256 << 20
_MAX_RATIO = 100

# What the parsers of the standard library, NumPy and h5py raise for bytes that they cannot follow.
_DAMAGE = (
    EOFError,
    KeyError,
    OSError,
    OverflowError,
    RuntimeError,
    TypeError,
    ValueError,
    struct.error,
    zipfile.BadZipFile,
    zlib.error,
)


class SourceFile:
    """A file that is opened for each read, so that a set of any number of files holds none open.

    Attributes:
        format: its name, once it is known.
        is_marked: whether the file declares that it is in risd's own layout.
        spools: temporary files with what has been inflated so far.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.format = ""
        self.is_marked = False
        self.spools: dict[object, IO[bytes]] = {}
        weakref.finalize(self, _close, self.spools)
        with self.naming_errors():
            status = path.stat()
            if stat.S_ISDIR(status.st_mode):
                raise InputError("is a directory: name the files in it")
            if not stat.S_ISREG(status.st_mode):
                raise InputError("is a pipe or a device: save what it gives to a file first")
        self.size = status.st_size
        self._stamp = _stamp(status)

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        with self.path.open("rb") as file:
            if _stamp(os.fstat(file.fileno())) != self._stamp:
                raise InputError("changed while it was being read")
            yield file

    def release(self) -> None:
        """Give up the spools. A later read inflates them again."""
        _close(self.spools)

    def text_bytes(self) -> bytes:
        """Return the whole of a text file, which cannot be read in parts."""
        if self.size > MAX_TEXT_BYTES:
            raise InputError(
                f"is over {MAX_TEXT_BYTES >> 20} MiB, too large for a text file: "
                "save a set this long as .npz, .mat or HDF5"
            )
        with self.open() as file:
            return file.read()

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        """Turn whatever goes wrong while reading into an InputError that names this file."""
        try:
            yield
        except InputError as error:
            # A variable that is made of others reads them inside its own read.
            prefix = f"{printable(str(self.path))}: "
            raise InputError(prefix + str(error).removeprefix(prefix)) from None
        except _DAMAGE as error:
            if isinstance(error, OSError) and error.strerror:
                cause = f"cannot be read: {error.strerror}"
            else:
                cause = f"is truncated or damaged ({printable(str(error))})"
            raise InputError(f"{printable(str(self.path))}: {cause}") from None


def _close(spools: dict[object, IO[bytes]]) -> None:
    while spools:
        spools.popitem()[1].close()


def _stamp(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns


@dataclass(frozen=True, eq=False)
class Variable:
    """One named array of a file.

    Attributes:
        shape: as the program that saved it shows it.
        fetch: reads the values, or is None if they are neither numbers nor logical.
        fault: why it is no array of numbers, as the end of a sentence that starts with its name.
        axes: the letters of its axes, if the file itself labels them.
        link_fault: like `fault`, for a table of real numbers that may yet be a part or weights.
        parts: the real and the imaginary one, if it was joined from two variables.
        is_cell: whether it was joined from the cells of a cell array or a struct array.
    """

    source: SourceFile
    name: str
    shape: tuple[int, ...] = ()
    is_complex: bool = False
    fetch: Callable[[Index], Numbers] | None = None
    fault: str = ""
    axes: str | None = None
    link_fault: str = ""
    parts: tuple["Variable", ...] = ()
    is_cell: bool = False

    def read(self, index: Index = ()) -> Numbers:
        with self.source.naming_errors():
            if self.fetch is None:
                raise InputError(f"{printable(self.name)} {self.fault}")
            return np.asarray(self.fetch(index))

    @property
    def sources(self) -> set[SourceFile]:
        return {self.source, *(part.source for part in self.parts)}

    @property
    def leaf(self) -> str:
        """Its name without the structs or groups that it lies in."""
        return self.name.rpartition(".")[2]

    @property
    def summary(self) -> str:
        """Its shape and kind, or why it cannot be used."""
        if self.fault or self.fetch is None:
            return self.fault
        shape = " × ".join(map(str, self.shape)) or "scalar"
        return f"{shape} {'complex' if self.is_complex else 'real'}"


def in_memory(source: SourceFile, name: str, values: Numbers) -> Variable:
    return Variable(source, name, values.shape, values.dtype.kind == "c", values.__getitem__)


def join_parts(real: Numbers, imaginary: Numbers) -> Numbers:
    """Return real + j·imaginary, without the NaN and the warning that j·infinity would give."""
    joined = np.empty(np.shape(real), np.complex128)
    joined.real, joined.imag = real, imaginary
    return joined


def expansion_fault(expanded: int, stored: int) -> str:
    """Say why data of `stored` bytes must not be inflated to `expanded` bytes, or return ""."""
    if expanded <= max(_FREE_EXPANSION, _MAX_RATIO * stored):
        return ""
    return (
        f"would expand from {stored:,} to {expanded:,} bytes, which is too large to trust; "
        "if it is genuine, save it without compression"
    )
