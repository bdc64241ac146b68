"""Lo-RISMA: alternate between the surface and a regularised zero-forcing precoder.

The surface step lowers ‖EW − I‖²_F with W fixed. On a small surface it is coordinate descent. On
a large one each element matters little to the others, so all move at once, each to the state that
would be best if the others kept theirs. That costs O(NKM) and runs in SIMD lanes.
"""

from typing import NamedTuple

from risd.model import Complex, Real
from risd.solvers._exact import optimum
from risd.solvers._problem import Problem, Solution
from risd.solvers._search import Point, Search
from risd.solvers._warm_start import resume
from risd.solvers.kernels._alternation import alternate
from risd.solvers.kernels._descent import descend
from risd.solvers.kernels._downlink import regularised_zf, score

#: The search ends once a round changes the error by less than this share of its variable part,
#: or of the whole if that is smaller.
_TOLERANCE = 0.01
_MAX_ROUNDS = 10
#: An element's curvature ‖C_n W‖² as a share of its bound ‖C_n‖².
_DAMPING = 0.3
#: With one user and one antenna the least error is the largest |E|, which a sort finds exactly.
#: The sort is worth its time up to this many states in all.
_EXACT_STATES = 1 << 14
#: The error of a small surface has many poor local minima, and a start costs little.
_SMALL_STARTS = 3


class Iterate(NamedTuple):
    """A pattern with its regularised zero-forcing precoder, and the three results of `score`."""

    point: Point
    W: Complex
    rates: Real
    error: float
    Z: Complex


def lo_risma(problem: Problem) -> Solution:
    search = Search(problem)
    if (exact := optimum(search, _EXACT_STATES)) is not None:
        best = with_precoder(search, exact)
        return search.solution(exact, best.W, best.rates, 1, problem.start is not None)
    start = resume(search)
    best, rounds = cold_start(search) if start is None else _alternate(search, start)
    return search.solution(best.point, best.W, best.rates, rounds, start is not None)


def precode(problem: Problem, phi: Complex) -> Solution:
    search = Search(problem)
    found = with_precoder(search, search.given(phi))
    return search.solution(found.point, found.W, found.rates)


def cold_start(search: Search, share: float = 1.0) -> tuple[Iterate, int]:
    """Solve with no start, in that share of the budget. Return the best iterate and its rounds."""
    best = _alternate(search, _first_pattern(search), share)
    for draw in range(1, _SMALL_STARTS if search.is_small else 1):
        if not search.has_time(share):
            break
        best = min(
            best, _alternate(search, search.random(draw), share), key=lambda run: run[0].error
        )
    return best


def with_precoder(search: Search, point: Point) -> Iterate:
    W = regularised_zf(point.E, search.noise)
    return Iterate(point, W, *score(point.E, W, search.noise))


def _first_pattern(search: Search) -> Point:
    """Return a random pattern, or for one user the pattern in phase with the direct link.

    From any other phase, the alternation would take many rounds to turn the total round.
    """
    point = search.random()
    if point.E.shape[1] > 1:
        return point
    direct = with_precoder(search, search.given(0 * point.phi))
    return search.step(point.phi, search.gradient(direct.Z), search.ones, 0.0) or point


def _sweep(search: Search, now: Iterate) -> Iterate | None:
    """Lower the squared error by coordinate descent, and precode for the result."""
    states, phi = now.point.states.copy(), now.point.phi.copy()
    feed, relay, spans = search.links
    if not descend(feed, relay, spans, now.W, now.Z.copy(), states, phi, *search.alphabets):
        return None
    return with_precoder(search, Point(states, phi, search.effective(phi)))


def _step(search: Search, now: Iterate, damping: float) -> Iterate | None:
    """Move all elements down the squared error's gradient, and precode for the result."""
    feed, relay, spans = search.links
    promised, states, phi, E, W, rates, error, Z = alternate(
        feed, relay, search.direct, spans, *search.alphabets, search.element_power,
        damping, search.noise, now.point.phi, now.Z,
    )  # fmt: skip
    return Iterate(Point(states, phi, E), W, rates, error, Z) if promised > 0 else None


def _alternate(search: Search, point: Point, share: float = 1.0) -> tuple[Iterate, int]:
    """Return the iterate with the least error, and the number of rounds taken.

    The last need not be the best, since the scaled precoder does not minimise the error exactly.
    One round is taken however late it is, so that a loop that is always late still steers.
    """
    best = now = with_precoder(search, point)
    damping, errors = _DAMPING, [now.error]
    constant = point.E.shape[0] * point.E.shape[1]
    for rounds in range(1, _MAX_ROUNDS + 1):
        if not search.has_time(share) and rounds > 1:
            return best, rounds - 1
        moved = _sweep(search, now) if search.is_small else _step(search, now, damping)
        if moved is None:
            break
        now = moved
        errors.append(now.error)
        if now.error < best.error:
            best = now
        # Users alternate in dominating the gradient, so one round of little change proves nothing.
        span = min(rounds, 2)
        size = min(abs(now.error), abs(now.error + constant))
        if abs(now.error - errors[-1 - span]) <= span * _TOLERANCE * size:
            break
        if now.error > errors[-2]:
            # The elements overshot together.
            damping *= 2
    return best, rounds
