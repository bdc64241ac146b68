"""The real solvers, at a stated cost in time."""

from collections.abc import Callable
from dataclasses import dataclass

from risd.control import Plan, Planner
from risd.estimation import Learner
from risd.model import Patterns, Snapshot, States, SurfaceSet
from risd.solvers import Solution


@dataclass(frozen=True)
class Costs:
    """Seconds for which each piece of work keeps the host busy. All else takes no time.

    Attributes:
        solve: choosing a pattern, with its precoder.
        precode: each further precoder, whether or not a pattern is on its way meanwhile.
    """

    solve: float = 500e-6
    precode: float = 50e-6


class StatedPlanner(Planner):
    """Solves with no budget, since a budget reads the machine's clock, and then spends the cost."""

    def __init__(
        self, surfaces: SurfaceSet, solver: str, costs: Costs, spend: Callable[[float], None]
    ) -> None:
        super().__init__(surfaces, solver)
        self._costs, self._spend = costs, spend

    def solve(self, snapshot: Snapshot, held: Patterns, budget: float | None) -> Plan:
        self._spend(self._costs.solve)
        return super().solve(snapshot, held, None)

    def solve_learned(self, snapshot: Snapshot, learner: Learner, held: Patterns) -> Plan:
        self._spend(self._costs.solve)
        return super().solve_learned(snapshot, learner, held)

    def precode(self, plan: Plan, in_force: States) -> Solution | None:
        solution = super().precode(plan, in_force)
        if solution is not plan.solution:
            self._spend(self._costs.precode)
        return solution
