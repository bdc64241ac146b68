"""Sounding: the cascade and the direct link from end-to-end channel estimates."""

import itertools
import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from risd.common import InputError
from risd.learning.model._dead_elements import find_suspects, silent_surfaces
from risd.learning.model._design_matrix import DesignMatrix
from risd.learning.model._directions import Direction
from risd.learning.model._fields import Fields, in_units, level_db
from risd.learning.model._groups import Groups, Indices
from risd.learning.model._paths import PropagationPath
from risd.learning.model._pattern_search import PatternSearch
from risd.learning.online._change_detector import energy
from risd.learning.online._fits import Fits
from risd.learning.online._learner import MAX_RECORD_BYTES, Measurement, check_record, check_values
from risd.learning.online._model_learner import (
    FEWEST_FOR_CHECKS,
    ModelLearner,
    RoundResult,
    decibels,
)
from risd.learning.online._probe_session import OPENING, ProbeSession, Stage, nanmedian
from risd.learning.online._settings import SoundingSettings
from risd.learning.online._status import Findings, joined
from risd.learning.online.sounding._estimate import Estimate, Solved, phase_is_random, solve_design
from risd.learning.online.sounding._hadamard import Hadamard, is_order
from risd.model import Complex, Real, States

# What a round measures besides a whole design. The reference pattern gets what the rest leave.
_EXTRA, _LEAST_EXTRA = 44, 32
_HELD_OUT, _LEAST_HELD_OUT = 10, 6
_COMPARISONS = 2
_REFERENCES = 13
# The fewest rows beyond the unknowns, from which the noise is measured.
_SPARE = 8
_CHECK_DELAY_AT = 28
_SHORT_ROUND = 44
# A whole design needs the running fit only for its paths, and to know if it can stop early.
_MOST_FITTED = 320
_WORSE_DB = 1.0

_RANDOM_PHASE = (
    "the phase of E is random from one measurement to the next{}; "
    'lock the radios to one clock, or use mode = "power"'
)
_SMEARED = (
    "the readings{} are smeared: each holds part of the previous pattern; "
    "restart or shorten the receiver's averaging after each decision"
)
_NO_RESPONSE = (
    "the measurements do not follow the patterns; check that the transmitter is on and the "
    "receiver sees the surface, raise sounding.patterns or sounding.group against noise, or use "
    'mode = "power" if the radios share no clock'
)


@dataclass(frozen=True)
class _Probed:
    """What the probes left: the running fits, and the log's rows of the design if it is whole."""

    fits: Fits
    design: Hadamard
    rows: list[int] | None


