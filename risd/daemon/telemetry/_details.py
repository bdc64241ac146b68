"""The parts of the status that are worked out only when it is asked for."""

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

from risd.common import RisdError
from risd.control import check_solver
from risd.learning import Direction, LearnerStatus
from risd.model import Decision, Measurement, SurfaceSet, UserId
from risd.solvers import SOLVERS
from risd.surfaces import SurfaceSettings

if TYPE_CHECKING:
    from risd.tracking import TrackerStatus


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


def tracking_of(status: "TrackerStatus", surfaces: Sequence[SurfaceSettings]) -> dict[str, Any]:
    """Return a tracker's status, with the angles of its paths where they can be worked out."""

    def path(index: int, across: float, down: float, doppler: float, share: float) -> object:
        surface = surfaces[index]
        found = Direction(surface.name, 0, round(share, 2), (round(across, 1), round(down, 1)))
        fields = asdict(found.with_angles(surface.pitch_wavelengths))
        keys = "surface", "share", "slope_deg", "azimuth_deg", "elevation_deg"
        return {key: fields[key] for key in keys} | {"doppler_hz": round(doppler, 1)}

    return {
        "steering": status.is_steering,
        "reason": status.reason,
        "steering_rate": _rounded(status.steering_rate, 2),
        "holding_rate": _rounded(status.holding_rate, 2),
        "forecast_error_db": _rounded(status.forecast_error_db, 1),
        "warning": status.warning,
        "users": [
            {
                "id": user.id,
                "measurements": user.reports,
                "forecast_error_db": _rounded(user.forecast_error_db, 1),
                "phase_locked": user.is_phase_locked,
                "paths": [path(*each) for each in user.directions],
            }
            for user in status.users
        ],
    }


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
        powers = [
            round(p, 2) if math.isfinite(p) else None for p in measurement.power_db().tolist()
        ]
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


def _rounded(value: float | None, digits: int) -> float | None:
    return round(value, digits) if value is not None and math.isfinite(value) else None


def _reflection(value: complex) -> dict[str, float | None]:
    if not value:
        return {"db": None, "deg": 0.0}
    db, deg = 20 * math.log10(abs(value)), math.degrees(cmath.phase(value))
    return {"db": round(db, 4) + 0, "deg": round(deg, 4) % 360}
