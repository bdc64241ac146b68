"""The last decisions, and figures over them."""

from collections import deque
from typing import Any

from risd.model import Decision

_MOST_DECISIONS = 1000
_LONGEST_S = 10.0
_GAPS_UNTIL_STOPPED = 3


class History:
    """Keeps up to a thousand decisions, of the last ten seconds."""

    def __init__(self) -> None:
        #: When the last decision was made.
        self.decided_at: float | None = None
        self._recent: deque[tuple[float, int, int]] = deque(maxlen=_MOST_DECISIONS)

    def add(self, decision: Decision, now: float) -> None:
        self.decided_at = now
        self._recent.append((now, decision.solve_us, decision.latency_us))

    def figures(self, now: float) -> dict[str, Any] | None:
        while self._recent and self._recent[0][0] < now - _LONGEST_S:
            self._recent.popleft()
        if not self._recent:
            return None
        times, solve, latency = zip(*self._recent, strict=True)
        rate = (len(times) - 1) / max(now - times[0], 1e-6)
        usual_gap = (times[-1] - times[0]) / max(len(times) - 1, 1)
        has_stopped = now - times[-1] > max(1.0, _GAPS_UNTIL_STOPPED * usual_gap)
        return {
            "decisions_per_s": 0.0 if has_stopped else round(rate, 1),
            "solve_us": _spread(sorted(solve)),
            "latency_us": _spread(sorted(latency)),
        }


def _spread(ordered: list[int]) -> dict[str, int]:
    return {"median": ordered[len(ordered) // 2], "p99": ordered[len(ordered) * 99 // 100]}
