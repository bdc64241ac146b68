"""Choose the best pattern of a sweep, by reading the candidates again.

The highest reading in a log is biased upward. It may also be an outlier, or date from before a
change of the receiver's gain. New readings have none of these faults, so they decide.
"""

import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from risd.common import RisdError, printable
from risd.files import CodebookEntry, Mean
from risd.learning import Ranking, rank_patterns

#: The best pattern of each of these parts of the sweep is read again, to reveal a change of gain.
#: The first parts are short, since a change shows only in the patterns that came before it.
_PARTS = (0, 0.04, 0.15, 0.4, 0.7, 1)
_MOST_CANDIDATES, _MOST_OUTLIERS = 12, 4
_READINGS, _LAST_READINGS = 5, 3
#: A difference of level that is not worth a reading, and the least that is worth a warning.
_NEGLIGIBLE_DB, _CHANGE_DB = 0.5, 1.0
_LARGEST_GAIN_STEP_DB = 15


@dataclass(frozen=True)
class Best:
    """`lead_db` is over the median of the `count` patterns that were read, or NaN if unknown."""

    entry: CodebookEntry
    power_db: float
    lead_db: float
    count: int
    warnings: list[str]


def choose_best(
    codebook: Sequence[CodebookEntry],
    readings: Iterable[tuple[int, float]],
    measure: Callable[[CodebookEntry], float] | None,
) -> Best | None:
    """Return the strongest pattern, or None if there is no reading.

    Args:
        readings: those of the log: the index in `codebook`, and the power in dB.
        measure: gives a new power in dB. Without it, the log alone decides.
    """
    means: dict[int, Mean] = {}
    for index, power_db in readings:
        means.setdefault(index, Mean()).add(power_db)
    if not means:
        return None
    ranking = rank_patterns(means)
    median_db = sorted(ranking.power_db.values())[len(means) // 2]
    check = _Check(codebook, means, ranking, measure) if measure else None
    try:
        is_checked, cause = check is not None and check.run(), "it gave no reading"
    except RisdError as error:
        is_checked, cause = False, str(error).split("\n")[0]
    if check is not None and is_checked:
        best, warnings = check.leader, check.warnings()
        power_db = check.level(best)
        lead_db = math.nan if check.has_gain_changed else power_db - median_db
    else:
        best = ranking.order[0]
        power_db = ranking.power_db[best]
        lead_db = power_db - median_db
        warnings = _name_outliers(codebook, ranking.outliers)
        if check is not None and power_db > -math.inf:
            warnings.append(f"This is by the log alone, as it could not be read once more: {cause}")
    return Best(codebook[best], power_db, lead_db, len(means), warnings)


class _Check:
    """New readings of the patterns that may be the best. All keys are indices in the codebook."""

    def __init__(
        self,
        codebook: Sequence[CodebookEntry],
        means: dict[int, Mean],
        ranking: Ranking[int],
        measure: Callable[[CodebookEntry], float],
    ) -> None:
        self._codebook, self._means, self._measure = codebook, means, measure
        self._ranking, self._logged = ranking, ranking.power_db
        self._new: dict[int, list[float]] = {}
        self._noise_db = self._drift_db = 0.0

    @property
    def leader(self) -> int:
        return max(self._new, key=lambda index: (self.level(index), self._logged[index]))

    @property
    def has_gain_changed(self) -> bool:
        """Whether the changes are more than one outlier explains."""
        return not all(map(self._is_outlier, self._changed()))

    def level(self, index: int) -> float:
        return statistics.median(self._new[index])

    def run(self) -> bool:
        """Take the readings, and return whether the receiver gave any."""
        order = self._ranking.order
        for index in order[:2]:
            self._read(index, 1)
        if self.level(self.leader) == -math.inf:
            return False
        self._read(first := self.leader, _READINGS)
        self._noise_db = self._scatter(first)
        for index in [*list(self._ranking.outliers)[:_MOST_OUTLIERS], *self._best_of_parts()]:
            self._read(index, 1)
        for _ in range(_MOST_CANDIDATES):
            self._settle_lead()
            if not (rivals := self._unread_rivals()):
                break
            self._read(rivals[0], 1)
        for index in self._new:
            if abs(self.level(index) - self._logged[index]) > _CHANGE_DB + self._noise_db:
                self._read(index, _READINGS)
        self._settle_lead()
        if (level_db := self.level(self.leader)) == -math.inf:
            return False
        last = [self._measure(self._codebook[self.leader]) for _ in range(_LAST_READINGS)]
        if all(map(math.isfinite, last)):
            self._drift_db = statistics.median(last) - level_db
        return True

    def warnings(self) -> list[str]:
        changed = self._changed()
        # A lone reading that the new ones agree with was no outlier.
        # Nor is a weak one worth a word, since the noise floor scatters those widely.
        outliers = {
            index: db
            for index, db in self._ranking.outliers.items()
            if db != self._logged[index] and db > self.level(self.leader) - _CHANGE_DB
        }
        outliers |= {i: self._logged[i] for i in changed if self._is_outlier(i)}
        texts = _name_outliers(self._codebook, outliers)
        if steps := [self.level(i) - self._logged[i] for i in changed if i not in outliers]:
            low, high = f"{min(steps):+.0f}", f"{max(steps):+.0f}"
            texts.append(
                f"{len(steps)} of {len(self._new)} patterns that were read once more differ from "
                f"the log, by {low if low == high else f'{low} to {high}'} dB. The receiver's "
                "gain has changed, something has moved, or the log has outliers, so another "
                "pattern may be better. Switch gain control off, and sweep into a new log"
            )
        elif abs(self._drift_db) > _CHANGE_DB + self._noise_db:
            texts.append(
                f"This pattern's power changed by {self._drift_db:+.1f} dB while the candidates "
                "were read. Something has moved or the receiver's gain drifts, so another pattern "
                "may be better by now"
            )
        elif self._noise_db > (_CHANGE_DB if self._is_close() else 2 * _CHANGE_DB):
            texts.append(
                f"Readings of one pattern scatter by {self._noise_db:.1f} dB, from noise or "
                "because something has moved, so another pattern may be better. Keep the room "
                "still, and add --repeats or raise the receiver's average"
            )
        return texts

    def _read(self, index: int, count: int) -> None:
        powers = self._new.setdefault(index, [])
        while len(powers) < count:
            power_db = self._measure(self._codebook[index])
            powers.append(-math.inf if math.isnan(power_db) else power_db)

    def _scatter(self, index: int) -> float:
        heard = [power for power in self._new[index] if power > -math.inf]
        if len(heard) == _READINGS and max(heard) - self.level(index) > _LARGEST_GAIN_STEP_DB:
            heard.remove(max(heard))
        return statistics.stdev(heard) if len(heard) > 1 else 0.0

    def _best_of_parts(self) -> list[int]:
        in_time = list(self._means)
        ends = [math.ceil(share * len(in_time)) for share in _PARTS]
        parts = (in_time[start:end] for start, end in pairwise(ends))
        return [max(part, key=self._logged.__getitem__) for part in parts if part]

    def _settle_lead(self) -> None:
        """Read in full the leader, and each pattern that noise may have put behind it."""
        while True:
            leader = self.leader
            floor_db = self.level(leader) + _NEGLIGIBLE_DB - 3 * self._noise_db
            close = [i for i in self._new if i == leader or self.level(i) > floor_db]
            if not (unsettled := [i for i in close if len(self._new[i]) < _READINGS]):
                return
            self._read(unsettled[0], len(self._new[unsettled[0]]) + 2)
            if full := [self._scatter(i) for i in close if len(self._new[i]) == _READINGS]:
                self._noise_db = math.sqrt(statistics.fmean(scatter**2 for scatter in full))

    def _unread_rivals(self) -> list[int]:
        """Return the patterns that, by the log and its noise, may be better than the leader."""
        floor_db = self.level(self.leader) + _NEGLIGIBLE_DB
        return [
            index
            for index in self._ranking.order
            if index not in self._new
            and self._logged[index] + 3 * self._noise_db / math.sqrt(self._means[index].count)
            > floor_db
        ]

    def _is_close(self) -> bool:
        """Whether noise leaves it open that another pattern is clearly better."""
        leader = self.leader
        floor_db = self.level(leader) + _CHANGE_DB - 2 * self._noise_db
        others = (self.level(index) for index in self._new if index != leader)
        return bool(self._unread_rivals()) or max(others, default=-math.inf) > floor_db

    def _changed(self) -> list[int]:
        """Return the patterns whose new readings differ from the log by more than their noise."""
        changed = []
        for index, powers in self._new.items():
            mean, change_db = self._means[index], self.level(index) - self._logged[index]
            if len(powers) < _READINGS or mean.used < mean.count or -math.inf in powers:
                continue
            noise_db = max(self._scatter(index), self._noise_db)
            # These patterns were chosen for their high readings, so a drop is the likelier.
            if not -_CHANGE_DB - 4 * noise_db < change_db < _CHANGE_DB + 3 * noise_db:
                changed.append(index)
        return changed

    def _is_outlier(self, index: int) -> bool:
        """Whether a pattern that has changed dropped alone, as no change of gain would make it."""
        drop_db, changed = self._logged[index] - self.level(index), self._changed()
        earlier = list(self._means)[: list(self._means).index(index)]
        steady = [other for other in earlier if other in self._new and other not in changed]
        is_alone = changed == [index] and len(steady) > 1
        return (
            drop_db > (0 if is_alone else _LARGEST_GAIN_STEP_DB) and len(changed) <= _MOST_OUTLIERS
        )


def _name_outliers(codebook: Sequence[CodebookEntry], outliers: dict[int, float]) -> list[str]:
    named = [
        f"{db:.1f} dB for pattern {printable(codebook[i].id, 40)}" for i, db in outliers.items()
    ]
    if len(named) > 1:
        listed = ", ".join(named[:_MOST_OUTLIERS]) + ", …" * (len(named) > _MOST_OUTLIERS)
        return [f"{len(named)} readings are outliers, and had no part in the choice: {listed}"]
    return [f"The reading of {one} is an outlier, and had no part in the choice" for one in named]
