"""Solve a recording's channels again, and set the results beside the recorded ones."""

import math
import time
from array import array
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from risd.common import (
    InputError,
    SolverError,
    is_plugin_name,
    load_plugin,
    plugin_label,
    printable,
)
from risd.control import Pacer, Planner, RadioSettings, UserTable, check_solver
from risd.messages import decode_decision, decode_report
from risd.model import Decision, Patterns, Real, Snapshot, States, SurfaceSet
from risd.prediction import Horizon, TimedSnapshot, load_prediction
from risd.recording._format import Entry, Header, Recording, Timing, numbered_files
from risd.recording._gain import PredictionGain
from risd.recording._tracking import TrackerReplay
from risd.solvers import find_solver, warm_up


def _column() -> "array[float]":
    return array("d")


@dataclass
class Series:
    """One side of the comparison, with an entry for each decision."""

    solvers: dict[str, None] = field(default_factory=dict)
    sum_rate: "array[float]" = field(default_factory=_column)
    worst_rate: "array[float]" = field(default_factory=_column)
    solve_us: "array[float]" = field(default_factory=_column)

    @property
    def solver(self) -> str:
        return ", ".join(self.solvers)

    def add(self, solver: str, rates: Any, solve_us: float) -> None:
        self.solvers[solver] = None
        self.sum_rate.append(rates.sum())
        self.worst_rate.append(rates.min())
        self.solve_us.append(solve_us)

    def summary(self) -> dict[str, Any]:
        return {
            "solver": self.solver,
            "sum_rate": float(np.mean(self.sum_rate)),
            "worst_rate": float(np.mean(self.worst_rate)),
            "solve_us": float(np.median(self.solve_us)),
        }


@dataclass
class Comparison:
    """What `replay` found. Decisions without a channel, such as probes, are only counted."""

    time: "array[float]" = field(default_factory=_column)
    latency_us: "array[float]" = field(default_factory=_column)
    recorded: Series = field(default_factory=Series)
    replayed: Series = field(default_factory=Series)
    same_states: int = 0
    skipped: int = 0
    failed: int = 0
    #: The cause of the first failure.
    failure: str | None = None
    unclosed: list[Path] = field(default_factory=list)
    gain: PredictionGain = field(default_factory=PredictionGain)

    def summary(self) -> dict[str, Any]:
        latency = {"latency_us": float(np.median(self.latency_us))}
        return {
            "decisions": len(self.time),
            "seconds": self.time[-1] - self.time[0],
            "same_states": self.same_states,
            "skipped": self.skipped,
            "failed": self.failed,
            "failure": self.failure,
            "unclosed": [str(path) for path in self.unclosed],
            "recorded": self.recorded.summary() | latency,
            "replayed": self.replayed.summary(),
            "prediction": self.gain.summary(),
        }


def recordings_at(paths: Iterable[Path]) -> list[Path]:
    """Replace each folder by the recordings in it, oldest first."""
    files: list[Path] = []
    for path in paths:
        found = list(numbered_files(path).values()) if path.is_dir() else [path]
        if not found or not path.exists():
            raise InputError(f"there is no recording at {path}")
        files += found
    return files


def replay(
    files: Sequence[Path], solver: str | None, deadline: bool, on_decision: Callable[[], None]
) -> Comparison:
    """Solve each recorded channel, starting from the answer before, as the daemon does.

    Surfaces that were held stay as recorded. With `deadline`, the solver has the time that the
    recorded interval would allow it with instant boards.
    """
    plugins = {}
    if solver is not None and is_plugin_name(solver):
        plugins[plugin_label(solver)] = load_plugin(solver)
    elif solver is not None:
        find_solver(solver)
    load_prediction()
    rerun = _Rerun(solver and plugin_label(solver), plugins, deadline)
    for path in files:
        recording = Recording(path)
        for entry in recording:
            try:
                rerun.take(entry)
            except InputError as error:
                raise InputError(f"cannot replay {path}: {error}") from None
            if entry.topic == "decision":
                on_decision()
        if not recording.is_whole:
            rerun.result.unclosed.append(path)
    if not rerun.result.time and rerun.result.failure:
        raise SolverError(f"the solver failed on every decision: {rerun.result.failure}")
    if not rerun.result.time:
        raise InputError("the recording holds no decision that could be made again from a channel")
    return rerun.result


