"""The parts of the status that a picture needs. They are worked out when asked for, not before."""

import cmath
import math
from collections.abc import Iterable
from dataclasses import asdict, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from risd.common import RisdError
from risd.control import check_solver
from risd.learning import LearnerStatus
from risd.model import Decision, Measurement, SurfaceSet
from risd.solvers import SOLVERS
from risd.surfaces import SurfaceSettings

_MOST_WARNINGS = 20


class Warnings:
    """The log's latest warnings and errors: the last of each kind, for each board or receiver."""

    def __init__(self) -> None:
        self._latest: dict[tuple[object, object], tuple[float, dict[str, object]]] = {}

    def note(self, entry: dict[str, object], now: float) -> None:
        """Take any entry of the log. Good news of the same subject ends a warning."""
        event = "reload_refused" if entry["event"] == "reloaded" else entry["event"]
        subject = entry.get("surface") or entry.get("name") or entry.get("endpoint")
        if entry["level"] != "info":
            self._latest.pop((event, subject), None)
            told = {key: entry.get(key) for key in ("level", "event", "state", "cause")}
            self._latest[event, subject] = now, told | {"subject": subject, "over": False}
            if len(self._latest) > _MOST_WARNINGS:
                del self._latest[next(iter(self._latest))]
        elif (event, subject) in self._latest:
            self._latest[event, subject][1]["over"] = True

    def status(self, now: float) -> list[dict[str, object]]:
        """Return them, the newest first."""
        return [told | {"age_s": round(now - at, 3)} for at, told in self._latest.values()][::-1]


def build_of(settings: SurfaceSettings) -> dict[str, Any]:
    """Return what it takes to work out a surface's beam, in the form of its `[[surface]]` table."""
    return {
        "reflections": [_reflection(value) for value in settings.alphabet.values],
        "pitch_mm": settings.mounted_pitch_mm,
        "frequency_ghz": settings.frequency_ghz,
        "stuck": [place.model_dump() for place in settings.stuck],
        "dead": [place.model_dump() for place in settings.dead],
    }


def learning_of(status: LearnerStatus, surfaces: Iterable[SurfaceSettings]) -> dict[str, Any]:
    """Return a learner's status, with angles on each surface of known pitch and frequency."""
    pitches = {settings.name: settings.pitch_wavelengths for settings in surfaces}
    directions = [found.with_angles(pitches.get(found.surface)) for found in status.directions]
    return asdict(replace(status, directions=directions))


def usable_solvers(surfaces: SurfaceSet) -> list[str]:
    def is_usable(name: str) -> bool:
        try:
            check_solver(surfaces, name)
        except RisdError:
            return False
        return True

    return list(filter(is_usable, SOLVERS))


def users_of(
    decision: Decision | None, measurement: Measurement | None, receivers: list[str]
) -> list[dict[str, object]]:
    """Return each user's id, rate in the last decision, and power in the last measurement."""
    ids: list[object] = []
    rates: list[float] = []
    powers: list[float | None] = []
    if decision is not None and decision.users is not None and decision.rates is not None:
        ids, rates = list(decision.users), decision.rates.round(4).tolist()
    if measurement is not None:
        powers = _powers_db(measurement)
        count = max(len(powers), len(rates))
        ids = [*receivers[:count], *range(len(receivers), count)]
    return [
        {"id": id, "rate": rate, "power_db": power}
        for id, rate, power in zip_longest(ids, rates, powers)
    ]


def _powers_db(measurement: Measurement) -> list[float | None]:
    value = measurement.value
    if np.iscomplexobj(value):
        with np.errstate(divide="ignore", over="ignore"):
            gains = (np.abs(value) ** 2).sum(axis=-1)
            value = 10 * np.log10(np.atleast_2d(gains).mean(axis=0))
    return [round(power, 2) if math.isfinite(power) else None for power in value.real.tolist()]


def _reflection(value: complex) -> dict[str, float | None]:
    if not value:
        return {"db": None, "deg": 0.0}
    db, deg = 20 * math.log10(abs(value)), math.degrees(cmath.phase(value))
    return {"db": round(db, 4) + 0, "deg": round(deg, 4) % 360}
