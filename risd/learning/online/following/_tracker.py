"""Following one receiver's line of sight: sequential lobing, with an extended Kalman filter.

Each dither points the beam a little to one side, and the next to the other. The direct link and
the echoes fade within centimetres, but slowly against that alternation, so the filter holds their
sum as a low-pass autoregressive state, and keeps it out of the beam's position.
"""

import math
from collections import deque
from dataclasses import replace
from itertools import islice

import numpy as np

from risd.learning.model._groups import Groups
from risd.learning.model._paths import Grid
from risd.learning.online.following._acquisition import Beam, least_aperture
from risd.model import Complex, Real

# A path's numbers are its shape (4), its phase, and three aberrations of the near field, all in
# radians. Time is in readings. These are standard deviations: at the start, and of one change.
_NUMBERS = 8
_START = np.array([0.35, 0.35, 0.25, 0.15, 0.3])
_START_SPEED = np.array([0.04, 0.015, 0, 0, 0.3, 0, 0, 0])
_DRIFT = np.array([0.005, 0.005, 0.006, 0.003, 0.03])
_ACCELERATION = np.array([0.0025, 0.0005, 0, 0, 0.05, 0, 0, 0])
# They hold for sides from 16 elements, whose places have this standard deviation.
_USUAL_EXTENT = 4.6
# The aberrations xy, x³ and xy², in radians for x and y in elements, and their drift as a share.
_ABERRATIONS, _ABERRATION_DRIFT = np.array([2e-3, 1e-4, 5e-5]), 0.008
_LEVEL_START, _LEVEL_DRIFT = 0.4, 0.015
# The fading's autoregression, and the white noise against the fading's driving noise.
_FADING, _WHITE = (1.0, -0.5), 0.4
# From this share of the beam's amplitude, the background is taken to be mostly the direct link.
_STRONG_DIRECT = 0.2
_LEAST_DITHER, _MOST_DITHER = 0.15, 0.3
# The steered part of a large surface grows in steps, while the phase across it is known this well.
_APERTURE_STEP, _WIDEN_UNDER, _NARROW_OVER = 1 / 16, 0.16, 0.5
# A beam is lost once its readings have summed to so much under their threshold, in usual levels.
_LOST = 1.0
# A beam that stays within this of where it was, for a while, is on a receiver that stands still.
_STILL, _FADING_NOISE = 0.25, 0.006
# From the middle of one beam to that of the next.
_BEAM_WIDTH = 1.81
# The readings after which a beam that has not been lost counts as locked on.
_PROBATION = 10


