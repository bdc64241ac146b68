"""Choose each interval's states, and the precoder for the states that came of them."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from risd.common import InputError, RisdError, is_plugin_name
from risd.control._plugins import as_plugin_error
from risd.model import (
    Channel,
    Complex,
    Patterns,
    Real,
    Snapshot,
    States,
    SurfaceSet,
    UserId,
    are_predicted,
    dbm_to_watts,
)
from risd.prediction import Horizon
from risd.solvers import SOLVERS, Precoding, Solution, find_solver, precode, precode_schedule, solve

# Sounding took far longer than an interval, so its solver gets longer too. But the boards wait.
_LEARNED_BUDGET_S = 0.5


@dataclass(frozen=True, slots=True)
class TrackingStep:
    """What a replay needs to repeat one decision of a tracker. Times are the tracker's.

    Attributes:
        asked_for: the time that a new pattern was chosen for, or None if the last one stayed.
        serves_at: the middle of the interval in which the decision was expected to hold.
    """

    asked_for: float | None
    serves_at: float
    tx_power_dbm: float
    noise_dbm: float


@dataclass(slots=True)
class Plan:
    """The states that the surfaces should take. One that is left out keeps its pattern.

    Attributes:
        snapshot: the channel that the precoder is to be for, if there is one.
        solution: the solver's answer, whose precoder is good if its pattern comes into force.
        phase: what the decision is to say.
        is_measured: whether receivers may answer the decision.
        is_probe: whether the pattern is there only to be measured, and must not stay.
        keep: for a probe, the patterns to leave if probing stops. By default, those before it.
        solver: the name that the decision is to give, if it is not the planner's.
        horizon: the forecast that takes the snapshot's place, if there is one.
        is_predicted: whether that is more than the last report, for most of the users.
        precoder: in place of a snapshot, a function that gives the precoders for `users`. It
            takes the states in force, the time from which they are, and a budget.
    """

    patterns: Patterns
    snapshot: Snapshot | None = None
    solution: Solution | None = None
    phase: str = "tracking"
    is_measured: bool = False
    is_probe: bool = False
    keep: Patterns = field(default_factory=dict)
    solver: str | None = None
    horizon: Horizon | None = None
    is_predicted: bool = False
    precoder: Callable[[States, float, float], Solution | Precoding] | None = None
    users: tuple[UserId, ...] | None = None
    tracking: TrackingStep | None = None


class Numerics:
    """The calls that take time. A simulation replaces them, to charge that time to its clock."""

    def __init__(self) -> None:
        self.solve = solve
        self.precode = precode
        self.forecast = Horizon.channel
        self.precode_schedule = precode_schedule
        #: These call the tracker's method that is their first argument.
        self.ask: Callable[..., Any] = operator.call
        self.tracked_precode: Callable[..., Any] = operator.call
        self.tracked_schedule: Callable[..., Any] = operator.call


class Planner:
    """Runs one solver, each time starting from its last answer.

    Attributes:
        solver: the name of a built-in solver, or a key of `plugins`.
        plugins: label → a user's solver. No other code can be named here.
    """

    def __init__(
        self,
        surfaces: SurfaceSet,
        solver: str,
        numerics: Numerics | None = None,
        plugins: Mapping[str, Callable[..., Any]] | None = None,
    ) -> None:
        self.surfaces, self.solver, self.plugins = surfaces, solver, plugins or {}
        self.numerics = numerics or Numerics()
        self._last: Solution | None = None

    @property
    def function(self) -> Any:
        """The solver as `risd.solve` takes it."""
        return self.plugins.get(self.solver, self.solver)

    @property
    def switches_off(self) -> bool:
        """Whether the solver is one that does without the surfaces."""
        return self.solver in SOLVERS and SOLVERS[self.solver].output == "off"

    def solve(
        self,
        snapshot: Snapshot,
        held: Patterns,
        budget: float | None,
        forecast: Channel | None = None,
    ) -> Plan:
        """Optimise the surfaces that are not `held`, for the snapshot's channel or a forecast."""
        solution = self._solve(snapshot, forecast or snapshot.channel, held, budget)
        assert solution.states is not None
        return Plan(self.surfaces.split(solution.states) | held, snapshot, solution)

    def solve_ahead(
        self, horizon: Horizon, begins_at: float, held: Patterns, budget: float | None
    ) -> Plan:
        """Like `solve`, for the middle of an interval that begins at a time of the controller's."""
        snapshot = horizon.snapshot
        snapshot.solved_for, snapshot.interval = horizon.middle(begins_at), horizon.interval
        if horizon.catch_up is not None:
            snapshot.skipped_forecast = True
            return replace(self.solve(snapshot, held, budget), horizon=horizon)
        forecast = self.numerics.forecast(horizon, snapshot.solved_for)
        plan = self.solve(snapshot, held, budget, forecast)
        plan.horizon, plan.is_predicted = horizon, are_predicted(forecast.is_stale)
        return plan

    def solve_learned(
        self, snapshot: Snapshot, channel: Channel, tie: Callable[[States], States], held: Patterns
    ) -> Plan:
        """Like `solve`, for a `channel` whose elements `tie` gives one state in each group."""
        solution = self._solve(snapshot, channel, held, _LEARNED_BUDGET_S)
        assert solution.states is not None
        patterns = self.surfaces.split(tie(solution.states)) | held
        return Plan(patterns, snapshot, None if held else solution)

    def precode(self, plan: Plan, in_force: States, budget: float | None = None) -> Solution | None:
        """Return the precoder and the rates for `in_force`, which may not be what was planned."""
        snapshot, solution = plan.snapshot, plan.solution
        if snapshot is None:
            return None
        phi = self.surfaces.aperture.phi(in_force)
        if solution is not None and np.array_equal(phi, solution.phi):
            return solution
        return self._precode(snapshot, snapshot.channel, phi, solution, budget)

    def schedule(
        self, plan: Plan, states: States, begins_at: float, budget: float | None = None
    ) -> Precoding:
        """Return the precoders for a plan with a horizon, if `states` are in force from then."""
        horizon = plan.horizon
        assert horizon is not None
        snapshot, phi = horizon.snapshot, self.surfaces.aperture.phi(states)
        if horizon.catch_up is not None:
            horizon.catch_up()
            forecast = self.numerics.forecast(horizon, snapshot.solved_for)
            plan.solution = self._precode(snapshot, forecast, phi, plan.solution, budget)
            plan.is_predicted, horizon.catch_up = are_predicted(forecast.is_stale), None
        solution = plan.solution
        if not plan.is_predicted and solution is not None and np.array_equal(phi, solution.phi):
            # The slots would hardly differ, and a decision that comes sooner is worth more.
            at, W, rates = horizon.slot_times(begins_at), solution.W, solution.expected_rates
            repeated = np.array([W] * len(at)), np.array([rates] * len(at))
            return Precoding(horizon.on_its_clock(at), *repeated, W, rates)
        course, until = horizon.under_pattern(phi, begins_at)
        found = self.numerics.precode_schedule(
            course,
            *self._objective(snapshot),
            solution,
            until=until,
            budget=budget,
            users=snapshot.users,
        )
        return replace(found, at=horizon.on_its_clock(found.at))

    def _objective(self, snapshot: Snapshot) -> tuple[float, float, Any, Real | None]:
        """Return the `tx_power`, `noise`, `solver` and `weights` that every solver's call takes."""
        tx_power, noise = dbm_to_watts(snapshot.tx_power_dbm), dbm_to_watts(snapshot.noise_dbm)
        return tx_power, noise, self.function, snapshot.weights

    def _precode(
        self,
        snapshot: Snapshot,
        channel: Channel,
        phi: Complex,
        start: Solution | None,
        budget: float | None,
    ) -> Solution:
        return self.numerics.precode(
            channel,
            phi,
            *self._objective(snapshot),
            start,
            budget=budget,
            users=snapshot.users,
        )

    def _solve(
        self, snapshot: Snapshot, channel: Channel, held: Patterns, budget: float | None
    ) -> Solution:
        is_plugin = self.solver in self.plugins
        if is_plugin and len(held) == len(self.surfaces.specs):
            states = self.surfaces.join(held)
            phi = self.surfaces.aperture.phi(states)
            return replace(self._precode(snapshot, channel, phi, None, budget), states=states)
        # If this solve fails, its start may be the cause.
        start, self._last = self._last, None
        try:
            self._last = self.numerics.solve(
                channel,
                self.surfaces.holding(held),
                *self._objective(snapshot),
                start,
                budget=budget,
                users=snapshot.users,
            )
        except RisdError as error:
            raise as_plugin_error(error) if is_plugin else error from None
        return self._last


def check_solver(surfaces: SurfaceSet, name: str, *, in_loop: bool = True) -> None:
    """Raise InputError, with the reason, unless this solver can drive these surfaces."""
    if is_plugin_name(name):
        return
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
