"""The choice between the fitted pattern and the best measured one, for one receiver or several."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from risd.common import InputError
from risd.files import reduced
from risd.learning.model._groups import Groups
from risd.learning.offline._coverage import are_tied, interpolated_fields
from risd.learning.offline._fit import to_db
from risd.learning.offline._search import Target, best_pattern
from risd.learning.offline._validation import Verdict
from risd.model import Real, States, SurfaceSet

_MOST_RANKED = 3
_LEAD_DB = 6.0
# A beam survives an error in up to this share of its pattern. A null survives none.
_FAR_SHARE = 0.5
# What is left in a null is exponentially distributed, and seldom this many times its mean.
_NULL_MARGIN = 2.5
# A fit should have succeeded with so many patterns for each group. This spread may be all noise.
_AMPLE, _NOISE_DB = 1.5, 1.3


@dataclass(frozen=True)
class Scored:
    """A pattern (N,), its power (K,) at each receiver, and its readings at the first of them."""

    states: States
    power_db: Real
    readings: int = 0


@dataclass(frozen=True)
class Choice:
    """The pattern to use.

    Attributes:
        best: that pattern, which is the fitted one or the first measured one.
        measured: the best few of the log, the best first.
        fitted: the best by the fitted channels, if every receiver has one.
        reason: why the fitted one was not chosen.
        warnings: for each receiver, what is wrong with its readings.
    """

    best: Scored
    measured: list[Scored]
    fitted: Scored | None
    reason: str
    warnings: list[list[str]]

    @property
    def origin(self) -> str:
        return "fitted" if self.best is self.fitted else "measured"


def choose_pattern(
    surfaces: SurfaceSet, verdicts: Sequence[Verdict], signs: Sequence[int]
) -> Choice:
    """Maximise the sum of the receivers' powers in dB, each times +1 to raise or −1 to suppress it.

    The fitted pattern is chosen only if it beats the best measured one by more than its error.
    """
    rows = _shared_rows(verdicts)
    levels = np.array([_likely_db(v)[r] for v, r in zip(verdicts, rows, strict=True)])
    scores = np.array(signs) @ levels
    first = verdicts[0].readings
    measured = [
        Scored(
            first.states[at[0]],
            np.array([v.readings.power_db[row] for v, row in zip(verdicts, at, strict=True)]),
            int(first.counts[at[0]]),
        )
        for at in rows.T[np.argsort(-scores, kind="stable")[:_MOST_RANKED]]
    ]
    warnings = [
        [*verdict.warnings, *filter(None, [_unchecked(verdict, at[scores.argmax()])])]
        for verdict, at in zip(verdicts, rows, strict=True)
    ]
    # The lowest reading is biased downward, so a null is promised no deeper than the model allows.
    promised = [
        db if sign > 0 or v.channel is None else max(db, _claim(v, measured[0].states, sign)[0])
        for db, v, sign in zip(measured[0].power_db, verdicts, signs, strict=True)
    ]
    fallback = replace(measured[0], power_db=np.array(promised))
    channels = [verdict.channel for verdict in verdicts if verdict.channel is not None]
    if len(channels) < len(verdicts):
        return Choice(fallback, measured, None, "", warnings)

    down, across = (math.lcm(*(c.groups.tile[axis] for c in channels)) for axis in (0, 1))
    targets = [
        Target(c.cascade, c.direct, c.reduce, sign, _floor(verdict) if sign < 0 else 0)
        for c, verdict, sign in zip(channels, verdicts, signs, strict=True)
    ]
    groups = Groups(surfaces.aperture, surfaces.shapes, (down, across))
    states = best_pattern(groups, surfaces.aperture, targets)
    claims = np.array([_claim(v, states, s) for v, s in zip(verdicts, signs, strict=True)])
    fitted = Scored(states, claims[:, 0])
    if np.array(signs) @ claims[:, 1] > scores.max():
        return Choice(fitted, measured, fitted, "", warnings)
    return Choice(fallback, measured, fitted, "which is no gain beyond its error", warnings)


def _shared_rows(verdicts: Sequence[Verdict]) -> NDArray[np.intp]:
    """Return the rows (K, R) of the patterns for which every receiver has a valid reading."""
    by_pattern = [
        {v.readings.states[row].tobytes(): row for row in np.flatnonzero(~v.is_outlier)}
        for v in verdicts
    ]
    shared = [key for key in by_pattern[0] if all(key in rows for rows in by_pattern)]
    if not shared:
        raise InputError("no pattern was read by all of these receivers; fit them one at a time")
    return np.array([[rows[key] for key in shared] for rows in by_pattern])


def _likely_db(verdict: Verdict) -> Real:
    """Return the power (R,) that each measured pattern probably gives.

    The extreme readings are biased outward, so each is averaged with the model's prediction.
    """
    readings, channel = verdict.readings, verdict.channel
    levels: Real = np.maximum(readings.power_db, readings.power_db[readings.counts > 0].min() - 10)
    if channel is None:
        return levels
    predicted = to_db(10 ** (channel.predict(readings.states) / 10) + _floor(verdict))
    return levels + are_tied(channel.groups, readings.states) * (predicted - levels) / 2


def _unchecked(verdict: Verdict, row: int) -> str:
    """Say why a measured pattern may not be the best, where no model bears it out."""
    readings, check = verdict.readings, verdict.check
    if verdict.channel is not None or readings.counts[row] > 1:
        return ""
    others = np.delete(readings.power_db, [row, *np.flatnonzero(verdict.is_outlier)])
    if others.size and (lead_db := readings.power_db[row] - others.max()) > _LEAD_DB:
        return (
            f"the best pattern leads by {lead_db:.1f} dB on one reading, which may be an outlier. "
            "Measure again with --repeats"
        )
    if check is None or not check.is_large_enough:
        return ""
    is_ample = readings.is_fitted.sum() > _AMPLE * check.fits[0].groups.count
    if is_ample or check.spread_db < _NOISE_DB:
        what = "follow no channel, though they are many" if is_ample else "hardly differ"
        return (
            f"the readings {what}, so noise, motion or a change in gain may have decided which is "
            "best. Average for longer, or measure again with --repeats"
        )
    return ""


def _floor(verdict: Verdict) -> float:
    """Return the power under which the model cannot tell one null from another."""
    assert verdict.check is not None
    return verdict.check.error_power


def _claim(verdict: Verdict, states: States, sign: int) -> tuple[float, float]:
    """Return the power in dB to promise for a pattern, and that to compare measured ones with.

    Three things can show that the log does not determine it: the posterior, the fits to parts of
    the log, which may have found other local optima, and its distance from the log's patterns.
    """
    channel, check = verdict.channel, verdict.check
    assert channel is not None
    assert check is not None
    fields, errors = channel.fields(states), channel.field_errors(states)
    level = float(channel.predict(states))
    partial_db = np.array([fit.predict(states) for fit in check.fits])
    known = interpolated_fields(channel, verdict.readings, states, _FAR_SHARE * (sign > 0))
    if sign < 0:
        unknown = 0 if known is None else np.mean(np.abs(fields - known) ** 2)
        floor = max(check.error_power, np.mean(np.abs(errors) ** 2) + unknown)
        powers = 10 ** (level / 10) + floor * np.array([_NULL_MARGIN, 1])
        promised, likely = to_db(np.maximum(powers, np.mean(10 ** (partial_db / 10))))
        return float(promised), float(likely)

    drawn_db = to_db(reduced(np.abs(fields + errors) ** 2, channel.reduce))
    level = min(level, float(np.median(drawn_db)))
    margin = max(check.error_db, level - float(np.quantile(drawn_db, 0.1)))
    disagreement = max(level - float(partial_db.mean()), 0) / 2
    level -= disagreement
    if known is not None:
        level = min(level, float(to_db(reduced(np.abs(known) ** 2, channel.reduce))))
    return level, level - margin - disagreement
