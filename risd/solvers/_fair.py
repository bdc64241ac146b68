"""Proportional fairness across intervals.

Each interval maximises Σ_k weights[k] · rate_k / mean_k, where mean_k is user k's running mean
rate. Over time that maximises Σ_k weights[k] · ln(mean_k). The means travel in the `start`.
"""

import numpy as np

from risd.model import Complex, Real
from risd.solvers._problem import Problem, Solution
from risd.solvers._search import Search
from risd.solvers._sum_rate import maximise, serve
from risd.solvers._warm_start import common_users

#: The running mean forgets with this time constant, in intervals.
_HORIZON = 50
#: No mean counts as less than this share of the largest, so the weights stay finite.
_LEAST_MEAN = 1e-4
#: The pattern is tried for a user who has waited this many times K − M + 1 intervals.
_OVERDUE_TURNS = 2


def fair(problem: Problem) -> Solution:
    search = Search(problem)
    means, intervals = _history(problem, advance=True)
    weights, waits = _weights(search, means), _waits(problem)
    overdue = int(waits.argmax())
    if not waits[overdue] >= _OVERDUE_TURNS * (max(len(waits) - problem.channel.antennas, 1) + 1):
        found = maximise(search, weights)
    else:
        found, waits[overdue] = maximise(search, weights, overdue), 0
    waits = np.where((found.rates > 0) | (weights == 0), 0, waits + 1)
    return _with_history(found, means, intervals, waits)


def precode(problem: Problem, phi: Complex) -> Solution:
    """Precode for the interval that `problem.start` was solved for."""
    search = Search(problem)
    means, intervals = _history(problem, advance=False)
    return _with_history(
        serve(search, _weights(search, means), phi), means, intervals, _waits(problem)
    )


def _history(problem: Problem, *, advance: bool) -> tuple[Real | None, int]:
    """Return the present users' mean rates, if any are known, and the intervals they cover.

    With `advance`, the expected rates of the start are counted in.
    """
    start = problem.start
    if start is None or (trail := start.trail) is None:
        return None, 0
    means, intervals = trail.means, trail.intervals
    if advance:
        # Beginning from the common mean keeps one idle interval from looking like starvation.
        rates = start.expected_rates
        before = rates.mean() if means is None else means
        intervals += 1
        means = before + (rates - before) / min(intervals + 1, _HORIZON)
    if means is None:
        return None, 0

    K = problem.channel.users
    if trail.users != problem.users or len(means) != K:
        new, old = common_users(problem.users, K, trail.users, len(means))
        if not new:
            return None, 0
        # A newcomer begins at the mean of the others.
        known = means[old]
        means = np.full(K, known.mean())
        means[new] = known
    return means, intervals


def _waits(problem: Problem) -> Real:
    """Return for how many intervals (K,) each user has waited."""
    before, K = problem.start.trail if problem.start else None, problem.channel.users
    if before is None or before.waits is None:
        return np.zeros(K)
    if before.users == problem.users and len(before.waits) == K:
        return before.waits.copy()
    new, old = common_users(problem.users, K, before.users, len(before.waits))
    waits = np.zeros(K)
    waits[new] = before.waits[old]
    return waits


def _weights(search: Search, means: Real | None) -> Real:
    if means is None or not (largest := means.max()) > 0:
        return search.weights()
    return np.asarray(search.weights() * (_LEAST_MEAN / np.maximum(means / largest, _LEAST_MEAN)))


def _with_history(found: Solution, means: Real | None, intervals: int, waits: Real) -> Solution:
    assert found.trail is not None
    found.trail.means, found.trail.intervals = means, intervals
    found.trail.waits = waits
    return found
