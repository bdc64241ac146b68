"""Algorithm 1, RISMA: elements take any value in the unit disc.

As printed, it divides v by its norm, which takes the direct path's coefficient with it. No surface
can do that, so here the direct path keeps its 1 and each element is limited on its own.
"""

import numpy as np

from risd.model import Complex
from risd.solvers._problem import Problem, Solution
from risd.solvers.reference._alternate import iterates, settle
from risd.solvers.reference._patterns import Pattern
from risd.solvers.reference._step import SurfaceStep, to_disc


def risma(problem: Problem) -> Solution:
    """Solve each surface step exactly, which finds the true KKT multipliers."""
    return settle(problem, iterates(problem, exact_move))


def risma_closed_form(problem: Problem) -> Solution:
    """Take σ² for every multiplier, as the paper does."""
    return settle(problem, iterates(problem, closed_form_move))


def exact_move(step: SurfaceStep, phi: Complex, noise: float) -> Pattern:
    return Pattern(step.exact(phi))


def closed_form_move(step: SurfaceStep, phi: Complex, noise: float) -> Pattern:
    return Pattern(np.where(step.live, to_disc(step.closed_form(phi, noise)), phi))
