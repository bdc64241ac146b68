"""Maximise the weighted sum rate over the pattern, the users served and their powers.

The search is projected gradient ascent on the rate of the dual uplink (see `kernels._uplink`),
where the beams follow the surface in closed form. Steps of the whole surface alternate with changes
of users and powers, and each is kept only if the rate rises. The precoder is worked out at the end.
"""

from typing import NamedTuple

import numpy as np

from risd.model import Complex, Real
from risd.solvers._exact import optimum
from risd.solvers._lo_risma import cold_start
from risd.solvers._problem import Problem, Solution
from risd.solvers._search import Point, Search
from risd.solvers._warm_start import earlier_shares, resume
from risd.solvers.kernels._ascent import TOLERANCE, ascend
from risd.solvers.kernels._downlink import achieved, regularised_zf
from risd.solvers.kernels._schedule import schedule
from risd.solvers.kernels._uplink import downlink

#: The most patterns tried in one ascent. A loop goes on in its next interval.
_COLD_TRIALS, _RELAXED_TRIALS, _TRACKING_TRIALS = 150, 30, 15
#: On a forecast, further steps would fit the pattern to its error.
_FORECAST_TRIALS = 10
#: The reciprocal step size at the start of an ascent, relative to the gradient's rms.
_DAMPING = 0.04
_STEPS_A_SCHEDULE, _SWAP_TRIALS = 3, 10
#: The share of a budget that the Lo-RISMA start may take.
_START_SHARE = 0.25
#: Rounds of `schedule` between two looks at the clock.
_ROUNDS = 4
#: With more products than this in a round, user selection looks at the clock after each one.
_LONG_ROUND = 200_000
#: Ascents from cold. A small surface has worse local optima, and cheaper climbs.
_STARTS, _SMALL_STARTS = 3, 12


class LocalOptimum(NamedTuple):
    """Where an ascent ended: the pattern, the uplink powers (S, K) and the weighted rate."""

    point: Point
    shares: Real
    value: float
    trials: int


class Fallback(NamedTuple):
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


def maximise(search: Search, weights: Real, overdue: int | None = None) -> Solution:
    """Solve for `weights` (K,), none of them above 1. Also try to steer for an `overdue` user."""
    problem = search.problem
    search.assume_noises()
    if (exact := optimum(search)) is not None:
        fallback = _fallback(search, exact)
        return search.solution(exact, fallback.W, fallback.rates, 1, problem.start is not None)

    start = resume(search)
    if start is None:
        first = cold_start(search, _START_SHARE)[0]
        fallback, shares = Fallback(first.point, first.W, first.rates), None
        if search.is_uncertain:
            fallback = _fallback(search, first.point)
    else:
        fallback, shares = _fallback(search, start), earlier_shares(problem)
    tracking = _FORECAST_TRIALS if search.is_uncertain else _TRACKING_TRIALS
    trials = _COLD_TRIALS if shares is None else tracking
    best = _ascend(search, weights, fallback.point, shares, trials, is_forced=True)
    if overdue is not None and not best.shares[:, overdue].any() and search.has_time():
        best = _higher(best, _swap_in(search, weights, best, overdue))

    # A caller who gives a start is in a loop, where time is worth more than the last per cent.
    if problem.start is None:
        best = _restarts(search, weights, best)
    return _finish(search, weights, best, fallback, warm=start is not None)


def serve(search: Search, weights: Real, phi: Complex) -> Solution:
    """Choose the users and the precoder for a pattern that is given."""
    search.assume_noises(phi)
    point = search.given(phi)
    fallback = _fallback(search, point)
    shares, value = _select_users(search, weights, point, earlier_shares(search.problem))
    return _finish(search, weights, LocalOptimum(point, shares, value, 0), fallback)


def _fallback(search: Search, point: Point) -> Fallback:
    W = regularised_zf(point.E, search.noise)
    return Fallback(point, W, achieved(point.E, W, search.noises))


