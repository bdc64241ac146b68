"""Play a base station that reports on moving users, and follows the daemon's decisions."""

import heapq
import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from risd.common import RisdError
from risd.messages import Publisher, Subscriber
from risd.model import Channel, Decision
from risd_sim.channels import Estimate
from risd_sim.emulator._base_station import BaseStation
from risd_sim.emulator._boards import BoardProcesses
from risd_sim.emulator._reports import ChannelReports, EndToEndReports, Reports, Showing
from risd_sim.emulator._score import Scoreboard
from risd_sim.emulator._settings import EmulatorSettings, Run

# Multiples of the golden ratio spread more evenly over an interval than random moments do.
_GOLDEN = (math.sqrt(5) - 1) / 2
_SLEEP_STEP_S, _POLL_S = 0.0002, 0.1
_REMEMBERED = 256
# The daemon has the machine to itself for this share of an interval, unless it answers sooner.
_QUIET_SHARE = 0.5
# A run whose reports fit in this has its rivals scored afterwards, when nothing is urgent.
_MOST_KEPT_BYTES = 128 << 20
#: In lockstep, how long one decision is waited for, and how many in a row may fail to come.
_DECISION_TIMEOUT_S, _MOST_UNANSWERED = 5.0, 6


@dataclass
class _Sent:
    """A report. `at` and `answered_at` are real seconds since the run began."""

    seq: int
    sampled_at: float
    at: float
    answered_at: float = math.inf
    is_judged: bool = False


