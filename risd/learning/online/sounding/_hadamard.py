"""Orthogonal two-level patterns for any number of groups."""

import math

import numpy as np
from scipy import fft

from risd.learning.model._groups import Indices
from risd.model import Complex


def is_order(rows: int) -> bool:
    """Whether Paley's construction gives a Hadamard matrix with this many rows."""
    q = rows - 1
    return q % 4 == 3 and all(q % d for d in range(3, math.isqrt(q) + 1, 2))


class Hadamard:
    """`groups` columns of a Paley matrix, picked and signed at random.

    Paley's orders lie close together, where Sylvester's would need 512 rows for 256 groups and the
    mean, and twice that for one group more than 511. The rows look random, so none forms a beam
    that overloads a receiver. All but the last are shifts of one sequence, so the matrix is never
    stored and a fit takes two FFTs.
    """

    def __init__(self, rows: int, groups: int, rng: np.random.Generator) -> None:
        self.rows = rows
        #: The degrees of freedom that a fit leaves to its residual.
        self.spare = rows - 1 - groups
        self._q = q = rows - 1
        self._sequence = np.full(q, -1.0)
        self._sequence[np.arange(1, q) ** 2 % q] = 1
        # q is prime, and an FFT of that length takes several times as long as a padded one.
        self._spectrum = fft.fft(np.tile(self._sequence, 2), fft.next_fast_len(2 * q))[:, None]
        self._columns = rng.permutation(q)[:groups]
        self._signs = rng.choice([-1.0, 1.0], groups)

    def choice(self, row: int) -> Indices:
        """Return a row as a choice: 0 where its level is +1, and 1 where it is −1."""
        levels = self._sequence[(row + self._columns) % self._q] if row < self._q else 1.0
        return np.asarray(levels * self._signs < 0, dtype=np.intp)

    def fit(self, y: Complex) -> tuple[Complex, Complex, Complex]:
        """Fit y (rows, M) ≈ mean + levels @ c. Return mean (M,), c (G, M) and the residual."""
        every = (self._correlate(y[:-1]) + y[-1]) / self.rows
        c = every[self._columns] * self._signs[:, None]
        every[self._columns] = 0
        return y.mean(axis=0), c, np.vstack([self._correlate(every), every.sum(axis=0)])

    def _correlate(self, y: Complex) -> Complex:
        """Return Σ_t sequence[(t + j) mod q] y[t] for each j."""
        padded = fft.ifft(y, len(self._spectrum), axis=0, norm="forward")
        return np.asarray(fft.ifft(self._spectrum * padded, axis=0)[: self._q])
