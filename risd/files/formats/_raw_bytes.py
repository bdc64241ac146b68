"""Random access to the bytes of raw arrays, whether they lie in a file as they are or deflated."""

import math
import tempfile
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import IO, Any, Literal

import numpy as np

from risd.common import InputError
from risd.files._variable import Index, Numbers, SourceFile

#: Anything up to this size is handled in one piece.
CHUNK_BYTES = 1 << 20
#: An array's header must lie within this many bytes of its start.
HEAD_BYTES = 1 << 12


@dataclass
class RawBytes:
    """`size` bytes, which start at `start` in the file that `open` gives."""

    open: Callable[[], AbstractContextManager[IO[bytes]]]
    start: int
    size: int

    def take(self, offset: int, count: int) -> bytes:
        self.require(offset, count)
        with self.open() as file:
            file.seek(self.start + offset)
            return file.read(count)

    def array(
        self,
        offset: int,
        dtype: np.dtype[Any],
        shape: tuple[int, ...],
        order: Literal["C", "F"],
        index: Index,
    ) -> Numbers:
        """Copy `index` out of the array at `offset`, without reading the rest of a large one."""
        count = math.prod(shape) * dtype.itemsize
        self.require(offset, count)
        with self.open() as file:
            if count <= CHUNK_BYTES:
                file.seek(self.start + offset)
                return np.frombuffer(file.read(count), dtype).reshape(shape, order=order)[index]
            # The mapping ends here, or the pages of a long set would pile up in the process.
            return np.array(np.memmap(file, dtype, "r", self.start + offset, shape, order)[index])

    def require(self, offset: int, count: int) -> None:
        if offset + count > self.size:
            raise InputError(f"is truncated: {offset + count - self.size:,} bytes are missing")


class Inflated(RawBytes):
    """Compressed bytes, inflated to a temporary file once more than their head is needed."""

    def __init__(
        self, source: SourceFile, chunks: Callable[[int], Generator[bytes]], size: int
    ) -> None:
        """`chunks(n)` yields the inflated bytes, at most n at a time."""
        super().__init__(partial(_spool, source, object(), chunks, size), 0, size)
        with closing(chunks(HEAD_BYTES)) as first:
            self._head = next(first, b"")

    def take(self, offset: int, count: int) -> bytes:
        # The checksum comes last, so only headers are taken from the head, and never values.
        if offset + count <= min(len(self._head), self.size):
            return self._head[offset : offset + count]
        return super().take(offset, count)


@contextmanager
def _spool(
    source: SourceFile, key: object, chunks: Callable[[int], Generator[bytes]], size: int
) -> Iterator[IO[bytes]]:
    if key not in source.spools:
        with ExitStack() as on_failure:
            spool = on_failure.enter_context(tempfile.SpooledTemporaryFile(CHUNK_BYTES))
            for chunk in chunks(CHUNK_BYTES):
                spool.write(chunk)
                if spool.tell() > size:
                    raise InputError("is damaged: its compressed data is longer than it declares")
            if spool.tell() < size:
                raise InputError("is truncated: its compressed data is shorter than it declares")
            spool.flush()
            on_failure.pop_all()
        source.spools[key] = spool
    yield source.spools[key]
