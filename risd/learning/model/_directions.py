"""The direction of a path, as phase slopes and as angles."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from risd.learning.model._groups import Groups
from risd.learning.model._paths import PropagationPath

_MOST_A_RECEIVER = 4
_LEAST_SHARE = 0.05


@dataclass(frozen=True)
class Direction:
    """A path between the transmitter and one receiver, by way of one surface.

    A surface sees only the sum of the two ends' direction cosines. So the angles are those of the
    receiver if the transmitter is on the normal, as in `risd board steer` without `--from`.

    Attributes:
        share: of the power of the receiver's cascade.
        slope_deg: how the cascade's phase grows from a column to the next, and a row to the next.
        azimuth_deg, elevation_deg: to the right and upwards, for someone who faces the surface.
            None if the pitch or the frequency is unknown, or the sum is more than any one angle's.
        is_ambiguous: whether the mirror image, with both slopes negated, fits the readings as well.
            So it is with powers through elements of two states. The one given is the more likely.
    """

    surface: str
    receiver: int
    share: float
    slope_deg: tuple[float, float]
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    is_ambiguous: bool = False

    def with_angles(self, pitch_wavelengths: tuple[float, float] | None) -> Self:
        """Fill the angles in, given the pitch across and down."""
        if pitch_wavelengths is None:
            return self
        right, down = (s / 360 / p for s, p in zip(self.slope_deg, pitch_wavelengths, strict=True))
        if math.hypot(right, down) >= 1:
            return self
        elevation = math.asin(-down)
        azimuth = math.asin(right / math.cos(elevation))
        return replace(
            self,
            azimuth_deg=round(math.degrees(azimuth), 1),
            elevation_deg=round(math.degrees(elevation), 1),
        )


def directions_of(
    groups: Groups, receiver: int, paths: list[PropagationPath], total: float, *, coherent: bool
) -> list[Direction]:
    """Describe the main paths, the strongest first, of a cascade whose power is `total`."""
    # The amplitudes of two states fit a path's mirror image as well, but that curves the wrong way.
    mirrored = {
        path.grid.name: not coherent and groups.is_real(path.grid.members) and path.shape[2] > 0
        for path in reversed(paths)
    }
    total = max(total, sum(path.power for path in paths))
    found = []
    for path in paths[:_MOST_A_RECEIVER]:
        grid = path.grid
        slopes = grid.wrapped(path.shape[:2] * (-1 if mirrored[grid.name] else 1))
        across, down = np.degrees(slopes * grid.slope_units / grid.tile[::-1]).round(1).tolist()
        if path.power >= _LEAST_SHARE * total:
            share = round(path.power / total, 2)
            is_ambiguous = not coherent and groups.is_real(grid.members)
            found.append(
                Direction(grid.name, receiver, share, (across, down), is_ambiguous=is_ambiguous)
            )
    return found
