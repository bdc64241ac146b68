"""The figures of one run in csi mode."""

from collections import Counter, defaultdict, deque
from typing import Any

import numpy as np

from risd.model import Real

_REMEMBERED_LATENCIES = 10_000
#: An interval that lasts this many times its due has overrun.
_OVERRUN = 1.25
#: The machine has kept time unless more than this share of the intervals was late.
_TOLERATED = 0.1


class Scoreboard:
    """Means over the intervals so far.

    Args:
        period: the seconds that an interval should take.
        boards_are_quick: whether the boards leave time for an answer in each interval, so that a
            missed one is the machine's doing.
    """

    def __init__(self, period: float, *, boards_are_quick: bool) -> None:
        self.intervals = 0
        self._period, self._boards_are_quick = period, boards_are_quick
        self._totals: dict[str, float] = defaultdict(float)
        self._counts: Counter[str] = Counter()
        self._latest: dict[str, float] = {}
        self._user_totals: Real | float = 0.0
        self._latencies: deque[float] = deque(maxlen=_REMEMBERED_LATENCIES)
        self._missed = self._overruns = 0
        self._seconds = 0.0

    def add_interval(self, seconds: float) -> None:
        self.intervals += 1
        self._seconds += seconds
        self._overruns += seconds > _OVERRUN * self._period

    def add_rates(self, rates: dict[str, Real]) -> None:
        """Add the users' rates (K,) at one moment, under any of the summary's names."""
        self._user_totals += rates.get("achieved", 0)
        self._counts.update(rates.keys())
        for name, each in rates.items():
            self._latest[name] = float(each.sum())
            self._totals[name] += self._latest[name]

    def add_miss(self) -> None:
        """Count a report that no confirmed decision answered within an interval's time."""
        self._missed += 1

    def add_latency(self, seconds: float) -> None:
        self._latencies.append(seconds)

    def summary(self) -> dict[str, Any]:
        latency = None
        if self._latencies:
            median, most = np.percentile(self._latencies, (50, 99)) * 1e6
            latency = {"median": round(median), "p99": round(most)}
        late = max(self._overruns, self._missed * self._boards_are_quick)
        return {
            "intervals": self.intervals,
            "missed": self._missed,
            "overruns": self._overruns,
            "kept_time": late <= _TOLERATED * self.intervals,
            "seconds": self._seconds,
            "sum_rate": {name: total / self._counts[name] for name, total in self._totals.items()},
            "last_sum_rate": self._latest,
            "worst_user_rate": float(np.min(self._user_totals)) / max(self.intervals, 1),
            "latency_us": latency,
        }
