"""Prediction in the control loop: whose reports are forecast, on which clock, and how far ahead."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from risd.control._settings import ControlSettings
from risd.model import Channel, Real, Snapshot, UserId
from risd.prediction import Group, Horizon, Predictor, PublisherClock, Stamp, TimedSnapshot

#: How many decisions' lives shape a schedule, and the most that one counts, in usual lives.
_LIVES, _LONGEST = 32, 4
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


class Forecaster:
    """Feeds reports to predictors, and says what each decision is to be solved for.

    While no forecast beats holding the last report, a report is fed only once its pattern is out.
    """

    def __init__(self, settings: ControlSettings) -> None:
        self.settings = settings
        #: Whether `learn` has work to do.
        self.is_behind = False
        self._predictors: dict[_Form, Predictor] = {}
        self._sources: dict[UserId, _Source] = {}
        self._is_holding = False
        self._feed: Callable[[], None] | None = None
        #: How long decisions stayed in force: on our clock, and on that of a sole publisher.
        self._lives: deque[float] = deque(maxlen=_LIVES)
        self._own_lives: deque[float] = deque(maxlen=_LIVES)
        #: When the last horizon was made, and the sources then.
        self._before: tuple[float, dict[UserId, _Source]] = 0.0, {}

    def has_use_for(self, sampled_at: float | None) -> bool:
        """Whether a report with this stamp can change anything."""
        return sampled_at is not None or self.settings.predict is True or bool(self._sources)

    def add(
        self, channel: Channel, users: tuple[UserId, ...], sampled_at: float | None, now: float
    ) -> None:
        """Take in a report that the table of users has accepted."""
        self._catch_up()
        sources, predict = self._sources, self.settings.predict
        if sampled_at is None and predict is not True:
            for user in users:
                sources.pop(user, None)
            return
        stamp = Stamp(now if sampled_at is None else max(-_LATEST, min(sampled_at, _LATEST)), now)
        known = next((sources[user] for user in users if user in sources), None)
        clock = PublisherClock((stamp,)) if known is None else known.clock.after(stamp)
        predictor = None
        if predict:
            form = channel.G is None, channel.h_d.shape[:-1]
            if (predictor := self._predictors.get(form)) is None:
                predictor = self._predictors[form] = Predictor(timeout=math.inf)
            if self._is_holding:
                self._feed = partial(predictor.add, channel, stamp.sampled_at, users)
            else:
                predictor.add(channel, stamp.sampled_at, users)
            self.is_behind = True
        sources.update(dict.fromkeys(users, _Source(clock, stamp.sampled_at, predictor)))

    def learn(self) -> None:
        """Do the work that can wait until a decision is out."""
        self.is_behind = False
        self._catch_up()
        for predictor in self._predictors.values():
            predictor.learn()
        self._is_holding = self._holds_everyone()

    def horizon(
        self, snapshot: Snapshot, gains: Real | None, now: float
    ) -> tuple[Snapshot, Horizon | None]:
        """Return the snapshot with its times, and what to decide for instead, if anything."""
        if not (self._sources or self._predictors):
            return snapshot, None
        sources = [self._sources.get(user) for user in snapshot.users]
        groups = self._prune(snapshot.users, sources)
        stamps = [source.sampled_at if source else math.nan for source in sources]
        timed = TimedSnapshot.of(snapshot, np.array(stamps))
        if not groups or not self.settings.predict:
            return timed, None

        clocks = {k: s.clock for k, s in enumerate(sources) if s and s.predictor}
        newest = max(clocks, key=lambda k: clocks[k].stamps[-1].arrived_at)
        (then, earlier), self._before = self._before, (now, self._sources.copy())
        clock, times, paces = clocks[newest], timed.solved_for.copy(), np.ones(len(sources))
        if all(other is clock for other in clocks.values()):
            # A simulator's pace may be erratic, but its own time passes evenly. So count in that.
            (shown, doubt), rate = clock.read(now), min(clock.rate, 1)
            times[list(clocks)] = shown
            # A clock that has just begun or leapt says nothing of the time between two decisions.
            source = earlier.get(snapshot.users[newest]) if len(clock.stamps) > 2 else None
            life = shown - source.clock.read(then)[0] if source else math.nan
            lives = self._expected(self._own_lives, life, doubt)
        else:
            for k, other in clocks.items():
                times[k], paces[k] = sum(other.read(now)), other.rate
            rate, lives = 1.0, self._expected(self._lives, now - then if earlier else math.nan, 0)
        times += self.settings.lead_ms / 1e3
        slots, catch_up = self.settings.slots, self._catch_up if self._feed else None
        return timed, Horizon(
            timed, groups, gains, now, times, paces, newest, rate, lives, slots, catch_up
        )

    def status(self) -> PredictionStatus | None:
        """Return None unless some user is being forecast."""
        self._catch_up()
        groups = self._groups(tuple(self._sources), list(self._sources.values()))
        if not groups or not self.settings.predict:
            return None
        scored = [(len(g.users), a) for g in groups if (a := g.predictor.accuracy(g.users))]
        users = sum(len(group.users) for group in groups)
        if not scored:
            return PredictionStatus(users, None, None)
        shares = np.average([a for _, a in scored], axis=0, weights=[count for count, _ in scored])
        return PredictionStatus(users, *(round(10 * math.log10(max(s, 1e-10)), 1) for s in shares))

    def _catch_up(self) -> None:
        feed, self._feed = self._feed, None
        if feed is not None:
            feed()
            self._is_holding = self._holds_everyone()

    def _holds_everyone(self) -> bool:
        scores = [p.accuracy(list(p.users)) for p in self._predictors.values() if p.users]
        return bool(scores) and all(a is not None and a.forecast == a.hold for a in scores)

    def _groups(self, users: tuple[UserId, ...], sources: Sequence[_Source | None]) -> list[Group]:
        groups = []
        for predictor in self._predictors.values():
            places = [k for k, s in enumerate(sources) if s and s.predictor is predictor]
            if places:
                groups.append(Group(predictor, tuple([users[k] for k in places]), places))
        return groups

    def _prune(self, users: tuple[UserId, ...], sources: list[_Source | None]) -> list[Group]:
        """Forget all who have left the table or their predictor, and return the rest."""
        self._sources = {user: s for user, s in zip(users, sources, strict=True) if s}
        groups = self._groups(users, sources)
        kept = {group.predictor: group.users for group in groups}
        self._predictors = {form: p for form, p in self._predictors.items() if p in kept}
        for predictor, staying in kept.items():
            if self._feed or len(predictor.users) > len(staying):
                predictor.forget(set(predictor.users).difference(staying))
        return groups

    def _expected(self, lives: deque[float], last: float, doubt: float) -> list[float]:
        """Add how long the `last` decision lived to `lives`, and return those to expect now."""
        if 1e-9 < last < 1e12:
            lives.append(last)
        known = sorted(lives) or [self.settings.interval_ms / 1e3]
        longest = _LONGEST * known[len(known) // 2]
        return [min(life + doubt, longest) for life in known]
