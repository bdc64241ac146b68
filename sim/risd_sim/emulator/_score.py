"""What the users of a cell really get, beside what they would get in other ways."""

from collections import defaultdict, deque
from typing import Any

import numpy as np

from risd.model import Alphabet, Channel, Complex, Decision, Real, user_rates
from risd.solvers import precode, solve
from risd_sim.channels import Radio

_REMEMBERED_LATENCIES = 10_000


class Scoreboard:
    """Means over the intervals so far.

    The rivals' precoders come from the same report as the daemon's, and meet the same later
    channel. They are in force from the instant of the report, which flatters them.
    """

    def __init__(self, radio: Radio, seed: int) -> None:
        self.intervals = 0
        self._radio = radio
        self._rng = np.random.default_rng(seed)
        self._totals: dict[str, float] = defaultdict(float)
        self._latest: dict[str, float] = {}
        self._user_totals: Real | float = 0.0
        self._latencies: deque[float] = deque(maxlen=_REMEMBERED_LATENCIES)
        self._missed = 0
        self._seconds = 0.0

    def add_rates(
        self,
        reported: Channel,
        actual: Channel,
        phi: Complex,
        decision: Decision,
        alphabet: Alphabet,
    ) -> None:
        """Score one moment: the channel then, the latched `phi`, and the decision's precoder."""
        noise, W = self._radio.noise, decision.W
        achieved = np.zeros(actual.users)
        if W is not None and W.shape == actual.h_d.shape:
            achieved = user_rates(actual.effective(phi), W, noise)
        self._user_totals += achieved
        rates = {"achieved": achieved}
        for name in ("mmse", "wmmse"):
            rival = solve(reported, alphabet, *self._radio, name)
            rates[name] = user_rates(actual.h_d.conj().T, rival.W, noise)
        random = self._rng.choice([value for value in alphabet.values if value], actual.elements)
        rival = precode(reported, random, *self._radio, decision.solver)
        rates["random_surface"] = user_rates(actual.effective(random), rival.W, noise)
        for name, each in rates.items():
            self._latest[name] = float(each.sum())
            self._totals[name] += self._latest[name]

    def add_interval(self, seconds: float, *, missed: bool) -> None:
        """Count an interval. It was missed if its confirmed decision did not come within it."""
        self.intervals += 1
        self._seconds += seconds
        self._missed += missed

    def add_latency(self, seconds: float) -> None:
        self._latencies.append(seconds)

    def summary(self) -> dict[str, Any]:
        latency = None
        if self._latencies:
            median, most = np.percentile(self._latencies, (50, 99)) * 1e6
            latency = {"median": round(median), "p99": round(most)}
        return {
            "intervals": self.intervals,
            "missed": self._missed,
            "seconds": self._seconds,
            "sum_rate": {name: total / self.intervals for name, total in self._totals.items()},
            "last_sum_rate": self._latest,
            "worst_user_rate": float(np.min(self._user_totals)) / max(self.intervals, 1),
            "latency_us": latency,
        }
