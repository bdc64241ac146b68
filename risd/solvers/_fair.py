"""Proportional fairness across intervals.

Each interval maximises Σ_k weights[k] · rate_k / mean_k, where mean_k is user k's running mean
rate. Over time that maximises Σ_k weights[k] · ln(mean_k). The means travel in the `start`.
"""

import numpy as np

from risd.model import Complex, Real
from risd.solvers._problem import Problem, Solution
from risd.solvers._search import Search
from risd.solvers._sum_rate import maximise, serve
from risd.solvers._tracking import stayed

#: The running mean forgets with this time constant, in intervals.
_HORIZON = 50
#: No mean counts as less than this share of the largest, so the weights stay finite.
_LEAST_MEAN = 1e-4


def fair(problem: Problem) -> Solution:
    search = Search(problem)
    means, intervals = _history(problem, advance=True)
    return _noting(maximise(search, _weights(search, means)), means, intervals)


def precode(problem: Problem, phi: Complex) -> Solution:
    """Precode for the interval that `problem.start` was solved for."""
    search = Search(problem)
    means, intervals = _history(problem, advance=False)
    return _noting(serve(search, _weights(search, means), phi), means, intervals)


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
        new, old = stayed(problem.users, K, trail.users, len(means))
        if not new:
            return None, 0
        # A newcomer is neither owed anything nor in debt.
        known = means[old]
        means = np.full(K, known.mean())
        means[new] = known
    return means, intervals


def _weights(search: Search, means: Real | None) -> Real:
    if means is None or not (largest := means.max()) > 0:
        return search.weights()
    return np.asarray(search.weights() * (_LEAST_MEAN / np.maximum(means / largest, _LEAST_MEAN)))


def _noting(found: Solution, means: Real | None, intervals: int) -> Solution:
    assert found.trail is not None
    found.trail.means, found.trail.intervals = means, intervals
    return found
