"""When the next decision may start, and how long its solver may take."""

import math

# A publisher that sends once an interval is a fully loaded queue: after one late report, every
# later one would wait as long. So such an interval is shortened a little, until they stop waiting.
_CATCH_UP = 0.05
_SOLVER_SHARE = 0.8
_LEAST_SOLVER_SHARE = 0.25
_LOCKSTEP_BUDGET_S = 1.0


class Pacer:
    """Allows one decision in each interval. An interval begins with its decision.

    In `lockstep` the publisher waits for each decision, so the solver need not keep to one.
    """

    def __init__(self, interval: float, *, lockstep: bool = False) -> None:
        self.interval, self._lockstep = interval, lockstep
        #: The earliest time for the next decision.
        self.due = -math.inf
        self._asked_at = math.inf
        self._requests = 0

    @property
    def wanted(self) -> bool:
        """Whether there is something new to decide on."""
        return self._requests > 0

    def request(self, now: float) -> None:
        self._asked_at = now
        self._requests += 1

    def begin(self, now: float) -> float:
        """Start an interval. Return when the newest request was made."""
        waited = self._asked_at < self.due
        if waited and self._requests == 1:
            self.due = now + (1 - _CATCH_UP) * self.interval
        else:
            # Waking up a little late must not stretch the intervals of a busy publisher.
            late = min(now - self.due, _CATCH_UP * self.interval) if waited else 0
            self.due = now - late + self.interval
        self._requests = 0
        return self._asked_at

    def budget(self, link_time: float) -> float:
        """Seconds for the solver, so that the boards have answered before the interval ends."""
        if self._lockstep:
            return max(self.interval, _LOCKSTEP_BUDGET_S)
        return max(_SOLVER_SHARE * (self.interval - link_time), _LEAST_SOLVER_SHARE * self.interval)
