"""Keeping a beam on a moving receiver, from its power alone.

Each trial points the beam a little to one side, and the next to the other. The difference says
where the receiver is, and a Kalman filter keeps its position and speed. Only the line of sight is
followed: echoes and the direct link fade within centimetres, and count as noise.
"""

from collections import deque
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

import numpy as np

from risd.learning.model._directions import Direction, directions_of
from risd.learning.model._fields import Fields, norms
from risd.learning.model._groups import Groups, Indices
from risd.learning.model._paths import PropagationPath
from risd.model import Complex, Real

_DB = 20 / np.log(10)
# A path's numbers are its shape and then its phase, all in radians, and time is in readings.
_NUMBERS = 5
_START = np.array([0.35, 0.35, 0.2, 0.15, 0.3])
_START_SPEED = np.array([0.04, 0.02, 0, 0, 0.3])
_DRIFT = np.array([0.005, 0.005, 0.006, 0.003, 0.03])
_ACCELERATION = np.array([0.0025, 0.0007, 0, 0, 0.05])
_LEVEL_DRIFT_DB = 0.2
_LEAST_TRIAL, _MOST_TRIAL = 0.2, 0.3
_LOST_DB = 7.0
_LOST_READINGS = 6
# A beam that stays within this of where it was, for a while, is on a receiver that stands still.
_STILL = 0.25


@dataclass(frozen=True)
class Beam:
    """A receiver's strongest path on each surface, and their gains in the measurements' unit."""

    paths: list[PropagationPath]
    gains: Complex

    @classmethod
    def within(cls, c: Complex, paths: list[PropagationPath]) -> Self:
        """Pick it out of a cascade (G, M), given its paths with the strongest first."""
        first = {path.grid.name: path for path in reversed(paths)}.values()
        main = sorted(first, key=lambda path: -path.power)
        gains = np.array(
            [path.grid.path(path.shape).conj() @ c[path.grid.members] for path in main]
        )
        phases = np.angle(gains[:, np.abs(gains[0]).argmax()])
        return cls(main, norms(gains) / c.shape[1] ** 0.5 * np.exp(1j * phases))


class Follower:
    """One pattern for the beams of all receivers. Each reads its own, so all are tried at once."""

    def __init__(self, groups: Groups, beams: list[Beam | None], rng: np.random.Generator) -> None:
        self._groups, self._rng, self._count = groups, rng, len(beams)
        self._trackers = {k: BeamTracker(groups, beam) for k, beam in enumerate(beams) if beam}
        self._levels: Complex = np.zeros(0, np.complex128)
        self._fields: Complex = np.zeros((0, 0), np.complex128)

    @property
    def has_heard(self) -> bool:
        return bool(self._fields.size)

    def aim(self) -> Indices:
        """Return the choice that points straight at the receivers."""
        return self._groups.toward(np.sum([t.cascade() for t in self._trackers.values()], axis=0))

    def trial(self) -> Indices:
        slopes = [tracker.trial(self._rng) for tracker in self._trackers.values()]
        return self._groups.toward(np.sum(slopes, axis=0))

    def update(self, choice: Indices, fields: Fields) -> None:
        """Take a trial's measurement (K, M)."""
        amplitudes = np.maximum(norms(fields) / fields.shape[1] ** 0.5, 1e-300)
        for k, tracker in self._trackers.items():
            tracker.update(choice, _DB * np.log(amplitudes[k]))
        if not np.isnan(amplitudes).all():
            self._levels = self._groups.chosen(choice)
            self._fields = np.where(
                np.isnan(fields), self._fields if self.has_heard else 0j, fields
            )

    def is_lost(self) -> bool:
        return any(tracker.is_lost() for tracker in self._trackers.values())

    def is_still(self, readings: int) -> bool:
        return all(tracker.is_still(readings) for tracker in self._trackers.values())

    def beams(self) -> list[Beam | None]:
        return [
            self._trackers[k].beam() if k in self._trackers else None for k in range(self._count)
        ]

    def model(self) -> tuple[Complex, Complex]:
        """Return means (K, M) and cascades (K, G, M) that give the last measurement exactly."""
        means = self._fields.copy()
        cascades = np.zeros((len(means), self._groups.count, means.shape[1]), np.complex128)
        for k, tracker in self._trackers.items():
            c = tracker.cascade()
            cascades[k], means[k] = np.outer(c / (self._levels @ c + 1e-9), means[k]), 0
        return means, cascades

    def directions(self) -> list[Direction]:
        found = []
        for k, tracker in self._trackers.items():
            found += directions_of(self._groups, k, tracker.beam().paths, 0, coherent=False)
        return found