def _restarts(search: Search, weights: Real, best: LocalOptimum) -> LocalOptimum:
    """Look for a higher optimum, as long as there is time."""
    discrete = not search.problem.aperture.is_continuous
    starts = _SMALL_STARTS if search.is_small else _STARTS
    for draw in range(1, starts - 1 if discrete else starts):
        if search.has_time():
            best = _higher(best, _ascend(search, weights, search.random(draw), None, _COLD_TRIALS))
    if not (discrete and search.has_time()):
        return best
    # With few states an ascent soon sticks, because every move is a large one. So the last
    # start goes on from the best optimum with continuous phases, and then rounds them.
    with search.relaxed():
        smooth = _ascend(search, weights, best.point, best.shares, _RELAXED_TRIALS)
    if not search.has_time():
        return best
    rounded = search.nearest(smooth.point.phi)
    last = _ascend(search, weights, rounded, smooth.shares, _COLD_TRIALS)
    return _higher(best, last._replace(trials=smooth.trials + last.trials))


def _swap_in(search: Search, weights: Real, best: LocalOptimum, user: int) -> LocalOptimum:
    """Give a user the power of the one who gains least from it, and steer for that choice.

    User selection alone keeps the pattern, under which a user with no beam is seldom worth serving.
    """
    shares = best.shares.copy()
    gains = weights * np.log1p(shares * np.vecdot(best.point.E, best.point.E).real / search.noises)
    carriers, leaving = np.arange(len(shares)), np.where(shares > 0, gains, np.inf).argmin(axis=1)
    shares[:, user], shares[carriers, leaving] = shares[carriers, leaving], 0
    shares, value, _ = schedule(best.point.E, shares, weights, search.noises, 0)
    states, phi, E, value, _, _, trials = ascend(
        *search.arrays, *best.point,
        shares, weights, search.noises, value, _DAMPING, _SWAP_TRIALS, _SWAP_TRIALS,
    )  # fmt: skip
    if value > best.value:
        shares, value, _ = schedule(E, shares, weights, search.noises, _ROUNDS)
    return LocalOptimum(Point(states, phi, E), shares, value, trials)


def _higher(best: LocalOptimum, other: LocalOptimum) -> LocalOptimum:
    """Return the higher optimum, with the trials of both."""
    # Rounding must not decide between equals, or the answer would depend on the units.
    higher = other if other.value > best.value * (1 + 1e-9) else best
    return higher._replace(trials=best.trials + other.trials)


def _ascend(
    search: Search,
    weights: Real,
    point: Point,
    shares: Real | None,
    most: int,
    is_forced: bool = False,
) -> LocalOptimum:
    """Ascend from `point`, trying at `most` so many patterns.

    With `is_forced`, take one step however late it is, so that a late loop still steers.
    """
    shares, value = _select_users(search, weights, point, shares)
    damping, trials = _DAMPING, 0
    while trials < most and ((in_time := search.has_time()) or is_forced):
        wanted, is_forced = _STEPS_A_SCHEDULE if in_time else 1, False
        states, phi, E, value, damping, steps, tried = ascend(
            *search.arrays, *point,
            shares, weights, search.noises, value, damping, wanted, most - trials,
        )  # fmt: skip
        point, trials = Point(states, phi, E) if steps else point, trials + tried
        if steps == 0 or not search.has_time():
            break
        before = value
        shares, value, _ = schedule(point.E, shares, weights, search.noises, _ROUNDS)
        if steps < wanted and value <= before * (1 + TOLERANCE):
            break
    return LocalOptimum(point, shares, value, trials)


def _select_users(
    search: Search, weights: Real, point: Point, shares: Real | None
) -> tuple[Real, float]:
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
    search: Search, weights: Real, best: LocalOptimum, fallback: Fallback, warm: bool = False
) -> Solution:
    """Work out the precoder, and fall back on Lo-RISMA's answer if that is better."""
    point = best.point
    W = downlink(point.E, best.shares, weights, search.noises)
    rates = achieved(point.E, W, search.noises)
    if not weights.dot(rates) >= weights.dot(fallback.rates):
        point, W, rates = fallback.point, fallback.W, fallback.rates
    return search.solution(point, W, rates, best.trials, warm, best.shares, weights)
