"""One pattern for users who are served one at a time (TDMA), each by maximum-ratio transmission.

It maximises Σ_k weights[k] · log₂(1 + tx_power · ‖E_k‖² / noise) / K, as a mean over subcarriers.
"""

from typing import NamedTuple

import numpy as np

from risd.model import Complex, Real
from risd.solvers._exact import optimum
from risd.solvers._problem import Problem, Solution
from risd.solvers._search import Point, Search
from risd.solvers._warm_start import resume
from risd.solvers.kernels._in_turn import coordinate_ascent, gradient_ascent

#: The most patterns that one ascent tries. A loop goes on in its next interval.
_COLD_TRIALS, _WARM_TRIALS = 100, 15
_DAMPING = 0.04
#: Products between two looks at the clock.
_BATCH = 200_000
#: Ascents from cold. A small surface has worse local optima, and cheaper ascents.
_STARTS, _SMALL_STARTS = 6, 16
_MAX_SWEEPS = 8


class _Optimum(NamedTuple):
    point: Point
    value: float
    trials: int


def in_turn(problem: Problem) -> Solution:
    search = Search(problem)
    if (exact := optimum(search)) is not None:
        return _solution(search, exact, 1, problem.start is not None)
    weights = search.weights()
    if (start := resume(search)) is not None:
        best = _ascend(search, weights, start, _WARM_TRIALS)
        return _solution(search, best.point, best.trials, True)

    best = _ascend(search, weights, search.random(), _COLD_TRIALS)
    trials, starts = best.trials, _SMALL_STARTS if search.is_small else _STARTS
    # A caller who gives a start is in a loop, where time is worth more than the last per cent.
    for draw in range(1, starts if problem.start is None else 1):
        if not search.has_time():
            break
        other = _ascend(search, weights, search.random(draw), _COLD_TRIALS)
        trials += other.trials
        # Rounding must not decide between equals, or the answer would depend on the units.
        if other.value > best.value * (1 + 1e-9):
            best = other
    return _solution(search, best.point, trials)


def precode(problem: Problem, phi: Complex) -> Solution:
    search = Search(problem)
    return _solution(search, search.given(phi))


def _ascend(search: Search, weights: Real, point: Point, max_trials: int) -> _Optimum:
    """Move all elements along the gradient, and on a small surface then each by itself.

    One batch is taken however late it is, so that a loop that is always late still steers.
    """
    arrays, noise = (*search.links, *search.alphabets), search.noise
    batch = max(_BATCH // (point.E.size * len(point.phi)), 3)
    damping, trials, has_converged = _DAMPING, 0, False
    while not trials or (not has_converged and trials < max_trials and search.has_time()):
        states, phi, E, value, damping, tried, has_converged = gradient_ascent(
            *search.arrays, *point, weights, noise, damping, min(batch, max_trials - trials)
        )
        point, trials = Point(states, phi, E), trials + tried
    for _ in range(_MAX_SWEEPS if search.is_small else 0):
        gained = coordinate_ascent(*arrays, *point, weights, noise) if search.has_time() else 0
        value += gained
        if not gained > 1e-9 * value:
            break
    return _Optimum(point, value, trials)


def _solution(search: Search, point: Point, trials: int = 0, warm: bool = False) -> Solution:
    E = point.E
    received = np.vecdot(E, E).real
    beams = E.conj() / np.sqrt(np.where(received > 1e-300, received, np.inf))[..., None]
    rates = np.log1p(received / search.noise).sum(axis=0) / (received.size * np.log(2))
    W = np.ascontiguousarray(beams.mT)
    return search.solution(point, W, rates, trials, warm, in_turn=True)
