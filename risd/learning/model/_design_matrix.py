"""The patterns of one round, as a matrix small enough to keep."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from risd.learning.model._groups import Groups
from risd.model import Complex

# No part of a level exceeds √3, so it fits a byte. Rounding costs −47 dB, and ±1 and ±j are exact.
_SCALE = 64
# Entries widened at a time: they stay in the cache until they have been multiplied.
_BLOCK = 1 << 16


class DesignMatrix:
    """Levels X (T, G), a row for each pattern, in a byte an entry if all are real and else two."""

    def __init__(self, groups: Groups, capacity: int) -> None:
        self.capacity = capacity
        self._parts = _parts(groups)
        self._bytes = np.zeros((capacity, self._parts * groups.count), np.int8)
        self._count = 0

    @staticmethod
    def size(groups: Groups, capacity: int) -> int:
        """Return the bytes that such a matrix takes."""
        return _parts(groups) * groups.count * capacity

    def append(self, levels: Complex) -> None:
        """Add patterns (T, G)."""
        parts = np.hstack([levels.real, levels.imag][: self._parts])
        self._bytes[self._count : self._count + len(parts)] = np.rint(_SCALE * parts)
        self._count += len(parts)

    def times(self, c: Complex) -> Complex:
        """Return X c (T, K), for c (G, K)."""
        right = _as_pairs(c if self._parts == 1 else np.concatenate([c, 1j * c]))
        return _from_pairs(np.concatenate([block @ right for _, block in self._blocks()]))

    def adjoint_times(self, y: Complex) -> Complex:
        """Return Xᴴ y (G, K), for y (T, K)."""
        right = _as_pairs(y)
        total = np.zeros((self._bytes.shape[1], right.shape[1]), np.float32)
        for rows, block in self._blocks():
            total += block.T @ right[rows]
        sums, half = _from_pairs(total), len(total) // 2
        return sums if self._parts == 1 else sums[:half] - 1j * sums[half:]

    def _blocks(self) -> Iterator[tuple[slice, NDArray[np.float32]]]:
        step = max(1, _BLOCK // self._bytes.shape[1])
        for first in range(0, self._count, step):
            rows = slice(first, min(first + step, self._count))
            yield rows, self._bytes[rows].astype(np.float32)


def _parts(groups: Groups) -> int:
    return 2 if np.abs(groups.levels.imag).max() > 0.5 / _SCALE else 1


def _as_pairs(values: Complex) -> NDArray[np.float32]:
    return np.ascontiguousarray(values, dtype=np.complex64).view(np.float32)


def _from_pairs(pairs: NDArray[np.float32]) -> Complex:
    return (pairs.astype(np.float64) / _SCALE).view(np.complex128)
