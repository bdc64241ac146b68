"""The beam that a pattern makes in free space, and the pattern that makes a beam."""

import base64
import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from risd.common import InputError, RisdError, printable
from risd.model import LIGHT_MM_GHZ, Aperture, Bearing, Complex, Real, States
from risd.surfaces import SurfaceSettings
from risd.web._history import Status

_AZIMUTHS, _ELEVATIONS = np.linspace(-90, 90, 361), np.linspace(-60, 60, 121)
# Without a frequency the pitch is half a wavelength, and then any frequency gives the same beam.
_ANY_GHZ = 1.0
_TABLE_KEYS = ("name", "rows", "columns", "pitch_mm", "frequency_ghz", "stuck", "dead")


def find_surface(status: Status, name: str | None) -> Status:
    """Return a surface's part of the status. No name will do if there is only one."""
    surfaces: list[Status] = status["surfaces"]
    for surface in surfaces:
        if surface["name"] == name or (name is None and len(surfaces) == 1):
            return surface
    known = ", ".join(surface["name"] for surface in surfaces)
    fault = "name a surface" if name is None else f"there is no surface '{printable(name)}'"
    raise InputError(f"{fault}; there are {known}")


def settings_of(surface: Status) -> SurfaceSettings:
    """Return a surface as the daemon has it, whatever its file says by now."""
    if "reflections" not in surface:
        raise RisdError("the daemon is older than this page; restart it")
    table = {key: surface[key] for key in _TABLE_KEYS} | {"states": surface["reflections"]}
    return _parse(msgspec.json.encode(table | {"port": "none"}))


def aimed_pattern(surface: Status, source: Bearing, target: Bearing) -> tuple[States, float]:
    """Return the states that turn a wave from `source` to `target`, and their gain in dB."""
    from risd.surfaces import steer_beam  # It loads the solvers, which only aiming needs.

    settings = settings_of(surface)
    ghz, pitch = _scale(settings)
    return steer_beam(settings, _placed(source, settings), _placed(target, settings), ghz, pitch)


def beam_view(
    surface: Status, source: Bearing, found: list[Status], *, with_map: bool
) -> dict[str, Any]:
    """Describe the far field of the states in force, and place the directions that were found.

    Amplitudes are fractions of a perfect beam's. `outline` has the largest at any elevation for
    each half degree of azimuth. `map` has a byte for each degree, row by row from the top left.
    """
    settings = settings_of(surface)
    states = np.array(surface["states"], np.int16).tobytes()
    view = dict(_described(settings, states, source))
    if not with_map:
        del view["map"]
    view["directions"] = [
        _seen_from(source, direction, settings)
        for direction in found
        if direction["surface"] == settings.name
    ]
    return view


def far_field(settings: SurfaceSettings, states: States, source: Bearing) -> Real:
    """Return |Σ phi · exp(−2πj · detour / λ)| / (N · max |phi|), as (elevations, azimuths).

    This is the array factor: it leaves out the elements' own pattern, and their coupling.
    """
    ghz, (across, down) = _scale(settings)
    per_mm, shape = ghz / LIGHT_MM_GHZ, (settings.rows, settings.columns)
    row, column = np.indices(shape)
    x, y = (column - column.mean()) * across, (row.mean() - row) * down
    aperture = Aperture(
        [(settings.alphabet, settings.size)],
        stuck=settings.stuck_elements,
        dead=settings.dead_elements,
    )
    arriving = np.exp(-2j * np.pi * per_mm * _placed(source, settings).detour_mm(x, y))
    leaving: Complex = aperture.phi(states).reshape(shape) * arriving
    # Sum down each column for each elevation. One padded FFT across then serves every azimuth.
    azimuth, elevation = np.radians(_AZIMUTHS), np.radians(_ELEVATIONS)[:, None]
    columns = np.exp(2j * np.pi * per_mm * np.sin(elevation) * y[:, 0]) @ leaving
    bins = max(1024, 8 * settings.columns)
    spectrum = np.abs(np.fft.ifft(columns, bins, norm="forward"))
    turns = per_mm * across * np.sin(azimuth) * np.cos(elevation)
    field = np.take_along_axis(spectrum, np.rint(turns * bins).astype(int) % bins, axis=1)
    return np.asarray(field / settings.size / (max(map(abs, settings.alphabet.values)) or 1))


@lru_cache(maxsize=16)
def _parse(table: bytes) -> SurfaceSettings:
    return SurfaceSettings.model_validate(msgspec.json.decode(table))


@lru_cache(maxsize=16)
def _described(settings: SurfaceSettings, states: bytes, source: Bearing) -> dict[str, Any]:
    field = far_field(settings, np.frombuffer(states, np.int16), source)
    # One row of elements says nothing of elevation. Of equal lobes, name the one nearest ahead.
    seen = field[_ELEVATIONS == 0] if settings.rows == 1 else field
    aside = np.hypot(_AZIMUTHS, _ELEVATIONS[:, None])
    row, column = np.unravel_index(np.argmax(field - 1e-6 * aside), field.shape)
    peak = float(field[row, column])
    levels = np.rint(255 * field[::-1, ::2]).astype(np.uint8)
    return {
        "surface": settings.name,
        "is_pitch_known": settings.pitch_wavelengths is not None,
        "outline": seen.max(axis=0).round(3).tolist(),
        "map": base64.b64encode(levels.tobytes()).decode(),
        "peak": {
            "azimuth_deg": float(_AZIMUTHS[column]),
            "elevation_deg": float(_ELEVATIONS[row]),
            "db": round(20 * math.log10(peak), 1) if peak > 1e-9 else None,
        },
    }


def _seen_from(source: Bearing, direction: Status, settings: SurfaceSettings) -> Status:
    """A surface finds the sum of both ends' phase slopes. Take the transmitter's away."""
    from risd.learning import Direction

    ghz, (across, down) = _scale(settings)
    per_mm, far = ghz / LIGHT_MM_GHZ, replace(source, distance_m=math.inf)
    detours = far.detour_mm(np.array([across, 0]), np.array([0, -down]))
    right, below = ((direction["slope_deg"] + 360 * per_mm * detours + 180) % 360 - 180).tolist()
    placed = Direction(settings.name, direction["receiver"], direction["share"], (right, below))
    placed = placed.with_angles((across * per_mm, down * per_mm))
    return {k: getattr(placed, k) for k in ("receiver", "share", "azimuth_deg", "elevation_deg")}


def _scale(settings: SurfaceSettings) -> tuple[float, tuple[float, float]]:
    """Return the frequency and the pitch, which is half a wavelength unless both are known."""
    if settings.frequency_ghz and settings.mounted_pitch_mm:
        return settings.frequency_ghz, settings.mounted_pitch_mm
    ghz = settings.frequency_ghz or _ANY_GHZ
    return ghz, (LIGHT_MM_GHZ / ghz / 2,) * 2


def _placed(bearing: Bearing, settings: SurfaceSettings) -> Bearing:
    """A distance means nothing without a wavelength."""
    return bearing if settings.frequency_ghz else replace(bearing, distance_m=math.inf)
