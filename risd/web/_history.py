"""The last minutes of each user's rate and power."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risd.model import UserId

#: How much is kept, in seconds.
SPAN_S = 180.0
# A figure that nothing has renewed for this long is no longer shown as the present one.
_FRESH_S = 3.0

Status = dict[str, Any]


@dataclass(frozen=True, slots=True)
class _Sample:
    time: float
    users: tuple[UserId, ...]
    #: (2, K): each user's rate and power, or NaN.
    values: NDArray[np.float32]
    is_probing: bool
    forecast_error_db: float | None
    hold_error_db: float | None


class History:
    """Keeps a sample of each status. While the daemon is away it gets none, which leaves a gap."""

    def __init__(self) -> None:
        self._samples: deque[_Sample] = deque()

    def add(self, status: Status, now: float) -> None:
        users, is_fresh = status["users"], _is_fresh(status)
        ids = tuple(user["id"] for user in users)
        if self._samples and ids == self._samples[-1].users:
            ids = self._samples[-1].users
        # Whoever pins a pattern takes the power for that pattern's, so an older one is left out.
        is_set = status["paused"] or any(surface["pinned"] for surface in status["surfaces"])
        rates = [user["rate"] for user in users]
        powers = [None if is_set and not user["fresh"] else user["power_db"] for user in users]
        values = np.array([rates, powers], np.float32) * (1 if is_fresh else np.nan)
        errors = (is_fresh and (status.get("tracking") or status["prediction"])) or {}
        is_probing = status["activity"]["state"] in ("probing", "searching")
        forecast, hold = errors.get("forecast_error_db"), errors.get("hold_error_db")
        self._samples.append(_Sample(now, ids, values, is_probing, forecast, hold))
        while self._samples[0].time < now - SPAN_S:
            self._samples.popleft()

    def since(self, time: float) -> list[dict[str, object]]:
        """Return the later samples. One that has no `users` has those of the one before."""
        told: list[dict[str, object]] = []
        users = None
        for sample in self._samples:
            if sample.time > time:
                rate, power = sample.values.astype(float).round(2).tolist()
                told.append(
                    {
                        "time": sample.time,
                        "rate": rate,
                        "power": power,
                        "probing": sample.is_probing,
                        "forecast": sample.forecast_error_db,
                        "hold": sample.hold_error_db,
                    }
                )
                if sample.users is not users:
                    users = sample.users
                    told[-1]["users"] = [user_label(id) for id in users]
        return told


def user_label(id: UserId) -> tuple[str, bool]:
    """Return an id as text, and whether it is a number. JavaScript would round a large one."""
    return str(id), isinstance(id, int)


def _is_fresh(status: Status) -> bool:
    ages = [status["source"]["age_s"]]
    # After a round one decision stays in force. In the other modes each message brings one.
    if "rounds" not in status["mode_info"]["offers"]:
        ages.append(status["decision"] and status["decision"]["age_s"])
    return all(age is not None and age <= _FRESH_S for age in ages)
