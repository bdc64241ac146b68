"""The receivers as the controller knows them: what they were asked, and whether they answer."""

import math
import statistics
from collections import deque

from risd.model import Decision, States

# An unanswered probe is announced again at growing gaps. At a fixed gap, a slow receiver that
# answers every announcement would fall further behind with each probe.
_FIRST_GAP_S = 0.05
_LONGEST_GAP_S = 1.0
_TRACKING_GAP_S = 0.25

_LEAST_PATIENCE_S = 5.0
_DELAYS_OF_PATIENCE = 4
_FIRST_RETRY_S = 30.0
_MOST_UNANSWERED = 16


class Announcement:
    """The one decision that measurements may be credited to, and its reminders."""

    def __init__(self, decision: Decision, states: States, interval: float, now: float) -> None:
        self.decision, self.states = decision, states
        gap = _FIRST_GAP_S if decision.phase == "probing" else _TRACKING_GAP_S
        self._gap = max(gap, interval)
        self.deadline = now + self._gap

    def reminder(self, now: float) -> Decision | None:
        """Return the decision if it is time to publish it again, for a late receiver."""
        if now < self.deadline:
            return None
        if self.decision.phase == "probing":
            self._gap = max(self._gap, min(2 * self._gap, _LONGEST_GAP_S))
        self.deadline = now + self._gap
        return self.decision


class Patience:
    """How long a probe may stay on the surfaces without an answer.

    After that the probes are suspended until a receiver is heard. Some receivers answer nothing
    but probes, so one is tried again at doubling gaps.

    Attributes:
        is_suspended: whether the surfaces must be spared the probes for now.
        deadline: when that changes, unless a receiver is heard before.
    """

    def __init__(self) -> None:
        self.is_suspended = False
        self.deadline = math.inf
        self._silent_since = math.inf
        self._asked_at: dict[int, float] = {}
        self._delays: deque[float] = deque(maxlen=5)

    @property
    def has_run_out(self) -> bool:
        """Whether no receiver has been heard since the probes were first suspended."""
        return self._silent_since < math.inf

    def start(self, now: float) -> None:
        """A probe is going out. One that is sent again does not get its time again."""
        if self.deadline == math.inf:
            usual = statistics.median_high(self._delays or [0])
            self.deadline = now + max(_LEAST_PATIENCE_S, _DELAYS_OF_PATIENCE * usual)

    def stop(self) -> None:
        """No probe is waiting for an answer, and the next one may go out."""
        self.is_suspended, self.deadline, self._silent_since = False, math.inf, math.inf

    def ask(self, pattern: int, now: float) -> None:
        """The receivers are being told of a probe."""
        if len(self._asked_at) == _MOST_UNANSWERED:
            del self._asked_at[next(iter(self._asked_at))]
        self._asked_at[pattern] = now

    def hear(self, pattern: int, now: float) -> bool:
        """Time an answer, however late. Return whether it is the first one to a probe."""
        asked_at = self._asked_at.pop(pattern, None)
        if asked_at is not None:
            self._delays.append(now - asked_at)
        return asked_at is not None

    def advance(self, now: float) -> bool:
        """Suspend the probes or try one again, if it is time. Return whether it was."""
        if now < self.deadline:
            return False
        self.is_suspended, self.deadline = not self.is_suspended, math.inf
        if self.is_suspended:
            self._silent_since = min(self._silent_since, now)
            self.deadline = now + max(_FIRST_RETRY_S, now - self._silent_since)
        return True
