"""The order of a log's patterns by their readings alone, with no model of the channel."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from risd.files import Mean
from risd.model import Mask, Real

Key = TypeVar("Key", bound=Hashable)

# An outlier is above the next level by this much, and by so many times the usual spacing below it.
_LEAST_GAP_DB, _SPACINGS = 3.0, 9
_NEIGHBOURS = 12
# With few patterns there is no usual spacing, and one beam may be this far above all others.
_FEW_PATTERNS_GAP_DB = 30.0
_PATTERNS_AN_OUTLIER = 25


@dataclass(frozen=True)
class Ranking(Generic[Key]):
    """Patterns by their mean power.

    Attributes:
        order: the best first. A pattern whose only reading is an outlier comes last.
        power_db: each pattern's mean power.
        outliers: pattern → its reading that is taken for an outlier, in dB.
    """

    order: list[Key]
    power_db: dict[Key, float]
    outliers: dict[Key, float]


def rank_patterns(means: Mapping[Key, Mean], *, lowest: bool = False) -> Ranking[Key]:
    """Rank patterns, the highest power first or the `lowest`.

    A reading is an outlier if it lies far above its pattern's other readings or, where there are
    none, far above all other patterns. A second reading that agrees with it clears it.
    """
    power_db = {key: mean.power_db for key, mean in means.items()}
    heard = np.array([mean.heard for mean in means.values()])
    isolated = isolated_peaks(np.array(list(power_db.values()))) & (heard == 1)
    alone = {key: power_db[key] for key, is_out in zip(means, isolated, strict=True) if is_out}
    repeats = {key: db for key, mean in means.items() if (db := mean.outlier_db) is not None}
    sign = 1 if lowest else -1
    order = sorted(means, key=lambda key: (key in alone, sign * power_db[key]))
    return Ranking(order, power_db, repeats | alone)


def isolated_peaks(power_db: Real) -> Mask:
    """Return which levels (R,) lie above a gap that is too wide for the tail below it.

    This is a spacing test for upper outliers. In an exponential tail, the gap below the i-th
    highest power, times i, is exponentially distributed with the same mean for every i.
    """
    ordered = np.sort(power_db[np.isfinite(power_db)])[::-1]
    for count in range(min(1 + len(ordered) // _PATTERNS_AN_OUTLIER, len(ordered) - 1), 0, -1):
        gap_db = ordered[count - 1] - ordered[count]
        if gap_db < _LEAST_GAP_DB:
            continue
        below = 10 ** ((ordered[count : count + _NEIGHBOURS + 1] - ordered[count]) / 10)
        if len(below) > _NEIGHBOURS:
            usual = np.mean(-np.diff(below) * np.arange(1, len(below)))
            if gap_db > 10 * np.log10(1 + _SPACINGS * usual):
                return np.asarray(power_db > ordered[count])
        elif gap_db > _FEW_PATTERNS_GAP_DB:
            return np.asarray(power_db > ordered[count])
    return np.zeros(len(power_db), bool)
