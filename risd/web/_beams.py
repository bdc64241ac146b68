"""The beam that a pattern makes in free space, and the pattern that makes a beam."""

import base64
import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from risd.common import InputError, printable
from risd.model import LIGHT_MM_GHZ, Aperture, Bearing, Complex, Real, States, array_response
from risd.surfaces import SurfaceSettings
from risd.web._history import Status

AZIMUTHS, ELEVATIONS = np.linspace(-90, 90, 361), np.linspace(-89, 89, 179)
# The plots end at this elevation. Nearer the pole, a lobe spreads over all azimuths.
_IS_PLOTTED = abs(ELEVATIONS) <= 60
# A second lobe with this share of the strongest one's amplitude is named too.
_EQUAL_LOBE = 0.97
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
    table = {key: surface[key] for key in _TABLE_KEYS} | {"states": surface["reflections"]}
    return _parse(msgspec.json.encode(table | {"port": "none"}))


def all_settings(status: Status) -> tuple[SurfaceSettings, ...]:
    return tuple(map(settings_of, status["surfaces"]))


def aimed_pattern(surface: Status, source: Bearing, target: Bearing) -> tuple[States, float]:
    """Return the states that turn a wave from `source` to `target`, and their gain in dB."""
    from risd.surfaces import steer_beam

    settings = settings_of(surface)
    ghz, pitch = _scale(settings)
    return steer_beam(settings, _placed(source, settings), _placed(target, settings), ghz, pitch)


def paths_of(status: Status) -> list[Status]:
    """Return the paths that a round or the tracker has found. `receiver` indexes the `users`."""
    places = {user["id"]: place for place, user in enumerate(status["users"])}
    tracked = [
        path | {"receiver": places[user["id"]]}
        for user in (status.get("tracking") or {}).get("users", [])
        if user["id"] in places
        for path in user["paths"]
    ]
    return tracked + list((status["learning"] or {}).get("directions", []))


def beam_view(
    surface: Status, source: Bearing, paths: list[Status], *, with_map: bool
) -> dict[str, Any]:
    """Describe the far field of the states in force, and place the paths over this surface.

    Amplitudes are fractions of a perfect beam's. `outline` has the largest at any plotted elevation
    for each half degree of azimuth. `map` has a byte for each degree, row by row from the top left.
    """
    settings = settings_of(surface)
    states = np.array(surface["states"], np.int16).tobytes()
    view = dict(_described(settings, states, source))
    if not with_map:
        del view["map"]
    view["directions"] = [
        path
        | _angles(path["slope_deg"], source, settings)
        | {"mirror": _mirror_image(path, source, settings)}
        for path in paths
        if path["surface"] == settings.name
    ]
    return view


def far_field(settings: SurfaceSettings, states: States, source: Bearing) -> Real:
    """Return the array factor |Σ phi · a(source) · a(θ)| / (N · max |phi|), (elevations, azimuths).

    It leaves out the elements' own pattern, and their coupling. In the far field a planar array's
    steering vector is separable: each elevation is one sum down the columns, and one zero-padded
    FFT across them then gives every azimuth.
    """
    ghz, pitch = _scale(settings)
    shape = settings.rows, settings.columns
    aperture = Aperture(
        [(settings.alphabet, settings.size)],
        stuck=settings.stuck_elements,
        dead=settings.dead_elements,
    )
    [arriving] = array_response(shape, pitch, ghz, [_placed(source, settings)])
    columns = _column_response(settings) @ (aperture.phi(states) * arriving).reshape(shape)
    bins = max(1024, 8 * settings.columns)
    spectrum = np.abs(np.fft.ifft(columns, bins, norm="forward"))
    turns = pitch[0] * ghz / LIGHT_MM_GHZ * _cosines()[0]
    field = np.take_along_axis(spectrum, np.rint(turns * bins).astype(int) % bins, axis=1)
    return np.asarray(field / settings.size / (max(map(abs, settings.alphabet.values)) or 1))


@lru_cache(maxsize=64)
def _parse(table: bytes) -> SurfaceSettings:
    return SurfaceSettings.model_validate(msgspec.json.decode(table))


@lru_cache(maxsize=16)
def _column_response(settings: SurfaceSettings) -> Complex:
    """Return one column's steering vectors (elevations, rows)."""
    ghz, pitch = _scale(settings)
    return array_response((settings.rows, 1), pitch, ghz, [Bearing(0, e) for e in ELEVATIONS])