class SoundingLearner(ModelLearner):
    """Least squares on Hadamard patterns, or fewer of them and a fit with a prior of paths.

    One reference pattern comes back again and again, to show what the gain and the phase do. After
    a whole design, random patterns from the whole alphabet test the fit.
    """

    _is_coherent = True

    def __init__(self, settings: SoundingSettings, groups: Groups, seed: int) -> None:
        self._least_rows = _next_order(max(groups.count + 1 + _SPARE, 2 * OPENING))
        planned = settings.patterns or max(2 * groups.count, self._least_rows + 2 * _LEAST_EXTRA)
        if rows := self._whole_design(planned):
            planned = min(planned, rows + _EXTRA)
        else:
            what = f"{planned:,} measurements of {groups.count:,} groups"
            check_record(DesignMatrix.size(groups, planned), what)
        self._estimates: list[Estimate] = []
        self._unit = np.zeros((0, 1))
        super().__init__(settings, groups, planned, seed)

    def _checked(self, measurement: Measurement) -> Complex:
        if measurement.ndim != 2:
            raise InputError(
                'sounding needs E of shape (K, M); for power_db or a wideband E use mode = "power"'
            )
        check_values("E", measurement)
        longest = max(self._progress.planned, len(self._groups.of))
        check_record(16 * longest * measurement.size, f"sounding with E {measurement.shape}")
        fields = np.array(measurement, dtype=np.complex128)
        fields[np.isnan(fields).any(axis=1)] = np.nan
        return fields

    def _forget_receivers(self) -> None:
        super()._forget_receivers()
        self._estimates = []

    def _short_round(self) -> int:
        # Keeping users apart takes more of the channel than its paths.
        alone = len(self._session.unit) == 1
        return _SHORT_ROUND * len(self._grids) if alone else self._progress.planned

    def _whole_design(self, budget: int) -> int | None:
        """Return the rows of a design that tells all groups apart, if one fits so many patterns."""
        if budget < self._least_rows + _LEAST_EXTRA:
            return None
        return _last_order(max(budget - _EXTRA, self._least_rows))

    def _run(
        self, session: ProbeSession, hints: Sequence[PropagationPath | None]
    ) -> Stage[RoundResult]:
        spare = _COMPARISONS * (1 + (self._incumbent is not None))
        checks = session.left >= FEWEST_FOR_CHECKS + 4
        while (probed := (yield from self._measure_design(session, spare, checks=checks))) is None:
            pass
        if probed.rows is None:
            estimates = [Estimate.of(fit) for fit in probed.fits.each]
        else:
            estimates = yield from self._solve(session, probed, spare)

        best = self._strongest(estimates, self._rng)
        new, old = yield from self._compare(session, best, _COMPARISONS)
        if probed.rows is None:
            estimates = [e.tried(new[:, k]) for k, e in enumerate(estimates)]
        heard = [e for e in estimates if e.responds]
        # The precoder needs a fresh channel, so an old one stays only if it is clearly better.
        worse_db = np.nan_to_num(nanmedian(level_db(old)) - nanmedian(level_db(new))).mean()
        if not heard:
            # With no response to the patterns, a delay can only have been seen by chance.
            session.faults.pop("delay", None)
        is_new = heard and (worse_db < _WORSE_DB or not self._estimates)
        shares = [e.error / e.variation for e in heard or estimates]
        strength = _strength(estimates)
        elements, columns = ({}, {}) if strength is None else find_suspects(self._groups, strength)
        findings = Findings(
            held_out_error_db=decibels(float(np.mean(shares))),
            directions=self._publish(estimates, probed.fits, best) if is_new else [],
            suspect_elements=elements,
            suspect_columns=columns,
            warning=joined(*session.warnings(), self._diagnosis(session, estimates)),
        )
        return RoundResult(findings, has_pattern=bool(self._estimates))

    def _measure_design(
        self, session: ProbeSession, spare: int, *, checks: bool
    ) -> Stage[_Probed | None]:
        """Measure a design, or as much of it as is useful. Return None to start again."""
        groups, budget = self._groups, session.left
        size = self._whole_design(budget) or max(self._least_rows, _next_order(budget))
        is_whole = size < budget
        design = Hadamard(size, groups.count, self._rng)
        choices = _endlessly(design)
        rows = list((yield from session.open(choices)))
        if checks:
            yield from session.choose_reference()
        capacity = MAX_RECORD_BYTES // DesignMatrix.size(groups, 1)
        fits = Fits(groups, self._grids, session, rows, most=capacity)
        self._interim = partial(self._best_so_far, fits)
        may_stop = self._settings.patterns is None and len(fits.each) == 1
        every = (
            max(math.ceil(size / _REFERENCES), 1) if is_whole else max(budget // _REFERENCES, 24)
        )

        while session.left > spare and (len(rows) < size or not is_whole):
            is_focused = not is_whole and len(fits.each) == 1 and fits.are_paths()
            choice = fits.probe(self._rng, focused=True) if is_focused else next(choices)
            fields = yield from session.read(choice)
            rows.append(len(session.log) - 1)
            if len(rows) <= min(capacity, _MOST_FITTED if is_whole else capacity):
                fits.add(choice, fields, rows[-1])
                fits.work()
                share_left = session.left / self._progress.planned
                if may_stop and fits.are_paths() and fits.can_gain_little(share_left):
                    return _Probed(fits, design, None)

            is_invalid = False
            if len(rows) == _CHECK_DELAY_AT:
                # Too many holes, and the design is no longer orthogonal.
                is_whole &= bool(np.isnan(session.scaled(rows)).mean(axis=(0, 2)).min() < 0.25)
                is_invalid = checks and (yield from session.check_delay(self._opposites(fits)))
            is_due = len(rows) % every == 0 or len(rows) == size
            owed = is_whole * (size - len(rows) + _LEAST_HELD_OUT)
            if is_due and not is_invalid and session.left > spare + owed:
                dropped = yield from session.check_gain()
                is_invalid = dropped is None
                fits.allow_for(dropped or 0)
            if is_invalid and session.left > spare + 2 * OPENING:
                return None
        return _Probed(fits, design, rows[:size] if is_whole else None)

    def _solve(self, session: ProbeSession, probed: _Probed, spare: int) -> Stage[list[Estimate]]:
        """Fit the design a little at a time, while measuring the patterns that will test it."""
        assert probed.rows is not None
        groups, K = self._groups, len(probed.fits.each)
        tests = [groups.at_random(self._rng) for _ in range(_HELD_OUT)]
        measured = session.scaled(range(len(session.log)))
        solved: list[Solved] = []

        def work() -> Generator[None, None, None]:
            for k, fit in enumerate(probed.fits.each):
                fields = np.asarray(measured[:, k], np.complex128)
                solved.append(
                    solve_design(fields, probed.rows or [], session.references, probed.design)
                )
                for _ in range(3):
                    yield
                    fit.prior.adapt(solved[-1].c, 0)
                yield

        pieces, rows = work(), []
        for choice in tests:
            for _ in itertools.islice(pieces, math.ceil(4 * K / _HELD_OUT)):
                pass
            if session.left > spare:
                yield from session.read(choice)
                rows.append(len(session.log) - 1)
        if (smeared := np.array([each.is_smeared for each in solved])).any():
            session.faults.setdefault("delay", _SMEARED.format(session.at(smeared)))
        levels = groups.chosen(np.array(tests))[: len(rows)]
        held_out = session.scaled([0, *rows])[1:]
        return [
            each.estimate(fit.prior, self._grids, rows, levels, held_out[:, k])
            for k, (each, fit) in enumerate(zip(solved, probed.fits.each, strict=True))
        ]

    def _opposites(self, fits: Fits) -> tuple[Indices, Indices]:
        """Return two beams of opposite phase, which differ more than any two random patterns."""
        slope = fits.c.sum(axis=1)
        return self._groups.toward(slope), self._groups.toward(-slope)

    def _best_so_far(self, fits: Fits) -> Indices:
        return self._strongest([Estimate.of(fit) for fit in fits.each], np.random.default_rng(0))

    def _strongest(self, estimates: list[Estimate], rng: np.random.Generator) -> Indices:
        """Return a pattern that is strong at every receiver, to stand in for the solver's."""
        picks = [(e, energy(e.c.T).argmax()) for e in estimates]
        mean = np.array([e.mean[antenna] for e, antenna in picks])
        c = np.column_stack([e.c[:, antenna] for e, antenna in picks])
        ones = np.ones(len(mean))
        return PatternSearch(self._groups, mean, c, ones, 0.01 * ones).start(rng)

    def _publish(self, estimates: list[Estimate], fits: Fits, best: Indices) -> list[Direction]:
        means, cascades = np.array([e.mean for e in estimates]), np.array([e.c for e in estimates])
        directions = self._keep(means, cascades, fits.each)
        assert self._model is not None
        self.channel, self.served = self._groups.channel(*self._model, shared=False), None
        self._estimates, self._unit, self._incumbent = estimates, self._session.scale, best
        return directions

    def _diagnosis(self, session: ProbeSession, estimates: list[Estimate]) -> str | None:
        unmoved = np.array([not e.responds for e in estimates])
        if unmoved.any() and session.references:
            repeats = np.asarray(session.scaled(session.references), np.complex128)
            random = [
                is_unmoved and phase_is_random(repeats[:, k])
                for k, is_unmoved in enumerate(unmoved)
            ]
            if any(random):
                return _RANDOM_PHASE.format(session.at(np.array(random)))
        if unmoved.all():
            return _NO_RESPONSE
        strength = _strength(estimates)
        if len(self._groups.layout) > 1 and strength is not None:
            silent = ", ".join(silent_surfaces(self._groups, strength))
            return f"no receiver sees any effect of surface {silent}" if silent else None
        return None

    def _mismatch(self, states: States, fields: Fields) -> bool:
        levels = self._groups.levels_in(states)
        if levels is None:
            return False
        return self._detector.lost(
            np.asarray(in_units(fields, self._unit), np.complex128),
            np.array([e.mean + levels @ e.c for e in self._estimates]),
            noise=np.array([e.error for e in self._estimates]),
            floor=np.array([e.variation for e in self._estimates]),
        )


def _strength(estimates: list[Estimate]) -> Real | None:
    """Return each group's power over the noise (G,), if a whole design has shown it."""
    known = [e.strength for e in estimates if e.responds and e.strength is not None]
    return np.mean(known, axis=0) if known else None


def _endlessly(design: Hadamard) -> Generator[Indices, None, None]:
    for row in itertools.cycle(range(design.rows)):
        yield design.choice(row)


def _next_order(rows: int) -> int:
    return next(filter(is_order, itertools.count(rows)))


def _last_order(rows: int) -> int:
    return next(filter(is_order, range(rows, 0, -1)))
