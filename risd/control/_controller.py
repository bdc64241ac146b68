"""The control loop's decisions. It is told of events and of the time, and does no I/O itself."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from risd.common import InputError
from risd.control._dispatch import BoardView, Dispatch, current_pattern, is_free
from risd.control._pacer import Pacer
from risd.control._planner import Plan, Planner
from risd.control._probing import Probing
from risd.control._settings import ControlSettings, RadioSettings
from risd.control._source import Source, SourceState
from risd.control._users import UserTable
from risd.model import Decision, Measurement, Patterns, Report, Snapshot, SurfaceSet

# A change at a board calls for a new decision, but a fresh report is the better reason for one.
# So wait this long past the interval for a report to bring it.
_LONGEST_REFRESH_WAIT_S = 0.1


class Outcome(NamedTuple):
    """A decision to publish, with the channel behind it. A reminder repeats an earlier one."""

    decision: Decision
    snapshot: Snapshot | None
    is_reminder: bool = False


@dataclass
class Memory:
    """What outlives a controller, when a reload replaces it."""

    users: UserTable
    source: Source
    pattern: int
    probing: Probing | None = None
    #: During a pause, every surface's pattern.
    paused: Patterns = field(default_factory=dict)
    pins: Patterns = field(default_factory=dict)
    counters: Counter[str] = field(default_factory=Counter)
    decision: Decision | None = None


@dataclass(slots=True)
class _Flight:
    plan: Plan
    dispatch: Dispatch
    asked_at: float
    started_at: float
    solve_time: float


class Controller:
    """Turns reports, measurements and the boards' answers into decisions.

    Call `take` for each message. Call `step` after any event, and at `deadline`.
    """

    def __init__(
        self,
        settings: ControlSettings,
        radio: RadioSettings,
        surfaces: SurfaceSet,
        boards: Sequence[BoardView],
        memory: Memory,
        clock: Callable[[], float],
        on_error: Callable[[Exception], None],
    ) -> None:
        self.memory = memory
        self.planner = Planner(surfaces, settings.solver)
        self._settings, self._radio = settings, radio
        self._surfaces, self._boards = surfaces, boards
        self._clock, self._on_error = clock, on_error
        self._fallback = surfaces.fallback(settings.fallback)
        self._pacer = Pacer(settings.interval_ms / 1e3)
        self._flight: _Flight | None = None
        #: The boards as the last decision saw them, and those that it had to pass over.
        self._view = self._look()
        self._passed_over: list[BoardView] = []
        self._outdated = False
        self._launched_at = -math.inf
        self.decide_again()

    @property
    def deadline(self) -> float:
        """When `step` has work to do, if nothing happens before."""
        pacer, flight, probing = self._pacer, self._flight, self.memory.probing
        if flight is not None:
            deadline = self._hurry_at(flight)
        elif pacer.wanted:
            deadline = pacer.due
        else:
            deadline = min(self._refresh_at(), probing.deadline if probing else math.inf)
        return min(deadline, self.memory.source.deadline)

    def take(self, event: Report | Measurement, now: float) -> None:
        """Take in a message, or raise InputError if it does not fit."""
        memory = self.memory
        if isinstance(event, Report) and memory.probing is None:
            memory.users.add(event, now)
            memory.source.hear(now)
            memory.counters["reports"] += 1
            self._pacer.request(now)
        elif isinstance(event, Measurement) and memory.probing is not None:
            self._measure(memory.probing, event, now)
        else:
            kind = type(event).__name__.lower()
            raise InputError(f'control.mode = "{self._settings.mode}" has no use for a {kind}')

    def decide_again(self) -> None:
        """Ask for a decision without a new report, as after a pause or a pin."""
        self._pacer.request(self._clock())
        if self.memory.probing is not None:
            self.memory.probing.withdraw()

    def snapshot(self) -> Snapshot | None:
        """Return the newest channel, reported or learned."""
        return (self.memory.probing or self.memory.users).snapshot(self._radio)

    def step(self) -> Outcome | None:
        now = self._clock()
        self._watch_source(now)
        try:
            if self._flight is None:
                if not self._pacer.wanted and (reminder := self._idle(now)):
                    return Outcome(reminder, None, is_reminder=True)
                if self._pacer.wanted and now >= self._pacer.due:
                    self._flight = self._launch(now)
            return None if self._flight is None else self._follow(self._flight)
        except Exception as error:  # Whatever a solver raises costs this one interval.
            self.memory.counters["solver_errors"] += 1
            self._on_error(error)
            return None

    def _measure(self, probing: Probing, measurement: Measurement, now: float) -> None:
        if self._flight is None:
            self._watch_boards()
        before = probing.learner.probe()
        if not probing.credit(measurement, now):
            self.memory.counters["measurements_ignored"] += 1
            return
        self.memory.counters["measurements"] += 1
        self.memory.source.hear(now)
        if probing.learner.probe() is not before:
            self.decide_again()

    def _watch_source(self, now: float) -> None:
        source = self.memory.source
        if now >= source.deadline:
            source.advance(now)
            if source.state is SourceState.FALLBACK:
                self.decide_again()

    def _look(self) -> list[tuple[bool, bool, bytes]]:
        return [(board.ready, board.applied, board.in_force.tobytes()) for board in self._boards]

    def _watch_boards(self) -> None:
        """Notice when the last decision has stopped being true, or could now be better."""
        if self._look() != self._view or any(map(is_free, self._passed_over)):
            self._outdated = True
            if self.memory.probing is not None:
                self.memory.probing.withdraw()

    def _refresh_at(self) -> float:
        wait = min(self._pacer.interval, _LONGEST_REFRESH_WAIT_S)
        return self._pacer.due + wait if self._outdated else math.inf

    def _idle(self, now: float) -> Decision | None:
        """Look for a reason to decide although no report came, or else to repeat a decision."""
        self._watch_boards()
        probing = self.memory.probing
        if probing is not None and probing.restart_is_due(now):
            probing.restart()
            self.decide_again()
        elif now >= self._refresh_at():
            self.decide_again()
        return None if probing is None else probing.reminder(now)

    def _launch(self, now: float) -> _Flight | None:
        asked_at = self._pacer.begin(now)
        self._outdated = False
        self._passed_over = [board for board in self._boards if not is_free(board)]
        self._view = self._look()
        plan = self._plan()
        if plan is None:
            self._pacer.due = now
            return None
        solved_at, together = self._clock(), self._settings.synchronise
        # A probe must reach every board, however slow.
        gap = now - self._launched_at if self.memory.probing is None else math.inf
        sent = Dispatch(self._boards, plan.patterns, solved_at, gap, together=together)
        self._launched_at = now
        return _Flight(plan, sent, asked_at, now, solved_at - now)

    def _plan(self) -> Plan | None:
        """Choose the states, or return None if there is nothing to say yet."""
        memory, probing = self.memory, self.memory.probing
        held = self._held()
        if memory.source.state is SourceState.FALLBACK:
            return self._plan_without_solver(self._fallback, held)
        snapshot = self.snapshot()
        if probing is None:
            if snapshot is not None:
                links = [b.link_time for b in self._boards if b.name not in held]
                return self.planner.solve(snapshot, held, self._pacer.budget(max(links, default=0)))
        elif (probe := probing.learner.probe()) is not None and self._can_probe():
            return None if held else Plan(self._surfaces.split(probe), [], snapshot, is_probe=True)
        elif snapshot is not None:
            return self.planner.solve_learned(snapshot, probing.learner, held)
        elif probing.learner.best is not None:
            return self._plan_without_solver(self._surfaces.split(probing.learner.best), held)
        has_news = memory.pins or memory.decision is not None
        return self._plan_without_solver({}, held) if has_news else None

    def _can_probe(self) -> bool:
        """A probe means something only when every surface takes it."""
        is_steered = self.memory.paused or self.memory.pins
        return not is_steered and all(board.ready for board in self._boards)

    def _held(self) -> Patterns:
        """The surfaces that the solver must work around, and their states."""
        busy = {board.name: current_pattern(board) for board in self._passed_over}
        return busy | self.memory.paused | self.memory.pins

    def _plan_without_solver(self, chosen: Patterns, held: Patterns) -> Plan:
        current = {board.name: current_pattern(board) for board in self._boards}
        return Plan(current | chosen | held, list(held))

    def _hurry_at(self, flight: _Flight) -> float:
        """When to stop waiting for slow boards, because a quick one could have its next pattern."""
        if self._pacer.wanted and flight.dispatch.blocks_a_board:
            return max(self._pacer.due, flight.dispatch.patience)
        return math.inf

    def _follow(self, flight: _Flight) -> Outcome | None:
        now = self._clock()
        flight.dispatch.advance(now, hurry=now >= self._hurry_at(flight))
        if not flight.dispatch.answered and now < self._hurry_at(flight):
            return None
        self._flight, self._view = None, self._look()
        applied = flight.dispatch.applied()
        if flight.plan.is_probe and not all(applied.values()):
            return None
        return self._conclude(flight, applied, now)

    def _conclude(self, flight: _Flight, applied: dict[str, bool], now: float) -> Outcome:
        memory, plan = self.memory, flight.plan
        in_force = self._surfaces.join({board.name: board.in_force for board in self._boards})
        # With measurements about, a number is never used twice, so that no late one can count.
        if memory.probing is not None or not _same_states(memory.decision, plan.patterns):
            memory.pattern += 1
        decision = Decision(
            seq=None if plan.snapshot is None else plan.snapshot.seq,
            pattern=memory.pattern,
            states=plan.patterns,
            applied=applied,
            held=plan.held,
            phase="probing" if plan.is_probe else "tracking",
            source=memory.source.state.value,
            solver=self.planner.solver,
            solve_us=round(flight.solve_time * 1e6),
            latency_us=round((now - flight.asked_at) * 1e6),
        )
        if (solution := self.planner.precode(plan, in_force)) and plan.snapshot:
            decision.W, decision.users = solution.W, plan.snapshot.users
            decision.rates, decision.sum_rate = solution.rates, solution.sum_rate
        memory.decision = decision
        memory.counters["decisions"] += 1
        if memory.probing is None and now - flight.started_at > self._pacer.interval:
            memory.counters["decisions_late"] += 1
        if not all(applied.values()):
            memory.counters["decisions_unconfirmed"] += 1
        elif memory.probing is not None and not self._pacer.wanted:
            memory.probing.invite(decision, in_force, now)
        return Outcome(decision, plan.snapshot)


def _same_states(decision: Decision | None, patterns: Patterns) -> bool:
    return (
        decision is not None
        and decision.states.keys() == patterns.keys()
        and all(np.array_equal(states, patterns[name]) for name, states in decision.states.items())
    )