class Reporter(ABC):
    """One run: samples the channel in each interval, and scores the interval at one moment of it.

    The score uses the channel, the latched states and the precoder in force at that moment, so
    over many intervals it is the rate averaged over time, latency included. Without boards
    nothing is known of what was latched, and no rate is given.

    A moment is in simulated seconds since the run began, which is the clock of `sampled_at`.
    """

    def __init__(
        self,
        settings: EmulatorSettings,
        run: Run,
        publisher: Publisher,
        subscriber: Subscriber,
        boards: BoardProcesses | None,
    ) -> None:
        self._publisher, self._subscriber, self._boards = publisher, subscriber, boards
        self._intervals, self._predict = settings.intervals, run.predict
        self._period, self._delays = settings.period_s(run), settings.delays
        self._walk, self._rng = settings.walk(), np.random.default_rng(settings.seed)
        self._station = BaseStation(settings.radio.noise, follows_schedule=run.predict)
        first = self._walk.at(0)
        self._rivals_due: deque[tuple[float, Decision]] = deque()
        size = 16 * first.h_d.size * (first.elements / first.antennas + 12)
        self._defers = (settings.intervals or math.inf) * size < _MOST_KEPT_BYTES
        waiting = _REMEMBERED + self._defers * (settings.intervals or 0)
        self._reports: Reports
        if settings.mode_of(run) == "csi":
            self._reports = ChannelReports(settings, first, waiting)
        else:
            assert boards is not None
            self._reports = EndToEndReports(settings, first, waiting, boards.random_phi(self._rng))
        is_quick = settings.wire_s < self._period / 2
        self._scores = Scoreboard(self._period, boards_are_quick=is_quick)
        self._on_the_way: list[tuple[float, float, Estimate]] = []
        self._sent: deque[_Sent] = deque(maxlen=_REMEMBERED)
        self._solver: str | None = None
        self._is_predicted = False
        self._origin = time.monotonic()

    def summary(self) -> dict[str, Any]:
        told = {"solver": self._solver, "predicted": self._is_predicted, "lockstep": None}
        return told | self._scores.summary()

    def play(self) -> Iterator[None]:
        """Yield after each interval, at a point where a short pause does no harm."""
        yield from self._await_the_daemon()
        yield from self._play_intervals()
        yield from self.catch_up()

    def catch_up(self) -> Iterator[None]:
        """Score the rivals at the moments that still lack them, and yield after each."""
        while self._rivals_due:
            moment, decision = self._rivals_due.popleft()
            self._score_rivals(moment, decision, self._walk.at(moment))
            yield

    @abstractmethod
    def _play_intervals(self) -> Iterator[None]: ...

    @abstractmethod
    def _showing(self, moment: float) -> Showing: ...

    @abstractmethod
    def _begin(self, decision: Decision) -> None:
        """Take the decision that is in force when the run begins."""

    def _await_the_daemon(self) -> Iterator[None]:
        """Wait until both sockets are joined, and every board has confirmed a pattern."""
        while not self._publisher.wait_for_subscriber(_POLL_S):
            yield
        while self._boards is not None:
            self._reports.greet(self._publisher)
            while decision := self._subscriber.receive(max(self._period, 0.05)):
                if self._reports.is_greeting(decision) and all(decision.applied.values()):
                    self._solver = decision.solver
                    self._begin(decision)
                    # The daemon has just begun an interval, and an earlier report would wait.
                    self._origin = time.monotonic() + self._period
                    return
            yield
        self._origin = time.monotonic()

    def _now(self) -> float:
        return time.monotonic() - self._origin

    def _goes_on(self) -> bool:
        return self._intervals is None or self._scores.intervals < self._intervals

    def _next_start(self, due: float, began: float) -> float:
        """After a delay the schedule moves on, since a burst of reports would be no use."""
        return max(due + self._period, began + 0.95 * self._period, self._now())

    def _sample(self, channel: Channel, moment: float) -> None:
        if estimate := self._reports.sample(channel, moment, self._showing(moment)):
            heapq.heappush(self._on_the_way, (estimate.due, moment, estimate))

    def _send_next(self) -> _Sent:
        now, (*_, estimate) = self._now(), heapq.heappop(self._on_the_way)
        seq = self._reports.send(self._publisher, estimate, is_stamped=self._predict)
        self._sent.append(sent := _Sent(seq, estimate.sampled_at, now))
        return sent

    def _note(self, decision: Decision, now: float) -> None:
        """Mark the reports that a decision answers."""
        self._solver = decision.solver
        self._is_predicted |= decision.schedule is not None
        if decision.W is None:
            return
        if decision.seq is None:
            # A measurement has no number, so it is known by its times.
            asked_at = now - decision.latency_us / 1e6
            begins = math.inf if decision.schedule is None else decision.schedule.at[0]
            earlier = (
                s for s in reversed(self._sent) if s.at <= asked_at and s.sampled_at <= begins
            )
            decision.seq = next((sent.seq for sent in earlier), None)
        if decision.seq is None or not all(decision.applied.values()):
            return
        for sent in reversed(self._sent):
            if sent.answered_at < math.inf:
                break
            # The answer to a newer report serves for those that it replaced.
            if sent.seq <= decision.seq:
                sent.answered_at = now
            if sent.seq == decision.seq:
                self._scores.add_latency(now - sent.at)

    def _score(self, begins: float, ends: float) -> None:
        """Score the interval between two moments."""
        moment = begins + (ends - begins) * (_GOLDEN * self._scores.intervals % 1)
        if self._boards is not None:
            channel, phi = self._walk.at(moment), self._showing(moment).phi
            self._scores.add_rates(self._station.serve(moment, channel, phi)._asdict())
            if (decision := self._station.decision(moment)) and self._defers:
                self._rivals_due.append((moment, decision))
            elif decision:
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
        slot, drawn = self._station.slot(decision, moment), self._boards.random_phi(self._rng)
        self._scores.add_rates(self._reports.rivals.rates(decision, slot, channel, drawn))


