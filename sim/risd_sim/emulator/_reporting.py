"""Play a base station that reports the channel of moving users, and follows the decisions."""

import heapq
import math
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from risd.messages import Publisher, Subscriber
from risd.model import Channel, Decision
from risd_sim.channels import ChannelEstimator, Estimate
from risd_sim.emulator._base_station import BaseStation
from risd_sim.emulator._boards import BoardProcesses
from risd_sim.emulator._rivals import Rivals
from risd_sim.emulator._score import Scoreboard
from risd_sim.emulator._settings import EmulatorSettings

# Multiples of the golden ratio spread more evenly over an interval than random moments do.
_GOLDEN = (math.sqrt(5) - 1) / 2
_NAP_S = 0.0002
_REMEMBERED = 256
# The daemon has the machine to itself for this share of an interval, unless it answers sooner.
_QUIET_SHARE = 0.5
# A run whose reports fit in this has its rivals scored afterwards, when nothing is urgent.
_MOST_KEPT_BYTES = 128 << 20


@dataclass
class _Sent:
    seq: int
    at: float
    answered_at: float = math.inf
    is_judged: bool = False


class Reporter:
    """One run: samples the channel in each interval, and scores the interval at one moment of it.

    The score uses the channel, the latched states and the precoder in force at that moment, so
    over many intervals it is the rate averaged over time, latency included. Without boards
    nothing is known of what was latched, and no rate is given.

    Times are seconds since the run began, which is also the clock of `sampled_at`.
    """

    def __init__(
        self,
        settings: EmulatorSettings,
        publisher: Publisher,
        subscriber: Subscriber,
        boards: BoardProcesses | None,
        *,
        predict: bool,
    ) -> None:
        self._publisher, self._subscriber, self._boards = publisher, subscriber, boards
        self._intervals, self._predict = settings.intervals, predict
        self._period = settings.interval_ms / 1e3
        self._walk = settings.walk()
        self._estimator = ChannelEstimator(settings.scenario.reports, settings.seed)
        self._station = BaseStation(settings.radio.noise, follows_schedule=predict)
        first = self._walk.at(0)
        self._unrivalled: deque[tuple[float, Decision]] = deque()
        size = 16 * first.users * (first.elements + 12 * first.antennas)
        self._defers = (settings.intervals or math.inf) * size < _MOST_KEPT_BYTES
        waiting = _REMEMBERED + self._defers * (settings.intervals or 0)
        self._rivals = None if boards is None else Rivals(settings.radio, first, waiting)
        self._rng = np.random.default_rng(settings.seed)
        is_quick = _wire_seconds(settings) < self._period / 2
        self._scores = Scoreboard(self._period, boards_are_quick=is_quick)
        self._on_the_way: list[tuple[float, float, Estimate]] = []
        self._sent: deque[_Sent] = deque(maxlen=_REMEMBERED)
        self._solver: str | None = None
        self._is_predicted = False
        self._origin = time.monotonic()

    def summary(self) -> dict[str, Any]:
        return {"solver": self._solver, "predicted": self._is_predicted} | self._scores.summary()

    def play(self) -> Iterator[None]:
        """Yield after each interval, at a point where a short pause does no harm."""
        channel = self._walk.at(0)
        yield from self._await_the_daemon(channel)
        due, earlier = 0.0, None
        while self._intervals is None or self._scores.intervals < self._intervals:
            if estimate := self._estimator.sample(channel, due):
                heapq.heappush(self._on_the_way, (estimate.due, due, estimate))
            self._listen(due)
            began = self._now()
            self._listen(began + _QUIET_SHARE * self._period, until_answered=True)
            if earlier is not None:
                self._score(earlier, began)
            yield
            # After a hold-up the schedule moves on, since a burst of reports would be no use.
            due = max(due + self._period, began + 0.95 * self._period, self._now())
            channel, earlier = self._walk.at(due), began
        yield from self.catch_up()

    def catch_up(self) -> Iterator[None]:
        """Score the rivals at the moments that still lack them, and yield after each."""
        while self._unrivalled:
            moment, decision = self._unrivalled.popleft()
            self._score_rivals(moment, decision, self._walk.at(moment))
            yield

    def _await_the_daemon(self, channel: Channel) -> Iterator[None]:
        """Repeat a report until both sockets are joined and every board has a pattern for it."""
        while not self._publisher.wait_for_subscriber(0.1):
            yield
        asked: list[int] = []
        while self._boards is not None:
            asked.append(self._publisher.send(channel))
            decision = self._subscriber.receive(max(self._period, 0.05))
            while decision and not (decision.seq in asked and _is_confirmed(decision)):
                decision = self._subscriber.receive(max(self._period, 0.05))
            if decision:
                self._note(decision, 0)
                break
            yield
        # The daemon has just begun an interval, and a report that came sooner would have to wait.
        self._origin = time.monotonic() + self._period * bool(asked)

    def _now(self) -> float:
        return time.monotonic() - self._origin

    def _listen(self, end: float, *, until_answered: bool = False) -> None:
        """Until `end`, send the reports that fall due, and take in the decisions."""
        while True:
            now = self._now()
            while self._on_the_way and self._on_the_way[0][0] <= now:
                self._send(heapq.heappop(self._on_the_way)[2])
            is_answered = not self._sent or self._sent[-1].answered_at < math.inf
            if now >= end or (until_answered and is_answered and not self._is_due(end)):
                break
            left = min(end, self._on_the_way[0][0] if self._on_the_way else end) - now
            # The socket waits in whole milliseconds, so the last one is slept in steps.
            if decision := self._subscriber.receive(math.floor(left * 1e3) / 1e3):
                self._note(decision, self._now())
            elif left < 1e-3:
                time.sleep(min(left, _NAP_S))
        while decision := self._subscriber.receive(0):
            self._note(decision, self._now())

    def _is_due(self, end: float) -> bool:
        return bool(self._on_the_way) and self._on_the_way[0][0] < end

    def _send(self, estimate: Estimate) -> None:
        now, sampled_at = self._now(), estimate.sampled_at if self._predict else None
        seq = self._publisher.send(estimate.channel, sampled_at=sampled_at)
        self._sent.append(_Sent(seq, now))
        if self._rivals is not None:
            self._rivals.note(seq, estimate)

    def _note(self, decision: Decision, now: float) -> None:
        self._station.hear(decision, now)
        self._solver = decision.solver
        self._is_predicted |= decision.schedule is not None
        if decision.seq is None or not _is_confirmed(decision):
            return
        for sent in reversed(self._sent):
            if sent.answered_at < math.inf:
                break
            # The answer to a newer report serves for those that it replaced.
            if sent.seq <= decision.seq:
                sent.answered_at = now
            if sent.seq == decision.seq:
                self._scores.add_latency(now - sent.at)

    def _score(self, began: float, ended: float) -> None:
        moment = began + (ended - began) * (_GOLDEN * self._scores.intervals % 1)
        self._scores.add_interval(ended - began)
        if self._boards is not None and (decision := self._station.decision(moment)):
            channel, phi = self._walk.at(moment), self._boards.phi(self._origin + moment)
            self._scores.add_rates(self._station.serve(moment, channel, phi)._asdict())
            if self._defers:
                self._unrivalled.append((moment, decision))
            else:
                self._score_rivals(moment, decision, channel)
        now = self._now()
        for sent in reversed(self._sent):
            if sent.is_judged:
                break
            sent.is_judged = now > sent.at + self._period
            if sent.is_judged and sent.answered_at > sent.at + self._period:
                self._scores.add_miss()

    def _score_rivals(self, moment: float, decision: Decision, channel: Channel) -> None:
        assert self._boards is not None
        assert self._rivals is not None
        slot, random_phi = self._station.slot(decision, moment), self._boards.random_phi(self._rng)
        self._scores.add_rates(self._rivals.rates(decision, slot, channel, random_phi))


def _is_confirmed(decision: Decision) -> bool:
    return decision.W is not None and all(decision.applied.values())


def _wire_seconds(settings: EmulatorSettings) -> float:
    """Return about how long the largest board takes to get a pattern and confirm it."""
    bits = max(t["rows"] * t["columns"] * (t["bits"] + 1) for t in settings.surfaces(Path()))
    return 10 * (bits / 8 + 30) / settings.baud if settings.baud else 0
