"""Reduce a report's subcarriers to a few delay taps, and expand them again."""

import numpy as np
from scipy.fft import dct, idct

from risd.model import Complex, Real

#: They span delays of up to half as many reciprocal bandwidths, on each side of the strongest.
_MAX_TAPS = 32
#: The most subcarriers that a pattern is solved for.
_MAX_SOLVED = 8


class Band:
    """S evenly spaced subcarriers and M antennas, as C = taps · M columns.

    The taps are the first terms of the discrete cosine transform, which leaks less than the
    Fourier transform from a delay between two taps. A column has the mean power of an entry.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        """`shape` is (M,) or (S, M)."""
        self.shape, self.is_wideband = shape, len(shape) == 2
        self.subcarriers, self.antennas = S, M = (1, *shape)[-2:]
        self.taps = min(S, _MAX_TAPS)
        self.columns = self.taps * M
        self.is_reduced = self.taps < S
        self.positions: Real = np.arange(S, dtype=np.float64)
        count = min(S, _MAX_SOLVED)
        self.solved = ((np.arange(count) + 0.5) * S / count).astype(int)
        self._to_solved = self.expand(np.eye(self.columns, dtype=complex)[::M])[:, self.solved, 0].T

    def reduce(self, report: Complex) -> tuple[Complex, float, float]:
        """Return the columns (C,) of `report` (S, M), and two powers in each of its entries.

        The first is that of the white noise, and the second that of the signal that the taps
        leave out. Both are 0 if nothing is left out.
        """
        if not self.is_reduced:
            return report.ravel(), 0.0, 0.0
        terms = dct(report, axis=0, norm="ortho")
        rest = np.abs(terms[self.taps :]) ** 2
        noise = min(float(rest[len(rest) // 2 :].mean()), float(rest.mean()))
        missed = (float(rest.mean()) - noise) * (1 - self.taps / self.subcarriers)
        return terms[: self.taps].ravel() * (self.taps / self.subcarriers) ** 0.5, noise, missed

    def expand(self, columns: Complex) -> Complex:
        """Return (…, S, M) for columns (…, C)."""
        taps = columns.reshape(*columns.shape[:-1], self.taps, self.antennas)
        if not self.is_reduced:
            return taps
        taps = taps * (self.subcarriers / self.taps) ** 0.5
        return np.asarray(idct(taps, n=self.subcarriers, axis=-2, norm="ortho"))

    def sample(self, columns: Complex) -> Complex:
        """Like `expand`, for the `solved` subcarriers alone."""
        taps = columns.reshape(*columns.shape[:-1], self.taps, self.antennas)
        return taps if len(self.solved) == self.subcarriers else self._to_solved @ taps
