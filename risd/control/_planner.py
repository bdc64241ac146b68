"""Choose each interval's states, and the precoder for the states that came of them."""

from dataclasses import dataclass

import numpy as np

from risd.common import InputError
from risd.estimation import Learner
from risd.model import Channel, Patterns, Snapshot, States, SurfaceSet, dbm_to_watts
from risd.solvers import SOLVERS, Solution, find_solver, precode, solve


@dataclass(slots=True)
class Plan:
    """The states that the surfaces should take."""

    patterns: Patterns
    held: list[str]
    snapshot: Snapshot | None = None
    solution: Solution | None = None
    is_probe: bool = False


class Planner:
    """Runs one solver, each time starting from its last answer."""

    def __init__(self, surfaces: SurfaceSet, solver: str) -> None:
        self.solver = solver
        self._surfaces = surfaces
        self._last: Solution | None = None

    def solve(self, snapshot: Snapshot, held: Patterns, budget: float | None) -> Plan:
        """Optimise the surfaces that are not `held`."""
        solution = self._solve(snapshot, snapshot.channel, held, budget)
        assert solution.states is not None
        return Plan(self._surfaces.split(solution.states) | held, list(held), snapshot, solution)

    def solve_learned(self, snapshot: Snapshot, learner: Learner, held: Patterns) -> Plan:
        """Like `solve`, for elements tied in groups. Sounding took far longer, so no deadline."""
        assert learner.channel is not None
        solution = self._solve(snapshot, learner.channel, held, None)
        assert solution.states is not None
        patterns = self._surfaces.split(learner.tie(solution.states)) | held
        return Plan(patterns, list(held), snapshot, None if held else solution)

    def precode(self, plan: Plan, in_force: States) -> Solution | None:
        """Return the precoder and the rates for `in_force`, which may not be what was planned."""
        snapshot, solution = plan.snapshot, plan.solution
        if snapshot is None:
            return None
        phi = self._surfaces.aperture.phi(in_force)
        if solution is not None and np.array_equal(phi, solution.phi):
            return solution
        return precode(
            snapshot.channel,
            phi,
            dbm_to_watts(snapshot.tx_power_dbm),
            dbm_to_watts(snapshot.noise_dbm),
            self.solver,
            snapshot.weights,
            solution,
            users=snapshot.users,
        )

    def _solve(
        self, snapshot: Snapshot, channel: Channel, held: Patterns, budget: float | None
    ) -> Solution:
        self._last = solve(
            channel,
            self._surfaces.holding(held),
            dbm_to_watts(snapshot.tx_power_dbm),
            dbm_to_watts(snapshot.noise_dbm),
            self.solver,
            snapshot.weights,
            self._last,
            budget=budget,
            users=snapshot.users,
        )
        return self._last


def check_solver(surfaces: SurfaceSet, name: str, *, in_loop: bool = True) -> None:
    """Raise InputError, with the reason, unless this solver can drive these surfaces."""
    spec = find_solver(name)
    always_on = [t.name for t in surfaces.specs.values() if t.alphabet.off_state is None]
    if spec.output == "continuous":
        reason = "sets any phase and amplitude, but a surface takes only its discrete states"
    elif spec.output == "off" and always_on:
        reason = f"assumes that the surfaces are off, but {always_on[0]} cannot switch off"
    elif in_loop and not spec.in_loop:
        reason = "is a reference that cannot keep to a deadline"
    else:
        return
    fit = (n for n, other in SOLVERS.items() if other.in_loop and other.output == "alphabet")
    raise InputError(f"{name} {reason}; use one of {', '.join(fit)}")
