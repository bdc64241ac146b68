"""The strongest path from a few amplitudes: a Bayesian search over a grid of paths."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from risd.learning.model._groups import Groups, Indices
from risd.learning.model._paths import Grid, PropagationPath
from risd.model import Complex, Real

# The direct link, against a path's field for a random pattern. A steady one has a phase. One that
# fades from reading to reading only adds its power, as a noise floor does.
_STEADY = np.outer([0.6, 1.2, 2.1, 3.4, 5.4, 9], np.exp(2j * np.pi * np.arange(8) / 8)).ravel()
_FADING = np.array([0, 1, 2, 4])
_DIRECT = np.append(_STEADY, 0 * _FADING)
_MEANS = np.append(_STEADY, _FADING)
# The other paths add a fifth of this one's power.
_BACKGROUND = np.append(np.abs(_STEADY), _FADING) ** 2 + 0.2
#: Times (|s|², Re s, Im s, 1), each row gives the power that a field s would be read as.
_LINKS = np.column_stack(
    [np.ones(len(_DIRECT)), 2 * _DIRECT.real, 2 * _DIRECT.imag, _BACKGROUND]
).astype(np.float32)
_MOST_PATHS = 1 << 16
# The likelihood is raised to this power, since the model is only approximate.
_TEMPER = 0.8
# A path within this distance of another's slopes is the same beam.
_SAME_BEAM = 1.3
_HINT_WIDTH, _HINT_ODDS = 0.6, 200
# The beams in one probe. Fewer are each stronger, but cover less.
_BEAMS = 6
# The probability that one beam must reach, and the least log odds of some path against none.
_SURE, _SURE_EVIDENCE = 0.95, 11


@dataclass(frozen=True)
class Candidate:
    """One path and a direct link: amplitudes are |mean + levels @ c|, with the variance `error`."""

    path: PropagationPath
    mean: complex
    c: Complex
    error: float


class PathSearch:
    """The posterior probability of each path on each surface, given one receiver's amplitudes.

    A hypothesis is a path from a grid of shapes, with one of a few direct links. It predicts the
    amplitude scale · |s + direct|, where s is the path's array factor for the pattern. The scale
    is a least-squares fit on two running sums. Each probe is a few beams drawn by their
    probability (Thompson sampling), so the probes narrow from many directions to one.

    `hint` is a path that is known to be nearly right.
    """

    def __init__(
        self, groups: Groups, grids: list[Grid], hint: PropagationPath | None = None
    ) -> None:
        self._groups, self._grids = groups, grids
        self._density = 2.5 if groups.count <= 512 else 2.0
        self._parts: list[tuple[Grid, Real, Complex]] = []
        shapes, surfaces = [], []
        for index, grid in enumerate(grids):
            slopes = grid.slopes(self._density)
            curvatures = grid.curvatures[: max(1, _MOST_PATHS // len(grids) // len(slopes))]
            if not groups.is_real(grid.members):
                # States may be given with either sign of phase. Two states cannot tell.
                curvatures = np.vstack([curvatures[: max(1, len(curvatures) - 1)], -curvatures[:1]])
            for curvature in curvatures:
                self._parts.append((grid, curvature, grid.offsets(slopes)))
                shapes.append(np.hstack([slopes, np.tile(curvature, (len(slopes), 1))]))
                surfaces.append(np.full(len(slopes), index))
        self._shapes, self._surfaces = np.vstack(shapes), np.concatenate(surfaces)

        self._prior = np.ones(len(self._shapes))
        if hint is not None:
            close = np.exp(-0.5 * (self._distances(hint.grid, hint.shape) / _HINT_WIDTH) ** 2)
            self._prior += _HINT_ODDS * len(close) * close / close.sum()
        self._prior /= self._prior.sum()
        self._chances = self._prior
        #: For each link and path, Σ weight · predicted · read and Σ weight · predicted².
        self._cross, self._square = np.zeros((2, len(_LINKS), len(self._shapes)), np.float32)
        #: The count, and Σ weight times 1, the reading and its square.
        self._sums = np.zeros(4)
        #: The logarithm of the odds of some path against none.
        self.evidence: float = 0.0

    def add(self, levels: Complex, amplitude: float, weight: float) -> None:
        """Take one pattern (G,) and its amplitude, in a unit near that of a random pattern."""
        s = np.concatenate(
            [
                grid.spectrum(levels[grid.members], curvature, self._density) * offsets
                for grid, curvature, offsets in self._parts
            ]
        )
        fields = np.array([s.real**2 + s.imag**2, s.real, s.imag, np.ones(len(s))], np.float32)
        predicted = (weight * _LINKS).astype(np.float32) @ fields
        self._square += predicted
        np.sqrt(predicted, out=predicted)
        predicted *= np.float32(weight**0.5 * amplitude)
        self._cross += predicted
        self._sums += 1, weight, weight * amplitude, weight * amplitude**2

    def weigh(self) -> None:
        """Bring the probabilities up to date."""
        count, weight, total, square = self._sums
        spread = square - total**2 / max(weight, 1e-30)
        if count < 4 or spread < 1e-6 * square:
            return
        # With the noise unknown, the likelihood is a power of the residual.
        logs = np.log(self._residuals(self._explained().max(axis=0)))
        least, power = logs.min(), _TEMPER * (count - 2) / 2
        chances = np.exp(-power * (logs - least)) * self._prior
        self.evidence = np.log(chances.sum()) + power * (np.log(spread) - least)
        self._chances = chances / chances.sum()

    def is_sure(self) -> bool:
        """Whether one beam holds nearly all the probability, and explains far more than none."""
        if self.evidence < _SURE_EVIDENCE:
            return False
        best = self._chances.argmax()
        likely = np.flatnonzero(self._chances > 1e-3)
        distances = self._distances(self._grids[self._surfaces[best]], self._shapes[best], likely)
        return bool(self._chances[likely[distances < _SAME_BEAM]].sum() > _SURE)

    def slope(self, rng: np.random.Generator) -> Complex:
        """Return the sum (G,) of a few paths, drawn by their probability, at random phases."""
        drawn = np.searchsorted(self._chances.cumsum()[:-1], rng.random(_BEAMS))
        # Surfaces that get no beam are left random.
        slope: Complex = 1e-6 * np.exp(2j * np.pi * rng.random(self._groups.count))
        for index, phase in zip(drawn, np.exp(2j * np.pi * rng.random(_BEAMS)), strict=True):
            grid = self._grids[self._surfaces[index]]
            slope[grid.members] += phase * grid.path(self._shapes[index])
        return slope

    def candidates(self, count: int = 1) -> list[Candidate]:
        """Return the best fits, each of another beam. Each must explain more than a constant."""
        _, weight, total, square = self._sums
        if not square:
            return []
        explained = self._explained()
        least, found = self._residuals(explained.max(axis=0)), []
        for _ in range(count):
            index = least.argmin()
            if least[index] > 0.9 * (square - total**2 / weight):
                break
            link = explained[:, index].argmax()
            grid, shape = self._grids[self._surfaces[index]], self._shapes[index].copy()
            scale = float(self._cross[link, index] / self._square[link, index])
            c = np.zeros(self._groups.count, np.complex128)
            c[grid.members] = scale * grid.path(shape)
            error = float(least[index] / max(self._sums[0] - 5, 1))
            found.append(
                Candidate(PropagationPath(grid, shape, scale**2), scale * _MEANS[link], c, error)
            )
            if count > 1:
                least[self._distances(grid, shape) < _SAME_BEAM] = np.inf
        return found

    def _explained(self) -> NDArray[np.float32]:
        explained = self._cross * self._cross
        explained /= self._square
        return explained

    def _residuals(self, explained: NDArray[np.float32]) -> Real:
        return np.asarray(np.maximum(self._sums[3] - explained, 1e-5 * self._sums[3]))

    def _distances(self, grid: Grid, shape: Real, among: Indices | slice = slice(None)) -> Real:
        """Return how far paths' slopes are from those of `shape`, or of its mirror image."""
        signs = (1, -1) if self._groups.is_real(grid.members) else (1,)
        apart = [grid.wrapped(self._shapes[among, :2] - sign * shape[:2]) for sign in signs]
        on_grid = self._surfaces[among] == self._grids.index(grid)
        return np.where(on_grid, np.linalg.norm(apart, axis=2).min(axis=0), np.inf)