class RealTimeReporter(Reporter):
    """Simulated time is real time, so every delay on this machine costs rate."""

    def _begin(self, decision: Decision) -> None:
        self._station.hear(decision, 0)

    def _showing(self, moment: float) -> Showing:
        """The daemon looks the pattern up by the time, as it must for a real gNB."""
        phi = self._boards.phi(self._origin + moment) if self._boards else np.zeros(0, complex)
        return Showing(phi, unix_time=time.time() - (self._now() - moment))

    def _play_intervals(self) -> Iterator[None]:
        due, earlier = 0.0, None
        while self._goes_on():
            channel = self._walk.at(due)
            self._listen(due)
            self._sample(channel, due)
            began = self._now()
            self._listen(began + _QUIET_SHARE * self._period, until_answered=True)
            if earlier is not None:
                self._score(earlier, began)
                self._scores.add_interval(began - earlier)
            yield
            due, earlier = self._next_start(due, began), began

    def _listen(self, end: float, *, until_answered: bool = False) -> None:
        """Until `end`, send the reports that fall due, and take in the decisions."""
        while True:
            now = self._now()
            while self._next_due() <= now:
                self._send_next()
            is_answered = not self._sent or self._sent[-1].answered_at < math.inf
            if now >= end or (until_answered and is_answered and self._next_due() >= end):
                break
            left = min(end, self._next_due()) - now
            # The socket waits in whole milliseconds, so the last one is slept in steps.
            if not self._hear(math.floor(left * 1e3) / 1e3) and left < 1e-3:
                time.sleep(min(left, _SLEEP_STEP_S))
        while self._hear(0):
            pass

    def _next_due(self) -> float:
        return self._on_the_way[0][0] if self._on_the_way else math.inf

    def _hear(self, timeout: float) -> bool:
        if decision := self._subscriber.receive(timeout):
            self._note(decision, now := self._now())
            self._station.hear(decision, now)
        return decision is not None


class LockstepReporter(Reporter):
    """Simulated time stands still from each report until its decision is confirmed.

    Pattern and precoder then act after the stated `Delays`, so the rates do not depend on the
    machine. It never runs faster than real time.
    """

    def summary(self) -> dict[str, Any]:
        summary = super().summary()
        simulated = self._period * summary["intervals"]
        summary["lockstep"] = {
            "latency_us": round(1e6 * self._delays.precoder),
            "slowdown": max(1, summary["seconds"] / simulated) if simulated else 1,
        }
        return summary

    def _begin(self, decision: Decision) -> None:
        self._shown: deque[tuple[float, Showing]] = deque(maxlen=_REMEMBERED)
        self._unanswered = 0
        self._apply(decision, -math.inf)

    def _showing(self, moment: float) -> Showing:
        return next(showing for since, showing in reversed(self._shown) if since <= moment)

    def _play_intervals(self) -> Iterator[None]:
        due = began = 0.0
        while self._goes_on():
            moment = self._period * self._scores.intervals
            self._sample(self._walk.at(moment), moment)
            time.sleep(max(0, due - self._now()))
            began = self._now()
            while self._on_the_way and self._on_the_way[0][0] < moment + self._period:
                yield from self._exchange()
            self._score(moment, moment + self._period)
            yield
            following = self._next_start(due, began)
            self._scores.add_interval(following - due)
            due = following

    def _exchange(self) -> Iterator[None]:
        """Send the next report, and wait for its decision."""
        arrives, sent = self._on_the_way[0][0], self._send_next()
        while self._now() < sent.at + _DECISION_TIMEOUT_S:
            if (decision := self._subscriber.receive(_POLL_S)) is None:
                yield
                continue
            self._note(decision, self._now())
            if sent.answered_at < math.inf:
                self._unanswered = 0
                self._apply(decision, arrives)
                return
        self._unanswered += 1
        # A run without end is being watched, and its daemon may have been stopped on purpose.
        if self._unanswered >= _MOST_UNANSWERED and self._intervals is not None:
            raise RisdError(f"the daemon has answered none of the last {self._unanswered} reports")

    def _apply(self, decision: Decision, reported_at: float) -> None:
        assert self._boards is not None
        showing = Showing(self._boards.phi(math.inf), decision.pattern)
        self._shown.append((reported_at + self._delays.pattern, showing))
        self._station.hear(decision, reported_at + self._delays.precoder)
