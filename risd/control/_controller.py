"""The control loop's decisions. It is told of events and of the time, and does no I/O itself."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from risd.common import InputError
from risd.control._dispatch import BoardView, Dispatch, current_pattern, intended_pattern, is_free
from risd.control._pacer import Pacer
from risd.control._planner import Plan, Planner, TrackingStep
from risd.control._plugins import PluginError
from risd.control._settings import ControlSettings
from risd.control._source import SourceState
from risd.control._state import ControlState
from risd.control._timeline import Observation, Unusable
from risd.control.modes._mode import MessageResult, PlanContext
from risd.model import Decision, Measurement, Patterns, Report, Schedule, Snapshot, States
from risd.solvers import Precoding, Solution

# A change at a board calls for a new decision, but a fresh report is the better reason for one.
# So wait this long past the interval for a report to bring it.
_LONGEST_REFRESH_WAIT_S = 0.1


class Outcome(NamedTuple):
    """A decision to publish, with the channel behind it. A reminder repeats an earlier one."""

    decision: Decision
    snapshot: Snapshot | None
    is_reminder: bool = False
    tracking: TrackingStep | None = None


@dataclass(slots=True)
class _PendingDecision:
    """A plan whose pattern is on its way, and its times."""

    plan: Plan
    held: list[str]
    dispatch: Dispatch
    asked_at: float
    started_at: float
    solve_time: float
    sent_at: float
    #: Precoders that were worked out meanwhile, the states that they are for, and until when.
    prepared: tuple[Solution | Precoding, States, float] | None = None


class Controller:
    """Asks the mode for a plan, sends it to the boards, and makes a decision of their answers.

    Call `take` for each message. Call `step` after any event, and at `deadline`.
    """

    def __init__(
        self,
        settings: ControlSettings,
        planner: Planner,
        boards: Sequence[BoardView],
        state: ControlState,
        clock: Callable[[], float],
        on_error: Callable[[Exception], None],
        unix_clock: Callable[[], float] = time.time,
    ) -> None:
        self.state, self.planner = state, planner
        self.settings, self.boards = settings, boards
        self._clock, self._unix_clock, self._on_error = clock, unix_clock, on_error
        self._info = settings.mode_info
        self._fallback = planner.surfaces.fallback(settings.fallback)
        self._pacer = Pacer(settings.interval_ms / 1e3, lockstep=settings.lockstep)
        self._pending: _PendingDecision | None = None
        #: The boards as the last decision saw them, and those that it had to pass over.
        self._view = self._look()
        self._passed_over: list[BoardView] = []
        #: Whether the last decision has stopped being true, and whether a message has come since.
        self._outdated = self._has_heard = False
        self._launched_at = -math.inf
        #: A running mean of the seconds from sending a pattern to having its precoders and answers.
        self._delay: float | None = None
        self._precoder_time = 0.0
        self.decide_again()

    @property
    def deadline(self) -> float:
        """When `step` has work to do, if nothing happens before."""
        if self._pending is not None:
            deadline = self._hurry_at(self._pending)
        elif self._pacer.wanted:
            deadline = self._pacer.due
        else:
            deadline = min(self._refresh_at(), self.state.mode.deadline)
        return min(deadline, self.state.source.deadline)

    def take(self, event: Report | Measurement, now: float) -> None:
        """Take in a message, or raise InputError if it does not fit."""
        state = self.state
        if self._pending is None:
            self._watch_boards()
        if isinstance(event, Report):
            result = state.mode.take(event, now)
        elif (result := self._take_measurement(event, now)) is MessageResult.IGNORED:
            return
        state.counters["reports" if isinstance(event, Report) else "measurements"] += 1
        state.source.hear(now)
        if result is MessageResult.CALLS_FOR_DECISION:
            self._has_heard = True
            self._pacer.request(now)

    def look_up(self, measurement: Measurement, now: float) -> Measurement:
        """Return the measurement with the pattern that was showing, if the mode needs that."""
        is_named = measurement.pattern is not None and self._info.takes != "channel"
        if is_named or isinstance(measurement, Observation):
            return measurement
        self._observe_boards(now)
        unix_now = self._unix_clock() - (self._clock() - now)
        return self.state.timeline.look_up(
            measurement, now, unix_now, trust_number=self.settings.lockstep
        )

    def decide_again(self) -> None:
        """Ask for a decision without a new message, as after a pause or a pin."""
        self._outdated = True
        self._pacer.request(self._clock())
        self.state.mode.withdraw()

    def kept_patterns(self) -> Patterns:
        """Return the pattern that each surface should keep if it is left alone: never a probe."""
        intended = {board.name: intended_pattern(board) for board in self.boards}
        return intended | self.state.displaced

    def step(self) -> Outcome | None:
        now = self._clock()
        self._watch_source(now)
        self._observe_boards(now)
        if self._pending is None:
            if not self._pacer.wanted and (reminder := self._idle(now)):
                return Outcome(reminder, None, is_reminder=True)
            if self._pacer.wanted and now >= self._pacer.due:
                self._pending = self._launch(now)
        return None if self._pending is None else self._follow(self._pending)

    def _take_measurement(self, measurement: Measurement, now: float) -> MessageResult:
        state, measurement = self.state, self.look_up(measurement, now)
        result = MessageResult.IGNORED
        try:
            if not (self._info.has_rounds and _fault_of(measurement)):
                result = state.mode.take(measurement, now)
        except InputError:
            raise
        except Exception as error:  # The mode starts afresh, and needs a decision to go on.
            self._report(error)
            self.decide_again()
            result = MessageResult.NOTED
        if result is MessageResult.IGNORED:
            state.counters["measurements_ignored"] += 1
            state.ignored[_fault_of(measurement) or Unusable.LATE] += 1
            if isinstance(measurement, Observation):
                state.unusable_at = now
                return result
        if self._info.has_rounds:
            state.measurement = measurement
        return result

    def _observe_boards(self, now: float) -> None:
        if self._info.reading:
            self.state.timeline.observe(self.boards, now)

    def _watch_source(self, now: float) -> None:
        source = self.state.source
        if now >= source.deadline:
            source.advance(now)
            if source.state is SourceState.FALLBACK:
                self.decide_again()

    def _look(self) -> list[tuple[bool, bool, bytes]]:
        return [(board.ready, board.applied, board.in_force.tobytes()) for board in self.boards]

    def _watch_boards(self) -> None:
        """Notice when the last decision has stopped being true, or could now be better."""
        if self._look() != self._view or any(map(is_free, self._passed_over)):
            self._outdated = True
            self.state.mode.withdraw()

    def _refresh_at(self) -> float:
        wait = min(self._pacer.interval, _LONGEST_REFRESH_WAIT_S)
        return self._pacer.due + wait if self._outdated else math.inf

    def _idle(self, now: float) -> Decision | None:
        """Look for a reason to decide although no message came, or else to repeat a decision."""
        self._watch_boards()
        try:
            is_due = self.state.mode.wake(now)
        except Exception as error:  # As for a measurement.
            self._report(error)
            is_due = True
        if is_due or now >= self._refresh_at():
            self.decide_again()
        return self.state.mode.reminder(now)

    def _launch(self, now: float) -> _PendingDecision | None:
        asked_at = self._pacer.begin(now)
        self._passed_over = [board for board in self.boards if not is_free(board)]
        self._view = self._look()
        busy = {board.name: current_pattern(board) for board in self._passed_over}
        held = busy | self.state.paused | self.state.pins
        plan = self._plan(held, now)
        self._outdated = self._has_heard = False
        if plan is None:
            return None
        if len(plan.patterns) < len(self.boards) or held:
            plan.patterns = self.kept_patterns() | plan.patterns | held
        self._note_displaced(plan)
        solved_at, together = self._clock(), self.settings.synchronise
        # A pattern that is to be measured must reach every board, however slow.
        gap = math.inf if plan.is_measured else now - self._launched_at
        dispatch = Dispatch(self.boards, plan.patterns, solved_at, gap, together=together)
        self._launched_at = now
        self._observe_boards(solved_at)
        pending = _PendingDecision(
            plan, list(held), dispatch, asked_at, now, solved_at - now, solved_at
        )
        if plan.horizon is not None or (plan.precoder and self._precoder_fits_the_link()):
            self._prepare(pending)
        return pending

    def _precoder_fits_the_link(self) -> bool:
        """A longer one would delay noting the boards' answers, and so spoil measurements."""
        return self._precoder_time <= max(board.link_time for board in self.boards)

    def _prepare(self, pending: _PendingDecision) -> None:
        """Work out the schedule while the pattern is on the wire, as if the boards had it."""
        now, begins_at = self._clock(), pending.sent_at + self._usual_delay()
        states = self.planner.surfaces.join(pending.plan.patterns)
        budget = self._pacer.budget(now - pending.started_at)
        # What went wrong will do so again when the boards have answered, and is counted then.
        with suppress(Exception):
            precoding = self._look_ahead(pending.plan, states, begins_at, budget)
            good_until = max(begins_at, self._clock()) + self._pacer.interval / 2
            pending.prepared = precoding, states, good_until
        pending.solve_time += self._clock() - now

    def _usual_delay(self) -> float:
        if self._delay is None:
            return max((board.link_time for board in self.boards if board.ready), default=0)
        return self._delay

    def _plan(self, held: Patterns, now: float) -> Plan | None:
        """Choose the states, or return None if there is nothing to say yet."""
        state = self.state
        is_fallback = state.source.state is SourceState.FALLBACK
        if is_fallback and not self._has_heard:
            return Plan(self._fallback)
        has_news = bool(state.pins or state.displaced) or state.decision is not None
        try:
            plan = self._ask_mode(held, now)
        except Exception as error:  # Whatever a solver raises costs this one interval.
            self._fail(error)
            if is_fallback:
                return Plan(self._fallback) if self._outdated else None
            return Plan({}) if has_news and (self._outdated or state.displaced) else None
        if plan is None or not (plan.patterns or has_news):
            self._pacer.due = now
            return None
        return plan

    def _ask_mode(self, held: Patterns, now: float) -> Plan | None:
        state = self.state
        try:
            plan = state.mode.plan(self._context(held, now))
        except PluginError as error:
            state.has_plugin_failed = True
            self._report(error)
            # The surfaces keep their last good patterns, and the precoder still follows.
            held |= self.kept_patterns() | held
            return state.mode.plan(replace(self._context(held, now), is_steered=True))
        state.has_plugin_failed = False
        return plan

    def _context(self, held: Patterns, now: float) -> PlanContext:
        state = self.state
        absent = {
            board.name: state.displaced.get(board.name, held[board.name])
            for board in self._passed_over
            if not board.ready
        }
        links = [board.link_time for board in self.boards if board.name not in held]
        budget = self._pacer.budget(max(links, default=0))
        is_steered = bool(state.paused or state.pins)
        delay, is_confirmed = self._usual_delay(), state.timeline.is_confirmed
        return PlanContext(now, self.planner, held, absent, is_steered, budget, delay, is_confirmed)

    def _note_displaced(self, plan: Plan) -> None:
        displaced = self.state.displaced
        if plan.is_probe or displaced:
            for board in filter(is_free, self.boards):
                if plan.is_probe:
                    before = displaced.get(board.name, intended_pattern(board))
                    displaced[board.name] = plan.keep.get(board.name, before)
                else:
                    displaced.pop(board.name, None)

    def _fail(self, error: Exception) -> None:
        self.state.source.fail()
        self._report(error)

    def _report(self, error: Exception) -> None:
        self.state.counters["solver_errors"] += 1
        self._on_error(error)

    def _hurry_at(self, pending: _PendingDecision) -> float:
        """When to stop waiting for slow boards, because a quick one could have its next pattern."""
        if self._pacer.wanted and pending.dispatch.blocks_a_board:
            return max(self._pacer.due, pending.dispatch.grace_ends)
        return math.inf

    def _follow(self, pending: _PendingDecision) -> Outcome | None:
        now = self._clock()
        pending.dispatch.advance(now, hurry=now >= self._hurry_at(pending))
        if not pending.dispatch.answered and now < self._hurry_at(pending):
            return None
        self._pending, self._view = None, self._look()
        applied = pending.dispatch.applied()
        if not all(applied[name] or name in pending.held for name in applied):
            # The boards that took a probe must not be left with it.
            self._outdated |= pending.plan.is_measured
            if pending.plan.phase == "probing":
                return None
        return self._conclude(pending, applied, now)

    def _conclude(
        self, pending: _PendingDecision, applied: dict[str, bool], answered_at: float
    ) -> Outcome:
        state, plan = self.state, pending.plan
        in_force = self.planner.surfaces.join({b.name: b.in_force for b in self.boards})
        try:
            solution = self._precode(pending, in_force, answered_at)
        except Exception as error:  # A decision without W still ends the one before.
            self._fail(error)
            solution = None
        else:
            if solution is not None or plan.is_measured:
                state.source.succeed()
        # With measurements about, a number is never used twice, so that no late one can count.
        if plan.is_measured or not _same_states(state.decision, plan.patterns):
            state.pattern += 1
        self._observe_boards(answered_at)
        state.timeline.name(state.pattern)
        now = self._clock()
        state.decision = decision = Decision(
            seq=None if plan.snapshot is None else plan.snapshot.seq,
            pattern=state.pattern,
            states=plan.patterns,
            applied=applied,
            held=pending.held,
            phase=plan.phase,
            source=state.source.state.value,
            solver=plan.solver or self.planner.solver,
            solve_us=round((pending.solve_time + now - answered_at) * 1e6),
            latency_us=round((now - pending.asked_at) * 1e6),
        )
        if solution is not None:
            _add_precoders(decision, solution)
            decision.users = plan.users if plan.snapshot is None else plan.snapshot.users
        if all(applied.values()) or pending.held:
            delay, usual = answered_at - pending.sent_at, self._usual_delay()
            # One answer that was held up must not shift the schedules that follow by much.
            self._delay = usual + min(delay - usual, usual + self._pacer.interval / 10) / 4
        state.counters["decisions"] += 1
        if not self._info.has_rounds and now - pending.started_at > self._pacer.interval:
            state.counters["decisions_late"] += 1
        if not all(applied.values()):
            state.counters["decisions_unconfirmed"] += 1
        if not self._pacer.wanted:
            state.mode.announce(plan, decision, in_force, now)
        return Outcome(decision, plan.snapshot, tracking=plan.tracking)

    def _precode(
        self, pending: _PendingDecision, in_force: States, now: float
    ) -> Solution | Precoding | None:
        """Return the precoders for the states that are really in force."""
        budget = self._pacer.budget(now - pending.started_at)
        if pending.plan.horizon is None and pending.plan.precoder is None:
            return self.planner.precode(pending.plan, in_force, budget)
        if pending.prepared is not None:
            precoding, states, good_until = pending.prepared
            if now <= good_until and np.array_equal(states, in_force):
                return precoding
        return self._look_ahead(pending.plan, in_force, now, budget)

    def _look_ahead(
        self, plan: Plan, states: States, begins_at: float, budget: float
    ) -> Solution | Precoding:
        if plan.precoder is None:
            return self.planner.schedule(plan, states, begins_at, budget)
        began = self._clock()
        found = plan.precoder(states, begins_at, budget)
        self._precoder_time = self._clock() - began
        return found


def _fault_of(measurement: Measurement) -> Unusable | None:
    return measurement.fault if isinstance(measurement, Observation) else None


def _add_precoders(decision: Decision, found: Solution | Precoding) -> None:
    if isinstance(found, Precoding):
        decision.schedule = Schedule(found.at, found.W, found.rates)
        decision.W, decision.rates = found.interval_W, found.interval_rates
    else:
        decision.W, decision.rates = found.W, found.rates
    decision.sum_rate = float(decision.rates.sum())


def _same_states(decision: Decision | None, patterns: Patterns) -> bool:
    return (
        decision is not None
        and decision.states.keys() == patterns.keys()
        and all(np.array_equal(states, patterns[name]) for name, states in decision.states.items())
    )
