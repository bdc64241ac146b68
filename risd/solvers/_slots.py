"""Precoders for a channel that moves under one pattern: one for each slot, and one for them all."""

import math
from dataclasses import replace
from time import perf_counter

import numpy as np

from risd.model import Complex, Outlook, Real
from risd.solvers._expectation import Errors
from risd.solvers._problem import Precoder, Precoding, Problem, Solution, Trail
from risd.solvers.kernels._expectation import slot_rates
from risd.solvers.kernels._wmmse import reweight

#: The moments that the interval's one precoder is fitted to, as shares of its length.
_MOMENTS = np.array([0.1, 0.37, 0.63, 0.9])
#: The fit goes on in batches of rounds, as long as each raises the weighted rate by this share.
_ROUNDS, _BATCHES, _TOLERANCE = 10, 3, 5e-3
#: The share of a budget that the slots' precoders may take.
_SLOTS_SHARE = 0.6
_OFF = np.zeros(1, np.complex128)


class Course:
    """A checked outlook in the kernels' shapes, and the interval within it."""

    def __init__(self, outlook: Outlook, noise: float, until: float) -> None:
        self.times, self._noise = outlook.times, noise
        self.is_wideband = outlook.E.ndim == 4
        #: (J + 1, S, K, M)
        self.E = outlook.E if self.is_wideband else outlook.E[:, None]
        variances = outlook.reflected_error, outlook.direct_error
        self._errors = Errors(outlook.G, outlook.phi, *variances, self.E.shape)
        #: (J,) the share of the interval that lies in each slot, less the slots after it.
        edges = np.minimum(self.times[: self.times.searchsorted(until) + 1], until)
        self._shares = (edges[1:] - edges[:-1]) / (until - edges[0])
        #: (T, S, K, M) the channel at the interval's `_MOMENTS`.
        self.samples = self._at(edges[0] + (until - edges[0]) * _MOMENTS)

    def to_precode(self) -> Complex:
        """Return E ((J + 1) S, K, M) in the middle of each slot, and then the interval's mean."""
        E = np.empty_like(self.E)
        E[:-1], E[-1] = (self.E[:-1] + self.E[1:]) / 2, self.samples.mean(axis=0)
        return E.reshape(-1, *E.shape[2:])

    def slot_rates(self, W: Complex, j: int) -> Real:
        """Return the mean rates (K,) in slot j under W (S, M, K)."""
        return np.asarray(slot_rates(self.E[j : j + 2], W, self._noise_under(W, j, j + 1))[0])

    def interval_rates(self, W: Complex) -> tuple[Real, Real]:
        """Return the mean rates (K,) in the interval under W, and the mean noise (S, K)."""
        count = len(self._shares)
        noise = self._noise_under(W, 0, count)
        mean_noise = (self._shares @ noise.reshape(count, -1)).reshape(noise.shape[1:])
        return self._shares @ slot_rates(self.E[: count + 1], W, noise), mean_noise

    def _noise_under(self, W: Complex, first: int, stop: int) -> Real:
        """Return the noise with the errors' interference (slots, S, K) in those slots."""
        leaked = self._errors.leakage(W, first, stop + 1)
        return (leaked[:-1] + leaked[1:]) / 2 + self._noise

    def _at(self, times: Real) -> Complex:
        place = np.interp(times, self.times, np.arange(len(self.times)))
        j = np.minimum(place.astype(int), len(self.times) - 2)
        before = self.E[j]
        return np.asarray(before + (place - j)[:, None, None, None] * (self.E[j + 1] - before))


def schedule(course: Course, problem: Problem, precoder: Precoder) -> Precoding:
    """Precode for `course`, given a problem whose subcarriers are those of `to_precode`."""
    began, budget = perf_counter(), math.inf if problem.budget is None else problem.budget
    edges, S, K, M = course.E.shape
    start = _repeated(problem.start, edges)
    found = precoder(replace(problem, start=start, budget=_SLOTS_SHARE * budget), _OFF)
    W = np.ascontiguousarray(found.W).reshape(edges, S, M, K)
    rates = np.array([course.slot_rates(W[j], j) for j in range(edges - 1)])
    weights = None if found.trail is None else found.trail.weights
    one, its_rates = _fitted(course, W[-1], weights, problem.tx_power, began + budget)
    if not course.is_wideband:
        W, one = W[:, 0], one[0]
    return Precoding(
        at=course.times[:-1], W=W[:-1], rates=rates, interval_W=one, interval_rates=its_rates
    )


def _repeated(start: Solution | None, count: int) -> Solution | None:
    """Let each of `count` moments begin with the users and powers of `start`."""
    if start is None or (trail := start.trail) is None or trail.shares is None:
        return start
    shares = np.concatenate([trail.shares] * count)
    return replace(start, trail=Trail(trail.users, trail.E, shares, trail.means, trail.intervals))


def _fitted(
    course: Course, W: Complex, weights: Real | None, tx_power: float, deadline: float
) -> tuple[Complex, Real]:
    """Fit W to the whole interval, if its solver seeks a weighted rate. Return its rates too.

    Nulls that are exact in the middle leak at both ends. Wider ones, and fewer users, give more.
    """
    last = perf_counter()
    rates, noise = course.interval_rates(W)
    if weights is None:
        return W, rates
    amplitude = tx_power**0.5 * (1 - 1e-13)
    for _ in range(_BATCHES):
        lap, last = perf_counter() - last, perf_counter()
        if last + lap >= deadline:
            break
        tried = amplitude * reweight(
            course.samples, W / amplitude, weights, noise / tx_power, _ROUNDS
        )
        reached, its_noise = course.interval_rates(tried)
        gain = weights @ (reached - rates)
        if gain > 0:
            W, rates, noise = tried, reached, its_noise
        if not gain > _TOLERANCE * (weights @ rates):
            break
    return W, rates
