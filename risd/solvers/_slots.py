"""Precoders for a channel that moves under one pattern: one for each slot, and one for them all.

Each begins as the solver's precoder for the middle of its period. Its nulls are exact there and
leak at both ends, so it is then fitted to the whole period, which widens them. That gains much
when there are more antennas than users, and little otherwise.
"""

import math
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from risd.common import InputError
from risd.model import Complex, EffectiveForecast, Real, are_predicted
from risd.solvers._expectation import Errors
from risd.solvers._problem import Precoding, Problem, Solution, WarmStart
from risd.solvers._search import white_leakage
from risd.solvers._table import SolverSpec
from risd.solvers.kernels._downlink import regularised_zf
from risd.solvers.kernels._expectation import slot_rates
from risd.solvers.kernels._wmmse import wmmse_rounds

#: The moments that a precoder is fitted to, as shares of its period.
_MOMENTS = np.array([0.1, 0.37, 0.63, 0.9])
_ROUNDS = 8
#: The share of a budget that the first precoders may take. The rest is for evaluating and fitting.
_FIRST_SHARE = 0.6
_OFF = np.zeros(1, np.complex128)


class Periods:
    """A checked forecast in the kernels' shapes.

    It has J + 1 periods: the J slots, and then the interval.
    """

    def __init__(self, forecast: EffectiveForecast, noise: float, until: float) -> None:
        self.times, self._noise = forecast.times, noise
        self.phi = forecast.phi
        self.is_wideband = forecast.E.ndim == 4
        #: (J + 1, S, K, M)
        self.E = forecast.E if self.is_wideband else forecast.E[:, None]
        variances = forecast.reflected_error, forecast.direct_error
        self._errors = Errors(forecast.G, forecast.phi, *variances, self.E.shape)
        means = (each.sum(axis=0) / len(each) for each in variances)
        self.white_leakage = white_leakage(forecast.G, forecast.phi, *means)
        if not np.isfinite(self.white_leakage).all():
            raise InputError("the forecast holds NaN or infinity")
        self.is_predicted = are_predicted(forecast.is_stale)
        self.slots = len(self.times) - 1
        edges = np.minimum(self.times[: self.times.searchsorted(until) + 1], until)
        #: The share of the interval in each slot that it reaches.
        self._shares = (edges[1:] - edges[:-1]) / (until - edges[0])
        self._begins, self._lengths = self.times.copy(), np.diff(self.times, append=0)
        self._begins[-1], self._lengths[-1] = edges[0], until - edges[0]

    def middles(self) -> Complex:
        """Return E (J + 1, S, K, M) in the middle of each period."""
        return self._at(self._begins + self._lengths / 2)

    def samples(self, period: int) -> Complex:
        """Return E (T, S, K, M) at the `_MOMENTS` of a period."""
        return self._at(self._begins[period] + self._lengths[period] * _MOMENTS)

    def evaluate(self, W: Complex, period: int) -> tuple[Real, Real]:
        """Return a period's mean rates (K,) under W, and its noise with the errors' part (S, K)."""
        first, stop = (period, period + 1) if period < self.slots else (0, len(self._shares))
        leaked = self._errors.leakage(W, first, stop + 1)
        noise = (leaked[:-1] + leaked[1:]) / 2 + self._noise
        rates = slot_rates(self.E[first : stop + 1], W, noise)
        if period < self.slots:
            return rates[0], noise[0]
        return self._shares @ rates, (self._shares @ noise.reshape(stop, -1)).reshape(len(W), -1)

    def evaluate_all(self, W: Complex) -> tuple[Real, Real]:
        """Like `evaluate`, for the precoders (J + 1, S, M, K) of all the periods."""
        rates, noises = self._errors.evaluate_slots(self.E, W, self._noise)
        rates[-1], noises[-1] = self.evaluate(W[-1], self.slots)
        return rates, noises

    def rates_in_turn(self, W: Complex) -> Real:
        """Return the mean rates (J + 1, K) if each user has its beam for a K-th of the time."""
        slots = self._in_turn(W[:-1], self.slots)
        return np.vstack([slots, self._shares @ self._in_turn(W[-1], len(self._shares))])

    def _in_turn(self, W: Complex, slots: int) -> Real:
        begin, end = (np.einsum("...km,...mk->...k", self.E[j : slots + j], W) for j in (0, 1))
        own = begin + _MOMENTS[:, None, None, None] * (end - begin)
        rates = np.log1p((own.real**2 + own.imag**2) / self._noise).mean(axis=(0, 2))
        return np.asarray(rates / (rates.shape[1] * math.log(2)))

    def precoding(self, W: Complex, rates: Real) -> Precoding:
        """Wrap the precoders (J + 1, S, M, K) and rates (J + 1, K) of all the periods."""
        W = W if self.is_wideband else W[:, 0]
        return Precoding(self.times[:-1], W[:-1], rates[:-1], W[-1], rates[-1])

    def _at(self, times: Real) -> Complex:
        place = np.interp(times, self.times, np.arange(self.slots + 1))
        j = np.minimum(place.astype(int), self.slots - 1)
        before = self.E[j]
        return np.asarray(before + (place - j)[:, None, None, None] * (self.E[j + 1] - before))


