"""One receiver's channel, fitted to measurements as they arrive, with or without their phase."""

import numpy as np

from risd.learning.model._design_matrix import DesignMatrix
from risd.learning.model._fields import Fields
from risd.learning.model._groups import Indices
from risd.learning.model._path_search import Candidate
from risd.learning.model._paths import Grid
from risd.learning.model._prior import PathPrior
from risd.model import Complex, Real

# The median of a squared standard Gaussian, and of the power of a complex one.
_MEDIAN_SQUARE = {False: 0.455, True: 0.693}
# Degrees of freedom of the Student distribution that errors are taken to follow.
_DEGREES = 4
_RECENT = 24
# The share of the error of prediction that is taken for noise. The rest is the fit's own.
_LEAST_NOISE, _MOST_NOISE = 0.25, 0.93


class ChannelFit:
    """The maximum a posteriori `mean` (M,) and `c` (G, M), for y = mean + levels @ c + noise.

    Measurements are complex, or else the amplitudes |y| of one antenna, which makes this phase
    retrieval. Then the phase common to `mean` and `c` cannot be known, nor with two states their
    conjugation; neither changes any amplitude. The unit should make a random pattern give about 1.
    The prior is a `PathPrior`, and the solver is Polak-Ribière conjugate gradients.

    The noise follows Student's t, so an outlier has next to no weight. Its scale comes from the
    innovations: each measurement is predicted before the fit sees it. An amplitude's error grows
    with it above `knee`, as noise in dB does.

    Attributes:
        noise: the variance of repeated measurements, if known; of amplitudes, over their square.
        limits: an amplitude at or past one of these says only that the truth is past it too.
    """

    def __init__(
        self,
        design: DesignMatrix,
        grids: list[Grid],
        measured: Fields,
        *,
        knee: float = np.inf,
        start: Candidate | None = None,
    ) -> None:
        """Start from the measurements (T, M) of the patterns in `design`. NaN is no measurement."""
        self._design, self._knee = design, knee
        self.is_coherent = np.iscomplexobj(measured)
        self.limits = 0.0, np.inf
        self.noise = 0.0
        self._count = self._first = count = len(measured)
        self._measured = np.zeros((design.capacity, measured.shape[1]), measured.dtype)
        self._fitted = np.zeros(self._measured.shape, np.complex128)
        #: Each measurement's precision up to a factor, and its squared innovation times that.
        self._precision, self._squared_innovations = np.zeros((2, design.capacity))
        self._store(slice(count), measured)

        known = self._precision[:count, None] > 0
        clipped = self._measured[:count] / np.maximum(np.abs(self._measured[:count]) / 4, 1)
        self.mean: Complex = clipped.sum(axis=0) / max(known.sum(), 1) + 0j
        deviations = known * (clipped - self.mean)
        self._squared_innovations[:count] = _power(deviations) * self._precision[:count]
        self._error = max(float(self._squared_innovations.sum() / max(known.sum(), 1)), 1e-8)
        G = sum(len(grid.members) for grid in grids)
        if start is None:
            # A start on the real axis could never leave it.
            tilt = 1 if self.is_coherent else np.exp(1j * np.linspace(-0.5, 0.5, count))[:, None]
            self.c: Complex = design.adjoint_times(tilt * deviations) / (count + G)
        else:
            self.mean, self.c = np.array([start.mean + 0j]), start.c[:, None].copy()
            self._error = max(start.error, 1e-8)
            self._squared_innovations[:count] = _MEDIAN_SQUARE[False] * self._error
        self._noise_share = _LEAST_NOISE
        self.prior = PathPrior(grids, self.error_power() / G, [] if start is None else [start.path])
        self._fitted[:count] = self.mean + design.times(self.c)
        self._direction = self._gradient = np.zeros((G + 1, len(self.mean)), np.complex128)

    def predict(self, levels: Complex) -> Complex:
        """Return the fields (…, M) for `levels` (…, G)."""
        return self.mean + levels @ self.c

    def add(self, levels: Complex, measured: Fields) -> None:
        """Take the measurement (M,) of the pattern (G,) last added to the design matrix."""
        now = slice(self._count, self._count + 1)
        self._count += 1
        self._store(now, measured[None])
        self._fitted[now] = self.predict(levels)
        self._squared_innovations[now] = _power(self._misses(now)[0]) * self._precision[now]
        if (recent := self._recent()).size:
            self._error = max(
                _median(self._squared_innovations[recent]) / _MEDIAN_SQUARE[self.is_coherent], 1e-8
            )

    def forget(self, last: int) -> None:
        """Give the last so many measurements no weight."""
        self._precision[max(0, self._count - last) : self._count] = 0

    def step(self, count: int = 1) -> None:
        """Take conjugate-gradient steps, the length of each from the curvature along it."""
        rows = slice(self._count)
        precision, z = self._precision[rows, None], self._fitted[rows]
        noise = self._noise_share * self._error
        # The weights are those of one real number, of which a complex measurement has two.
        scale = (1 + self.is_coherent) * (_DEGREES + 1) * precision
        stiffness = 2 / self.prior.variance[:, None]
        pull_back = stiffness * self.prior.free(self.c)
        for _ in range(count):
            miss, counts = self._misses(rows)
            weight = counts * scale / (_DEGREES * noise + precision * _power(miss)[:, None])
            size = np.maximum(np.abs(z), 1e-12)
            phase = 1 if self.is_coherent else z / size
            pull: Fields = weight * miss * phase
            back = self._design.adjoint_times(pull) - pull_back
            gradient = np.concatenate([pull.sum(axis=0, keepdims=True), back])
            momentum = _dot(gradient, gradient - self._gradient) / (
                _dot(self._gradient, self._gradient) + 1e-30
            )
            direction = gradient + min(max(momentum, 0), 1) * self._direction
            self._gradient, self._direction = gradient, direction

            change = direction[0] + self._design.times(direction[1:])
            along = change * np.conj(phase)
            bend = 1 if self.is_coherent else np.maximum(-miss / size, 0)
            resistance = stiffness * self.prior.free(direction[1:])
            curvature = float((weight * (along.real**2 + bend * along.imag**2)).sum())
            curvature += _dot(direction[1:], resistance)
            length = _dot(gradient, direction) / (curvature + 1e-30)
            self.mean = self.mean + length * direction[0]
            self.c = self.c + length * direction[1:]
            pull_back += length * resistance
            z += length * change

    def adapt(self) -> None:
        """Update the prior's paths, and the share of the innovations that is noise."""
        if (recent := self._recent()).size:
            sizes = 1 if self.is_coherent else _power(self._measured[recent])
            noise = self.noise * _median(sizes * self._precision[recent])
            self._noise_share = min(max(noise / self._error, _LEAST_NOISE), _MOST_NOISE)
        self.prior.adapt(self.c, self.error_power(), is_early=self._count < len(self.c) / 4)

    def estimate_power(self) -> float:
        """Return the power of `c`, over all groups for one antenna."""
        return max(_dot(self.c, self.c) / len(self.mean), 1e-30)

    def unshrunk(self) -> Complex:
        """Return `c` as the measurements alone would have it, without the prior's shrinkage."""
        if not self.prior.paths:
            return self.c
        free = self.prior.free(self.c)
        return self.c + free * min(
            self.error_power() * len(self.mean) / (_dot(free, free) + 1e-30), 1
        )

    def error_power(self, most_noise: float = 1.0) -> float:
        """Return roughly the power of the error in `c`, over all groups for one antenna.

        That is the error of prediction less its noise, but at most a share `most_noise` of it.
        """
        recent = self._recent()
        typical = _median(self._precision[recent]) if recent.size else 1
        # An amplitude shows only the half of an error that is in phase with it.
        return (
            (2 - self.is_coherent)
            * (1 - min(self._noise_share, most_noise))
            * self._error
            / typical
        )

    def held_out(self) -> tuple[float, float]:
        """Return the power of the latest errors of prediction, and of the measurements' spread."""
        if not (recent := self._recent()).size:
            return 1.0, 1.0
        y = self._measured[recent]
        centre = np.median(y.real, axis=0) + 1j * np.median(y.imag, axis=0)
        squares = self._squared_innovations[recent] / self._precision[recent], _power(y - centre)
        error, spread = (max(_median(s) / _MEDIAN_SQUARE[self.is_coherent], 1e-12) for s in squares)
        return error, spread

    def _store(self, rows: slice, measured: Fields) -> None:
        known = ~np.isnan(measured[:, 0])
        self._measured[rows] = np.where(known[:, None], measured, 0)
        self._precision[rows] = known * precision_of(np.abs(self._measured[rows, 0]), self._knee)

    def _misses(self, rows: slice | Indices) -> tuple[Fields, Fields | float]:
        """Return measured less fitted (T, M), and whether each counts."""
        y, z = self._measured[rows], self._fitted[rows]
        if self.is_coherent:
            return y - z, 1.0
        size, (low, high) = np.abs(z), self.limits
        if not low and high == np.inf:
            return y - size, 1.0
        counts = ~((y.real <= low) & (size <= low) | (y.real >= high) & (size >= high))
        return counts * (np.clip(y, low, high) - size), counts

    def _recent(self) -> Indices:
        first = max(0, self._count - max(_RECENT, self._count // 8))
        rows = first + np.flatnonzero(self._precision[first : self._count])
        y, (low, high) = np.abs(self._measured[rows, 0]), self.limits
        return rows if self.is_coherent else rows[(y > low) & (y < high)]


def precision_of(amplitudes: Real, knee: Real | float) -> Real:
    """Return the inverse of each amplitude's variance, up to a factor."""
    return np.asarray(1 / (1 + (amplitudes / knee) ** 2))


def _power(rows: Fields) -> Real:
    squares = np.abs(rows) ** 2
    return np.asarray(squares[:, 0] if rows.shape[1] == 1 else squares.mean(axis=1))


def _median(values: Real) -> float:
    """As `np.median`, in a tenth of its time."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def _dot(a: Complex, b: Complex) -> float:
    return float(np.vdot(a, b).real)
