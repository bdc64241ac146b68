"""The surfaces' geometry, and a grid of directions over all of them."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from risd.model import Complex, Real
from risd.tracking.kernels._state import DIRECTION

#: Directions on the grid for each element, along each axis.
_OVERSAMPLING = 1.5


class Pattern(NamedTuple):
    """Reflection coefficients in the forms that the regression reads.

    Attributes:
        phi: (N,) scaled so that a random pattern's array factor has a mean power near 1.
        beams: (3, directions) the array factors on the grid: real part, imaginary part and size.
    """

    phi: Complex
    beams: NDArray[np.float32]


class Surfaces:
    """Planar arrays whose elements are numbered row by row, one surface after another.

    Attributes:
        places: (surfaces, 3) each one's first element, rows and columns.
        directions: the grid, as records of `DIRECTION`.
    """

    def __init__(self, shapes: Sequence[tuple[int, int]], largest: float) -> None:
        """`largest` is the greatest size of a reflection coefficient."""
        ends = np.cumsum([rows * columns for rows, columns in shapes]).tolist()
        self.slices = [slice(*pair) for pair in zip([0, *ends], ends, strict=False)]
        self.elements: int = ends[-1]
        self.scale = 1 / (math.sqrt(self.elements) * (largest or 1))
        self.places = np.column_stack([[0, *ends[:-1]], shapes]).astype(np.int64)
        self._transforms = [(_waves(rows), _waves(columns).T.copy()) for rows, columns in shapes]
        self.directions = np.array(
            [
                (surface, across, down)
                for surface, (rows, columns) in enumerate(shapes)
                for down, across in itertools.product(_slopes(rows), _slopes(columns))
            ],
            DIRECTION,
        )

    def pattern(self, phi: Complex) -> Pattern:
        phi = phi * self.scale
        z = np.concatenate(
            [
                (down @ phi[where].reshape(-1, len(across)) @ across).ravel()
                for where, (down, across) in zip(self.slices, self._transforms, strict=True)
            ]
        )
        return Pattern(phi, np.array([z.real, z.imag, np.abs(z)], np.float32))


def _slopes(count: int) -> Real:
    return 2 * np.pi * np.fft.fftfreq(math.ceil(_OVERSAMPLING * count) if count > 1 else 1)


def _centred(count: int) -> Real:
    return np.arange(count, dtype=np.float64) - (count - 1) / 2


def _waves(count: int) -> Complex:
    return np.asarray(np.exp(1j * np.outer(_slopes(count), _centred(count))))
