"""From any complex coefficients to those that the surfaces can apply."""

from typing import NamedTuple

import numpy as np

from risd.model import FREE, Aperture, Complex, States
from risd.solvers._problem import Problem


class Pattern(NamedTuple):
    """Coefficients (…, N), and the states that give them if the alphabet is discrete."""

    phi: Complex
    states: States | None = None

    def pick(self, row: int) -> "Pattern":
        return Pattern(
            self.phi[row].copy(), None if self.states is None else self.states[row].copy()
        )


def project(aperture: Aperture, wanted: Complex, *, off: bool = True) -> Pattern:
    """Give each free element the value nearest to `wanted` (…, N); unit modulus if continuous.

    Without `off`, an element reflects if it can.
    """
    free = aperture.held == FREE
    if aperture.is_continuous:
        return Pattern(np.where(free, np.exp(1j * np.angle(wanted)), 0))
    sizes = aperture.sizes[aperture.table_of]
    states = np.zeros(wanted.shape, np.int16)
    nearest = np.full(wanted.shape, np.inf)
    for state, values in enumerate(aperture.tables[aperture.table_of].T):
        distance = np.abs(wanted - values)
        better = (distance < nearest) & (state < sizes) & (off | (values != 0))
        states[better], nearest[better] = state, distance[better]
    states = np.where(free, states, aperture.held)
    return Pattern(aperture.phi(states), states)


def first_pattern(problem: Problem, rng: np.random.Generator) -> Pattern:
    """Begin at random as the paper does, unless the problem has a start that fits."""
    N = problem.channel.elements
    start = problem.start
    if start is not None and start.phi.shape == (N,) and start.phi.any():
        return project(problem.aperture, start.phi)
    return project(problem.aperture, np.exp(2j * np.pi * rng.random(N)), off=False)
