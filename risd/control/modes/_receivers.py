"""The receivers as the controller knows them: what they were asked, and whether they answer."""

import math
import statistics
from collections import deque
from enum import Enum, auto

from risd.model import Decision, States

# An unanswered probe is announced again at growing gaps. At a fixed gap, a slow receiver that
# answers every announcement would fall further behind with each probe.
_FIRST_GAP_S = 0.05
_LONGEST_GAP_S = 1.0
_TRACKING_GAP_S = 0.25

# The silence after which probes are suspended: in seconds, and in the receiver's usual delays.
_LEAST_SILENCE_S, _DELAYS_OF_SILENCE = 5.0, 4
_FIRST_RETRY_S = 30.0
_MOST_UNANSWERED = 64

# How long one pattern is waited for: while nobody has answered at all, while silence may be chance,
# and once the receiver is known to leave some patterns unanswered.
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


class _State(Enum):
    IDLE = auto()
    WAITING = auto()
    CHECKING = auto()
    SUSPENDED = auto()


class Timeout(Enum):
    """What the mode must do when a timer of `ProbeTimeout` has run out."""

    SKIP = auto()
    REPLAN = auto()


class ProbeTimeout:
    """What happens to a probe that gets no answer.

    Some receivers say nothing of a pattern that is too weak to hear, and their probe should be
    skipped. Others have stopped, and their probes must neither be used up nor stay on the surfaces.
    A reference pattern, the last one that was answered, tells the two apart.

        state              event                      next       the mode
        IDLE               `start`                    WAITING    shows the probe
        WAITING            the probe's wait ends      CHECKING   shows the reference pattern
        WAITING            the same, for a dither     WAITING    skips it, which uses nothing up
        CHECKING           `answer`                   IDLE       skips the probe
        WAITING, CHECKING  the longest silence ends   SUSPENDED  serves the best pattern
        SUSPENDED          a late answer, or a retry  IDLE       plans the probe again
        any                `answer` or `stop`         IDLE

    Some receivers answer nothing but probes, which is why there are retries, at doubling gaps.
    """

    def __init__(self) -> None:
        self._state = _State.IDLE
        #: When the wait for this probe ends, and when probes are suspended or tried again.
        self._skip_at = self._switch_at = self._silent_since = math.inf
        self._reference: States | None = None
        self._is_dither = self._has_skipped = self._was_heard_late = False
        self._unknown_wait = _UNKNOWN_WAIT_S
        self._asked_at: dict[int, float] = {}
        self._delays: deque[float] = deque(maxlen=5)

    @property
    def deadline(self) -> float:
        return min(self._skip_at, self._switch_at)

    @property
    def is_suspended(self) -> bool:
        return self._state is _State.SUSPENDED

    @property
    def is_unanswered(self) -> bool:
        """Whether no receiver has been heard since the probes were first suspended."""
        return self._silent_since < math.inf

    @property
    def reference_pattern(self) -> States | None:
        """The pattern to show in the probe's place, if any."""
        return self._reference if self._state is _State.CHECKING else None

    def start(self, now: float) -> None:
        """A probe is going out. One that is sent again does not get its time again."""
        if self._state is _State.IDLE:
            self._state = _State.WAITING
            self._switch_at = now + max(_LEAST_SILENCE_S, _DELAYS_OF_SILENCE * self._usual_delay())

    def announce(self, pattern: int, now: float, *, is_dither: bool) -> None:
        """The receivers are being told of a pattern."""
        if self._state is _State.IDLE:
            return
        if self._state is _State.WAITING and self._skip_at == math.inf:
            first = _FIRST_WAIT_S
            if not self._delays:
                first, self._unknown_wait = self._unknown_wait, _FIRST_WAIT_S / 2
            least = _SHORT_WAIT_S if self._has_skipped or is_dither else first
            self._skip_at = now + max(least, _DELAYS_OF_WAITING * self._usual_delay())
            self._is_dither = is_dither
        # While suspended too: a very slow receiver shows its delay on the pattern that is back.
        if len(self._asked_at) == _MOST_UNANSWERED:
            del self._asked_at[next(iter(self._asked_at))]
        self._asked_at[pattern] = now

    def answer(self, pattern: int, now: float, probe: States | None) -> bool:
        """Take the answer to the announced pattern, which is `probe` unless that is None.

        Return whether it was the reference pattern, and so the probe is to be skipped.
        """
        was_checking = self._state is _State.CHECKING
        self._has_skipped |= was_checking
        if probe is not None and not was_checking:
            self._reference = probe
        self._time(pattern, now)
        self.stop()
        return was_checking

    def answer_late(self, pattern: int, now: float) -> None:
        """Take an answer to an earlier pattern."""
        if self._time(pattern, now) and self.is_suspended:
            self._switch_at, self._was_heard_late = now, True

    def stop(self) -> None:
        """No probe is waiting for an answer, and the next one may go out."""
        self._state, self._was_heard_late = _State.IDLE, False
        self._skip_at = self._switch_at = self._silent_since = math.inf

    def forget_reference(self) -> None:
        """Other surfaces are being probed from now on."""
        self._reference, self._has_skipped, self._skip_at = None, False, math.inf
        if self._state is _State.CHECKING:
            self._state = _State.WAITING

    def advance(self, now: float) -> Timeout | None:
        """Act on the timer that has run out, if any."""
        if now >= self._skip_at:
            self._skip_at = math.inf
            if self._is_dither or self._reference is None:
                return Timeout.SKIP
            self._state = _State.CHECKING
        elif now < self._switch_at:
            return None
        elif self._was_heard_late:
            self.stop()
        elif self.is_suspended:
            self._state, self._switch_at = _State.IDLE, math.inf
        else:
            self._state, self._silent_since = _State.SUSPENDED, min(self._silent_since, now)
            self._skip_at = math.inf
            self._switch_at = now + max(_FIRST_RETRY_S, now - self._silent_since)
        return Timeout.REPLAN

    def _usual_delay(self) -> float:
        return statistics.median_high(self._delays) if self._delays else 0.0

    def _time(self, pattern: int, now: float) -> bool:
        """Note an answer's delay. Return whether it is the first answer to that pattern."""
        if (asked_at := self._asked_at.pop(pattern, None)) is not None:
            self._delays.append(now - asked_at)
        return asked_at is not None
