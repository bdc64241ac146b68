"""The mode in which a base station reports end-to-end channels, and a tracker steers by them."""

import math
import statistics
from collections import deque
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from risd import tracking
from risd.common import InputError, SolverError
from risd.control._admission import check_end_to_end
from risd.control._planner import Plan, Planner, TrackingStep
from risd.control._plugins import as_plugin_error
from risd.control._timeline import Observation, Unusable
from risd.control._users import LostUsers
from risd.control.modes._mode import MessageResult, ModeSettings, ModeStatus, PlanContext
from risd.control.modes._switching import SwitchLimiter
from risd.control.modes._time_axis import TimeAxis
from risd.model import Decision, Measurement, Report, Snapshot, States, UserId, dbm_to_watts
from risd.solvers import Precoding, Solution

#: A decision is repeated at this period, for a base station that joins late.
_REMINDER_S = 0.25
_REMEMBERED_TIMES = 17


class EndToEndMode:
    """Tells the tracker every measurement whose pattern is known, and decides after each one.

    A decision always has a fresh precoder, but a new pattern only if the `SwitchLimiter` allows.
    """

    def __init__(self, settings: ModeSettings) -> None:
        self._settings = settings
        self._axis = TimeAxis(lockstep=settings.control.lockstep)
        self._limiter = SwitchLimiter()
        #: For each user: when it was last heard, on the controller's clock and on the axis.
        self._heard: dict[UserId, tuple[float, float]] = {}
        self._lost = LostUsers()
        #: The newest measurement's `sampled_at`, and its time on the axis.
        self._newest: tuple[float | None, float] = None, 0.0
        self._states: States | None = None
        #: The surfaces that the tracker last had to leave as they were.
        self._fixed: set[int] = set()
        #: On the axis, when the last decisions and the last switches were made.
        self._decided: deque[float] = deque(maxlen=_REMEMBERED_TIMES)
        self._switched: deque[float] = deque(maxlen=_REMEMBERED_TIMES)
        self._announced: Decision | None = None
        self._remind_at = self._stop_probing_at = math.inf

    @cached_property
    def _tracker(self) -> "tracking.Tracker":
        """Made on first use, since checking a configuration should not import numba."""
        surfaces, radio = self._settings.surfaces, self._settings.radio
        powers = dbm_to_watts(radio.tx_power_dbm), dbm_to_watts(radio.noise_dbm)
        shapes = list(surfaces.shapes.values())
        return tracking.Tracker(shapes, surfaces.aperture, *powers, timeout=math.inf)

    @property
    def holdover(self) -> float:
        return self._settings.control.holdover_s

    @property
    def deadline(self) -> float:
        return min(self._remind_at, self._stop_probing_at)

    def take(self, event: Report | Measurement, now: float) -> MessageResult:
        if not isinstance(event, Observation) or not np.iscomplexobj(event.value):
            what = "a report" if isinstance(event, Report) else "power_db"
            raise InputError(f'control.mode = "end-to-end" takes measurements of E, not {what}')
        E = event.value
        ids = event.users or tuple(range(E.shape[-2]))
        first_entries = E.reshape(-1, *E.shape[-2:])[0, :, 0]
        heard = [user for user, entry in zip(ids, first_entries, strict=True) if entry == entry]
        if not heard:
            event.fault = Unusable.UNHEARD
        if event.fault or event.states is None:
            if event.is_spoilt:
                self._limiter.spoilt(heard, now)
            return MessageResult.IGNORED
        check_end_to_end(E, self._settings.radio)
        self._drop_silent_users(now)
        time = self._axis.place(event, is_everyone=self._heard.keys() <= set(ids))
        if all(user in self._heard and time <= self._heard[user][1] for user in heard):
            event.fault = Unusable.LATE
            return MessageResult.IGNORED
        self._tracker.tell(event.states, E, time, ids)
        event.tracker_time, self._newest = time, (event.sampled_at, time)
        self._heard |= dict.fromkeys(heard, (now, time))
        self._lost.discard(heard)
        self._limiter.usable(heard)
        self._stop_probing_at = now + self._settings.control.stale_s
        return MessageResult.CALLS_FOR_DECISION

    def plan(self, context: PlanContext) -> Plan:
        surfaces, radio, tracker = self._settings.surfaces, self._settings.radio, self._tracker
        tracker.solver, held = context.planner.function, context.held
        begins = self._on_axis(context.now + context.delay)
        self._decided.append(begins)
        can_switch = context.is_confirmed and len(held) < len(surfaces.specs)
        asked_for = None
        if self._states is None or (can_switch and self._limiter.allows(context.now)):
            asked_for = begins + self._usual_gap(self._switched) / 2
            self._states = self._ask(asked_for, context)
            self._switched.append(begins)
            self._limiter.switched(context.now)
        plan = Plan(surfaces.split(self._states) | held, is_measured=True)
        if self._heard and not np.array_equal(best := tracker.best, self._states):
            plan.is_probe, plan.keep = True, surfaces.split(best) | held
        serves = begins + self._usual_gap(self._decided) / 2
        plan.tracking = TrackingStep(asked_for, serves, radio.tx_power_dbm, radio.noise_dbm)
        if tracker.users:
            plan.users, plan.precoder = tracker.users, partial(self._precode, context.planner)
        return plan

    def wake(self, now: float) -> bool:
        if now < self._stop_probing_at:
            return False
        self._stop_probing_at, self._states = math.inf, self._tracker.best
        self._limiter.switched(now)
        return True

    def announce(self, plan: Plan, decision: Decision, in_force: States, now: float) -> None:
        gap = max(_REMINDER_S, self._settings.control.interval_ms / 1e3)
        self._announced, self._remind_at = decision, now + gap

    def withdraw(self) -> None:
        self._announced, self._remind_at = None, math.inf

    def reminder(self, now: float) -> Decision | None:
        if now < self._remind_at:
            return None
        self._remind_at = now + _REMINDER_S
        return self._announced

    def restart(self) -> None:
        self._tracker.restart()

    def snapshot(self) -> Snapshot:
        tracker, radio = self._tracker, self._settings.radio
        if not tracker.users:
            raise InputError("no user has been heard yet")
        channel = tracker.forecast(self._newest[1])
        return Snapshot(None, channel, tracker.users, None, radio.tx_power_dbm, radio.noise_dbm)

    def status(self) -> ModeStatus:
        return ModeStatus(len(self._heard), tracking=self._tracker.status(), lost_users=self._lost)

    def reconfigure(self, settings: ModeSettings) -> bool:
        if _cache_key(settings) != _cache_key(self._settings):
            return False
        self._settings, self._axis.lockstep = settings, settings.control.lockstep
        return True

    def _ask(self, time: float, context: PlanContext) -> States:
        planner, names = context.planner, list(self._settings.surfaces.specs)
        # The first pattern is drawn for all surfaces, since a board may still be connecting.
        held = {} if self._states is None else context.held
        fixed = {names.index(name): states for name, states in held.items()}
        if self._fixed - fixed.keys():
            # A tracker that holds its pattern would keep the one that the surface was fixed at.
            self._tracker.restart()
        self._fixed = set(fixed)
        try:
            states: States = planner.numerics.ask(
                self._tracker.ask, time, fixed=fixed, budget=context.budget
            )
        except SolverError as error:
            raise as_plugin_error(error) if planner.plugins.get(planner.solver) else error from None
        return states

    def _precode(
        self, planner: Planner, states: States, begins_at: float, budget: float
    ) -> Solution | Precoding:
        """Return the precoders for `states`, if they are in force from `begins_at`."""
        control, tracker, (stamp, time) = self._settings.control, self._tracker, self._newest
        begins, duration = self._on_axis(begins_at), self._usual_gap(self._decided)
        if stamp is None or control.predict is False:
            solution: Solution = planner.numerics.tracked_precode(
                tracker.precode, states, begins + duration / 2, budget=budget
            )
            return replace(solution, rates=solution.expected_rates)
        edges = begins + np.linspace(0, duration, control.slots + 1)
        found: Precoding = planner.numerics.tracked_schedule(
            tracker.schedule, states, edges, budget=budget
        )
        at = stamp + (found.at - time)
        return replace(found, at=at + 4 * np.spacing(abs(at).max()) * np.arange(len(at)))

    def _on_axis(self, time: float) -> float:
        return self._axis.read(time) + self._settings.control.lead_ms / 1e3

    def _usual_gap(self, times: deque[float]) -> float:
        gaps = [later - earlier for earlier, later in pairwise(times) if later > earlier + 1e-6]
        control = self._settings.control
        return min(statistics.median_low(gaps or [control.interval_ms / 1e3]), control.stale_s)

    def _drop_silent_users(self, now: float) -> None:
        oldest = now - self._settings.user_timeout
        if silent := [user for user, (heard_at, _) in self._heard.items() if heard_at < oldest]:
            self._tracker.forget(silent)
            for user in silent:
                self._limiter.forget(user)
                self._lost.add(user, self._heard.pop(user)[0])


def _cache_key(settings: ModeSettings) -> object:
    """What must stay the same for the tracker's estimates to stay good."""
    return settings.control.mode, settings.radio, settings.mounting
