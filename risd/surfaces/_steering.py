"""A beam from geometry alone: free space, a flat surface and no measured channel."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from risd._errors import InputError
from risd._text import printable
from risd.model._aperture import Aperture
from risd.model._arrays import Complex, Real, States
from risd.model._channel import Channel
from risd.solvers._solve import solve
from risd.surfaces._settings import SurfaceSettings

#: The speed of light, in millimetres times gigahertz.
_LIGHT = 299.792458


@dataclass(frozen=True)
class Bearing:
    """Where an antenna is, from the centre of the surface.

    For someone who faces the surface, azimuth is positive to the right and elevation upwards.
    """

    azimuth_deg: float
    elevation_deg: float = 0.0
    distance_m: float = math.inf

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            bearing = cls(*map(float, text.split(",")))
        except (ValueError, TypeError):
            raise InputError(
                f"'{printable(text)}' is no direction; give AZIMUTH[,ELEVATION[,METRES]], "
                "as in 30 or -20,10,2.5"
            ) from None
        if not (abs(bearing.azimuth_deg) < 90 and abs(bearing.elevation_deg) < 90):
            raise InputError(
                f"{printable(text)} is not in front of the surface; angles are in degrees from "
                "its normal, between -90 and 90"
            )
        if not bearing.distance_m > 0:
            raise InputError(f"the distance in {printable(text)} must be more than 0 metres")
        return bearing

    def detour_mm(self, x: Real, y: Real) -> Real:
        """Return how much farther the antenna is from the point (x, y) than from the centre."""
        azimuth, elevation = math.radians(self.azimuth_deg), math.radians(self.elevation_deg)
        along = x * math.sin(azimuth) * math.cos(elevation) + y * math.sin(elevation)
        # |p − d·u| − d, in a form that stays exact as d grows without end.
        nearness = 1 / (1000 * self.distance_m)
        excess = (x**2 + y**2) * nearness - 2 * along
        return np.asarray(excess / (1 + np.sqrt(1 + excess * nearness)))


def parse_pitch(text: str) -> tuple[float, float]:
    """Read `ACROSS[,DOWN]`."""
    try:
        sizes = [float(word) for word in text.split(",")]
    except ValueError:
        sizes = []
    if not 1 <= len(sizes) <= 2 or not all(0 < size < math.inf for size in sizes):
        raise InputError(f"'{printable(text)}' is no pitch; give millimetres, as in 28 or 20,13")
    return sizes[0], sizes[-1]


def usual_pitch(settings: SurfaceSettings, frequency_ghz: float) -> tuple[float, float]:
    """Return the make's pitch across and down as it is mounted, or else half a wavelength."""
    half = _LIGHT / frequency_ghz / 2
    across, down = settings._pitch_mm or (half, half)
    return (down, across) if settings.rotation % 180 else (across, down)


def steer(
    settings: SurfaceSettings,
    source: Bearing,
    target: Bearing,
    frequency_ghz: float,
    pitch_mm: tuple[float, float],
) -> tuple[States, float]:
    """Return the best states, and their gain in dB over a lossless surface that takes any phase."""
    row, column = np.indices((settings.rows, settings.columns)).reshape(2, -1)
    x, y = (column - column.mean()) * pitch_mm[0], (row.mean() - row) * pitch_mm[1]
    wavelengths = (source.detour_mm(x, y) + target.detour_mm(x, y)) * frequency_ghz / _LIGHT
    # A delay is a negative phase, as on a network analyser and so in measured states.
    paths: Complex = np.exp(-2j * np.pi * wavelengths) / settings.size
    aperture = Aperture(
        [(settings.alphabet, settings.size)],
        stuck=settings.stuck_elements,
        dead=settings.dead_elements,
    )
    best = solve(Channel.from_cascade(paths[None, :, None]), aperture, tx_power=1, noise=1e-2)
    assert best.states is not None
    amplitude = abs(paths @ best.phi)
    return best.states, 20 * math.log10(amplitude) if amplitude else -math.inf
