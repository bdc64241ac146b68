"""What the base station achieves with no surface."""

import numpy as np

from risd.model import _precoders
from risd.model._arrays import Complex
from risd.model._rates import user_rates
from risd.solvers._problem import Problem, Solution


def mrt(problem: Problem) -> Solution:
    E = problem.channel.h_d.conj().mT
    return _switched_off(problem, E, _precoders.mrt(E, problem.tx_power))


def zf(problem: Problem) -> Solution:
    E = problem.channel.h_d.conj().mT
    return _switched_off(problem, E, _precoders.zero_forcing(E, problem.tx_power))


def mmse(problem: Problem) -> Solution:
    E = problem.channel.h_d.conj().mT
    return _switched_off(problem, E, _precoders.regularised_zf(E, problem.tx_power, problem.noise))


def wmmse(problem: Problem) -> Solution:
    E = problem.channel.h_d.conj().mT
    return _switched_off(problem, E, weighted_mmse(problem, E))


def weighted_mmse(problem: Problem, E: Complex) -> Complex:
    P, noise = problem.tx_power, problem.noise
    weights = 1 if problem.weights is None else problem.weights
    W = _precoders.regularised_zf(E, P, noise)
    for _ in range(50):
        EW = E @ W
        own = np.diagonal(EW, axis1=-2, axis2=-1)
        total = (np.abs(EW) ** 2).sum(axis=-1) + noise
        u = own / total
        w = weights * total / np.maximum(total - np.abs(own) ** 2, noise)
        d = w * np.abs(u) ** 2
        mu = noise / P * d.sum(axis=-1)[..., None, None] + 1e-300
        A = E.conj().mT @ (d[..., None] * E) + mu * np.eye(E.shape[-1])
        W = _precoders.at_power(np.linalg.solve(A, E.conj().mT * (w * u)[..., None, :]), P)
    return W


def _switched_off(problem: Problem, E: Complex, W: Complex) -> Solution:
    aperture = problem.aperture
    off = [alphabet._off_state for alphabet in aperture._alphabets]
    states = None if None in off else np.array(off, dtype=np.int16)[aperture._table_of]
    phi = np.zeros(aperture.elements, dtype=np.complex128)
    return Solution(states, phi, W, user_rates(E, W, problem.noise))
