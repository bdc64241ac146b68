"""What the loop solvers share: the channel in the kernels' units, the alphabets and the clock."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from risd.common import InputError
from risd.model import Channel, Complex, Forecast, Real, States, are_predicted
from risd.solvers._problem import Problem, Solution, WarmStart
from risd.solvers.kernels._choice import choose_states
from risd.solvers.kernels._downlink import achieved
from risd.solvers.kernels._links import effective, gradient, pack

_NO_SECOND_HOP = np.empty((0, 0, 0), np.complex128)
#: Signal-to-noise ratios are kept within ±500 dB, where no product in a kernel overflows.
_WIDEST_RATIO = 1e50
#: A surface is small up to this many elements, if a sweep over them also takes few products.
_SMALL_ELEMENTS, _SMALL_PRODUCTS = 48, 40_000
#: A slow step counts for less with each later one, since the process may only have been paused.
_FORGETTING = 0.75
#: The share of a forecast's error that a search takes for noise. With none it favours strong users
#: whose nulls will not hold. A tenth gives a little more than the whole.
_ERROR_SHARE = 0.1


class Point(NamedTuple):
    """A pattern that the surfaces can apply, and the E (S, K, M) that it gives."""

    states: States
    phi: Complex
    E: Complex


class Search:
    """One problem, ready for the kernels.

    The channel is divided by the largest amplitude that any user could receive, and the
    transmit power is 1. So no answer depends on the units of the input.
    """

    def __init__(self, problem: Problem) -> None:
        self._began = self._lap = perf_counter()
        self._longest = 0.0
        #: How many steps' time the solver needs to turn its best pattern into a solution.
        self.finish_steps = 1
        self.budget = math.inf if problem.budget is None else problem.budget
        self.problem = problem
        aperture = problem.aperture
        self.alphabets = aperture.tables, aperture.sizes, aperture.table_of, aperture.held
        feed, relay, self.direct, spans, self.element_power, scale = pack(
            *link_arrays(problem.channel)
        )
        #: The reflected links, as the kernels take them.
        self.links = feed, relay, spans
        if not scale < math.inf:
            raise InputError("the channel holds NaN, infinity or values too large to square")
        noise = (math.sqrt(problem.noise) / math.sqrt(problem.tx_power)) / scale
        if noise < _WIDEST_RATIO**-0.5:
            raise InputError(
                "the signal-to-noise ratio is over 500 dB: check the units of the channel, "
                "tx_power and noise"
            )
        self._scale = scale
        self.noise = min(noise * noise, _WIDEST_RATIO)

        N, (S, K, M) = len(self.element_power), self.direct.shape
        self.is_uncertain = False
        #: The same curvature for every element, where `element_power` is not used.
        self.ones = _ones(N)
        self.is_small = N <= _SMALL_ELEMENTS and N * S * K * M * M <= _SMALL_PRODUCTS

    def assume_noises(self, phi: Complex | None = None) -> None:
        """Set `noises` (K,), which a search for rate needs.

        They include part of a forecast's error, under `phi` or any pattern with no element off.
        """
        channel, leakage = self.problem.channel, self.problem.leakage
        self.noises = self._true_noises = np.empty(self.direct.shape[1])
        self.noises.fill(self.noise)
        if isinstance(channel, Forecast) and are_predicted(channel.is_stale):
            phi = self.ones.astype(complex) if phi is None else phi
            leakage = white_leakage(channel.G, phi, channel.reflected_error, channel.direct_error)
        if leakage is not None:
            extra = leakage * (_ERROR_SHARE / self._scale / self._scale)
            self.noises, self.is_uncertain = np.minimum(self.noises + extra, _WIDEST_RATIO), True

    @property
    def arrays(self) -> tuple[Real, Real, Any, Complex, States, States, States, Real]:
        """The first arguments of the kernels that ascend: the links, the alphabets and N ones."""
        return *self.links, *self.alphabets, self.ones

    def effective(self, phi: Complex) -> Complex:
        feed, relay, spans = self.links
        return effective(feed, relay, self.direct, spans, phi)

    def gradient(self, Z: Complex) -> Complex:
        """Turn an objective's gradient in E into its gradient in `phi`."""
        return gradient(*self.links, Z)

    def step(self, phi: Complex, slope: Complex, curvature: Real, damping: float) -> Point | None:
        """Move every element along the gradient `slope`, unless that promises no gain."""
        states, phi, promised = choose_states(slope, curvature, damping, phi, *self.alphabets)
        return Point(states, phi, self.effective(phi)) if promised > 0 else None

    def nearest(self, phi: Complex) -> Point:
        """Return the pattern that comes nearest to any coefficients."""
        states, phi, _ = choose_states(_zeros(len(phi)), self.ones, 1.0, phi, *self.alphabets)
        return Point(states, phi, self.effective(phi))

    def given(self, phi: Complex) -> Point:
        """Return any coefficients as they are. The point's states mean nothing."""
        return Point(self.problem.aperture.held, phi, self.effective(phi))

    def random(self, draw: int = 0) -> Point:
        """Return the pattern that belongs to the problem's seed and `draw`."""
        return self.nearest(_random_phases(len(self.element_power), self.problem.seed, draw))

    @contextmanager
    def relaxed(self) -> Iterator[None]:
        """Let every element that is not held take any phase, for a while."""
        tables, sizes, table_of, held = alphabets = self.alphabets
        self.alphabets = tables, 0 * sizes, table_of, held
        try:
            yield
        finally:
            self.alphabets = alphabets

    def has_time(self, share: float = 1.0) -> bool:
        """Whether one more step and the finish would fit in that share of the budget.

        Call it before each step. A step is taken to last as long as the longest recent one.
        """
        last, self._lap = self._lap, perf_counter()
        self._longest = max(_FORGETTING * self._longest, self._lap - last)
        return (
            self._lap + (1 + self.finish_steps) * self._longest < self._began + share * self.budget
        )

    def weights(self) -> Real:
        """Return the users' weights (K,), scaled so that the largest is 1."""
        given = self.problem.weights
        if given is None:
            return _ones(self.direct.shape[1])
        return np.asarray(given / (given.max() or 1))

    def solution(
        self,
        point: Point,
        W: Complex,
        rates: Real,
        iterations: int = 0,
        warm: bool = False,
        shares: Real | None = None,
        weights: Real | None = None,
        in_turn: bool = False,
    ) -> Solution:
        """Go back to the caller's units and shapes, and to the true noise."""
        problem = self.problem
        if self.is_uncertain:
            rates = achieved(point.E, W, self._true_noises)
        # A little under the full power, so that rounding cannot take it over.
        W = (W if problem.channel.is_wideband else W[0]) * (problem.tx_power**0.5 * (1 - 1e-13))
        states = None if problem.aperture.is_continuous else point.states
        trail = WarmStart(problem.users, point.E, shares, weights=weights)
        found = Solution(states, point.phi, W, rates, iterations, warm, trail)
        if in_turn:
            # With one beam at a time, a forecast's error causes no interference.
            found.rates_with_error = rates
        elif isinstance(problem.channel, Forecast):
            from risd.solvers._expectation import expected_rates  # Compiles further kernels.

            found.rates_with_error = expected_rates(problem, found, self._scale * point.E)
        return found


