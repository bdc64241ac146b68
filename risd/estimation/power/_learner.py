"""Power mode: a good pattern from readings of received power alone."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from risd.common import InputError
from risd.estimation._dead_elements import find_suspects
from risd.estimation._groups import Groups, Indices
from risd.estimation._learner import (
    Learner,
    Measurement,
    Round,
    check_finite,
    check_record,
    decibels,
)
from risd.estimation._settings import SoundingSettings
from risd.estimation.power._beams import Beams
from risd.estimation.power._nulls import deepen
from risd.estimation.power._pattern_search import PatternSearch
from risd.estimation.power._record import Record
from risd.estimation.power._retrieval import Retrieval
from risd.model import Real, States

_RANDOM = 24
_STARTS = 12
_CONFIRM = 10
_FEWEST = 64
_MOST_RECEIVERS = 32
# The fit keeps up if it takes one step in every G / 128 readings, and no call then takes long.
_GROUPS_A_STRIDE = 128
# Readings for each group below which there is no time to learn the whole channel.
_ENOUGH_FOR_ALL = 3
# A null counts as this power, against a random pattern's, in judging whether it has been lost.
_NULL_FLOOR = 0.03


class PowerLearner(Learner):
    """Phase retrieval, on patterns that follow what it has learned so far.

    A round reads a few random patterns for the scale, then beams, then if need be deepens the
    nulls, and last reads the best pattern a few times, to know what tracking should see.
    """

    def __init__(self, settings: SoundingSettings, groups: Groups, seed: int) -> None:
        planned = settings.patterns or max(4 * groups.count, 2 * _FEWEST)
        if planned < _FEWEST:
            raise InputError(f"power mode needs at least {_FEWEST} patterns, not {planned}")
        what = f"{planned:,} readings of {groups.count:,} groups"
        check_record(Record.size(groups, planned), what)
        self._signs: Real = np.where(np.array(settings.goal) == "raise", 1.0, -1.0)
        self._for_nulls = max(16, planned // 12) if (self._signs < 0).any() else 0
        self._unit_db = self._expected = self._noise = np.zeros(0)
        super().__init__(settings, groups, planned, seed)

    def _checked(self, measurement: Measurement) -> Real:
        if measurement.ndim == 2 and measurement.shape[1] == 1:
            check_finite("E", measurement)
            measurement = 20 * np.log10(np.clip(np.abs(measurement[:, 0]), 1e-300, 1e300))
        if measurement.ndim != 1 or np.iscomplexobj(measurement):
            raise InputError(
                f"power mode needs power_db, or E of one antenna, not E {measurement.shape}"
            )
        check_finite("power_db", measurement)
        K = len(measurement)
        if K > _MOST_RECEIVERS:
            raise InputError(f"power mode takes at most {_MOST_RECEIVERS} receivers, not {K:,}")
        if self._signs.ndim and len(self._signs) != K:
            raise InputError(
                f"a measurement has {K} readings, but sounding.goal lists {len(self._signs)}"
            )
        check_record(128 * self._status.probes_planned * K, f"the readings of {K:,} receivers")
        return np.clip(measurement.real.astype(np.float64), -1e9, 1e9)

    def _run(self) -> Round:
        groups = self._groups
        choices = [groups.at_random(self._rng) for _ in range(_RANDOM)]
        readings = yield from _each(choices)
        self._unit_db = np.median(readings, axis=0)
        random = self._amplitudes(readings)

        capacity = self._status.probes_planned - self._for_nulls - _CONFIRM
        fit = Retrieval(groups, np.array([groups.chosen(c) for c in choices]), random, capacity)
        best = yield from self._in_amplitudes(self._learn(fit, capacity - _RANDOM))
        confirmed = self._amplitudes((yield from _each([best] * _CONFIRM)))

        self.best = groups.states(best)
        self._expected = np.median(confirmed, axis=0)
        self._noise = np.sort((confirmed - self._expected) ** 2, axis=0)[:-2].mean(axis=0) * 2
        self._report(fit, self._expected**2 / (np.minimum(random, 4) ** 2).mean(axis=0))
        return True

    def _learn(self, fit: Retrieval, readings: int) -> Generator[Indices, Real, Indices]:
        groups, rng = self._groups, self._rng
        short = self._status.probes_planned < _ENOUGH_FOR_ALL * groups.count
        beams = Beams(groups, fit, rng, focused=short and not self._for_nulls)
        stride = max(1, groups.count // _GROUPS_A_STRIDE)
        optima = []
        for left in range(readings, 0, -1):
            choice = beams.draw()
            fit.add(groups.chosen(choice), (yield choice))
            if left % stride == 0:
                fit.step()
            if left <= _STARTS:
                search = self._search(fit)
                optima.append(search.climb(search.start(rng)))

        search = self._search(fit)
        best = search.climb(max(optima, key=lambda c: float(search.score(search.field(c)))))
        if self._for_nulls:
            best = yield from deepen(search, best, self._for_nulls, rng)
        return best

    def _search(self, fit: Retrieval) -> PatternSearch:
        signs = np.broadcast_to(self._signs, fit.mean.shape)
        # Changing a group moves its level by 2, so this is the error of two changes.
        return PatternSearch(self._groups, fit.mean, fit.c, signs, floor=8 * fit.uncertainty())

    def _in_amplitudes(
        self, stage: Generator[Indices, Real, Indices]
    ) -> Generator[Indices, Measurement, Indices]:
        """Run a stage, turning the readings that it is sent into amplitudes."""
        choice = next(stage)
        while True:
            reading = yield choice
            try:
                choice = stage.send(self._amplitudes(reading))
            except StopIteration as end:
                return np.asarray(end.value)

    def _amplitudes(self, power_db: Measurement) -> Real:
        return np.asarray(10 ** (np.clip(power_db.real - self._unit_db, -120, 120) / 20))

    def _report(self, fit: Retrieval, gains: Real) -> None:
        error, spread = fit.held_out()
        gain_db = [decibels(gain) for gain in gains]
        unmoved = np.flatnonzero(self._signs * np.array(gain_db) < 1)
        warning = None
        if unmoved.size:
            which = ", ".join(map(str, unmoved[:8]))
            warning = (
                f"the best pattern gains under 1 dB at receiver {which}; "
                "check that it sees the surface, or raise sounding.patterns or sounding.group"
            )
        strength = (np.abs(fit.c) ** 2 / fit.uncertainty()).mean(axis=1)
        elements, columns = find_suspects(self._groups, strength)
        self._status = replace(
            self._status,
            held_out_error_db=decibels(float(np.mean(error / spread))),
            gain_db=gain_db,
            suspect_elements=elements,
            suspect_columns=columns,
            warning=warning,
        )

    def _mismatch(self, states: States, measurement: Measurement) -> bool:
        free = self._groups.free
        if self.best is None or not np.array_equal(states[free], self.best[free]):
            return False
        return self._changes.lost(
            self._amplitudes(measurement)[:, None].astype(np.complex128),
            self._expected[:, None].astype(np.complex128),
            noise=self._noise,
            floor=np.full_like(self._noise, _NULL_FLOOR),
        )


def _each(choices: list[Indices]) -> Generator[Indices, Measurement, Real]:
    """Measure each choice, and return the readings (T, K)."""
    readings = []
    for choice in choices:
        readings.append((yield choice))
    return np.array(readings)
