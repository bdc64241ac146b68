"""What the surfaces showed when, so that a measurement can be matched with its pattern."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import islice

import numpy as np

from risd.control._dispatch import BoardView
from risd.model import Measurement, States

# A board that has been away for this long is taken to show some fixed pattern.
_SETTLING_S = 1.0
# How far ahead of this host's clock a measurement's `time` may be.
_CLOCK_TOLERANCE_S = 0.002
_MOST_PERIODS = 4096


class Unusable(StrEnum):
    """Why a well-formed measurement was ignored."""

    LATE = "late"
    SWITCHING = "switching"
    UNCONFIRMED = "unconfirmed"
    FUTURE = "future"
    UNHEARD = "unheard"


@dataclass(slots=True, eq=False, kw_only=True)
class Observation(Measurement):
    """A measurement, with what the timeline knows of it.

    Attributes:
        taken_at: on the controller's clock. Without `time`, this is when it arrived.
        states: (N,) that were showing, or None if `fault` says why they are not known.
        is_spoilt: whether a recent switch is the cause.
        tracker_time: the time that a tracker was told, once one has been.
    """

    taken_at: float
    states: States | None = None
    fault: Unusable | None = None
    is_spoilt: bool = False
    tracker_time: float | None = None


@dataclass(slots=True)
class _Period:
    """A time in which the surfaces showed `states`, or else were in the condition `fault`."""

    begins: float
    key: object
    states: States | None
    fault: Unusable | None
    #: The numbers of the decisions that were published in it, which count up.
    numbers: range = range(0)


class Timeline:
    """Follows the boards. A pattern counts as shown from its confirmation until the next is sent.

    Attributes:
        memory: seconds after which a measurement is too late.
    """

    def __init__(self, memory: float) -> None:
        self.memory = memory
        self._periods = deque([_Period(-math.inf, None, None, Unusable.UNCONFIRMED)], _MOST_PERIODS)
        self._absent: list[str] = []
        self._settled_at = -math.inf

    @property
    def is_confirmed(self) -> bool:
        """Whether it is known what the surfaces show now."""
        return self._periods[-1].fault is None

    def is_showing(self, pattern: int | None) -> bool:
        """Whether the states of this decision have been on the surfaces ever since."""
        return self.is_confirmed and _names(self._periods[-1], pattern)

    def observe(self, boards: Sequence[BoardView], now: float) -> None:
        """Call this whenever a board may have changed."""
        ready = [board for board in boards if board.ready]
        if (absent := [board.name for board in boards if not board.ready]) != self._absent:
            self._absent, self._settled_at = absent, now + _SETTLING_S if absent else now
        fault = None
        if not ready or now < self._settled_at:
            fault = Unusable.UNCONFIRMED
        elif waiting := [board for board in ready if not board.applied]:
            is_switching = all(board.pending for board in waiting)
            fault = Unusable.SWITCHING if is_switching else Unusable.UNCONFIRMED
        key = fault or [absent, *(board.in_force.tobytes() for board in ready)]
        periods, last = self._periods, self._periods[-1]
        if key == last.key:
            return
        if (last.fault, fault) == (Unusable.SWITCHING, Unusable.UNCONFIRMED):
            last.key = last.fault = fault
            return
        states = None if fault else np.concatenate([board.in_force for board in boards])
        periods.append(_Period(now, key, states, fault))
        while periods[1].begins < now - self.memory:
            periods.popleft()

    def name(self, pattern: int) -> None:
        """Note that a decision with this number is being published."""
        period = self._periods[-1]
        period.numbers = range(period.numbers.start if period.numbers else pattern, pattern + 1)

    def look_up(
        self, measurement: Measurement, now: float, unix_now: float, *, trust_number: bool = False
    ) -> Observation:
        """Find the states by the measurement's `time` if it has one, and else by its `pattern`.

        A number alone does not tell when the measurement was taken. So unless `trust_number`, it
        counts only if no switch has begun since.
        """
        pattern, fault, is_spoilt = measurement.pattern, None, False
        if measurement.time is None or (trust_number and pattern is not None):
            taken_at = now
            period = next((p for p in reversed(self._periods) if _names(p, pattern)), None)
            if period and not (period.fault or trust_number or period is self._periods[-1]):
                is_spoilt = period is self._before_the_switch()
                period = None
        else:
            age = unix_now - measurement.time
            taken_at = now - max(age, 0)
            period = next((p for p in reversed(self._periods) if p.begins <= taken_at), None)
            if age < -_CLOCK_TOLERANCE_S:
                fault = Unusable.FUTURE
            elif age > self.memory:
                fault = Unusable.LATE
            elif period and period.numbers and not _names(period, pattern):
                pattern = period.numbers[-1]
        fault = fault or (period.fault if period else Unusable.LATE)
        return Observation(
            pattern,
            measurement.value,
            measurement.users,
            measurement.sampled_at,
            measurement.time,
            taken_at=taken_at,
            states=period.states if period and not fault else None,
            fault=fault,
            is_spoilt=is_spoilt or fault is Unusable.SWITCHING,
        )

    def _before_the_switch(self) -> _Period | None:
        earlier = islice(reversed(self._periods), 1, None)
        return next((period for period in earlier if period.fault is None), None)


def _names(period: _Period, pattern: int | None) -> bool:
    return pattern is not None and pattern in period.numbers
