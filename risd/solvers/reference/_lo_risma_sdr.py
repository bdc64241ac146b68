"""Algorithm 2, Lo-RISMA, with the paper's discrete step: relax, randomise and quantise."""

import numpy as np

from risd.model import Aperture, Complex
from risd.solvers._problem import Problem, Solution
from risd.solvers.reference._alternate import iterates, settle
from risd.solvers.reference._patterns import Pattern, project
from risd.solvers.reference._relaxation import gram, randomise, relax
from risd.solvers.reference._step import SurfaceStep


def lo_risma_sdr(problem: Problem) -> Solution:
    [rng] = np.random.default_rng(problem.seed).spawn(1)
    return settle(
        problem, iterates(problem, lambda step, phi, _: sdr_move(step, phi, problem.aperture, rng))
    )


def sdr_move(
    step: SurfaceStep, phi: Complex, aperture: Aperture, rng: np.random.Generator
) -> Pattern:
    """Return the best of the quantised candidates that the relaxed step suggests."""
    A, b = step.least_squares(phi)
    drawn = randomise(relax(gram(A, b)), rng)
    wanted = np.tile(phi, (len(drawn), 1))
    wanted[:, step.live] = drawn
    candidates = project(aperture, wanted)
    moved = candidates.phi[:, step.live] @ A.T
    return candidates.pick(int(np.vecdot(moved, moved + 2 * b).real.argmin()))
