"""Paths between two points, and what they give at each antenna or element of an array.

Only the centre of an array is traced. A path that is L metres long and leaves it along the unit
vector u ends, unfolded, at the point L·u. The element at e is then ‖L·u − e‖ from that point, which
is exact for lines of sight and mirror reflections, in the near field too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from risd.model import Complex, Real
from risd_sim.raytrace._layout import Layout


class Paths(NamedTuple):
    """Paths between isotropic antennas. The arrays share their leading axes, which end in P.

    Attributes:
        gain: the complex amplitude without the phase of the delay. It is 0 where a link has fewer
            than P paths.
        length: in metres.
        departure: (…, 3) the unit vector along which the path leaves its source.
        arrival: (…, 3) the unit vector from the target back along the path.
    """

    gain: Complex
    length: Real
    departure: Real
    arrival: Real

    def pick(self, *index: int | slice) -> "Paths":
        """Index the leading axes."""
        return Paths(self.gain[index], *(part[index] for part in self[1:]))

    @staticmethod
    def join(parts: Sequence["Paths"], axis: int = 0) -> "Paths":
        return Paths(*(np.concatenate(arrays, axis) for arrays in zip(*parts, strict=True)))


class Array(NamedTuple):
    """The antennas of the base station, or the elements of a surface.

    An element of area A has the gain 4πA/λ² · cos θ in front, and none behind. Aligned elements
    then reflect like a plate of the surface's size.
    """

    offsets: Real
    wavelength: float
    #: None for isotropic antennas.
    normal: Real | None = None
    area: float = 0.0

    def response(self, paths: Paths) -> Complex:
        """Return the gain (…, P, n) of each path from each of the n antennas or elements."""
        length = paths.length[..., None]
        rays = length[..., None] * paths.departure[..., None, :] - self.offsets
        distance = np.maximum(np.linalg.norm(rays, axis=-1), self.wavelength / 100)
        # A delay is a negative phase, as on a network analyser.
        waves = np.exp(-2j * np.pi * distance / self.wavelength) * length / distance
        if self.normal is not None:
            cosine = np.maximum(rays @ self.normal / distance, 0)
            waves *= np.sqrt(4 * np.pi * self.area * cosine) / self.wavelength
        return np.asarray(paths.gain[..., None] * waves)


def arrays(layout: Layout) -> list[Array]:
    """Return the base station's array and then each surface's, as in `layout.centres`."""
    wavelength = layout.wavelength
    return [Array(layout.base_station.offsets(wavelength), wavelength)] + [
        Array(s.offsets(wavelength), wavelength, s.normal, float(s.pitch(wavelength).prod()))
        for s in layout.surface
    ]