class BeamTracker:
    """An extended Kalman filter on one receiver's beam."""

    def __init__(self, groups: Groups, beam: Beam) -> None:
        paths, size = beam.paths, max(float(norms(beam.gains)), 1e-300)
        gains = beam.gains / size
        self._groups, self._paths = groups, paths
        self._sizes = np.abs(gains)
        n = _NUMBERS * len(paths)
        # The phase of the first path changes no power.
        self._free = np.arange(n) != _NUMBERS - 1

        def spread(of_place: Real, of_speed: Real, of_level: float) -> Real:
            parts = [np.tile(part, len(paths)) * self._free for part in (of_place, of_speed)]
            return np.diag(np.concatenate([*parts, [of_level]]) ** 2)

        places = [np.append(w.shape, np.angle(g)) for w, g in zip(paths, gains, strict=True)]
        #: Every path's numbers, their speeds, and the level in dB.
        self._state = np.concatenate([*places, np.zeros(n), [_DB * np.log(size)]])
        self._covariance = spread(_START, _START_SPEED, 3)
        self._drift = spread(_DRIFT, _ACCELERATION, _LEVEL_DRIFT_DB)
        self._step = np.eye(2 * n + 1) + np.diag(np.arange(n + 1) < n, n)
        self._offset = np.zeros(n)
        self._is_second = False
        self._noise, self._readings = 1.0, 0
        #: The level over the long run.
        self._usual_db = float(self._state[-1])
        self._recent: deque[float] = deque(maxlen=_LOST_READINGS)
        self._path: deque[Real] = deque(maxlen=4096)

    def beam(self) -> Beam:
        """Return the beam as it is now."""
        places = self._state[: len(self._offset)].reshape(-1, _NUMBERS)
        paths = [replace(w, shape=p[:4].copy()) for w, p in zip(self._paths, places, strict=True)]
        return Beam(paths, self._sizes * np.exp(self._usual_db / _DB + 1j * places[:, 4]))

    def cascade(self) -> Complex:
        """Return the paths' sum (G,), of norm 1."""
        return self._cascade(self._state[: len(self._offset)])

    def trial(self, rng: np.random.Generator) -> Complex:
        """Return the cascade (G,) to aim at next: off to a side of what is known least."""
        if self._is_second:
            self._offset = -self._offset
        else:
            doubts = np.sqrt(self._covariance.diagonal()[: len(self._offset)])
            axis = doubts.argmax()
            size = min(max(1.6 * doubts[axis], _LEAST_TRIAL), _MOST_TRIAL)
            self._offset = np.zeros(len(doubts))
            self._offset[axis] = size if rng.random() < 0.5 else -size
        self._is_second = not self._is_second
        return self._cascade(self._state[: len(self._offset)] + self._offset)

    def update(self, choice: Indices, level_db: float) -> None:
        """Take the reading of a trial, or NaN for none, and move on by one reading."""
        if not np.isnan(level_db):
            self._correct(choice, level_db)
        else:
            # A receiver may give no reading just because the beam has left it.
            self._recent.append(-np.inf)
        self._state = self._step @ self._state
        self._covariance = self._step @ self._covariance @ self._step.T + self._drift
        self._path.append(self._state[:2])
        self._readings += 1

    def is_lost(self) -> bool:
        """Whether the beam reads far less than it used to."""
        recent = sorted(self._recent)
        return len(recent) == _LOST_READINGS and recent[-2] < self._usual_db - _LOST_DB

    def is_still(self, readings: int) -> bool:
        """Whether the beam has stayed in place for so many readings."""
        if len(self._path) < readings + 8 or self._readings % (readings // 12):
            return False
        thirds = np.array_split(np.array(list(islice(reversed(self._path), readings))), 3)
        return bool(np.ptp([third.mean(axis=0) for third in thirds], axis=0).max() < _STILL)

    def _correct(self, choice: Indices, level_db: float) -> None:
        n = len(self._offset)
        terms = self._cascade(self._state[:n]) * self._groups.chosen(choice)
        field = terms.sum() + 1e-9
        turns = (terms / field).imag
        slopes = np.zeros(len(self._state))
        for first, path in zip(range(0, n, _NUMBERS), self._paths, strict=True):
            own = turns[path.grid.members]
            slopes[first : first + _NUMBERS] = -_DB * np.append(path.grid.terms @ own, own.sum())
        slopes[-1] = 1
        gain_db = level_db - _DB * np.log(abs(field))
        self._recent.append(gain_db)
        self._usual_db += 0.005 * min(max(gain_db - self._usual_db, -_LOST_DB), _LOST_DB)

        spread = self._covariance @ slopes
        doubt = float(slopes @ spread)
        limit = 3 * (doubt + self._noise) ** 0.5
        miss = min(max(gain_db - self._state[-1], -limit), limit)
        weights = spread / (doubt + self._noise)
        self._state = self._state + weights * miss
        self._covariance = self._covariance - np.outer(weights, spread)
        self._noise *= 0.97 + 0.03 * miss**2 / (doubt + self._noise)
        self._noise = max(self._noise, 0.1)

    def _cascade(self, numbers: Real) -> Complex:
        c = np.zeros(self._groups.count, np.complex128)
        places = numbers.reshape(-1, _NUMBERS)
        for path, size, place in zip(self._paths, self._sizes, places, strict=True):
            c[path.grid.members] = size * np.exp(1j * place[4]) * path.grid.path(place[:4])
        return c


class SagDetector:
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
        # The baseline settles, but too slowly to hide a walk.
        self._usual = self._usual - fall * (self._count < 64) / self._count
        self._sum = np.maximum(self._sum + fall - np.maximum(noise, 0.6), 0)
        return bool((self._sum > 8 * noise).any())
