"""Whether a log's readings determine a channel, judged on patterns that the fit has not seen."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.stats import rankdata

from risd.common import InputError
from risd.learning.model._groups import Groups
from risd.learning.offline._coverage import are_tied, find_tile
from risd.learning.offline._fit import LogFit, fit_readings
from risd.learning.offline._posterior import GainStep
from risd.learning.offline._ranking import isolated_peaks
from risd.learning.offline._readings import Readings
from risd.model import FREE, Mask, Real, States, SurfaceSet

_FEWEST_PATTERNS = 32
_FOLDS = 5
#: Further fifths are held out until there are so many patterns to judge by.
_ENOUGH_HELD = 60
# Predictions must follow the held-out readings this well, and by so many standard errors.
_LEAST_CORRELATION, _LEAST_SIGNIFICANCE = 0.3, 4
_LEAST_VARIED = 0.9
# The squared distances of an element's states from one line, summed over the patterns.
_LEAST_OFF_LINE = 1.5
# An outlier is so many standard deviations from what the other readings predict, and so many dB.
_OUTLIER_DEVIATIONS, _OUTLIER_DB = 7, 6.0
# The significance at which a step in gain is worth a new fit, and at which it is reported.
_POSSIBLE_STEP, _CERTAIN_STEP = 3.0, 5.0
_LEAST_STEP_DB = 1.5
_STEP_FITS = 3


@dataclass(frozen=True)
class Check:
    """What was measured for held-out patterns, and what was predicted, in dB.

    `fits` are those that made the predictions, each to a part of the log.
    """

    measured: Real
    predicted: Real
    with_phase: bool
    fits: list[LogFit]

    @property
    def error_db(self) -> float:
        """The root mean square."""
        return float(np.sqrt(np.mean((self.predicted - self.measured) ** 2)))

    @property
    def median_error_db(self) -> float:
        """Which says more where some readings lie in deep nulls."""
        return float(np.median(np.abs(self.predicted - self.measured)))

    @property
    def error_power(self) -> float:
        """The power of the error in the weaker fields, of which an amplitude shows half."""
        is_weak = self.predicted <= np.median(self.predicted)
        errors = 10 ** (self.measured[is_weak] / 20) - 10 ** (self.predicted[is_weak] / 20)
        return float(2 * np.mean(errors**2))

    @property
    def spread_db(self) -> float:
        return float(np.std(self.measured))

    @property
    def significance(self) -> float:
        """The t statistic of Spearman's rank correlation, or 0 if that is weak.

        An error in dB would also count the noise against the model.
        """
        if len(self.measured) < 3 or not (np.ptp(self.measured) and np.ptp(self.predicted)):
            return 0
        r = float(np.corrcoef(rankdata(self.measured), rankdata(self.predicted))[0, 1])
        t = r * math.sqrt((len(self.measured) - 2) / max(1 - r**2, 1e-12))
        return t if r > _LEAST_CORRELATION else 0

    @property
    def is_large_enough(self) -> bool:
        return len(self.measured) >= 2 * _FOLDS

    @property
    def is_convincing(self) -> bool:
        return self.significance > _LEAST_SIGNIFICANCE


@dataclass(frozen=True)
class Verdict:
    """What one receiver's readings show.

    Attributes:
        readings: with a step in gain taken out, and no outlier among those that are fitted.
        is_outlier: (R,).
        channel: None if the log cannot determine one, and then `reason` says why.
        check: None if no fit was tried.
        warnings: what is wrong with the readings.
    """

    readings: Readings
    is_outlier: Mask
    channel: LogFit | None = None
    check: Check | None = None
    reason: str = ""
    warnings: list[str] = field(default_factory=list)


def judge(surfaces: SurfaceSet, readings: Readings) -> Verdict:
    """Fit the readings, if a fit to a part of their patterns predicts the rest.

    Raises:
        InputError: nothing was heard.
    """
    if not readings.is_fitted.any():
        raise InputError("the receiver heard nothing with any pattern")
    warnings = []
    if readings.is_held_out.all():
        readings = replace(readings, is_held_out=~readings.is_held_out)
        warnings.append("the lines of --hold-out hold every pattern, so random ones are held out")
    is_peak = isolated_peaks(readings.power_db) & (readings.counts == 1)
    tile = find_tile(surfaces, readings.states[readings.is_fitted])
    groups = Groups(surfaces.aperture, surfaces.shapes, tile)
    is_tied = are_tied(groups, readings.states)
    readings = replace(readings, is_fitted=readings.is_fitted & is_tied & ~is_peak)

    verdict = Verdict(readings, is_peak)
    # Where the oscillators are not locked, the phases are noise and the powers may still do.
    for with_phase in (True, False) if readings.gains is not None else (False,):
        known = readings.states[readings.is_fitted & ~readings.is_held_out]
        if reason := _insufficiency(surfaces, groups, known, with_phase):
            verdict = replace(verdict, reason=reason)
            continue
        verdict = _Attempt(surfaces, tile, with_phase).judge(readings, is_peak, is_tied)
        if verdict.channel is not None:
            break
    warnings += verdict.warnings + _outlier_warnings(verdict, readings)
    return replace(verdict, warnings=warnings)


@dataclass(frozen=True)
class _Attempt:
    """The fit of a log's complex readings, or of its powers alone."""

    surfaces: SurfaceSet
    tile: tuple[int, int]
    with_phase: bool

    def judge(self, readings: Readings, is_peak: Mask, is_tied: Mask) -> Verdict:
        channel, readings, warnings = self._without_gain_step(readings)
        if warnings:
            is_peak = is_peak | isolated_peaks(readings.power_db) & (readings.counts == 1)
        assert channel.posterior is not None
        rows = np.flatnonzero(readings.is_fitted)
        rows = rows[channel.posterior.studentised() > _OUTLIER_DEVIATIONS]
        errors_db = readings.power_db[rows] - channel.predict(readings.states[rows])
        is_outlier = np.isin(np.arange(len(readings)), rows[np.abs(errors_db) > _OUTLIER_DB])
        cleaned = replace(readings, is_fitted=readings.is_fitted & ~is_outlier & ~is_peak)

        check = _held_out(lambda rows: self._fit(cleaned, rows), cleaned, self.with_phase)
        if not check.is_convincing:
            reason = "the model does not predict the held-out readings"
            if not check.is_large_enough:
                reason = "too few patterns are held out to judge a fit by; give --hold-out more"
            return Verdict(cleaned, is_peak | is_outlier, None, check, reason, warnings)
        # A pattern that is far better than all others is no outlier if the model agrees.
        rows = np.flatnonzero(is_tied & ~readings.is_fitted | is_peak)
        excess_db = readings.power_db[rows] - channel.predict(readings.states[rows])
        is_high = readings.power_db[rows] > np.median(readings.power_db)
        is_outlier[rows] = is_high & (excess_db > _OUTLIER_DB + check.error_db)
        is_fitted = (readings.is_fitted | is_peak & is_tied) & ~is_outlier
        if not np.array_equal(is_fitted, readings.is_fitted):
            readings = replace(readings, is_fitted=is_fitted)
            channel = self._fit(readings, is_fitted, with_posterior=True)
        return Verdict(readings, is_outlier, channel, check, "", warnings)

    def _without_gain_step(self, readings: Readings) -> tuple[LogFit, Readings, list[str]]:
        """Fit all readings. If the gain stepped, estimate that step and the channel in turn."""
        rows = readings.is_fitted
        first = channel = self._fit(readings, rows, with_posterior=True)
        removed: GainStep | None = None
        for count in range(_STEP_FITS + 1):
            assert channel.posterior is not None
            step = channel.posterior.gain_step(removed)
            if step.significance < _POSSIBLE_STEP or abs(step.size_db) < _LEAST_STEP_DB / 2:
                return first, readings, []
            is_same = removed and (step.index, round(step.size_db - removed.size_db)) == (
                removed.index,
                0,
            )
            if is_same or count == _STEP_FITS:
                break
            removed = step
            channel = self._fit(readings.without(step, rows), rows, with_posterior=True)
        if step.significance < _CERTAIN_STEP or abs(step.size_db) < _LEAST_STEP_DB:
            return first, readings, []
        warning = (
            f"the receiver's gain changed by {step.size_db:+.1f} dB near "
            f"{readings.places[np.flatnonzero(rows)[step.index]]}. Earlier readings are brought "
            "to the later gain; switch automatic gain control off, and keep the scene still"
        )
        return channel, readings.without(step, rows), [warning]

    def _fit(self, readings: Readings, rows: Mask, with_posterior: bool = False) -> LogFit:
        gains = readings.gains if self.with_phase else None
        fit = fit_readings(
            self.surfaces,
            readings.states[rows],
            (readings.power_db if gains is None else gains)[rows],
            readings.counts[rows],
            tile=self.tile,
            with_posterior=with_posterior,
        )
        return replace(fit, reduce=readings.reduce)


