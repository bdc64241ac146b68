"""The mode in which radios report the channel of each element."""

import math

from risd.common import InputError
from risd.control._admission import Admission
from risd.control._planner import Plan
from risd.control.modes._mode import ModeSettings, ModeStatus, Situation, Uptake
from risd.model import Decision, Measurement, Report, Snapshot, States


class CsiMode:
    """Solves for the newest reports. It has no timers, and waits for no answer to a decision."""

    deadline = math.inf

    def __init__(self, settings: ModeSettings) -> None:
        self._settings = settings
        self._admission = Admission(
            settings.surfaces.aperture.elements, settings.radio, settings.user_timeout
        )

    @property
    def holdover(self) -> float:
        return self._settings.control.holdover_s

    def take(self, event: Report | Measurement, now: float) -> Uptake:
        if not isinstance(event, Report):
            raise InputError('control.mode = "csi" has no use for a measurement')
        self._admission.add(event, now)
        return Uptake.CALLS_FOR_DECISION

    def plan(self, situation: Situation) -> Plan:
        if (snapshot := self._admission.users.snapshot(self._settings.radio)) is None:
            return Plan({})
        return situation.planner.solve(snapshot, situation.held, situation.budget)

    def snapshot(self) -> Snapshot:
        if (snapshot := self._admission.users.snapshot(self._settings.radio)) is None:
            raise InputError("no report has arrived yet")
        return snapshot

    def status(self) -> ModeStatus:
        return ModeStatus(users=len(self._admission.users))

    def reconfigure(self, settings: ModeSettings) -> bool:
        if settings.control.mode != "csi" or _shapes(settings) != _shapes(self._settings):
            return False
        self._settings = settings
        self._admission.set_limits(settings.radio, settings.user_timeout)
        return True

    def restart(self) -> None:
        raise InputError('only control.mode = "sounding" or "power" probes the channel')

    def wake(self, now: float) -> bool:
        return False

    def announce(self, plan: Plan, decision: Decision, in_force: States, now: float) -> None:
        pass

    def withdraw(self) -> None:
        pass

    def reminder(self, now: float) -> None:
        return None


def _shapes(settings: ModeSettings) -> list[tuple[str, tuple[int, int]]]:
    return list(settings.surfaces.shapes.items())
