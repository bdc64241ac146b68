"""Directions from a flat surface, and the waves that arrive from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from risd.common import InputError, printable
from risd.model._arrays import Complex, Real

#: The speed of light, in millimetres times gigahertz.
LIGHT_MM_GHZ = 299.792458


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

    @classmethod
    def parse_point(cls, text: str) -> Self:
        """Read `X,Y,Z` in metres: to the right, upwards, and out from the surface."""
        try:
            x, y, z = map(float, text.split(","))
        except ValueError:
            x = y = z = math.nan
        if not math.isfinite(distance := math.hypot(x, y, z)):
            raise InputError(
                f"'{printable(text)}' is no point; give X,Y,Z in metres, as in 0.3,0,1.5"
            )
        if z <= 0:
            raise InputError(f"{printable(text)} is not in front of the surface; Z must be over 0")
        return cls(math.degrees(math.atan2(x, z)), math.degrees(math.asin(y / distance)), distance)

    def __str__(self) -> str:
        """Return the shortest text that `parse` reads as this, to four digits."""
        values = [self.azimuth_deg, self.elevation_deg, self.distance_m]
        count = 3 if self.distance_m < math.inf else 2 if self.elevation_deg else 1
        return ",".join(f"{value:z.4g}" for value in values[:count])

    def detour_mm(self, x: Real, y: Real) -> Real:
        """Return how much farther the antenna is from the point (x, y) than from the centre."""
        azimuth, elevation = math.radians(self.azimuth_deg), math.radians(self.elevation_deg)
        along = x * math.sin(azimuth) * math.cos(elevation) + y * math.sin(elevation)
        # |p − d·u| − d, in a form that stays exact as d grows without end.
        nearness = 1 / (1000 * self.distance_m)
        excess = (x**2 + y**2) * nearness - 2 * along
        return np.asarray(excess / (1 + np.sqrt(1 + excess * nearness)))


def element_positions(shape: tuple[int, int], pitch_mm: tuple[float, float]) -> tuple[Real, Real]:
    """Return x (N,) to the right and y (N,) upwards, in mm from the centre, row by row."""
    row, column = np.indices(shape).reshape(2, -1)
    return (column - column.mean()) * pitch_mm[0], (row.mean() - row) * pitch_mm[1]


def array_response(
    shape: tuple[int, int],
    pitch_mm: tuple[float, float],
    frequency_ghz: float,
    bearings: Sequence[Bearing],
) -> Complex:
    """Return the steering vectors (B, N) of a planar array: exp(−2πj · detour / λ).

    They hold in the near field too. A delay is a negative phase, as on a network analyser and so
    in measured states. The array factor from a source s towards b is Σ phi · a(s) · a(b).
    """
    x, y = element_positions(shape, pitch_mm)
    detours = np.array([bearing.detour_mm(x, y) for bearing in bearings]).reshape(-1, len(x))
    return np.exp(-2j * np.pi * frequency_ghz / LIGHT_MM_GHZ * detours)
