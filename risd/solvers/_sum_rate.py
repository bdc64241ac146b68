"""Maximise the weighted sum rate over the pattern, the users served and their powers.

The search climbs the rate of the dual uplink (see `kernels._uplink`), where the beams follow the
surface by themselves. Steps of the whole surface alternate with changes of users and powers, and
each is kept only if the rate rises. The precoder is worked out once, at the end.
"""

from typing import NamedTuple

import numpy as np

from risd.model import Complex, Real
from risd.solvers._exact import optimum
from risd.solvers._lo_risma import afresh
from risd.solvers._problem import Problem, Solution
from risd.solvers._search import Point, Search
from risd.solvers._tracking import earlier_shares, resume
from risd.solvers.kernels._ascent import TOLERANCE, ascend
from risd.solvers.kernels._downlink import achieved, regularised_zf
from risd.solvers.kernels._schedule import schedule
from risd.solvers.kernels._uplink import downlink

#: The most patterns tried in one climb. A loop goes on climbing in its next interval.
_COLD_TRIALS, _RELAXED_TRIALS, _TRACKING_TRIALS = 150, 30, 15
#: On a forecast, further steps would fit the pattern to its error.
_FORECAST_TRIALS = 10
#: An element's resistance to moving at the start of a climb, relative to the typical slope.
_DAMPING = 0.04
_STEPS_A_SCHEDULE = 3
#: The share of a budget that the Lo-RISMA start may take.
_START_SHARE = 0.25
#: Rounds of `schedule` between two looks at the clock.
_ROUNDS = 4
#: With more products than this in a round, settling looks at the clock after each one.
_LONG_ROUND = 200_000
#: Climbs from cold. A small surface has worse local optima, and cheaper climbs.
_STARTS, _SMALL_STARTS = 3, 12


class Summit(NamedTuple):
    """Where a climb ended: the pattern, the uplink powers (S, K) and the weighted rate."""

    point: Point
    shares: Real
    value: float
    trials: int


class Plain(NamedTuple):
    """A pattern with Lo-RISMA's precoder, below which no answer may end."""

    point: Point
    W: Complex
    rates: Real


def sum_rate(problem: Problem) -> Solution:
    search = Search(problem)
    return maximise(search, search.weights())


def precode(problem: Problem, phi: Complex) -> Solution:
    search = Search(problem)
    return serve(search, search.weights(), phi)


def maximise(search: Search, weights: Real) -> Solution:
    """Solve for `weights` (K,), none of them above 1."""
    problem = search.problem
    search.assume_noises()
    if (exact := optimum(search)) is not None:
        plain = _plain(search, exact)
        return search.solution(exact, plain.W, plain.rates, 1, problem.start is not None)

    start = resume(search)
    if start is None:
        first = afresh(search, _START_SHARE)[0]
        plain, shares = Plain(first.point, first.W, first.rates), None
        if search.is_uncertain:
            plain = _plain(search, first.point)
    else:
        plain, shares = _plain(search, start), earlier_shares(problem)
    tracking = _FORECAST_TRIALS if search.is_uncertain else _TRACKING_TRIALS
    trials = _COLD_TRIALS if shares is None else tracking
    best = _climb(search, weights, plain.point, shares, trials, insist=True)

    # A caller who gives a start is in a loop, where time is worth more than the last per cent.
    if problem.start is None:
        best = _further_climbs(search, weights, best)
    return _finish(search, weights, best, plain, warm=start is not None)


def serve(search: Search, weights: Real, phi: Complex) -> Solution:
    """Choose the users and the precoder for a pattern that is given."""
    search.assume_noises(phi)
    point = search.given(phi)
    plain = _plain(search, point)
    shares, value = _settle(search, weights, point, earlier_shares(search.problem))
    return _finish(search, weights, Summit(point, shares, value, 0), plain)


def _plain(search: Search, point: Point) -> Plain:
    W = regularised_zf(point.E, search.noise)
    return Plain(point, W, achieved(point.E, W, search.noises))


def _further_climbs(search: Search, weights: Real, best: Summit) -> Summit:
    """Look for a higher summit, as long as there is time."""
    discrete = not search.problem.aperture.is_continuous
    starts = _SMALL_STARTS if search.is_small else _STARTS
    for draw in range(1, starts - 1 if discrete else starts):
        if search.has_time():
            best = _higher(best, _climb(search, weights, search.random(draw), None, _COLD_TRIALS))
    if not (discrete and search.has_time()):
        return best
    # With few states a climb soon sticks, because every move is a large one. So the last
    # start goes on from the best summit with continuous phases, and then rounds them.
    with search.relaxed():
        smooth = _climb(search, weights, best.point, best.shares, _RELAXED_TRIALS)
    if not search.has_time():
        return best
    rounded = search.nearest(smooth.point.phi)
    last = _climb(search, weights, rounded, smooth.shares, _COLD_TRIALS)
    return _higher(best, last._replace(trials=smooth.trials + last.trials))


def _higher(best: Summit, other: Summit) -> Summit:
    """Return the higher summit, with the trials of both."""
    # Rounding must not decide between equals, or the answer would depend on the units.
    higher = other if other.value > best.value * (1 + 1e-9) else best
    return higher._replace(trials=best.trials + other.trials)


def _climb(
    search: Search,
    weights: Real,
    point: Point,
    shares: Real | None,
    most: int,
    insist: bool = False,
) -> Summit:
    """Climb from `point`, trying at `most` so many patterns.

    With `insist`, take one step however late it is, so that a late loop still steers.
    """
    shares, value = _settle(search, weights, point, shares)
    damping, trials = _DAMPING, 0
    while trials < most and ((in_time := search.has_time()) or insist):
        wanted, insist = _STEPS_A_SCHEDULE if in_time else 1, False
        states, phi, E, value, damping, steps, tried = ascend(
            *search.links, *search.alphabets, search.even, *point,
            shares, weights, search.noises, value, damping, wanted, most - trials,
        )  # fmt: skip
        point, trials = Point(states, phi, E) if steps else point, trials + tried
        if steps == 0 or not search.has_time():
            break
        before = value
        shares, value, _ = schedule(point.E, shares, weights, search.noises, _ROUNDS)
        if steps < wanted and value <= before * (1 + TOLERANCE):
            break
    return Summit(point, shares, value, trials)


def _settle(search: Search, weights: Real, point: Point, shares: Real | None) -> tuple[Real, float]:
    """Change users and powers until nothing helps, and return them with the weighted rate.

    Without `shares`, begin by serving nobody.
    """
    S, K, M = point.E.shape
    if shares is None or shares.shape != (S, K):
        shares = np.zeros((S, K))
    rounds = 1 if S * K * M * M > _LONG_ROUND else _ROUNDS
    for _ in range((3 + min(K, M)) * _ROUNDS // rounds):
        shares, value, settled = schedule(point.E, shares, weights, search.noises, rounds)
        if settled or not search.has_time():
            break
    return shares, value


def _finish(
    search: Search, weights: Real, best: Summit, plain: Plain, warm: bool = False
) -> Solution:
    """Work out the precoder, and fall back on Lo-RISMA's answer if that is better."""
    point = best.point
    W = downlink(point.E, best.shares, weights, search.noises)
    rates = achieved(point.E, W, search.noises)
    if not weights.dot(rates) >= weights.dot(plain.rates):
        point, W, rates = plain.point, plain.W, plain.rates
    return search.solution(point, W, rates, best.trials, warm, best.shares, weights)
