"""The WMMSE baseline: the usual way to raise the weighted sum rate with a precoder alone."""

import numpy as np

from risd.model import Complex
from risd.solvers._baselines import switched_off
from risd.solvers._problem import Problem, Solution
from risd.solvers._search import Search
from risd.solvers.kernels._downlink import regularised_zf, score
from risd.solvers.kernels._wmmse import reweight

#: The rate is looked at after each batch of rounds, and must have grown by this share.
_BATCH, _TOLERANCE = 10, 1e-5
_MAX_ROUNDS = 500


def wmmse(problem: Problem) -> Solution:
    return switched_off(problem, precode)


def precode(problem: Problem, phi: Complex) -> Solution:
    search = Search(problem)
    point, weights, noise = search.given(phi), search.weights(), search.noise
    E, basis = point.E, None
    if E.shape[1] < E.shape[2]:
        # The beams lie in the span of the users' channels, so K dimensions do for M.
        basis, R = np.linalg.qr(E.conj().mT)
        E = np.ascontiguousarray(R.conj().mT)
    W = regularised_zf(E, noise)
    rates, rounds = score(E, W, noise)[0], 0
    while rounds < _MAX_ROUNDS and search.has_time():
        tried = reweight(E, W, weights, noise, _BATCH)
        reached = score(E, tried, noise)[0]
        gain = weights @ (reached - rates)
        if gain > 0:
            W, rates, rounds = tried, reached, rounds + _BATCH
        if not gain > _TOLERANCE * (weights @ rates):
            break
    return search.solution(point, W if basis is None else basis @ W, rates, rounds)
