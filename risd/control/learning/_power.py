"""Power mode: a good pattern from readings of received power alone."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from risd._errors import InputError
from risd.control.learning._groups import Groups, Indices
from risd.control.learning._retrieval import Retrieval
from risd.control.learning._rounds import (
    Learner,
    Measurement,
    Round,
    check_finite,
    check_record,
    decibels,
)
from risd.control.learning._search import Search, random_beam
from risd.control.learning._settings import SoundingSettings
from risd.control.learning._suspects import find_suspects
from risd.model._arrays import Real, States

_RANDOM = 24
_STARTS = 12
_CONFIRM = 5
LEAN = 4.5


class PowerLearner(Learner):
    """Phase retrieval, on patterns that lean toward what it has learned so far."""

    def __init__(self, settings: SoundingSettings, groups: Groups, seed: int) -> None:
        self._goal = settings.goal
        planned = settings.patterns or max(4 * groups.count, 128)
        check_record(8 * planned * groups.count, f"power mode with {groups.count:,} groups")
        self._unit_db = self._expected = self._noise = np.zeros(0)
        super().__init__(settings, groups, planned, seed)

    def _checked(self, measurement: Measurement) -> Real:
        if measurement.ndim != 1:
            raise InputError("power mode needs power_db")
        check_finite("power_db", measurement)
        return np.array(measurement.real, dtype=np.float64)

    def _amplitudes(self, power_db: Measurement) -> Real:
        return np.asarray(10 ** (np.clip(power_db.real - self._unit_db, -120, 120) / 20))

    def _run(self) -> Round:
        groups, rng = self._groups, self._rng
        planned = self._status.probes_planned
        choices = [groups.at_random(rng) for _ in range(_RANDOM)]
        readings = []
        for choice in choices:
            readings.append((yield choice))
        self._unit_db = np.median(readings, axis=0)
        K = len(self._unit_db)
        fit = Retrieval(
            np.array([groups.chosen(c) for c in choices]),
            self._amplitudes(np.array(readings)),
            planned,
        )
        lean = min(0.6, LEAN * np.sqrt(K / groups.count))
        for _ in range(planned - _RANDOM - _CONFIRM):
            beam = groups.toward(random_beam(fit.c, rng))
            choice = np.where(rng.random(groups.count) < lean, beam, groups.at_random(rng))
            fit.add(groups.chosen(choice), self._amplitudes((yield choice)))
            fit.step()
        signs = np.broadcast_to(np.where(np.array(self._goal) == "raise", 1.0, -1.0), K)
        search = Search(groups, fit.mean, fit.c, signs, np.full(K, 1e-4))
        best = max(
            (search.climb(search.start(rng)) for _ in range(_STARTS)),
            key=lambda c: float(search.score(search.field(c))),
        )
        readings = []
        for _ in range(_CONFIRM):
            readings.append((yield best))
        self._expected = self._amplitudes(np.median(readings, axis=0))
        self.best = groups.states(best)
        self._fit = fit
        error, spread = fit.held_out()
        self._noise = error
        self._status = replace(
            self._status, held_out_error_db=decibels(float(np.mean(error / spread)))
        )
        return True

    def _mismatch(self, states: States, measurement: Measurement) -> bool:
        return self._watch.lost(
            self._amplitudes(measurement)[:, None] + 0j,
            self._expected[:, None] + 0j,
            self._noise,
            self._noise * 0 + 0.1,
        )