def white_leakage(G: Complex | None, phi: Complex, reflected: Real, direct: Real) -> Real:
    """Return what the errors let through (K,) of a power of 1 that is sent in all directions."""
    passed = (phi * phi.conj()).real
    if G is not None:
        G = G.reshape(-1, *G.shape[-2:])
        passed = passed * np.vecdot(G, G).real.sum(axis=0) / (len(G) * G.shape[2])
    return np.asarray(
        direct + (passed.sum() * reflected if reflected.ndim == 1 else passed @ reflected)
    )


def link_arrays(channel: Channel) -> tuple[Complex, Complex, Complex]:
    """Return the arguments of `pack`. A channel's arrays can be replaced, so check them again."""
    h_d = np.ascontiguousarray(channel.h_d, np.complex128)
    if h_d.ndim == 2:
        h_d = h_d[None]
    S, M, K = h_d.shape
    lead = channel.h_d.shape[:-2]
    if channel.G is not None:
        first = np.ascontiguousarray(channel.G, np.complex128)
        second = np.ascontiguousarray(channel.h_r, np.complex128)
        N = first.shape[-2]
        if first.shape == (*lead, N, M) and second.shape == (*lead, N, K):
            return first.reshape(S, 1, N, M), second.reshape(S, N, K), h_d
    else:
        first = np.ascontiguousarray(channel.cascade, np.complex128)
        N = first.shape[-2]
        if first.shape == (*lead, K, N, M):
            return first.reshape(S, K, N, M), _NO_SECOND_HOP, h_d
    raise InputError("the channel's arrays no longer agree in shape: build a new Channel")


@lru_cache(maxsize=8)
def _zeros(count: int) -> Complex:
    return np.zeros(count, np.complex128)


@lru_cache(maxsize=8)
def _ones(count: int) -> Real:
    return np.ones(count)


@lru_cache(maxsize=32)
def _random_phases(N: int, seed: int, draw: int) -> Complex:
    return np.asarray(np.exp(2j * np.pi * np.random.default_rng([seed, draw]).random(N)))
