"""The WMMSE baseline: the usual way to raise the weighted sum rate with a precoder alone."""

import numpy as np

from risd.model import Complex, user_rates
from risd.solvers._baselines import precode_mmse, switched_off
from risd.solvers._problem import Problem, Solution
from risd.solvers._search import Search
from risd.solvers.kernels._downlink import achieved, regularised_zf
from risd.solvers.kernels._wmmse import wmmse_rounds

#: The rate is looked at after each batch of rounds, and must have grown by this share.
_BATCH, _TOLERANCE = 10, 1e-5
_MAX_ROUNDS = 500
#: With more products than this in a round, the clock is looked at after each one.
_LONG_ROUND = 10_000
#: Below this noise, in the kernels' units, rounding can limit the depth of their nulls.
_FAINT_NOISE = 1e-16


def wmmse(problem: Problem) -> Solution:
    return switched_off(problem, precode)


def precode(problem: Problem, phi: Complex) -> Solution:
    search = Search(problem)
    search.assume_noises(phi)
    point, weights, noise = search.given(phi), search.weights(), search.noise
    E, basis = point.E, None
    if E.shape[1] < E.shape[2]:
        # The beams lie in the span of the users' channels, so K dimensions do for M.
        basis, R = np.linalg.qr(E.conj().mT)
        E = np.ascontiguousarray(R.conj().mT)
    W = regularised_zf(E, noise)
    (S, K, M), channels, noises = E.shape, E[None], search.noises[None].repeat(len(E), 0)
    stride = 1 if S * K * K * M > _LONG_ROUND else _BATCH
    rates, rounds = achieved(E, W, search.noises), 0
    value = weights.dot(rates)
    while rounds < _MAX_ROUNDS:
        tried, taken = W, 0
        while taken < _BATCH and search.has_time():
            tried, taken = wmmse_rounds(channels, tried, weights, noises, stride), taken + stride
        reached = achieved(E, tried, search.noises) if taken else rates
        gain = weights.dot(reached) - value
        if gain > 0:
            W, rates, value, rounds = tried, reached, value + gain, rounds + taken
        if taken < _BATCH or not gain > _TOLERANCE * value:
            break
    W = W if basis is None else np.ascontiguousarray(basis @ W)
    found = search.solution(point, W, rates, rounds, weights=weights)
    if noise < _FAINT_NOISE and not search.is_uncertain:
        # `mmse` takes an SVD, which keeps more digits. Both are evaluated by the same arithmetic.
        start = precode_mmse(problem, phi)
        found.rates = user_rates(problem.channel.effective(phi), found.W, problem.noise)
        if weights @ start.rates > weights @ found.rates:
            return start
    return found
