"""One receiver's part of a log, as arrays."""

import heapq
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from risd.common import InputError
from risd.files import Mean, PatternCodec, PatternMeans, Reduce
from risd.learning.offline._posterior import GainStep
from risd.model import Complex, Mask, Real, States

# A fit takes time and memory in proportion to its patterns times their elements.
_MOST_PATTERNS, _MOST_STATES = 4096, 1 << 22
_EXTREMES = 32


@dataclass(frozen=True)
class Readings:
    """R distinct patterns in the order of the log, each with the mean of its readings.

    Attributes:
        states: (R, N).
        power_db: (R,), −∞ where nothing was heard.
        gains: (R, F) at one frequency or across a band, or None unless every reading has a phase.
        counts: (R,) the readings in each mean.
        places: (R,) where each pattern first appears, as in "line 7".
        dropped_db: (R,) a repeat that was left out of the mean as an outlier, or NaN.
        is_fitted: (R,) the patterns that go into a fit.
        is_held_out: (R,) those that the user chose to check it by.
        reduce: how a band's powers make one.
    """

    states: States
    power_db: Real
    gains: Complex | None
    counts: Real
    places: list[str]
    dropped_db: Real
    is_fitted: Mask
    is_held_out: Mask
    reduce: Reduce = "mean"

    @classmethod
    def of(cls, means: PatternMeans, codec: PatternCodec, reduce: Reduce = "mean") -> Self:
        """Take all patterns or, of too many, evenly spaced ones and the highest and the lowest."""
        patterns, rows = list(means.by_pattern), list(means.by_pattern.values())
        power_db = [row.power_db for row in rows]
        heard = [index for index, row in enumerate(rows) if row.heard]
        count = min(len(heard), _MOST_PATTERNS, _MOST_STATES // codec.elements)
        fitted = [heard[i * len(heard) // count] for i in range(count)]
        ends = (
            pick(_EXTREMES, range(len(rows)), power_db.__getitem__)
            for pick in (heapq.nlargest, heapq.nsmallest)
        )
        taken = sorted(set(fitted).union(*ends))
        gains = None
        if heard and all(rows[i].phased == rows[i].count for i in heard):
            silent = 0 * rows[heard[0]].gain
            gains = np.array([rows[i].gain if rows[i].heard else silent for i in taken])
        kept = [rows[i] for i in taken]
        return cls(
            np.array([codec.unpack(patterns[i]) for i in taken], np.int16),
            np.array(power_db)[taken],
            None if gains is None else gains.reshape(len(taken), -1),
            np.array([row.used for row in kept], float),
            [means.place(row.line) for row in kept],
            np.array([math.nan if row.outlier_db is None else row.outlier_db for row in kept]),
            np.isin(taken, fitted),
            _held_out(kept) if means.held_lines else np.zeros(len(kept), bool),
            reduce,
        )

    def __len__(self) -> int:
        return len(self.states)

    def without(self, step: GainStep, rows: Mask) -> Self:
        """Bring the readings before a step to the later gain. Its index counts among `rows`."""
        is_earlier = np.arange(len(self)) < np.flatnonzero(rows)[step.index]
        change_db = step.size_db * is_earlier
        gains = None if self.gains is None else self.gains * 10 ** (change_db[:, None] / 20)
        return replace(self, power_db=self.power_db + change_db, gains=gains)


def _held_out(rows: list[Mean]) -> Mask:
    """Return the patterns to hold out, given their readings in the lines that the user named.

    Those are the patterns that occur only there. If most are repeated elsewhere, it is all that
    occur there, with their repeats.
    """
    occurs = np.array([row.held_out > 0 for row in rows], bool)
    occurs_only = np.array([row.held_out == row.count for row in rows], bool)
    if not occurs.any() or occurs_only.all():
        raise InputError("--hold-out must leave readings both inside and outside its lines")
    return occurs_only if 2 * occurs_only.sum() >= occurs.sum() else occurs