@lru_cache(maxsize=1)
def _cosines() -> tuple[Real, Real]:
    """Return the direction cosines to the right (elevations, azimuths) and up (elevations, 1)."""
    elevation = np.radians(ELEVATIONS)[:, None]
    return np.sin(np.radians(AZIMUTHS)) * np.cos(elevation), np.sin(elevation)


@lru_cache(maxsize=16)
def _described(settings: SurfaceSettings, states: bytes, source: Bearing) -> dict[str, Any]:
    field = far_field(settings, np.frombuffer(states, np.int16), source)
    # One row of elements says nothing of elevation.
    seen = field[ELEVATIONS == 0] if settings.rows == 1 else field[_IS_PLOTTED]
    levels = np.rint(255 * field[_IS_PLOTTED][::-1, ::2]).astype(np.uint8)
    peak, *others = _strongest_lobes(field, settings)
    return {
        "surface": settings.name,
        "is_pitch_known": settings.pitch_wavelengths is not None,
        "outline": seen.max(axis=0).round(3).tolist(),
        "map": base64.b64encode(levels.tobytes()).decode(),
        "peak": peak,
        "equal_lobe": others[0] if others else None,
    }


def _strongest_lobes(field: Real, settings: SurfaceSettings) -> list[Status]:
    """Return the strongest lobe, and another if it is as strong: a mirror image or grating lobe."""
    ghz, (across, down) = _scale(settings)
    (right, up), wavelength = _cosines(), LIGHT_MM_GHZ / ghz
    # Of equal maxima, take the one nearest ahead.
    ranked = field - 1e-8 * (AZIMUTHS**2 + ELEVATIONS[:, None] ** 2)
    if settings.rows == 1:
        ranked[ELEVATIONS != 0] = -1
    lobes: list[Status] = []
    most = float(field.flat[np.argmax(ranked)])
    while len(lobes) < 2 and ranked.max() >= _EQUAL_LOBE * most - 1e-3:
        row, column = np.unravel_index(np.argmax(ranked), field.shape)
        db = round(20 * math.log10(field[row, column]), 1) if most > 1e-9 else None
        angles = {"azimuth_deg": float(AZIMUTHS[column]), "elevation_deg": float(ELEVATIONS[row])}
        lobes.append(angles | {"db": db})
        # A main lobe reaches one wavelength over the aperture, in direction cosines.
        is_beside = abs(right - right[row, column]) < wavelength / (across * settings.columns)
        ranked[is_beside & (abs(up - up[row]) < wavelength / (down * settings.rows))] = -1
    return lobes


def _mirror_image(path: Status, source: Bearing, settings: SurfaceSettings) -> Status | None:
    """Powers through two-state elements fit the conjugate cascade as well as the true one."""
    if not path.get("is_ambiguous"):
        return None
    return _angles([-slope for slope in path["slope_deg"]], source, settings)


def _angles(slope_deg: list[float], source: Bearing, settings: SurfaceSettings) -> Status:
    """A cascade's phase slopes are the sum of both ends'. Take the transmitter's away."""
    from risd.learning import Direction

    ghz, pitch = _scale(settings)
    [wave] = array_response((2, 2), pitch, ghz, [replace(source, distance_m=math.inf)])
    own = np.array(slope_deg) - np.angle(wave[1:3] / wave[0], deg=True)
    right, below = ((own + 180) % 360 - 180).tolist()
    across, down = (each * ghz / LIGHT_MM_GHZ for each in pitch)
    placed = Direction(settings.name, 0, 1, (right, below)).with_angles((across, down))
    return {"azimuth_deg": placed.azimuth_deg, "elevation_deg": placed.elevation_deg}


def _scale(settings: SurfaceSettings) -> tuple[float, tuple[float, float]]:
    """Return the frequency and the pitch, which is half a wavelength unless both are known."""
    if settings.frequency_ghz and settings.mounted_pitch_mm:
        return settings.frequency_ghz, settings.mounted_pitch_mm
    ghz = settings.frequency_ghz or _ANY_GHZ
    return ghz, (LIGHT_MM_GHZ / ghz / 2,) * 2


def _placed(bearing: Bearing, settings: SurfaceSettings) -> Bearing:
    """A distance means nothing without a wavelength."""
    return bearing if settings.frequency_ghz else replace(bearing, distance_m=math.inf)
