"""The outer loop that Algorithms 1 and 2 share."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from risd.model import FREE, Complex, regularised_zf_precoder, scaled, unit_scale, user_rates
from risd.solvers._problem import Problem, Solution
from risd.solvers.reference._patterns import Pattern, first_pattern
from risd.solvers.reference._step import SurfaceStep

#: The paper's ε, to which it gives no value.
TOLERANCE = 1e-3
MAX_ITERATIONS = 50

#: Takes the step, the present coefficients and the noise in the step's units.
Move = Callable[[SurfaceStep, Complex, float], Pattern]


class Iterate(NamedTuple):
    pattern: Pattern
    W: Complex
    #: The SMSE less its constant K(1 + σ²), in the units of `unit_scale`.
    error: float

    def solution(self, problem: Problem, iterations: int) -> Solution:
        phi, states = self.pattern
        rates = user_rates(problem.channel.effective(phi), self.W, problem.noise)
        return Solution(states, phi, self.W, rates, iterations)


def iterates(problem: Problem, move: Move) -> Iterator[Iterate]:
    """Yield the starting point, then the result of each round of both steps, for ever."""
    c = unit_scale(problem.channel, problem.tx_power)
    channel, noise = scaled(problem.channel, c), problem.noise * c * c
    free = problem.aperture.held == FREE
    pattern = first_pattern(problem, np.random.default_rng(problem.seed))
    while True:
        W = regularised_zf_precoder(channel.effective(pattern.phi), problem.tx_power, noise)
        step = SurfaceStep.for_precoder(channel, W, free)
        yield Iterate(pattern, W, step.value(pattern.phi))
        pattern = move(step, pattern.phi, noise)


def settle(problem: Problem, sequence: Iterable[Iterate], tolerance: float = TOLERANCE) -> Solution:
    """Follow `sequence` until the error stops changing, and return its best iterate.

    The best need not be the last: the scaled precoder is not the exact minimiser of the SMSE.
    """
    deadline = math.inf if problem.budget is None else time.monotonic() + problem.budget
    sequence = iter(sequence)
    best = next(sequence)
    errors = [best.error]
    for iterate in islice(sequence, MAX_ITERATIONS):
        best = min(best, iterate, key=lambda each: each.error)
        # Looking at every earlier error also ends a cycle between a few patterns.
        change = min(abs(iterate.error - error) for error in errors)
        errors.append(iterate.error)
        if change <= tolerance * abs(iterate.error) or time.monotonic() >= deadline:
            break
    return best.solution(problem, len(errors) - 1)
