"""Go on from the last interval's solution, unless the channel has jumped since."""

import numpy as np

from risd.model import Real, UserId
from risd.solvers._problem import Problem
from risd.solvers._search import Point, Search
from risd.solvers.kernels._drift import drift

#: The `drift` beyond which beginning afresh ends higher than going on.
_JUMP = 0.15


def resume(search: Search) -> Point | None:
    """Return the start's pattern on the present channel, or None to begin afresh."""
    problem = search.problem
    start = problem.start
    if start is None or start.phi.shape != search.element_power.shape:
        return None
    point = search.nearest(np.array(start.phi, np.complex128))
    trail = start.trail
    if trail is None:
        # Some other solver made it, or the caller did. A baseline's has no pattern to offer.
        return point if start.phi.any() and np.isfinite(start.phi).all() else None

    now, before = point.E, trail.E
    if trail.users != problem.users or now.shape != before.shape:
        new, old = common_users(problem.users, now.shape[1], trail.users, before.shape[1])
        now, before = now.take(new, axis=1), before.take(old, axis=1)
        if not new or now.shape != before.shape:
            return None
    return point if drift(now, before) < _JUMP else None


def earlier_shares(problem: Problem) -> Real | None:
    """Return the uplink powers (S, K) that the present users had in the start, if it has any."""
    trail = None if problem.start is None else problem.start.trail
    if trail is None or trail.shares is None:
        return None
    K, (S, K_before) = problem.channel.users, trail.shares.shape
    if trail.users == problem.users and K_before == K:
        return trail.shares
    new, old = common_users(problem.users, K, trail.users, K_before)
    shares = np.zeros((S, K))
    shares[:, new] = trail.shares[:, old]
    return shares


def common_users(
    users: tuple[UserId, ...] | None,
    count: int,
    users_before: tuple[UserId, ...] | None,
    count_before: int,
) -> tuple[list[int], list[int]]:
    """Return the present and the earlier index of each user who is in both intervals.

    Users without ids go by their index.
    """
    earlier = {user: index for index, user in enumerate(users_before or range(count_before))}
    pairs = [(k, earlier[u]) for k, u in enumerate(users or range(count)) if u in earlier]
    return [new for new, _ in pairs], [old for _, old in pairs]
