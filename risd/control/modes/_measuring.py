"""The modes that learn from measurements: they probe for a round, then serve what they found."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from risd.common import InputError, printable
from risd.control._planner import Plan
from risd.control.modes._mode import MessageResult, ModeSettings, ModeStatus, PlanContext
from risd.control.modes._receivers import Announcement, ProbeTimeout, Timeout
from risd.learning import OnlineLearner, make_learner
from risd.model import Decision, Measurement, Patterns, Report, Snapshot, States

# A board that reboots is back sooner, and the round then goes on where it was.
_SETTLING_S = 2.0
# After an error in a learner, the last good pattern stays for this long, doubling with each error.
_FIRST_RETRY_S, _LONGEST_RETRY_S = 1.0, 60.0
_UNANSWERED = (
    "no measurement came for a probe, so the surfaces have their earlier patterns back; "
    "check the receiver, and the round will go on once it answers"
)


@dataclass(frozen=True)
class _Learning:
    """A learner, and the absent surfaces that it takes as fixed."""

    learner: OnlineLearner
    left_out: Patterns


class MeasuringMode(ABC):
    """Credits a measurement only to the one pattern that every board is known to hold."""

    #: Receivers may rest once a pattern is found, so their silence is no reason to drop it.
    holdover = math.inf

    def __init__(self, settings: ModeSettings) -> None:
        self._settings = settings
        self._learning = self._begin({})
        #: What is served: the last to have finished a round. Other boards may be there by now.
        self._learned: _Learning | None = None
        self._earlier_rounds = self._earlier_mismatches = 0
        self._announcement: Announcement | None = None
        self._timeout = ProbeTimeout()
        self._absent: set[str] = set()
        self._settles_at = self._repeat_at = math.inf
        #: The cause of the learner's last error, until it is started again at `_repeat_at`.
        self._failure: str | None = None
        self._retry_gap = _FIRST_RETRY_S

    @property
    def deadline(self) -> float:
        remind_at = self._announcement.deadline if self._announcement else math.inf
        return min(remind_at, self._timeout.deadline, self._settles_at, self._repeat_at)

    def take(self, event: Report | Measurement, now: float) -> MessageResult:
        if not isinstance(event, Measurement):
            mode = self._settings.control.mode
            raise InputError(f'control.mode = "{mode}" has no use for a report')
        assert event.pattern is not None
        announced, learner = self._announcement, self._learning.learner
        if announced is None or event.pattern != announced.decision.pattern:
            self._timeout.answer_late(event.pattern, now)
            return MessageResult.IGNORED
        if self._failure is not None:
            return MessageResult.NOTED
        was_holding, was_suspended = learner.is_holding, self._timeout.is_suspended
        with self._running(now):
            has_moved_on = learner.tell(announced.states, event.value)
            probe = announced.states if has_moved_on and not was_holding else None
            if self._timeout.answer(event.pattern, now, probe) and not has_moved_on:
                learner.skip()
                has_moved_on = True
        if not (has_moved_on or was_suspended or self._settings.sounding.follow):
            return MessageResult.NOTED
        self.withdraw()
        return MessageResult.CALLS_FOR_DECISION

    def wake(self, now: float) -> bool:
        is_due = now >= min(self._settles_at, self._repeat_at)
        if now >= self._settles_at:
            self._settles_at = math.inf
        if now >= self._repeat_at:
            self.restart()
        if timeout := self._timeout.advance(now):
            self.withdraw()
        if timeout is Timeout.SKIP:
            with self._running(now):
                self._learning.learner.skip()
        return is_due or timeout is not None

    def plan(self, context: PlanContext) -> Plan | None:
        self._follow_boards(context)
        learner, left_out = self._learning.learner, self._learning.left_out
        is_idle = learner.is_holding or self._failure is not None
        if is_idle or context.is_steered or left_out.keys() != self._absent:
            self._timeout.stop()
            plan = self._serve(context)
        elif self._timeout.is_suspended:
            plan = self._serve(context)
            # A receiver may take the first tracking decision to mean that all is learned.
            plan.phase = "tracking" if self._learned else "probing"
        elif context.held.keys() - self._absent:
            return None
        else:
            reference = self._timeout.reference_pattern
            with self._running(context.now):
                shown = learner.ask() if reference is None else reference
            self._timeout.start(context.now)
            patterns = self._settings.surfaces.split(shown) | context.held
            phase = "probing" if learner.is_probing else "tracking"
            plan = Plan(patterns, self._for_precoder(), phase=phase, is_probe=True)
            if self._learned and (served := self._learned.learner.served) is not None:
                plan.keep = self._settings.surfaces.split(served) | self._learned.left_out
        plan.is_measured = True
        if self._settings.sounding.learner != "risd":
            plan.solver = learner.status().learner
        return plan

    def announce(self, plan: Plan, decision: Decision, in_force: States, now: float) -> None:
        is_settled = self._settles_at == math.inf
        excused = self._absent if is_settled else self._learning.left_out.keys()
        if all(is_applied or name in excused for name, is_applied in decision.applied.items()):
            interval = self._settings.control.interval_ms / 1e3
            self._announcement = Announcement(
                decision, in_force, interval, now, is_awaited=plan.is_probe
            )
            self._timeout.announce(decision.pattern, now, is_dither=plan.phase == "tracking")

    def withdraw(self) -> None:
        self._announcement = None

    def reminder(self, now: float) -> Decision | None:
        return self._announcement.reminder(now) if self._announcement else None

    def restart(self) -> None:
        self._repeat_at, self._failure = math.inf, None
        self._timeout.stop()
        self._learning.learner.restart()

    def snapshot(self) -> Snapshot:
        if (snapshot := self._snapshot()) is None:
            raise InputError("no round of probes has given one yet")
        return snapshot

    def status(self) -> ModeStatus:
        status = self._learning.learner.status()
        status = replace(
            status,
            rounds=self._earlier_rounds + status.rounds,
            mismatches=self._earlier_mismatches + status.mismatches,
            unanswered=self._timeout.is_unanswered,
            warning=_UNANSWERED if self._timeout.is_unanswered else status.warning,
        )
        if self._failure is not None:
            status = replace(status, state="idle", probing=False, following=False)
            status = replace(status, failed=True, warning=self._failure)
        return ModeStatus(learning=status)

    def reconfigure(self, settings: ModeSettings) -> bool:
        if _cache_key(settings) != _cache_key(self._settings):
            return False
        self._settings = settings
        return True

    @abstractmethod
    def _for_precoder(self) -> Snapshot | None:
        """Return the channel that decisions have a precoder for, if they have one."""

    def _plan_best(self, learner: OnlineLearner, context: PlanContext, held: Patterns) -> Plan:
        """Return the plan that makes the most of what is learned."""
        if learner.served is None:
            return Plan({})
        return Plan(self._settings.surfaces.split(learner.served) | held, self._for_precoder())

    @contextmanager
    def _running(self, now: float) -> Iterator[None]:
        """Note what the learner does within: the end of a round, or an error."""
        learner = self._learning.learner
        was_probing = learner.is_probing
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            cause = printable(str(error).partition("\n")[0] or type(error).__name__, 400)
            self._failure = f"the learner failed, and will start again: {cause}"
            self._repeat_at = now + self._retry_gap
            self._retry_gap = min(2 * self._retry_gap, _LONGEST_RETRY_S)
            self._timeout.stop()
            self.withdraw()
            raise
        if learner.is_probing:
            self._repeat_at = math.inf
        elif was_probing:
            self._learned, self._retry_gap = self._learning, _FIRST_RETRY_S
            self._repeat_at = now + (self._settings.sounding.repeat_s or math.inf)

    def _serve(self, context: PlanContext) -> Plan:
        if self._learned is None:
            return Plan({})
        # An absent board may have been left on a probe, which is nothing to solve around.
        held = self._learned.left_out | context.held | context.absent
        return self._plan_best(self._learned.learner, context, held)

    def _snapshot(self) -> Snapshot | None:
        if self._learned is None or (channel := self._learned.learner.channel_to_save()) is None:
            return None
        radio, users = self._settings.radio, tuple(range(channel.users))
        return Snapshot(None, channel, users, None, radio.tx_power_dbm, radio.noise_dbm)

    def _begin(self, left_out: Patterns) -> _Learning:
        surfaces, settings = self._settings.surfaces, self._settings
        aperture = surfaces.holding(left_out)
        mode, shapes = settings.control.mode, surfaces.shapes
        learner = make_learner(mode, settings.sounding, aperture, shapes, guard=self._guard)
        return _Learning(learner, left_out)

    def _guard(self, label: str, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._settings.plugins.call(label, function, *arguments)

    def _follow_boards(self, context: PlanContext) -> None:
        """Once the boards have settled, start afresh if a round needs one, or one has come back."""
        if context.absent.keys() != self._absent:
            self._absent, self._settles_at = set(context.absent), context.now + _SETTLING_S
        learner, left_out = self._learning.learner, self._learning.left_out.keys()
        if left_out == self._absent:
            self._settles_at = math.inf
        elif self._settles_at == math.inf and (not learner.is_holding or left_out - self._absent):
            with suppress(InputError):  # No element is left that can switch.
                self._learning, self._repeat_at = self._begin(context.absent), math.inf
                self._timeout.forget_reference()
                self._failure = None
                self._earlier_rounds += learner.status().rounds
                self._earlier_mismatches += learner.status().mismatches


class SoundingMode(MeasuringMode):
    """Learns the channel from end-to-end estimates, and then runs the solver on it."""

    def __init__(self, settings: ModeSettings) -> None:
        super().__init__(settings)
        #: With `follow` each measurement brings a decision, which need not be solved for again.
        self._solved: tuple[object, Plan] | None = None

    def _plan_best(self, learner: OnlineLearner, context: PlanContext, held: Patterns) -> Plan:
        if learner.served is not None or learner.channel is None:
            return super()._plan_best(learner, context, held)
        key = learner.channel, self._settings.radio, context.planner
        if held or self._solved is None or self._solved[0] != key:
            plan = context.planner.solve_learned(
                self.snapshot(), learner.channel, learner.tie, held
            )
            self._solved = None if held else key, plan
        return replace(self._solved[1], patterns=dict(self._solved[1].patterns))

    def _for_precoder(self) -> Snapshot | None:
        return self._snapshot()


class PowerMode(MeasuringMode):
    """Learns a pattern from readings of received power. There is no precoder."""

    def snapshot(self) -> Snapshot:
        # With 1 mW sent, the saved channel gives the readings, if they were in dBm.
        return replace(super().snapshot(), tx_power_dbm=0.0)

    def _for_precoder(self) -> None:
        return None


def _cache_key(settings: ModeSettings) -> object:
    """What must stay the same for a learned pattern to stay good."""
    return settings.control.mode, settings.sounding, settings.mounting
