"""The state of the channel source, from how long it has been silent."""

import math
from enum import StrEnum


class SourceState(StrEnum):
    WAITING = "waiting"
    TRACKING = "tracking"
    HOLDOVER = "holdover"
    FALLBACK = "fallback"


class Source:
    """Any good message leads to tracking. Silence leads down the table, and no further.

    While the solver keeps failing, messages are of no use, and count as silence.
    """

    def __init__(self, stale: float, holdover: float, now: float) -> None:
        self.state = SourceState.WAITING
        self.heard_at: float | None = None
        self._silent_since = now
        self.is_failing = False
        self.set_limits(stale, holdover)

    def set_limits(self, stale: float, holdover: float) -> None:
        #: state → (seconds of silence that end it, the state after it)
        self._after_silence = {
            SourceState.WAITING: (stale + holdover, SourceState.FALLBACK),
            SourceState.TRACKING: (stale, SourceState.HOLDOVER),
            SourceState.HOLDOVER: (stale + holdover, SourceState.FALLBACK),
            SourceState.FALLBACK: (math.inf, SourceState.FALLBACK),
        }

    @property
    def deadline(self) -> float:
        return self._silent_since + self._after_silence[self.state][0]

    def hear(self, now: float) -> None:
        self.heard_at = now
        if not self.is_failing:
            self.state, self._silent_since = SourceState.TRACKING, now

    def fail(self) -> None:
        self.is_failing = True

    def succeed(self) -> None:
        if self.is_failing:
            self.is_failing = False
            if self.heard_at is not None:
                self.hear(self.heard_at)

    def advance(self, now: float) -> None:
        while now >= self.deadline:
            self.state = self._after_silence[self.state][1]
