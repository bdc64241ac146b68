"""The mode in which radios report the channel of each element."""

import math

from risd.common import InputError
from risd.control._admission import Admission
from risd.control._forecaster import Forecaster
from risd.control._planner import Plan
from risd.control._users import user_ids
from risd.control.modes._mode import MessageResult, ModeSettings, ModeStatus, PlanContext
from risd.model import Decision, Measurement, Report, Snapshot, States


class CsiMode:
    """Solves for the newest reports, or a forecast from them. It waits for no answer."""

    def __init__(self, settings: ModeSettings) -> None:
        self._settings = settings
        self._admission = Admission(
            settings.surfaces.aperture.elements, settings.radio, settings.user_timeout
        )
        self._forecaster = Forecaster(settings.control)

    @property
    def deadline(self) -> float:
        return 0.0 if self._forecaster.is_behind else math.inf

    @property
    def holdover(self) -> float:
        return self._settings.control.holdover_s

    def take(self, event: Report | Measurement, now: float) -> MessageResult:
        if not isinstance(event, Report):
            raise InputError('control.mode = "csi" has no use for a measurement')
        self._admission.add(event, now)
        if self._forecaster.has_use_for(event.sampled_at):
            channel = self._admission.users.channel_of(event)
            self._forecaster.add(channel, user_ids(event), event.sampled_at, now)
        return MessageResult.CALLS_FOR_DECISION

    def plan(self, context: PlanContext) -> Plan:
        users, radio = self._admission.users, self._settings.radio
        if (snapshot := users.snapshot(radio)) is None:
            return Plan({})
        planner, held, now = context.planner, context.held, context.now
        snapshot, horizon = self._forecaster.horizon(snapshot, users.gains(radio), now)
        if horizon is None:
            return planner.solve(snapshot, held, context.budget)
        return planner.solve_ahead(horizon, now + context.delay, held, context.budget)

    def snapshot(self) -> Snapshot:
        if (snapshot := self._admission.users.snapshot(self._settings.radio)) is None:
            raise InputError("no report has arrived yet")
        return snapshot

    def status(self) -> ModeStatus:
        users, prediction = self._admission.users, self._forecaster.status()
        return ModeStatus(len(users), prediction=prediction, lost_users=users.lost)

    def reconfigure(self, settings: ModeSettings) -> bool:
        if _cache_key(settings) != _cache_key(self._settings):
            return False
        self._settings, self._forecaster.settings = settings, settings.control
        self._admission.set_limits(settings.radio, settings.user_timeout)
        return True

    def restart(self) -> None:
        raise InputError(
            'only control.mode = "sounding", "power" or "end-to-end" probes the channel'
        )

    def wake(self, now: float) -> bool:
        self._forecaster.learn()
        return False

    def announce(self, plan: Plan, decision: Decision, in_force: States, now: float) -> None:
        pass

    def withdraw(self) -> None:
        pass

    def reminder(self, now: float) -> None:
        return None


def _cache_key(settings: ModeSettings) -> object:
    """What must stay the same for the reports so far to stay good."""
    return settings.control.mode, list(settings.surfaces.shapes.items())
