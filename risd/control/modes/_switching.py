"""When the surfaces may switch without spoiling most of the measurements."""

import math
from collections.abc import Iterable

from risd.model import UserId

#: The usable measurements that a user needs for each spoilt one. It can save up as many.
_USABLE_PER_SPOILT = 2
#: The longest wait for them: three of the slowest usual sounding periods.
_LONGEST_WAIT_S = 0.25
#: Users who were never heard can delay a switch only this often.
_NEWCOMER_GAP_S = 2.0


class SwitchLimiter:
    """A token bucket for each user, which usable measurements fill and spoilt ones drain.

    Users sound in slots of their own, and a switch spoils whichever falls into it. A switch follows
    a measurement, so it could hit the same user every time. It therefore waits while any bucket is
    overdrawn, and no user loses more than a third of its measurements.
    """

    def __init__(self) -> None:
        self._tokens: dict[UserId, int] = {}
        self._newcomers: set[UserId] = set()
        self._has_measurement = False
        self._wait_ends = self._newcomer_at = -math.inf

    def allows(self, now: float) -> bool:
        is_overdrawn = bool(self._newcomers) or any(count < 0 for count in self._tokens.values())
        return self._has_measurement and not (is_overdrawn and now < self._wait_ends)

    def switched(self, now: float) -> None:
        self._tokens = {user: max(count, 0) for user, count in self._tokens.items()}
        self._newcomers.clear()
        self._has_measurement, self._wait_ends = False, now + _LONGEST_WAIT_S

    def usable(self, users: Iterable[UserId]) -> None:
        self._has_measurement = True
        for user in users:
            self._tokens[user] = min(self._tokens.get(user, 0) + 1, _USABLE_PER_SPOILT)
            self._newcomers.discard(user)

    def spoilt(self, users: Iterable[UserId], now: float) -> None:
        for user in users:
            if user in self._tokens:
                self._tokens[user] -= _USABLE_PER_SPOILT
            elif now >= self._newcomer_at + _NEWCOMER_GAP_S:
                self._newcomer_at = now
                self._newcomers.add(user)

    def forget(self, user: UserId) -> None:
        self._tokens.pop(user, None)
