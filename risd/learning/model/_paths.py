"""Paths in the near field of a surface, described without its pitch or frequency.

The path by way of a surface is the product of two hops, and each line of sight is a spherical wave.
So their product has a phase that is nearly quadratic in an element's column and row (the Fresnel
approximation). Its slopes give the direction of the two ends, and its curvatures their distance.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from risd.learning.model._groups import Groups, Indices
from risd.model import Complex, Mask, Real

# The strongest curvature to look for, in radians over an element's distance from the centre
# squared: that of two antennas 1.5 m from elements half a wavelength apart at 5 GHz.
_MOST_CURVATURE = 0.04
# Between two curvatures that are tried, in the unit of a path's shape.
_CURVATURE_STEP = 0.8
_MOST_CURVATURES = 6


class Grid:
    """One surface's groups, as points in rows and columns.

    A path's *shape* is four numbers: its slopes across and down, then its curvatures. Each is the
    root mean square of the phase that it adds, in radians. So on any surface an error of 0.5 in one
    of them costs about 1 dB, and the next beam is 1.8 away.

    Attributes:
        members, span: (n,) the groups, which follow each other.
        places: (2, n) each group's column and row, in elements from the centre.
        terms: (4, n) the phase that one unit of each number adds to each group.
        factors: (5, n) ones, and then the terms.
        slope_units: (2,) one unit of slope, in radians from a group to the next.
        curvatures: (C, 2) those worth trying. They are negative, as a delay is.
    """

    def __init__(self, groups: Groups, name: str, members: Indices) -> None:
        self.name, self.members = name, members
        self.span = slice(int(members[0]), int(members[-1]) + 1)
        self.tile = groups.tile
        layout = groups.layout[name]
        cells, first = np.unique(layout, return_index=True)
        row, column = np.unravel_index(first[cells >= 0], layout.shape)
        self._row, self._column = row // self.tile[0], column // self.tile[1]
        self._extent = int(self._row.max()) + 1, int(self._column.max()) + 1
        sizes = groups.sizes[members]
        self._taper = sizes / np.linalg.norm(sizes)

        self._centre = np.array([self._column.mean(), self._row.mean()])
        place = np.array([self._column, self._row]) - self._centre[:, None]
        self.places: Real = place * np.array(self.tile[::-1])[:, None]
        edges = np.abs(place).max(axis=1, keepdims=True) + 0.5
        self._from_centre = (np.abs(place) / edges).max(axis=0)
        terms = np.vstack([place, place**2 - (place**2).mean(axis=1, keepdims=True)])
        self._rms = terms.std(axis=1)
        units = np.divide(1, self._rms, out=np.zeros(4), where=self._rms > 1e-9)
        self.terms: Real = terms * units[:, None]
        self.factors: Real = np.vstack([np.ones(len(members)), self.terms])
        self.slope_units: Real = units[:2]
        self.curvatures = self.curvatures_for(1, _MOST_CURVATURES)
        self._slopes: dict[float, Real] = {}

    def path(self, shape: Real) -> Complex:
        """Return the paths (…, n), of norm 1, that have the shapes (…, 4)."""
        # Single precision takes a fifth of the time, and is 120 dB better than any path fits.
        phases = (shape @ self.terms).astype(np.float32)
        return np.asarray(self._taper * (np.cos(phases) + 1j * np.sin(phases)))

    def curvatures_for(self, aperture: float, most_tried: int) -> Real:
        """Return the curvatures (C, 2) to try, with a share of each side of the surface in use."""
        step = _CURVATURE_STEP / aperture**2
        most = _MOST_CURVATURE * self._rms[2:] * np.array(self.tile[::-1]) ** 2
        count = min(max(1, math.ceil(most.max() / step)), most_tried)
        most *= min(1, count * step / max(most.max(), 1e-9))
        return -np.outer((np.arange(count) + 0.5) / count, most * [1, 0.7])

    def window(self, aperture: float) -> Mask:
        """Return the groups (n,) in the middle, that take up a share of each side."""
        return np.asarray(self._from_centre <= aperture)

    def chequerboard(self) -> Real:
        """Return levels (n,) that alternate between +1 and −1 both across and down."""
        return np.asarray(1.0 - 2 * ((self._row + self._column) % 2))

    def spectrum(self, values: Complex, curvature: Real, density: float) -> Complex:
        """Return Σ path · values (…, H) for the paths of `slopes(density)`, by a 2-D FFT.

        `values` are (…, n). The phase of each sum is off by a constant, which `offsets` undoes.
        """
        image = np.zeros((*values.shape[:-1], *self._extent), np.complex64)
        image[..., self._row, self._column] = values * self.path(np.array([0, 0, *curvature]))
        sums = fft.ifft2(image, self.bins(density), norm="forward")
        return np.asarray(sums.reshape(*values.shape[:-1], -1))

    def slopes(self, density: float) -> Real:
        """Return slopes (H, 2) over the whole turn, `density` of them to a beam along each axis."""
        if density not in self._slopes:
            down, across = np.meshgrid(*map(fft.fftfreq, self.bins(density)), indexing="ij")
            turns = np.column_stack([across.ravel(), down.ravel()])
            self._slopes[density] = 2 * np.pi * turns * self._rms[:2]
        return self._slopes[density]

    def offsets(self, slopes: Real) -> Complex:
        """Return the factors (H,) that refer a spectrum's phases to the surface's centre."""
        return np.asarray(np.exp(-1j * (slopes * self.slope_units) @ self._centre))

    def wrapped(self, slopes: Real) -> Real:
        """Return the smallest slopes (…, 2) that give the same path."""
        return np.asarray(
            ((slopes * self.slope_units + np.pi) % (2 * np.pi) - np.pi) * self._rms[:2]
        )

    def bins(self, density: float) -> list[int]:
        """Return how many slopes there are down and across."""
        return [fft.next_fast_len(round(density * n)) if n > 1 else 1 for n in self._extent]


@dataclass
class PropagationPath:
    """One path in a receiver's cascade. `power` is its part of Σ|c|², for one antenna."""

    grid: Grid
    shape: Real
    power: float


def grids_of(groups: Groups) -> list[Grid]:
    """Return a grid for each surface that has anything to switch."""
    return [Grid(groups, name, members) for name, members in groups.on_each_surface().items()]