class _Rerun:
    def __init__(self, solver: str | None, plugins: dict[str, Any], deadline: bool) -> None:
        self.result = Comparison()
        self._solver, self._plugins, self._deadline = solver, plugins, deadline
        self._header: Header | None = None
        self._loaded: set[str] = set()
        self._snapshot: Snapshot | None = None
        self._timing: Timing | None = None

    def take(self, entry: Entry) -> None:
        if entry.header is not self._header:
            self._begin(entry.header)
        if entry.topic == "csi":
            report = decode_report(entry.data)
            # Each recorded report is the whole channel, whichever users it names.
            users, report.users, self._timing = report.users, None, None
            self._users.add(report, 0)
            self._snapshot = snapshot = self._users.snapshot(RadioSettings())
            if snapshot is not None and users is not None:
                snapshot.users = users
        elif entry.topic == "timing" and self._snapshot is not None:
            self._timing = Timing.decode(entry.data, len(self._snapshot.users))
        elif entry.topic == "decision":
            snapshot, self._snapshot = self._snapshot, None
            self._compare(decode_decision(entry.data), snapshot, entry.time)
        else:
            self._tracking.take(entry)

    def _begin(self, header: Header) -> None:
        if header != self._header:
            self._surfaces = SurfaceSet(header.specs)
            self._planner = Planner(self._surfaces, "", plugins=self._plugins)
            self._tracking = TrackerReplay(self._surfaces)
            self._users = UserTable(self._surfaces.aperture.elements, math.inf)
            self._budget = Pacer(header.interval_ms / 1e3).budget(0) if self._deadline else None
        self._header = header

    def _compare(self, decision: Decision, snapshot: Snapshot | None, at: float) -> None:
        result, planner, surfaces = self.result, self._planner, self._surfaces
        if not self._tracking.has_step and (snapshot is None or decision.rates is None):
            result.skipped += 1
            return
        states = {
            name: surfaces.spec(name).pattern(s.tolist()) for name, s in decision.states.items()
        }
        if states.keys() != surfaces.specs.keys():
            raise InputError("a decision lacks the states of a surface")
        planner.solver = self._solver or decision.solver
        if self._solver is None and is_plugin_name(decision.solver):
            raise InputError(
                f"it was solved by {printable(decision.solver)}, but a recording may not name "
                "code to run; give --solver FILE.py:NAME, or a built-in solver"
            )
        check_solver(surfaces, planner.solver, in_loop=False)
        if planner.solver not in self._loaded:
            self._loaded.add(planner.solver)
            warm_up(solvers=[planner.solver])
        held = {name: pattern for name, pattern in states.items() if name in decision.held}
        try:
            if snapshot is None:
                found = self._tracking.decide(planner, decision, held, self._budget)
            else:
                self._forecast(snapshot, held, at - decision.latency_us / 1e6)
                found = self._decide(snapshot, held, decision)
        except SolverError as error:
            result.failed += 1
            result.failure = result.failure or str(error)
            return
        if found is None:
            result.skipped += 1
            return
        chosen, rates, solve_us = found
        result.time.append(at)
        result.latency_us.append(decision.latency_us)
        result.recorded.add(decision.solver, decision.rates, decision.solve_us)
        result.replayed.add(planner.solver, rates, solve_us)
        result.same_states += np.array_equal(chosen, surfaces.join(states))

    def _forecast(self, snapshot: Snapshot, held: Patterns, arrived_at: float) -> None:
        """Give the predictor the snapshot. A report with no stamp was sampled when it arrived."""
        stamps = self._timing.sampled_at if self._timing else [None] * len(snapshot.users)
        times = np.array([arrived_at if stamp is None else stamp for stamp in stamps])
        # A reference solver takes seconds over each channel, and would have three to solve.
        is_quick = bool(self._plugins) or find_solver(self._planner.solver).in_loop
        self.result.gain.take(snapshot, times, self._planner if is_quick else None, held)

    def _decide(
        self, snapshot: Snapshot, held: Patterns, recorded: Decision
    ) -> tuple[States, Real, float]:
        """Return the states, the rates and the solver's microseconds, predicted if they were."""
        planner, horizon = self._planner, self._horizon(snapshot, recorded)
        began = time.perf_counter()
        if horizon is None:
            plan = planner.solve(snapshot, held, self._budget)
            chosen = self._surfaces.join(plan.patterns)
            solution = planner.precode(plan, chosen)
            assert solution is not None
            rates = solution.rates
        else:
            plan = planner.solve_ahead(horizon, 0, held, self._budget)
            chosen = self._surfaces.join(plan.patterns)
            rates = planner.schedule(plan, chosen, 0, self._budget).interval_rates
        return chosen, rates, (time.perf_counter() - began) * 1e6

    def _horizon(self, snapshot: Snapshot, recorded: Decision) -> Horizon | None:
        """Return the interval that a decision was predicted for, as one that begins at 0."""
        timing = self._timing
        if timing is None or timing.interval is None or recorded.schedule is None:
            return None
        timed = TimedSnapshot.of(snapshot, np.array(timing.sampled_at, float))
        timed.solved_for = np.array(timing.solved_for, float)
        timed.interval, timed.skipped_forecast = timing.interval, timing.is_held
        return Horizon.of_one_interval(timed, self.result.gain.predictor, len(recorded.schedule.at))