def _held_out(fit: Callable[[Mask], LogFit], readings: Readings, with_phase: bool) -> Check:
    """Predict the patterns that the user holds out, or else cross-validate on random fifths."""
    rows = readings.is_fitted
    tests = [rows & readings.is_held_out]
    if not tests[0].any():
        folds = np.full(len(rows), -1)
        folds[rows] = np.random.default_rng(0).permutation(rows.sum()) % _FOLDS
        tests = [folds == fold for fold in range(_FOLDS)]
    check = Check(np.zeros(0), np.zeros(0), with_phase, [])
    for test in tests:
        fitted = fit(rows & ~test)
        measured = np.append(check.measured, readings.power_db[test])
        predicted = np.append(check.predicted, fitted.predict(readings.states[test]))
        check = Check(measured, predicted, with_phase, [*check.fits, fitted])
        if len(measured) >= _ENOUGH_HELD and not 0 < check.significance <= _LEAST_SIGNIFICANCE:
            break
    return check


def _insufficiency(surfaces: SurfaceSet, groups: Groups, states: States, with_phase: bool) -> str:
    """Say why these patterns determine no channel, however well a fit predicts similar ones."""
    is_free = surfaces.aperture.held == FREE
    elements = int(is_free.sum())
    if len(states) < min(_FEWEST_PATTERNS, max(2 * groups.count + 2, 2 * _FOLDS)):
        count = f"{len(states)} pattern{' is' if len(states) == 1 else 's are'}"
        return f"{count} too few for {elements} elements"
    varied = int((np.ptp(states, axis=0) > 0)[is_free].sum())
    if varied < _LEAST_VARIED * elements:
        return f"only {varied} of {elements} elements ever change their state"
    for name, members in () if with_phase else groups.on_each_surface().items():
        # Powers cannot tell a channel from its mirror image in the line through two states.
        values = np.array(surfaces.spec(name).alphabet.values)
        used = states[:, groups.leaders[members]]
        scale = np.abs(values).max() ** 2
        if _off_line(values[used]) < _LEAST_OFF_LINE * scale and _off_line(values) > scale / 100:
            phases = np.count_nonzero(values)
            return (
                f"each element of {name} takes only 2 of its {phases} phases in nearly all "
                "patterns, and powers cannot tell such a channel from its mirror image"
            )
    return ""


def _off_line(values: np.ndarray) -> float:
    """Return the squared distances of points (R, …) from the nearest line, summed over R."""
    centred = values - values.mean(axis=0)
    total, aligned = (np.abs(centred) ** 2).sum(axis=0), np.abs((centred**2).sum(axis=0))
    return float(np.mean(total - aligned) / 2)


def _outlier_warnings(verdict: Verdict, logged: Readings) -> list[str]:
    levels = np.where(verdict.is_outlier, logged.power_db, logged.dropped_db)
    rows = np.flatnonzero(~np.isnan(levels))
    if not rows.size:
        return []
    rows = rows[np.argsort(-levels[rows])]
    named = [f"{levels[row]:.2f} dB for the pattern of {logged.places[row]}" for row in rows[:3]]
    named += [f"{len(rows) - 3} more"] * (len(rows) > 3)
    what = "an outlier" if len(rows) == 1 else "outliers"
    return [f"left out as {what}: {', '.join(named)}. To check, measure again with --repeats"]
