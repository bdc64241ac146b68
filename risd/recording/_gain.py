"""What prediction gains on a recording, judged by the report that came next."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from risd.control import Planner
from risd.model import (
    Channel,
    Complex,
    Mask,
    Patterns,
    Real,
    Snapshot,
    dbm_to_watts,
)
from risd.prediction import Predictor
from risd.solvers import achieved_rates


class PredictionGain:
    """Solves for each report as it is, and for a forecast of the next, and scores both on that.

    Of the next report, the forecast knows the time and nothing else.

    Attributes:
        predictor: it has every report that `take` was given.
    """

    def __init__(self) -> None:
        self.predictor = Predictor(timeout=math.inf)
        self._before: tuple[Snapshot, Real] | None = None
        self._planners: list[Planner] = []
        #: For holding and for forecasting: the sums of the achieved and of the promised rates.
        self._sums = np.zeros((2, 2))
        self._intervals = 0.0

    def take(
        self, snapshot: Snapshot, times: Real, planner: Planner | None, held: Patterns
    ) -> None:
        """Take the channel of a decision, whose users were last measured at `times` (K,).

        Without a `planner` to copy, nothing is scored.
        """
        self.predictor.learn()
        before, fresh = self._before, np.ones(len(times), bool)
        if before is not None and _are_alike(before[0], snapshot):
            fresh = _fresh(before[0], snapshot)
            # A stamp that is not later is of a late report or a new clock: no test of a forecast.
            scored = fresh & (times > before[1])
            times = np.where(fresh, times, before[1])
            if planner is not None and scored.any():
                self._score(before[0], snapshot, times, scored, planner, held)
        self._before = snapshot, times
        self.predictor.forget(set(self.predictor.users).difference(snapshot.users))
        together = defaultdict(list)
        for k in np.flatnonzero(fresh):
            together[float(times[k])].append(int(k))
        for time, places in together.items():
            users = [snapshot.users[k] for k in places]
            self.predictor.add(_of_users(snapshot.channel, places), time, users)

    def summary(self) -> dict[str, Any] | None:
        """Return mean sum rates, or None if no report was followed by another of the same users."""
        if not self._intervals:
            return None
        means = (self._sums / self._intervals).tolist()
        sides = {
            side: {"achieved": achieved, "promised": promised}
            for side, (achieved, promised) in zip(("as_reported", "predicted"), means, strict=True)
        }
        return {"intervals": round(self._intervals), **sides}

    def _score(
        self,
        known: Snapshot,
        later: Snapshot,
        times: Real,
        scored: Mask,
        model: Planner,
        held: Patterns,
    ) -> None:
        """Only the users who have reported again count, or holding would be right by default."""
        planners = self._planners_like(model)
        channels = known.channel, self.predictor.at(times, known.users)
        for sums, planner, channel in zip(self._sums, planners, channels, strict=True):
            found = planner.solve(known, held, None, channel).solution
            assert found is not None
            E, noise = later.channel.effective(found.phi), dbm_to_watts(later.noise_dbm)
            achieved = achieved_rates(model.solver, E, found.W, noise)
            sums += achieved[scored].sum(), found.expected_rates[scored].sum()
        self._intervals += scored.mean()

    def _planners_like(self, model: Planner) -> list[Planner]:
        surfaces, solver = model.surfaces, model.solver
        if not any(p.surfaces is surfaces and p.solver == solver for p in self._planners):
            self._planners = [Planner(surfaces, solver, plugins=model.plugins) for _ in self._sums]
        return self._planners


def _are_alike(one: Snapshot, other: Snapshot) -> bool:
    shapes = [(s.channel.G is None, s.channel.elements, s.channel.h_d.shape) for s in (one, other)]
    return one.users == other.users and shapes[0] == shapes[1]


def _fresh(before: Snapshot, after: Snapshot) -> Mask:
    """Return which users (K,) have reported between two snapshots."""
    changed: Mask = (_by_user(before.channel) != _by_user(after.channel)).any(axis=1)
    # A report of a channel that stands quite still changes nothing but the sequence number.
    return changed if changed.any() else np.full(len(changed), before.seq != after.seq)


def _of_users(channel: Channel, places: list[int]) -> Channel:
    h_r = None if channel.h_r is None else channel.h_r.take(places, -1)
    cascade = None if channel.cascade is None else channel.cascade.take(places, -3)
    return Channel.unchecked(channel.G, h_r, cascade, channel.h_d.take(places, -1))


def _by_user(channel: Channel) -> Complex:
    reflected, axis = (channel.cascade, -3) if channel.h_r is None else (channel.h_r, -1)
    assert reflected is not None
    links = np.moveaxis(reflected, axis, 0), np.moveaxis(channel.h_d, -1, 0)
    return np.hstack([link.reshape(channel.users, -1) for link in links])
