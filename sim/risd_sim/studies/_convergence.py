"""How many iterations the alternating algorithms take, and what each iteration brings."""

from collections.abc import Iterator
from itertools import islice, tee

import numpy as np
from pydantic import Field

from risd.model import Alphabet, Aperture, Channel, regularised_zf_precoder, user_rates
from risd.solvers import Problem, SurfaceStep, closed_form_move, exact_move, iterates, settle, solve
from risd_sim.channels import Cell
from risd_sim.studies._comparison import BitCount
from risd_sim.studies._study import Axes, Draw, Point, Sample, Study

_RATES, _STOPPED = "Rate of each iterate", "When the solvers stop"


class Convergence(Study):
    title = "Convergence from a cold start"

    cell: Cell = Cell()
    iterations: int = Field(default=20, ge=1, le=100)
    bits: BitCount = 2
    off: bool = True

    def measure(self, draw: Draw) -> Iterator[Sample]:
        channel = self.cell.draw(draw.rng())
        disc = Aperture([(Alphabet.continuous(), channel.elements)])
        problem = Problem(channel, disc, *self.cell.radio)
        counts = range(self.iterations + 1)

        taken = {}
        for solver, move in ("risma", exact_move), ("risma-closed-form", closed_form_move):
            shown, followed = tee(iterates(problem, move))
            for n, iterate in zip(counts, shown, strict=False):
                yield Point(_RATES, solver, n), iterate.solution(problem, n).sum_rate
            taken[solver] = settle(problem, followed).iterations
        printed = printed_rates(channel, *self.cell.radio)
        for n, rate in enumerate(islice(printed, self.iterations), start=1):
            yield Point(_RATES, "Algorithm 1 as printed", n), rate
        bare = solve(channel, disc, *self.cell.radio, "wmmse").sum_rate
        yield from ((Point(_RATES, "wmmse", n), bare) for n in counts)

        alphabet = Alphabet.uniform(self.bits, self.off)
        taken["lo-risma"] = solve(channel, alphabet, *self.cell.radio, "lo-risma").iterations
        for solver, iterations in taken.items():
            yield from ((Point(_STOPPED, solver, n), 100.0 * (iterations <= n)) for n in counts)

    def axes(self, panel: str) -> Axes:
        return Axes("Iteration") if panel == _RATES else Axes("Iteration", "Draws stopped (%)")


def printed_rates(channel: Channel, P: float, noise: float) -> Iterator[float]:
    """Follow Algorithm 1 to the letter, and yield what each iterate gives when it is applied.

    Dividing v by its norm also scales v_{N+1}, so W is made for a direct path that does not exist.
    """
    phi = np.ones(channel.elements, np.complex128)
    W = regularised_zf_precoder(channel.effective(phi), P, noise)
    while True:
        step = SurfaceStep.for_precoder(channel, W, np.full(channel.elements, True))
        phi = step.closed_form(np.zeros_like(phi), noise)
        last = 1 / np.hypot(np.linalg.norm(phi), 1)
        W = regularised_zf_precoder(last * channel.effective(phi), P, noise)
        yield float(user_rates(channel.effective(last * phi), W, noise).sum())
