"""The parts of the status that are worked out only when it is asked for."""

import cmath
import math
from collections.abc import Iterable
from dataclasses import asdict, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from risd.common import RisdError
from risd.control import check_solver
from risd.daemon.telemetry._warnings import Warnings as Warnings
from risd.learning import LearnerStatus
from risd.model import Decision, Measurement, SurfaceSet, UserId
from risd.solvers import SOLVERS
from risd.surfaces import SurfaceSettings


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


def usable_solvers(surfaces: SurfaceSet, plugin: str | None) -> dict[str, list[str]]:
    """Return the status's `solvers`, and `solvers_off`: those that switch the surfaces off."""

    def is_usable(name: str) -> bool:
        try:
            check_solver(surfaces, name)
        except RisdError:
            return False
        return True

    usable = list(filter(is_usable, SOLVERS))
    return {
        "solvers": [*usable, plugin] if plugin else usable,
        "solvers_off": [name for name in usable if SOLVERS[name].output == "off"],
    }


def users_of(
    decision: Decision | None, measurement: Measurement | None, receivers: list[str]
) -> list[dict[str, object]]:
    """Return each user's rate in the last decision, and its last power with that one's pattern."""
    ids: list[UserId] = []
    rates: list[float] = []
    if decision is not None and decision.users is not None and decision.rates is not None:
        ids, rates = list(decision.users), decision.rates.round(4).tolist()
    powers: list[float | None] = []
    if measurement is not None:
        powers = _powers_db(measurement)
        count = max(len(powers), len(rates))
        ids = list(measurement.users or [*receivers[:count], *range(len(receivers), count)])
    return [
        {
            "id": id,
            "rate": rate,
            "power_db": power,
            "pattern": measurement and measurement.pattern,
        }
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