@dataclass(frozen=True, slots=True)
class _Fit:
    """Fits a precoder to several channels, for the weighted rate or else the squared error."""

    weights: Real | None
    problem: Problem

    def __call__(self, E: Complex, W: Complex, noise: Real) -> Complex:
        """Return the fit to E (T, S, K, M), given the W (S, M, K) and `noise` (S, K) so far."""
        power = self.problem.tx_power
        amplitude = power**0.5 * (1 - 1e-13)
        if self.weights is not None:
            W = wmmse_rounds(E, W / amplitude, self.weights, noise / power, _ROUNDS)
            return np.asarray(amplitude * W)
        # With the samples as TK users, the sum of a user's T beams has the least mean error.
        T, S, K, M = E.shape
        users = np.ascontiguousarray(E.swapaxes(0, 1)).reshape(S, T * K, M)
        W = regularised_zf(users, self.problem.noise / power).reshape(S, M, T, K).sum(axis=2)
        norms = np.linalg.norm(W, axis=(1, 2), keepdims=True)
        return np.asarray(W * (amplitude / np.where(norms > 0, norms, 1)))

    def value(self, rates: Real) -> float:
        return float(rates.sum() if self.weights is None else self.weights @ rates)


def schedule(periods: Periods, problem: Problem, spec: SolverSpec) -> Precoding:
    """Precode for the periods, given a problem whose subcarriers are the `middles`."""
    budget = math.inf if problem.budget is None else problem.budget
    deadline, (count, S, K, M) = perf_counter() + budget, periods.E.shape
    shape = (S, M, K) if periods.is_wideband else (M, K)
    own = problem.start.own_precoder(periods.phi, shape) if problem.start else None
    if spec.is_plugin and own is not None:
        W = np.tile(own.reshape(S, M, K), (count, 1, 1, 1))
        return periods.precoding(W, periods.evaluate_all(W)[0])

    start = _repeated(problem.start, count)
    leakage = periods.white_leakage if periods.is_predicted else None
    first = replace(problem, start=start, budget=_FIRST_SHARE * budget, leakage=leakage)
    found = spec.precoder(first, _OFF)
    W = np.ascontiguousarray(found.W).reshape(count, S, M, K)
    if spec.in_turn:
        return periods.precoding(W, periods.rates_in_turn(W))
    began = perf_counter()
    rates, noises = periods.evaluate_all(W)

    fit = _Fit(None if found.trail is None else found.trail.weights, problem)
    has_spare = np.count_nonzero(W[-1].any(axis=1)) < S * M
    lap = perf_counter() - began
    # The interval first, since it has the most to gain.
    for period in [periods.slots, *range(periods.slots if has_spare else 0)]:
        began = perf_counter()
        if not (spec.fits_periods and periods.is_predicted) or began + lap >= deadline:
            break
        tried = fit(periods.samples(period), W[period], noises[period])
        reached = periods.evaluate(tried, period)[0]
        if fit.value(reached) > fit.value(rates[period]):
            W[period], rates[period] = tried, reached
        lap = perf_counter() - began
    return periods.precoding(W, rates)


def _repeated(start: Solution | None, count: int) -> Solution | None:
    """Let each of `count` periods begin with the users and powers of `start`."""
    if start is None or (trail := start.trail) is None or trail.shares is None:
        return start
    shares = np.concatenate([trail.shares] * count)
    return replace(
        start,
        trail=WarmStart(trail.users, trail.E, shares, trail.means, trail.intervals),
    )
