"""Play a base station that reports the channel of a cell with moving users."""

import math
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from risd.messages import Publisher, Subscriber
from risd.model import Channel, Decision
from risd_sim.channels import MovingCell
from risd_sim.emulator._boards import BoardProcesses
from risd_sim.emulator._score import Scoreboard
from risd_sim.emulator._settings import EmulatorSettings

# Multiples of the golden ratio spread more evenly over an interval than random moments do.
_GOLDEN = (math.sqrt(5) - 1) / 2
_NAP_S = 0.0002
_REMEMBERED = 256
# The daemon has the machine to itself for this share of an interval, unless it answers sooner.
_QUIET_SHARE = 0.5


@dataclass
class _Interval:
    seq: int
    channel: Channel
    began: float
    answered_at: float = math.inf


class Reporter:
    """Sends a report in each interval, and scores the interval at one moment within it.

    The score uses the channel, the latched states and the newest published precoder at that
    moment, so over many intervals it is the rate averaged over time, latency included. Without a
    rig nothing is known of what was latched, and no rate is given.
    """

    def __init__(
        self,
        stage: EmulatorSettings,
        publisher: Publisher,
        subscriber: Subscriber,
        rig: BoardProcesses | None,
    ) -> None:
        self._stage, self._rig = stage, rig
        self._publisher, self._subscriber = publisher, subscriber
        self._cell = MovingCell(stage.cell, stage.speed_mps, seed=stage.seed)
        self._period = stage.interval_ms / 1e3
        self._scores = Scoreboard(stage.cell.radio, stage.seed)
        self._sent: deque[_Interval] = deque(maxlen=_REMEMBERED)
        self._heard: deque[tuple[float, Decision]] = deque(maxlen=_REMEMBERED)
        self._origin = 0.0

    def summary(self) -> dict[str, Any]:
        return self._scores.summary()

    def play(self, intervals: int | None) -> Iterator[None]:
        """Yield after each interval, at a point where a short pause does no harm."""
        yield from self._await_the_daemon()
        self._origin = due = time.monotonic()
        channel, earlier = self._cell.at(0), None
        while intervals is None or self._scores.intervals < intervals:
            self._listen(due)
            current = self._report(channel)
            self._listen(current.began + _QUIET_SHARE * self._period, until_answered=current)
            if earlier is not None:
                self._score(earlier, current.began)
            yield
            # After a hold-up the schedule moves on, since a burst of reports would be no use.
            due = max(due + self._period, current.began + 0.95 * self._period, time.monotonic())
            channel, earlier = self._cell.at(due - self._origin), current

    def _await_the_daemon(self) -> Iterator[None]:
        """Repeat the first report until both sockets are joined and every board has a pattern."""
        channel = self._cell.at(0)
        while not self._publisher.wait_for_subscriber(0.1):
            yield
        while self._rig is not None and not any(map(_is_confirmed, (d for _, d in self._heard))):
            self._publisher.send(channel)
            self._listen(time.monotonic() + max(self._period, 0.05))
            yield

    def _report(self, channel: Channel) -> _Interval:
        began = time.monotonic()
        self._sent.append(_Interval(self._publisher.send(channel), channel, began))
        return self._sent[-1]

    def _listen(self, end: float, until_answered: _Interval | None = None) -> None:
        while until_answered is None or until_answered.answered_at == math.inf:
            # The socket waits in whole milliseconds, so the last one is slept in steps.
            whole = math.floor(max(0, end - time.monotonic()) * 1e3) / 1e3
            if decision := self._subscriber.receive(whole):
                self._note(decision, time.monotonic())
            elif (left := end - time.monotonic()) > 0:
                time.sleep(min(left, _NAP_S))
            else:
                return

    def _note(self, decision: Decision, now: float) -> None:
        self._heard.append((now, decision))
        interval = next((i for i in reversed(self._sent) if i.seq == decision.seq), None)
        if interval is not None and interval.answered_at == math.inf and _is_confirmed(decision):
            interval.answered_at = now
            self._scores.add_latency(now - interval.began)

    def _score(self, interval: _Interval, ended: float) -> None:
        length = ended - interval.began
        if self._rig is not None:
            moment = interval.began + length * (_GOLDEN * self._scores.intervals % 1)
            earlier = (decision for at, decision in reversed(self._heard) if at <= moment)
            self._scores.add_rates(
                interval.channel,
                self._cell.at(moment - self._origin),
                self._rig.phi(moment),
                next(earlier, self._heard[0][1]),
                self._rig.alphabet,
            )
        self._scores.add_interval(length, missed=interval.answered_at > ended)


def _is_confirmed(decision: Decision) -> bool:
    return decision.W is not None and all(decision.applied.values())
