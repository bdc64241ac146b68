"""Lo-RISMA: alternate between the surface and a regularised zero-forcing precoder."""

import numpy as np

from risd.model._aperture import FREE
from risd.model._precoders import regularised_zf
from risd.model._rates import user_rates
from risd.solvers._problem import Problem, Solution


def lo_risma(problem: Problem) -> Solution:
    channel, aperture = problem.channel, problem.aperture
    C = channel._cascaded()
    tables = aperture._tables[aperture._table_of]
    unused = np.arange(tables.shape[1]) >= aperture._sizes[aperture._table_of][:, None]
    phi = np.ones(channel.elements, dtype=np.complex128)
    W = regularised_zf(channel.effective(phi), problem.tx_power, problem.noise)
    states = None
    for _ in range(4):
        pull = (C @ W.mT[..., None]).reshape(-1, channel.elements).sum(axis=0)
        if aperture._continuous:
            phi = np.where(aperture._held == FREE, np.exp(-1j * np.angle(pull)), 0)
        else:
            best = np.where(unused, -np.inf, (tables * pull[:, None]).real).argmax(axis=1)
            states = np.where(aperture._held == FREE, best, aperture._held).astype(np.int16)
            phi = aperture._phi(states)
        E = channel.effective(phi)
        W = regularised_zf(E, problem.tx_power, problem.noise)
    return Solution(states, phi, W, user_rates(E, W, problem.noise), 4)
