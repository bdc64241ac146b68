"""Forecasts for users whose reports come from several publishers, each with a clock of its own."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from risd.model import Channel, Real, Snapshot, UserId
from risd.prediction._horizon import Group, Horizon, TimedSnapshot
from risd.prediction._predictor import Predictor
from risd.prediction._publisher_clock import PublisherClock, Stamp

#: How many decisions' durations shape a schedule, and the most that one counts, in median ones.
_DURATIONS, _LONGEST = 32, 4
# So that no sum of two times overflows.
_LATEST = 1e300

#: Whether a channel is cascaded, and its subcarriers and antennas.
_Form = tuple[bool, tuple[int, ...]]


@dataclass(frozen=True)
class PredictionStatus:
    """Errors are against the reports that followed, and None until there have been two."""

    users: int
    forecast_error_db: float | None
    hold_error_db: float | None


@dataclass(frozen=True, slots=True)
class _Source:
    """Where the users of one report get their time and their forecast, if they get one."""

    clock: PublisherClock
    sampled_at: float
    predictor: Predictor | None


class TimedUsers:
    """Each user's clock and predictor. Users whose reports have one form share a predictor."""

    def __init__(self) -> None:
        self._predictors: dict[_Form, Predictor] = {}
        self._sources: dict[UserId, _Source] = {}
        #: How long decisions stayed in force: on our clock, and on that of a sole publisher.
        self._durations: deque[float] = deque(maxlen=_DURATIONS)
        self._own_durations: deque[float] = deque(maxlen=_DURATIONS)
        #: When the last horizon was made, and the sources then.
        self._before: tuple[float, dict[UserId, _Source]] = 0.0, {}
        #: The last snapshot's users and groups, and whether a user has changed its predictor since.
        self._users: tuple[UserId, ...] = ()
        self._timed_groups: list[Group] = []
        self._has_changed = False

    def __len__(self) -> int:
        return len(self._sources)

    def add(
        self,
        channel: Channel,
        users: tuple[UserId, ...],
        stamp: Stamp,
        *,
        predict: bool,
        lockstep: bool = False,
    ) -> Callable[[], None] | None:
        """Note a report's time. With `predict`, return the call that gives it to its predictor.

        With `lockstep`, the publisher's clock stands still until it has the decision.
        """
        stamp = Stamp(max(-_LATEST, min(stamp.sampled_at, _LATEST)), stamp.arrived_at)
        known = next((self._sources[user] for user in users if user in self._sources), None)
        clock = PublisherClock((stamp,)) if known is None else known.clock.after(stamp)
        if lockstep:
            clock = replace(clock, rate=0.0, lateness=0.0)
        predictor, form = None, (channel.G is None, channel.h_d.shape[:-1])
        if predict and (predictor := self._predictors.get(form)) is None:
            predictor = self._predictors[form] = Predictor(timeout=math.inf)
        for source in map(self._sources.get, users):
            self._has_changed |= source is None or source.predictor is not predictor
        self._sources.update(dict.fromkeys(users, _Source(clock, stamp.sampled_at, predictor)))
        return partial(predictor.add, channel, stamp.sampled_at, users) if predictor else None

    def drop(self, users: tuple[UserId, ...]) -> None:
        """Stop forecasting users whose reports no longer have a time."""
        for user in users:
            self._has_changed |= self._sources.pop(user, None) is not None

    def learn(self) -> None:
        for predictor in self._predictors.values():
            predictor.learn()

    def are_all_stale(self) -> bool:
        """Whether every user's forecast is its last report."""
        scores = [p.accuracy(tuple(p.users)) for p in self._predictors.values() if p.users]
        return bool(scores) and all(a is not None and a.forecast == a.hold for a in scores)

    def timed(self, snapshot: Snapshot) -> Snapshot:
        """Forget all who are not in the snapshot, and return it with the times of its reports."""
        if not (self._sources or self._predictors):
            return snapshot
        sources = [self._sources.get(user) for user in snapshot.users]
        if snapshot.users != self._users or self._has_changed:
            self._has_changed, self._users = False, snapshot.users
            self._sources = {user: s for user, s in zip(snapshot.users, sources, strict=True) if s}
            self._timed_groups = self._groups(snapshot.users)
            kept = {group.predictor: group.users for group in self._timed_groups}
            self._predictors = {form: p for form, p in self._predictors.items() if p in kept}
            for predictor, staying in kept.items():
                predictor.forget(set(predictor.users).difference(staying))
        stamps = [source.sampled_at if source else math.nan for source in sources]
        return TimedSnapshot.of(snapshot, np.array(stamps))

    def horizon(
        self,
        snapshot: TimedSnapshot,
        gains: Real | None,
        now: float,
        *,
        lead: float,
        interval: float,
        slots: int,
    ) -> Horizon | None:
        """Return the horizon of a decision made `now`, or None if no user has a predictor.

        Args:
            snapshot: from `timed`.
            gains, slots: those of a `Horizon`.
            lead: the seconds to add to every user's clock.
            interval: how long a decision is taken to last, until some have.
        """
        if not (groups := self._timed_groups):
            return None
        clocks = {k: self._sources[snapshot.users[k]].clock for g in groups for k in g.places}
        newest = min(clocks)
        if not (is_one_clock := len(set(map(id, clocks.values()))) == 1):
            newest = max(sorted(clocks), key=lambda k: clocks[k].stamps[-1].arrived_at)
        (then, earlier), self._before = self._before, (now, self._sources.copy())
        clock, times = clocks[newest], snapshot.solved_for.copy()
        rates = np.ones(len(times))
        if is_one_clock:
            # A simulator's speed may be erratic, but its own time passes evenly. So count in that.
            (shown, margin), rate = clock.read(now), min(clock.rate, 1)
            times[list(clocks)] = shown
            # A clock that has just begun or leapt says nothing of the time between two decisions.
            source = earlier.get(snapshot.users[newest]) if len(clock.stamps) > 2 else None
            past, last = self._own_durations, shown - source.clock.read(then)[0] if source else 0
        else:
            for k, other in clocks.items():
                times[k], rates[k] = sum(other.read(now)), other.rate or 1.0
            margin, rate = 0.0, 1.0 if clock.rate else 0.0
            past, last = self._durations, (now - then if earlier else 0) if rate else clock.period
        if 1e-9 < last < 1e12:
            past.append(last)
        known = sorted(past) or [interval]
        longest = _LONGEST * known[len(known) // 2]
        durations = [min(duration + margin, longest) for duration in known]
        return Horizon(
            snapshot, groups, gains, now, times + lead, rates, newest, rate, durations, slots
        )

    def status(self) -> PredictionStatus | None:
        """Return None unless some user is being forecast."""
        if not (groups := self._groups(tuple(self._sources))):
            return None
        scored = [(len(g.users), a) for g in groups if (a := g.predictor.accuracy(g.users))]
        users = sum(len(group.users) for group in groups)
        if not scored:
            return PredictionStatus(users, None, None)
        shares = np.average([a for _, a in scored], axis=0, weights=[count for count, _ in scored])
        return PredictionStatus(users, *(round(10 * math.log10(max(s, 1e-10)), 1) for s in shares))

    def _groups(self, users: Sequence[UserId]) -> list[Group]:
        groups, sources = [], [self._sources.get(user) for user in users]
        for predictor in self._predictors.values():
            if places := [k for k, s in enumerate(sources) if s and s.predictor is predictor]:
                groups.append(Group(predictor, tuple([users[k] for k in places]), places))
        return groups
