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
_MOST_UNANSWERED = 64

# How long one pattern is waited for: while nobody has answered at all, while silence may be chance,
# and once the receiver is known to pass over some patterns.
_UNKNOWN_WAIT_S, _FIRST_WAIT_S, _SHORT_WAIT_S = 2.0, 1.0, 0.2
_DELAYS_OF_WAITING = 2.5


class Announcement:
    """The one decision that measurements may be credited to, and its reminders."""

    def __init__(
        self, decision: Decision, states: States, interval: float, now: float, *, is_awaited: bool
    ) -> None:
        self.decision, self.states = decision, states
        self._is_awaited = is_awaited or decision.phase == "probing"
        gap = _FIRST_GAP_S if self._is_awaited else _TRACKING_GAP_S
        self._gap = max(gap, interval)
        self.deadline = now + self._gap

    def reminder(self, now: float) -> Decision | None:
        """Return the decision if it is time to publish it again, for a late receiver."""
        if now < self.deadline:
            return None
        if self._is_awaited:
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

    @property
    def usual_delay(self) -> float | None:
        """How long an answer takes, if any has come."""
        return statistics.median_high(self._delays) if self._delays else None

    def start(self, now: float) -> None:
        """A probe is going out. One that is sent again does not get its time again."""
        if self.deadline == math.inf:
            usual = self.usual_delay or 0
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


class Skipping:
    """When to give up on one pattern, for a receiver that says nothing of those it cannot hear.

    Such a receiver looks like one that rests, whose probes must not be used up. So the last
    pattern that was answered is shown again, and only an answer to that skips the probe.

    Attributes:
        witness: that pattern, while it is to be shown.
        deadline: when the wait for the present probe or trial ends.
    """

    def __init__(self) -> None:
        self.witness: States | None = None
        self.deadline = math.inf
        self._answered: States | None = None
        self._has_skipped = False
        self._unknown_wait = _UNKNOWN_WAIT_S

    def start(self, now: float, usual_delay: float | None, *, is_trial: bool) -> None:
        """A probe or a trial is being announced."""
        if self.witness is None and self.deadline == math.inf:
            first = _FIRST_WAIT_S
            if usual_delay is None:
                first, self._unknown_wait = self._unknown_wait, _FIRST_WAIT_S / 2
            least = _SHORT_WAIT_S if self._has_skipped or is_trial else first
            self.deadline = now + max(least, _DELAYS_OF_WAITING * (usual_delay or 0))

    def stop(self) -> None:
        self.witness, self.deadline = None, math.inf

    def give_up(self, *, is_trial: bool) -> bool:
        """The wait has ended. Return whether to skip at once, since that would use nothing up."""
        self.deadline, self.witness = math.inf, None if is_trial else self._answered
        return self.witness is None

    def hear(self, probe: States | None) -> bool:
        """Take an answer, to `probe` if that was shown. Return whether it was the witness's."""
        is_witnessed = self.witness is not None
        self._has_skipped |= is_witnessed
        if probe is not None and not is_witnessed:
            self._answered = probe
        self.stop()
        return is_witnessed
