"""Deciding when tracking measurements have stopped matching."""

import numpy as np

from risd.model import Complex, Real

_FEWEST_MISSES = 8
_MOST_MISSES = 4096
_BASELINE = 8
# A real surface misses even a good linear prediction by some −14 dB, and more for a focused
# pattern. Only an error beyond this share of the power proves the prediction wrong.
_MODEL_ERROR = 0.25
# Noise alone passes this multiple of its mean at most once in twenty measurements.
_NOISE_MARGIN = 4


class ChangeDetector:
    """Compares measurements of the tracking pattern with what they should be.

    A pattern's first measurements are compared loosely with the prediction. Their mean then takes
    its place, so that the tolerance applies to change alone and not to the model's error. Each
    receiver's common phase is ignored: it drifts in real radios, and no rate depends on it.
    """

    def __init__(self, tolerance_db: float) -> None:
        self._tolerance = 10 ** (tolerance_db / 10)
        self._misses_needed = _FEWEST_MISSES
        self._misses = 0
        self._hits = 0
        self._predicted: Complex = np.zeros((0, 0), np.complex128)
        self._seen: list[Complex] = []

    def reset(self) -> None:
        """Begin to watch a new estimate."""
        self._misses = self._hits = 0
        self._seen = []

    def lost(self, measured: Complex, predicted: Complex, noise: Real, floor: Real) -> bool:
        """Take one measurement (K, M), NaN where it is missing, and say whether to probe again.

        `noise` (K,) is the error power to expect. No power counts as less than `floor` (K,).
        """
        if not np.array_equal(predicted, self._predicted):
            self._predicted, self._seen = predicted, []
        settled = len(self._seen) == _BASELINE
        expected = np.mean(self._seen, axis=0) if settled else predicted
        tolerance = self._tolerance if settled else max(self._tolerance, _MODEL_ERROR)
        if (missing := np.isnan(measured)).all():
            return False
        turned = aligned(np.where(missing, expected, measured), expected)
        limit = tolerance * np.maximum(energy(expected), floor) + _NOISE_MARGIN * noise
        if (energy(turned - expected) <= limit).all():
            self._hit(turned)
            return False
        self._misses += 1
        if self._misses < self._misses_needed:
            return False
        # If probing did not help, more of it at once will not either, so back off.
        self._misses_needed = (
            _FEWEST_MISSES if settled else min(4 * self._misses_needed, _MOST_MISSES)
        )
        return True

    def _hit(self, measured: Complex) -> None:
        self._misses = max(0, self._misses - 1)
        self._hits += 1
        if len(self._seen) < _BASELINE:
            self._seen.append(measured)
        if self._hits == 2 * _BASELINE:
            self._misses_needed, self._misses = _FEWEST_MISSES, 0


class FallDetector:
    """Notices within a few readings that the power of a steady pattern has begun to fall."""

    _BASELINE = 8

    def __init__(self) -> None:
        self._count = 0
        self._usual = self._last = self._noise = self._sum = np.zeros(1)

    def fell(self, level_db: Real) -> bool:
        """Take the readings (K,). This is a cumulative sum test, scaled by their own noise."""
        if np.isnan(level_db).all():
            return False
        self._count += 1
        if self._count == 1:
            self._usual = self._last = np.nan_to_num(level_db)
        level_db = np.where(np.isnan(level_db), self._usual, level_db)
        change = np.minimum((level_db - self._last) ** 2 / 2, 9 * self._noise + 1)
        self._last = level_db
        self._noise = self._noise + (change - self._noise) / min(self._count, 100)
        noise = np.maximum(np.sqrt(self._noise), 0.2)
        if self._count <= self._BASELINE:
            self._usual = self._usual + (level_db - self._usual) / self._count
            return False
        fall = np.clip(self._usual - level_db, -4 * noise, 4 * noise)
        # The baseline adapts, but too slowly to hide a receiver that walks off.
        self._usual = self._usual - fall * (self._count < 64) / self._count
        self._sum = np.maximum(self._sum + fall - np.maximum(noise, 0.6), 0)
        return bool((self._sum > 8 * noise).any())


def energy(rows: Complex) -> Real:
    """Return the power summed over the last axis."""
    return np.asarray((rows.real**2 + rows.imag**2).sum(axis=-1))


def aligned(rows: Complex, to: Complex) -> Complex:
    """Rotate each row by the phase that brings it closest to its row in `to`."""
    return np.asarray(rows * np.exp(1j * np.angle((rows.conj() * to).sum(axis=-1, keepdims=True))))
