"""What a log's patterns leave unexplored.

Held-out patterns cannot show it, because they resemble the patterns that were fitted.
"""

import math

import numpy as np

from risd.learning.model._groups import Groups
from risd.learning.offline._fit import LogFit
from risd.learning.offline._readings import Readings
from risd.model import FREE, Complex, Mask, States, SurfaceSet

# So few patterns outside the tiles cannot determine what is inside them.
_MOST_EXCEPTIONS, _EXCEPTIONS_SHARE = 32, 0.1
_MOST_SPANNING = 512
# A direction counts as explored if the patterns vary in it by this share of their mean variance.
_RIDGE = 0.1
# A pattern is far from a log if so many times more of it is unexplored than of a held-out one.
_FAR_RATIO = 2


def find_tile(surfaces: SurfaceSet, states: States) -> tuple[int, int]:
    """Return the largest tile (rows, columns) within which nearly all patterns (R, N) are uniform.

    Patterns by column, and beams of one elevation, give tiles as tall as the surface.
    """
    allowed = min(_MOST_EXCEPTIONS, _EXCEPTIONS_SHARE * len(states))
    sizes = []
    for axis in (0, 1):
        # Whether each pattern changes from each row or column to the next, on any surface.
        changes = np.zeros((len(states), max(s[axis] for s in surfaces.shapes.values())), bool)
        for name, elements in surfaces.split(np.arange(states.shape[1], dtype=np.int16)).items():
            grid = np.moveaxis(elements.reshape(surfaces.shapes[name]), axis, 0)
            is_free = surfaces.aperture.held[grid] == FREE
            differs = (states[:, grid[1:]] != states[:, grid[:-1]]) & is_free[1:] & is_free[:-1]
            changes[:, 1 : len(grid)] |= differs.any(axis=2)
        places = np.arange(changes.shape[1])
        sizes.append(
            next(
                size
                for size in range(len(places), 0, -1)
                if changes[:, places % size > 0].any(axis=1).sum() <= allowed
            )
        )
    return sizes[0], sizes[1]


def are_tied(groups: Groups, states: States) -> Mask:
    """Return which patterns (R, N) give all elements of each group one state."""
    leaders = groups.leaders[groups.of[groups.free]]
    return np.asarray((states[:, groups.free] == states[:, leaders]).all(axis=1))


def interpolated_fields(
    channel: LogFit, readings: Readings, states: States, far_share: float
) -> Complex | None:
    """Return the fields (F,) of a pattern (N,) that lies far from the log's, without the paths.

    They are those of a kernel ridge regression on the log's patterns, which takes the cascade to
    be zero wherever those never vary. Return None for a pattern that is no further out than the
    log's own are from each other, since cross-validation has then tested that distance, or for one
    of which less than `far_share` is unexplored.
    """
    logged = readings.states[readings.is_fitted]
    logged = logged[:: math.ceil(len(logged) / _MOST_SPANNING)]
    phi = channel.aperture.phi(np.vstack([logged, states]))[:, channel.groups.leaders]
    phi -= phi[:-1].mean(axis=0)
    kernel = phi @ phi.conj().T
    ridge = _RIDGE * kernel[:-1, :-1].trace().real / min(len(logged), channel.groups.count)
    inverse = np.linalg.inv(kernel[:-1, :-1] + ridge * np.eye(len(logged)))
    weights = kernel[-1, :-1] @ inverse
    unexplored = (kernel[-1, -1] - weights @ kernel[:-1, -1]).real
    usual = np.mean(1 / inverse.diagonal().real - ridge)
    if unexplored < max(far_share * kernel[-1, -1].real, _FAR_RATIO * usual):
        return None
    fields = channel.fields(logged)
    return np.asarray(fields.mean(axis=0) + weights @ (fields - fields.mean(axis=0)))