class BeamTracker:
    """The state is every path's numbers, their speeds, the log of their gain, and the fading.

    Attributes:
        field: that the last pattern gave, for paths of norm 1.
    """

    def __init__(self, groups: Groups, beam: Beam) -> None:
        self._paths = beam.paths
        self._unit = max(float(np.hypot.reduce(np.abs(beam.gains))), 1e-300)
        self._sizes, self._background = (
            np.abs(beam.gains) / self._unit,
            beam.background / self._unit,
        )
        self._n = n = _NUMBERS * len(beam.paths)
        #: The phase (n, G) that one unit of each number adds, and the size (G,) of the cascade.
        self._terms, self._taper = np.zeros((n, groups.count)), np.zeros(groups.count)
        self._state = np.zeros(2 * n + 3)
        start, drift = np.zeros((2, len(self._state)))
        scales = beam.aperture ** np.array([1, 1, 2, 2, 0])
        for index, (path, gain) in enumerate(zip(beam.paths, beam.gains, strict=True)):
            grid, own = path.grid, _NUMBERS * index + np.arange(_NUMBERS)
            aberrations, stds = _aberrations(grid)
            self._terms[own, grid.span] = np.vstack([grid.terms, grid.factors[0], aberrations])
            self._taper[grid.span] = self._sizes[index] * grid.path(np.zeros(4)).real
            self._state[own[:5]] = *path.shape, np.angle(gain)
            # A short side has a wide beam, in which the same motion shows less.
            wide, high = np.minimum(grid.places.std(axis=1) / _USUAL_EXTENT, 1)
            shrink = np.array([wide, high, wide**2, high**2, 1, 1, 1, 1])
            start[own] = np.append(_START / scales, stds) * np.append([1, 1], shrink[2:])
            drift[own] = np.append(_DRIFT, _ABERRATION_DRIFT * stds) * shrink
            start[n + own], drift[n + own] = _START_SPEED * shrink, _ACCELERATION * shrink
        # One row has no slope down, and the phase of the first path changes no power.
        matters = self._terms.any(axis=1) & (np.arange(n) != 4)
        start[: 2 * n] *= np.tile(matters, 2)
        drift[: 2 * n] *= np.tile(matters, 2)
        start[-3:], drift[-3] = (_LEVEL_START, 0.1, 0.1), _LEVEL_DRIFT
        self._covariance, self._drift = np.diag(start**2), drift**2
        self._step = np.eye(2 * n + 3) + np.diag(np.arange(n + 3) < n, n)
        self._step[-2:, -2:] = _FADING, (1, 0)
        self._least_aperture = max(least_aperture(path.grid) for path in beam.paths)
        self._steer(beam.aperture)
        self._cascade = self._cascade_of(self._state[:n])
        self._offset = np.zeros(n)
        self._noise, self._trend = 0.01, 0.0
        self._readings, self._shortfall = 0, 0.0
        #: Running means of the paths' gain, the array factor, and the amplitude now and at first.
        self._usual = self._array_factor = 1.0
        self._recent = self._first = 0.0
        self._track: deque[Real] = deque(maxlen=8192)
        self.field = 1 + 0j

    @property
    def is_locked(self) -> bool:
        return self._readings >= _PROBATION and not self.is_lost

    @property
    def is_lost(self) -> bool:
        """Whether the beam reads far less than it used to, or no more than the background."""
        is_faint = self._usual * self._array_factor < 1.4 * self._background
        return (is_faint and self._readings >= _PROBATION) or self._shortfall > _LOST

    @property
    def is_narrowed(self) -> bool:
        """Whether much of the surface is still left out, because the paths are known too poorly."""
        return self._readings > 300 and self._aperture < 0.8

    def gain(self) -> float:
        """Return the power that is read, over that of a random pattern. It errs on the low side."""
        power = min(self._recent, self._first) ** 2
        # A random pattern also gets the echoes, which a beam that points elsewhere may miss.
        return power / (self._background**2 + 1.5 * power / self._array_factor**2)

    def amplitude(self) -> float:
        """Return the mean of the latest readings."""
        return self._unit * self._recent

    def beams_a_reading(self) -> float:
        """Return the receiver's speed."""
        return float(np.hypot(*self._state[self._n : self._n + 2])) / _BEAM_WIDTH

    def beam(self) -> Beam:
        """Return the beam as it is now."""
        places = self._state[: self._n].reshape(-1, _NUMBERS)
        paths = [replace(w, shape=p[:4].copy()) for w, p in zip(self._paths, places, strict=True)]
        gains = self._unit * self._sizes * np.exp(self._state[-3] + 1j * places[:, 4])
        return Beam(paths, gains, self._unit * self._background, self._aperture)

    def cascade(self) -> Complex:
        """Return the paths' sum (G,) over the whole surface, of norm 1."""
        return self._cascade

    def aim(self) -> Complex:
        """Return the cascade (G,) to aim at: 0 where the surface is not steered."""
        return self._cascade * self._window

    def dither(self) -> Complex:
        """Return the cascade (G,) to aim at next: to one side, along its most uncertain phase."""
        offset = -self._offset
        if self._readings % 2 == 0:
            n, root = self._n, self._gram_root
            variances, axes = np.linalg.eigh(root.T @ self._covariance[:n, :n] @ root)
            variance = max(variances[-1], 1e-12)
            size = min(max(1.6 * variance**0.5, _LEAST_DITHER), _MOST_DITHER)
            offset = size / variance * self._covariance[:n, :n] @ root @ axes[:, -1]
            offset *= -1 if (offset @ root) @ (self._offset @ root) > 0 else 1
        self._offset = offset
        # The mean phase must not alternate, or the direct link's share of the reading would.
        turn = np.exp(-1j * (offset @ self._mean_terms))
        return np.asarray(self._cascade_of(self._state[: self._n] + offset) * self._window * turn)

    def update(self, levels: Complex, amplitude: float) -> None:
        """Take the reading of a pattern (G,), or NaN for none, and move on by one reading."""
        n = self._n
        if math.isnan(amplitude):
            # A receiver may give no reading just because the beam has left it.
            self._shortfall += _LOST / 5.5
        else:
            self._correct(levels, min(amplitude / self._unit, 1e9))
            self._readings += 1
        drift = self._drift.copy()
        drift[-2] = self._noise
        # Corrections that keep their sign show a turn, and faster walkers turn harder.
        speed = max(1.0, abs(self._state[n]) / 0.035)
        drift[n] *= speed**2 * (1 + 12 * max(self._trend**2 - 1.5, 0))
        self._state = self._step @ self._state
        self._covariance = self._step @ self._covariance @ self._step.T + np.diag(drift)
        self._cascade = self._cascade_of(self._state[:n])
        self._track.append(self._state[:2])
        if self._least_aperture < 1 and self._readings % 4 == 0:
            variance = np.trace(self._gram_root.T @ self._covariance[:n, :n] @ self._gram_root)
            if step := int(variance < _WIDEN_UNDER) - int(variance > _NARROW_OVER):
                wanted = self._aperture + step * _APERTURE_STEP
                self._steer(min(max(wanted, self._least_aperture), 1))

    def avoid_fade(self) -> None:
        """Reverse the beam's sign if the direct link is predicted to oppose it next."""
        share = self._background / (self._usual * self._array_factor)
        if share > _STRONG_DIRECT and self._state[-2] < -0.2 * share:
            self._state[4 : self._n : _NUMBERS] += np.pi
            self._state[-2:] *= -1
            self._covariance[-2:] *= -1
            self._covariance[:, -2:] *= -1
            self._cascade = -self._cascade

    def is_still(self, readings: int) -> bool:
        """Whether the beam has stayed in place for so many readings."""
        # Readings that fade suggest a walker who is only turning round.
        readings *= 3 if self._noise > _FADING_NOISE else 1
        if len(self._track) < readings + 8 or self._aperture < 1:
            return False
        thirds = np.array_split(np.array(list(islice(reversed(self._track), readings))), 3)
        return bool(np.ptp([third.mean(axis=0) for third in thirds], axis=0).max() < _STILL)

    def _steer(self, aperture: float) -> None:
        """Use a share of each side, and find the Gram matrix of the terms over that part."""
        self._aperture, self._window = aperture, np.zeros(len(self._taper))
        for path in self._paths:
            self._window[path.grid.span] = path.grid.window(aperture)
        weights = self._window * self._taper / (self._window @ self._taper)
        self._mean_terms = self._terms @ weights
        centred = self._terms - self._mean_terms[:, None]
        values, vectors = np.linalg.eigh(centred * weights @ centred.T)
        self._gram_root = vectors * np.sqrt(np.maximum(values, 0))

    def _correct(self, levels: Complex, y: float) -> None:
        parts = self._cascade * levels
        self.field = field = complex(parts.sum()) + 1e-9
        jacobian = np.zeros(len(self._state))
        jacobian[: self._n], jacobian[-3:-1] = -self._terms @ (parts / field).imag, 1
        expected = math.exp(self._state[-3]) * abs(field)
        self._note_level(y, abs(field))

        spread = self._covariance @ jacobian
        variance = float(jacobian @ spread) + _WHITE * self._noise
        z = min(max((y / expected - 1 - self._state[-2]) / variance**0.5, -3), 3)
        self._state = self._state + spread * (z / variance**0.5)
        self._covariance = self._covariance - np.outer(spread, spread / variance)
        self._noise = max(self._noise * (0.97 + 0.03 * z**2), 5e-4)
        if abs(self._offset[0]) * self._aperture > _LEAST_DITHER / 2:
            self._trend = 0.87 * self._trend + 0.5 * math.copysign(1, spread[0]) * z

    def _note_level(self, y: float, array_factor: float) -> None:
        """Keep the running means, and a cumulative sum test for a beam that is lost."""
        count = self._readings + 1
        expected = self._usual * array_factor
        share = min(y / expected, 2.5)
        threshold = min(max((0.9 * self._background / expected + 1) / 2, 0.45), 0.7)
        self._shortfall = max(self._shortfall + min(threshold - share, 0.25), 0)
        self._usual *= 1 + (share - 1) / min(count + 1, 100)
        self._array_factor += (array_factor - self._array_factor) / min(count, 50)
        self._recent += (share * expected - self._recent) / min(count, 12)
        if count <= 3 * _PROBATION or self._aperture < 1:
            self._first = self._recent

    def _cascade_of(self, numbers: Real) -> Complex:
        phases = (numbers @ self._terms).astype(np.float32)
        return np.asarray(self._taper * (np.cos(phases) + 1j * np.sin(phases)))


def _aberrations(grid: Grid) -> tuple[Real, Real]:
    """Return the terms xy, x³ and xy² (3, n), each of mean square 1, and their usual sizes (3,)."""
    x, y = grid.places
    terms = np.array([x * y, x**3, x * y**2])
    sizes = np.sqrt((terms**2).mean(axis=1))
    return terms / np.maximum(sizes, 1e-9)[:, None], sizes * _ABERRATIONS
