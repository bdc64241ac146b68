"""A base station that transmits as the decisions tell it to. No I/O."""

from bisect import bisect_right
from collections import deque
from typing import NamedTuple

import numpy as np

from risd.model import Channel, Complex, Decision, Real
from risd.solvers import achieved_rates

_REMEMBERED = 256


class Service(NamedTuple):
    """The users' rates (K,) at one moment: what they get, and what the decision told them."""

    achieved: Real
    promised: Real


class BaseStation:
    """Uses the newest decision that has a precoder, and of its schedule the entry that is due.

    Times are seconds on the clock of the reports' `sampled_at`. A user's id is its index in the
    true channel.

    Args:
        noise: at each user, in watts.
        follows_schedule: false for one that takes a decision's one `W` for the whole interval.
    """

    def __init__(self, noise: float, *, follows_schedule: bool = True) -> None:
        self._noise, self._follows_schedule = noise, follows_schedule
        self._heard: deque[tuple[float, Decision]] = deque(maxlen=_REMEMBERED)

    def hear(self, decision: Decision, now: float) -> None:
        """Take a decision, which is in force from `now`."""
        if decision.W is not None:
            self._heard.append((now, decision))

    def decision(self, time: float) -> Decision | None:
        """Return the decision in force at a time, which may lie a little in the past."""
        return next((decision for at, decision in reversed(self._heard) if at <= time), None)

    def slot(self, decision: Decision, time: float) -> int | None:
        """Return which entry of the schedule is in force, or None if it is the one `W`."""
        if decision.schedule is None or not self._follows_schedule:
            return None
        return max(bisect_right(decision.schedule.at, time) - 1, 0)

    def serve(self, time: float, channel: Channel, phi: Complex) -> Service:
        """Score one moment by the true `channel`, and the `phi` that the surfaces really had.

        A user for whom there is no precoder gets nothing, and was promised nothing.
        """
        service = Service(np.zeros(channel.users), np.zeros(channel.users))
        if (decision := self.decision(time)) is None:
            return service
        W, rates = decision.W, decision.rates
        if decision.schedule is not None and (slot := self.slot(decision, time)) is not None:
            W, rates = decision.schedule.W[slot], decision.schedule.rates[slot]
        assert W is not None
        users = list(decision.users or range(W.shape[-1]))
        # A daemon that others report to as well may decide for another cell.
        if W.shape[:-1] == channel.h_d.shape[:-1] and set(users) <= set(range(channel.users)):
            served = np.array(users)
            E = channel.effective(phi)[..., served, :]
            service.achieved[served] = achieved_rates(decision.solver, E, W, self._noise)
            service.promised[served] = 0 if rates is None else rates
        return service
