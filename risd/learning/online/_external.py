"""A baseline or a user's learner, run in the daemon's rounds."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from risd.common import InputError, is_plugin_name, plugin_label
from risd.learning.baselines import find_learner
from risd.learning.model._fields import Fields, norms
from risd.learning.model._groups import Groups, Indices
from risd.learning.online._change_detector import ChangeDetector
from risd.learning.online._learner import (
    Measurement,
    OnlineLearner,
    StateStage,
    amplitudes_of,
    default_readings,
)
from risd.learning.online._probe_session import Stage, nanmedian
from risd.learning.online._settings import SoundingSettings
from risd.learning.online._states import CONTINUOUS, STATIC, Event, State
from risd.learning.online._status import Findings, LearnerStatus
from risd.model import FREE, Aperture, Real, States

#: Runs `function(*arguments)`, given first the name of the plug-in whose code that is.
Guard = Callable[..., Any]

_COMPARISONS = 3
_KEPT = "the learner's pattern read no better than the earlier one, which stays"
_UNHEARD = "no reading of the round heard anything; check the transmitter and the receiver"


def unguarded(_label: str, function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


class ExternalLearner(OnlineLearner):
    """Makes a new object of the class for each round, and tells it `patterns` readings.

    Its `best()` is then measured, in turn with the earlier pattern, and the better one is held.
    With `follow` the object goes on asking instead. A stage's choices are states here.
    """

    def __init__(
        self,
        settings: SoundingSettings,
        aperture: Aperture,
        groups: Groups,
        guard: Guard,
        *,
        is_coherent: bool,
    ) -> None:
        planned = settings.patterns or default_readings(groups)
        super().__init__(settings, groups, planned, CONTINUOUS if settings.follow else STATIC)
        self._aperture, self._is_coherent = aperture, is_coherent
        is_plugin = is_plugin_name(settings.learner)
        self._label = plugin_label(settings.learner) if is_plugin else settings.learner
        self._guard = guard if is_plugin else unguarded
        self._signs = np.where(np.array(settings.goal) == "raise", 1.0, -1.0)
        self._object: Any = None
        self._detector = ChangeDetector(settings.mismatch_db)
        #: The levels (K,) in dB that the pattern being served gave, if they are known.
        self._served_db: Real | None = None

    def best(self) -> States:
        return np.maximum(self._aperture.held, 0) if self.served is None else self.served

    def status(self) -> LearnerStatus:
        return replace(super().status(), learner=self._label)

    def _checked(self, measurement: Measurement) -> Fields:
        amplitudes = amplitudes_of(measurement, self._settings.goal)
        is_one_field = measurement.ndim == 2 and measurement.shape[1] == 1
        return measurement + 0j if self._is_coherent and is_one_field else amplitudes

    def _forget_receivers(self) -> None:
        self._served_db = None

    def _states_of(self, choice: Indices) -> States:
        return np.where(self._aperture.held == FREE, choice, self._aperture.held).astype(np.int16)

    def _stage_of(self, state: State) -> StateStage:
        stages: dict[State, Callable[[], StateStage]] = {
            State.PROBING: self._probe,
            State.HOLDING: self._hold,
            State.FOLLOWING: self._follow,
        }
        return stages[state]()

    def _probe(self) -> Stage[Event]:
        self._progress.begin()
        self._object, was_heard = self._guard(self._label, self._make), False
        for _ in range(self._progress.planned):
            was_heard |= yield from self._step()
        best, warning = self._states_of(self._pattern("best")), None if was_heard else _UNHEARD
        if self._settings.follow:
            self.served = best
        elif not (yield from self._serve_the_better(best)):
            warning = warning or _KEPT
        self._findings = Findings(warning=warning)
        self._progress.end()
        return Event.LEARNED

    def _follow(self) -> Stage[Event]:
        while True:
            yield from self._step()
            self.served = self._states_of(self._pattern("best"))

    def _hold(self) -> StateStage:
        self._detector.reset()
        assert self._served_db is not None
        unit, ones = 10 ** (self._served_db[:, None] / 20), np.ones(len(self._served_db))
        while True:
            measured = np.minimum(norms((yield None))[:, None] / unit, 1e6) + 0j
            if np.array_equal(self._told[self._groups.free], self.best()[self._groups.free]) and (
                self._detector.lost(
                    measured, ones[:, None].astype(complex), noise=0 * ones, floor=ones
                )
            ):
                self._progress.mismatches += 1
                return Event.MISMATCH

    def _step(self) -> Stage[bool]:
        """Have one pattern measured, and tell the object. Return whether anything was heard."""
        asked = self._pattern("ask")
        fields = yield asked
        told = fields[:, 0] if np.iscomplexobj(fields) else self._signs * _db(fields)
        reading = told.item() if told.size == 1 else told
        self._guard(self._label, lambda: self._object.tell(asked.astype(np.int16), reading))
        return bool((norms(fields) > 0).any())

    def _serve_the_better(self, new: States) -> Stage[bool]:
        """Measure a pattern, and any earlier one. Return whether the new one is served."""
        old = None if self._served_db is None else self.served
        rivals = [new] if old is None or np.array_equal(new, old) else [new, old]
        readings = []
        for states in rivals * _COMPARISONS:
            readings.append(_db((yield states.astype(np.intp))))
        levels = [nanmedian(readings[first :: len(rivals)]) for first in range(len(rivals))]
        winner = int(len(rivals) > 1 and np.nansum(self._signs * (levels[0] - levels[1])) <= 0)
        self.served, self._served_db = rivals[winner], np.nan_to_num(levels[winner])
        return winner == 0

    def _make(self) -> Any:
        aperture, make = self._aperture, find_learner(self._settings.learner)
        is_uniform = len(aperture.alphabets) == 1 and (aperture.held == FREE).all()
        shapes = [grid.shape for grid in self._groups.layout.values()]
        made = make(shapes, aperture.alphabets[0] if is_uniform else aperture)
        for name in "ask", "tell", "best":
            if not callable(getattr(made, name, None)):
                raise InputError(f"it has no method {name}(); a learner needs ask, tell and best")
        return made

    def _pattern(self, method: str) -> Indices:
        """Return what `ask` or `best` gives, checked within the guard so that it is named."""

        def checked() -> Indices:
            return _as_states(getattr(self._object, method)(), self._aperture, method)

        states: Indices = self._guard(self._label, checked)
        return states


def _db(fields: Fields) -> Real:
    """Return the power (K,) in dB. Nothing heard is −3,000 dB, so that sums stay finite."""
    return np.asarray(20 * np.log10(np.maximum(norms(fields), 1e-150)))


def _as_states(value: Any, aperture: Aperture, method: str) -> Indices:
    wanted = f"it must return {aperture.elements:,} whole numbers, one state for each element"
    try:
        states = np.ravel(value)
    except ValueError:
        states = np.array([None])
    if states.dtype.kind not in "biuf":
        raise InputError(f"{method}() returned {type(value).__name__}; {wanted}")
    if states.size != aperture.elements:
        raise InputError(f"{method}() returned {states.size:,} values; {wanted}")
    sizes = aperture.sizes[aperture.table_of]
    is_valid = (states >= 0) & (states == np.round(states * 1.0))
    is_valid &= np.where(aperture.held == FREE, states < sizes, states < 1 << 15)
    if not is_valid.all():
        at = int(is_valid.argmin())
        raise InputError(
            f"{method}() gave element {at} the state {states[at]}, "
            f"but its states are 0 to {sizes[at] - 1}"
        )
    return states.astype(np.intp)
