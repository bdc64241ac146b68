"""The prior of a cascade: a few paths, plus a per-element residual."""

import math

import numpy as np

from risd.learning.model._paths import Grid, PropagationPath
from risd.model import Complex, Real

_MOST_PATHS = 8
# The variance of each number of a path's shape, around its present value.
_SHAPE_VARIANCE = 0.05
_LONGEST_MOVE = 0.4
_DENSITY = 2.0
# White noise's highest peak is about log(groups) + 1 times its mean. A path must pass that by this.
_PEAK_MARGIN = 2.0
_SMALLEST_SURFACE = 8


class PathPrior:
    """A Gaussian prior on a cascade c (G, M), adapted to the estimate (empirical Bayes).

    Each path has a free gain for each antenna, and so have its derivatives, whose gains give a
    Gauss-Newton step of the path's shape. With no paths, this is the same variance for every group.

    Attributes:
        paths: the strongest first.
        variance: (G,) of the per-element residuals, alike on each surface.
    """

    def __init__(self, grids: list[Grid], variance: float, paths: list[PropagationPath]) -> None:
        self._grids, self.paths = grids, paths
        self.variance: Real = np.full(sum(len(grid.members) for grid in grids), variance)
        self._searches = 0
        self._build()

    def free(self, c: Complex) -> Complex:
        """Return the part of c (G, M) that the paths do not explain."""
        return c - self._basis @ self._gains(c) if self.paths else c

    def adapt(self, c: Complex, error_power: float, *, is_early: bool = False) -> None:
        """Move, weigh, drop and add paths to suit an estimate, and set the residuals' variance.

        `error_power` is that of the estimate's error, over all groups for one antenna. This is a
        step of expectation maximisation, with that figure in place of the posterior's variance.
        While it `is_early`, a first path is taken on less evidence.
        """
        gains = self._gains(c)
        free = c - self._basis @ gains
        for path, (first, last) in zip(self.paths, self._spans, strict=True):
            gain, derivatives = gains[first], gains[first + 1 : last]
            power = float(np.vdot(gain, gain).real)
            move = (derivatives @ gain.conj()).imag / max(power, 1e-300)
            path.shape[: len(move)] += move / max(1, np.abs(move).max() / _LONGEST_MOVE)
            path.power = (path.power + power / len(gain)) / 2

        powers = (free.real**2 + free.imag**2).mean(axis=1)
        errors = error_power * self.variance / self.variance.sum()
        for grid in self._grids:
            own = np.mean(powers[grid.span] + errors[grid.span])
            # The floor lets a later reading show what a weak surface does.
            self.variance[grid.span] = max(own, 0.2 * error_power / len(powers), 1e-30)
        self.paths = [w for w in self.paths if w.power > self.variance[w.grid.span.start]]
        self.paths.sort(key=lambda path: -path.power)
        if len(self.paths) < _MOST_PATHS:
            self._add_path(free, is_early=is_early)
        self._build()

    def _add_path(self, free: Complex, *, is_early: bool) -> None:
        """Add the highest peak in the spectrum of one surface's residuals, if it stands out."""
        turn, index = divmod(self._searches, len(self._grids))
        self._searches += 1
        grid = self._grids[index]
        size, own = len(grid.members), free[grid.span]
        if size < _SMALLEST_SURFACE * (1 + sum(path.grid is grid for path in self.paths)):
            return
        # Echoes share one hop with the line of sight, and so most of its curvature.
        rest = self.variance[grid.span].sum()
        known = [0.75 * w.shape[2:] for w in self.paths if w.grid is grid and w.power > rest / 2]
        tried = known[:1] or [*grid.curvatures, *grid.curvatures, -grid.curvatures[0] / 2]
        curvature = tried[turn % len(tried)]
        powers = (np.abs(grid.spectrum(own.conj().T, curvature, _DENSITY)) ** 2).sum(axis=0)
        peak = powers.argmax()
        # After long with no main path there probably is none, and a false one only does harm.
        margin = _PEAK_MARGIN * (1 if known or is_early else 2)
        if powers[peak] > (math.log(size) + 1 + margin) * powers.mean():
            shape = np.append(grid.slopes(_DENSITY)[peak], curvature)
            # The residuals hold it only after shrinkage, so start from a high power.
            power = max(powers[peak] / own.shape[1], rest / 4)
            self.paths.append(PropagationPath(grid, shape, float(power)))

    def _build(self) -> None:
        """Lay the paths and their derivatives out as a basis, and prepare to fit their gains."""
        seen: set[str] = set()
        rows = np.zeros((5 * len(self.paths), len(self.variance)), np.complex128)
        ridge: list[float] = []
        self._spans = []
        for path in self.paths:
            grid = path.grid
            # Only a surface's strongest path shows its curvature well enough.
            count = 3 if grid.name in seen else 5
            seen.add(grid.name)
            first = len(ridge)
            rows[first : first + count, grid.span] = grid.path(path.shape) * grid.factors[:count]
            self._spans.append((first, first + count))
            ratio = max(self.variance[grid.span.start] / path.power, 1e-12)
            ridge += [ratio] + [ratio / _SHAPE_VARIANCE] * (count - 1)
        self._basis, self._adjoint = rows[: len(ridge)].T, rows[: len(ridge)].conj()
        self._inverse = np.linalg.inv(self._adjoint @ self._basis + np.diag(ridge))

    def _gains(self, c: Complex) -> Complex:
        return self._inverse @ (self._adjoint @ c)
