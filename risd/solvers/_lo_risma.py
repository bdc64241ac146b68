"""Lo-RISMA: alternate between the surface and a regularised zero-forcing precoder.

The surface step lowers ‖EW − I‖²_F with W fixed. It is a whole-surface step: each element takes
the state that would be best if the others kept theirs. That costs O(NKM), as one sweep of
coordinate descent does, but no element waits for another, so it runs in SIMD lanes.
"""

from typing import NamedTuple

from risd.model._arrays import Complex, Real
from risd.solvers._problem import Problem, Solution
from risd.solvers._search import Point, Search
from risd.solvers._tracking import resume
from risd.solvers.kernels._downlink import regularised_zf, score

#: The search ends once a round changes the variable part of the error by less than this share.
_TOLERANCE = 0.01
_MAX_ROUNDS = 12
#: An element's curvature ‖C_n W‖² as a share of its bound ‖C_n‖².
_DAMPING = 0.5


class Iterate(NamedTuple):
    """A pattern with its precoder. The last four fields are those of `score`."""

    point: Point
    W: Complex
    rates: Real
    sum_rate: float
    error: float
    Z: Complex


def lo_risma(problem: Problem) -> Solution:
    search = Search(problem)
    start = resume(search)
    best, rounds = alternate(search, start or search.random())
    return search.solution(best.point, best.W, best.rates, rounds, start is not None)


def alternate(search: Search, point: Point) -> tuple[Iterate, int]:
    """Return the iterate with the highest sum rate, and the number of rounds taken.

    The last need not be the best, since the scaled precoder does not minimise the error exactly.
    One round is taken however late it is, so that a loop that is always late still steers.
    """
    best = now = with_precoder(search, point)
    damping = _DAMPING
    for rounds in range(1, _MAX_ROUNDS + 1):
        in_time = search.has_time()
        if rounds > 1 and not in_time:
            return best, rounds - 1
        moved = search.step(now.point.phi, search.pull(now.Z), search.strength, damping)
        if moved is None:
            break
        last, now = now, with_precoder(search, moved)
        if now.sum_rate > best.sum_rate:
            best = now
        if abs(now.error - last.error) <= _TOLERANCE * abs(now.error):
            break
        if now.error > last.error:
            # The elements overshot together.
            damping *= 2
    return best, rounds


def with_precoder(search: Search, point: Point) -> Iterate:
    W = regularised_zf(point.E, search.noise)
    return Iterate(point, W, *score(point.E, W, search.noise))
