"""Phase retrieval: a complex channel from the amplitudes that it gives, fitted as they arrive."""

import numpy as np

from risd.estimation._groups import Groups
from risd.estimation.power._record import Record
from risd.model import Complex, Real

# The median of a squared standard Gaussian.
_MEDIAN_SQUARE = 0.455
# Degrees of freedom of the Student distribution that errors are taken to follow.
_TAILS = 4
# The part of the error of prediction that is taken for noise. The rest is the fit's own.
_NOISE_SHARE = 0.25


class Retrieval:
    """The most probable `mean` (K,) and `c` (G, K), given amplitudes r ≈ |mean + levels @ c|.

    The prior on `c` is Gaussian. A reading's error has one part in proportion to the reading, as
    noise in dB is, and one that is not: thermal noise and the model's own error. Its tails are
    heavy, so a wild reading has next to no pull. Its size comes from predicting each reading before
    the fit sees it, which also keeps the fit cautious for as long as it predicts badly.

    Amplitudes are in units in which a random pattern gives about 1. The phase common to a
    receiver's `mean` and `c` cannot be known, nor with two states their conjugation; neither
    changes any amplitude.
    """

    def __init__(self, groups: Groups, levels: Complex, amplitudes: Real, capacity: int) -> None:
        """Start from random patterns `levels` (T, G) and their `amplitudes` (T, K)."""
        (count, G), K = levels.shape, amplitudes.shape[1]
        self._count = self._first = count
        self._record = Record(groups, capacity)
        for row in levels:
            self._record.append(row)
        self._amplitudes = np.zeros((capacity, K))
        self._surprises = np.zeros((capacity, K))
        self._amplitudes[:count] = amplitudes

        sane = np.minimum(amplitudes, 4)
        spread = np.maximum(sane.var(axis=0), 1e-8)
        self._prior = 3 * spread / G
        self._surprises[:count] = sane - sane.mean(axis=0)
        self._scale = spread
        self.mean: Complex = sane.mean(axis=0) + 0j
        # A start on the real axis could never leave it.
        tilt = np.exp(1j * np.linspace(-0.5, 0.5, count))[:, None]
        self.c: Complex = levels.conj().T @ (tilt * self._surprises[:count]) / (count + G)
        self._fitted = np.zeros((capacity, K), np.complex128)
        self._fitted[:count] = self.predict(levels)
        self._direction = self._gradient = np.zeros((G + 1, K), np.complex128)

    def predict(self, levels: Complex) -> Complex:
        """Return the fields (…, K) for `levels` (…, G)."""
        return self.mean + levels @ self.c

    def add(self, levels: Complex, amplitude: Real) -> None:
        """Record one pattern (G,) and its amplitudes (K,)."""
        t = self._count
        self._record.append(levels)
        self._amplitudes[t] = amplitude
        self._fitted[t] = self.predict(levels)
        self._surprises[t] = amplitude - np.abs(self._fitted[t])
        self._count += 1
        recent = self._recent()
        relative = self._surprises[recent] ** 2 / _noise_shape(self._amplitudes[recent])
        self._scale = np.maximum(np.median(relative, axis=0) / _MEDIAN_SQUARE, 1e-8)

    def step(self) -> None:
        """Take one conjugate-gradient step, its length from the curvature along it."""
        r, z = self._amplitudes[: self._count], self._fitted[: self._count]
        size = np.maximum(np.abs(z), 1e-12)
        phase, miss = z / size, r - size
        weight = (_TAILS + 1) / (_TAILS * _NOISE_SHARE * self._scale * _noise_shape(r) + miss**2)

        pull = weight * miss * phase
        back = self._record.adjoint_times(pull)
        gradient = np.vstack([pull.sum(axis=0), back - 2 * self.c / self._prior])
        momentum = _dot(gradient, gradient - self._gradient) / (
            _dot(self._gradient, self._gradient) + 1e-30
        )
        direction = gradient + np.clip(momentum, 0, 1) * self._direction
        self._gradient, self._direction = gradient, direction

        change = direction[0] + self._record.times(direction[1:])
        along = change * phase.conj()
        bend = np.maximum(-miss / size, 0)
        curvature = (weight * (along.real**2 + bend * along.imag**2)).sum(axis=0)
        curvature += 2 * _dot(direction[1:], direction[1:]) / self._prior
        length = _dot(gradient, direction) / (curvature + 1e-30)
        self.mean = self.mean + length * direction[0]
        self.c = self.c + length * direction[1:]
        z += length * change

    def held_out(self) -> tuple[Real, Real]:
        """Return the power (K,) of the latest errors of prediction, and of the readings' spread."""
        recent = self._recent()
        r = self._amplitudes[recent]
        squares = self._surprises[recent] ** 2, (r - np.median(r, axis=0)) ** 2
        error, spread = np.maximum(np.median(squares, axis=1) / _MEDIAN_SQUARE, 1e-12)
        return error, spread

    def uncertainty(self) -> Real:
        """Return roughly the power (K,) of the error in one entry of `c`."""
        return np.asarray(4 * self.held_out()[0] / self._count)

    def _recent(self) -> slice:
        return slice(self._count - max(self._first, self._count // 8), self._count)


def _noise_shape(amplitudes: Real) -> Real:
    """Return each reading's variance, up to a factor."""
    return np.asarray((np.minimum(amplitudes, 16) ** 2 + 1) / 2)


def _dot(a: Complex, b: Complex) -> Real:
    return np.asarray((a.conj() * b).real.sum(axis=0))
