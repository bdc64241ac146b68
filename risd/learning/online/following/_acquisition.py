"""Finding a moving receiver's line of sight: a grid Bayes filter.

A hypothesis is a path's slopes, curvature and strength. It predicts the amplitude of a probe from
the array factor s, on top of a Rayleigh background that holds the direct link, echoes and noise.
Between readings the probability diffuses to neighbouring slopes, as the receiver moves.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from risd.learning.model._groups import Groups
from risd.learning.model._paths import Grid, PropagationPath
from risd.model import Complex, Real

_Single = NDArray[np.float32]

# A path's power with a random pattern, over the background's.
_STRENGTHS = np.array([10, 3.6, 1.3, 0.47, 0.17, 0.06], np.float32)
# The share of a perfect beam's power that one-bit phases keep.
_EFFICIENCY = 0.4
# Each beam of a probe should stand this far above the background. Under the second, none shows.
_BEAM_OVER_BACKGROUND, _LEAST_OVER_BACKGROUND = 9.0, 2.5
_MOST_BEAMS = 8
# Larger surfaces are searched with their middle alone, whose beam is wider.
_MOST_SEARCHED = 1024
_DENSITY = 2.0
_MOST_HYPOTHESES = 1 << 14
# The probability of a step to each neighbour in one reading: in curvature, down and across.
_DIFFUSION = 0.004, 0.008, 0.035
# The share of the probability that goes back to the prior in each reading.
_LEAK = 0.002
_SUSPECTED, _SURE = 0.01, 0.9
# Most links are near the horizontal: this is the usual slope from row to row, in radians.
_USUAL_TILT = 0.8


@dataclass(frozen=True)
class Beam:
    """A receiver's strongest path on each surface.

    Attributes:
        gains: each path's field with a random pattern, in the measurements' unit.
        background: the root mean square amplitude that is read with no beam on the receiver.
        aperture: the share of each side of the surface over which the paths are known.
    """

    paths: list[PropagationPath]
    gains: Complex
    background: float
    aperture: float = 1.0


class BeamGrid:
    """The paths that are tried on one surface: C curvatures, Y slopes down, and X across."""

    def __init__(self, groups: Groups, grid: Grid, surfaces: int) -> None:
        self.grid, self.aperture = grid, least_aperture(grid)
        self._inside = grid.window(self.aperture)
        density = _DENSITY * self.aperture
        self._density, bins = density, grid.bins(density)
        self.slopes = grid.slopes(density).reshape(*bins, 2)
        self.is_mirrored = groups.is_real(grid.members)
        signs = [1] if self.is_mirrored else [1, -1]
        most = max(1, _MOST_HYPOTHESES // surfaces // math.prod(bins))
        self.curvatures = grid.curvatures_for(self.aperture, most)
        # The strongest are those of antennas that both stand close, which is rare.
        weights = np.exp(-2 * np.linspace(0, 1, len(self.curvatures), endpoint=False) ** 2)
        if len(signs) > 1:
            # States may be given with either sign of phase, which two states cannot show.
            others = -self.curvatures[: max(1, len(weights) // 2)][::-1]
            self.curvatures = np.vstack([others, self.curvatures])
            weights = np.append(np.full(len(others), 0.2), weights)
        shapes = np.column_stack([0 * self.curvatures, self.curvatures])
        self._focus = self._inside * grid.path(shapes) / grid.path(np.zeros(4))
        tilts = self.slopes[..., 1] * grid.slope_units[1] / grid.tile[0]
        horizontal = 0.1 + np.exp(-0.5 * (tilts / _USUAL_TILT) ** 2)
        #: The power of a beam, over that of a random pattern.
        self.peak = _EFFICIENCY * self._inside.sum() ** 2 / len(self._inside)
        visible = self.peak * _STRENGTHS >= min(_LEAST_OVER_BACKGROUND, self.peak)
        self.strengths = _STRENGTHS[visible][:, None, None, None]
        prior = np.ones_like(self.strengths) * weights[:, None, None] * horizontal
        self.prior: _Single = (prior / prior.sum() / surfaces).astype(np.float32)

    def array_factor(self, levels: Complex) -> _Single:
        """Return |s|² (C, Y, X) for a pattern (G,). A random pattern gives about 1."""
        values = self._focus * levels[self.grid.members]
        s = self.grid.spectrum(values, np.zeros(2), self._density)
        return np.asarray((s.real**2 + s.imag**2).reshape(self.prior.shape[1:]), np.float32)

    def shape(self, curvature: int, down: int, across: int) -> Real:
        return np.append(self.slopes[down, across], self.curvatures[curvature])

    def beam(self, shape: Real) -> Complex:
        """Return a path (n,) of norm 1 on the part of the surface that is searched."""
        path = self._inside * self.grid.path(shape)
        return np.asarray(path / np.linalg.norm(path))


def least_aperture(grid: Grid) -> float:
    """Return the share of each side of a surface that a search uses."""
    return min(max(math.sqrt(_MOST_SEARCHED / len(grid.members)), 0.5), 1.0)


class Acquisition:
    """The probability of every path to one receiver.

    Attributes:
        background: as in `Beam`, from the readings that no beam seems to have reached. It is
            NaN until something has been heard.
        readings: how many it has taken.
    """

    def __init__(self, grids: list[BeamGrid], background: float, near: Beam | None = None) -> None:
        self._grids, self.background = grids, background
        self._chances = [grid.prior.copy() for grid in grids]
        self._weight, self.readings = 6.0, 0
        #: The root mean square amplitude with random patterns.
        self._random = background if near is None else math.hypot(background, *abs(near.gains))
        self._controls: deque[float] = deque([0.0], maxlen=2)
        self._heard: deque[float] = deque(maxlen=8)
        for grid, chances in zip(grids, self._chances, strict=True):
            if near is not None and grid.grid is (path := near.paths[0]).grid:
                apart = grid.grid.wrapped(grid.slopes - path.shape[:2]) * grid.aperture
                bend = (grid.curvatures - path.shape[2:])[:, None, None, 0] * grid.aperture**2
                squares = (apart[..., 0] / 2) ** 2 + (apart[..., 1] / 0.8) ** 2 + bend**2
                close = np.exp(-0.5 * (squares - squares.min())) * np.ones_like(grid.strengths)
                chances += 4 * close / close.sum()
        self._normalise()

    @property
    def has_suspect(self) -> bool:
        return any(chances.max() > _SUSPECTED for chances in self._chances)

    def probe(
        self, groups: Groups, rng: np.random.Generator, share: float, *, is_control: bool
    ) -> Complex:
        """Return a few beams (G,), of norm 1 together, that will have a `share` of the surface.

        They are drawn by their squared probability, which takes fewer readings than Thompson
        sampling. A control is drawn from the prior instead, to measure the background.
        """
        sources = (
            [grid.prior for grid in self._grids] if is_control else [c * c for c in self._chances]
        )
        rows = np.concatenate([source.sum(axis=-1).ravel() for source in sources])
        slope, used, seen = np.zeros(groups.count, np.complex128), 0.0, set[object]()
        for row in _draw(rows, rng, _MOST_BEAMS):
            index, (strength, *place) = self._locate(row)
            grid, phase = self._grids[index], np.exp(2j * np.pi * rng.random())
            place += _draw(sources[index][strength, *place], rng, 1)
            used += _BEAM_OVER_BACKGROUND / (grid.peak * grid.strengths.flat[strength] * share)
            if seen and used > 1.3:
                break
            if (key := (grid.grid.name, *place[1:])) not in seen:
                seen.add(key)
                slope[grid.grid.members] += phase * grid.beam(grid.shape(*place))
        return np.asarray(slope / np.linalg.norm(slope))

    def update(self, factors: list[_Single], amplitude: float, *, is_random: bool) -> None:
        """Take each grid's array factor for a probe, and its reading or NaN."""
        self.readings += 1
        self._diffuse()
        if amplitude > 0:
            self._rescale(amplitude)
        # What was not heard is somewhere between nothing and the usual reading.
        y, missed = min(amplitude / self.background, 1e3) if amplitude > 0 else 0.8, 0.0
        if is_random and amplitude > 0:
            self._random *= math.sqrt(0.85 + 0.15 * min(amplitude / self._random, 2.5) ** 2)
        # Where beams that miss read far less than random patterns, the surface outweighs the direct
        # link. A weak path is then only a side lobe or an echo.
        excess = min(self._random / self.background, 6) ** 2 - 1
        least = 0.25 * excess if excess > 1.2 else 0
        for grid, chances, factor in zip(self._grids, self._chances, factors, strict=True):
            # A Student's t around the mean of a Rician amplitude, wider for the grid's own errors.
            power = grid.strengths * factor + np.float32(0.785)
            variance = np.float32(0.05) * power + np.float32(0.2)
            spread = 1 + (np.sqrt(power) - np.float32(y)) ** 2 / (5 * variance)
            chances *= 1 / (spread * spread * spread * np.sqrt(variance)) + np.float32(3e-4)
            chances[grid.strengths.ravel() < least] *= 0.5
            missed += float(chances[power < 1.8].sum())
        missed /= self._normalise()
        self._weight = 0.97 * self._weight + missed
        if amplitude > 0:
            self.background *= math.sqrt(1 + missed / self._weight * (min(y * y, 5) - 1))
        elif self._heard:
            # It stays near the weakest that the receiver can read, and must not sink for ever.
            self.background = max(
                0.98 * self.background, min(self.background, min(self._heard) / 2)
            )

    def _diffuse(self) -> None:
        """Let the receiver move on for one reading. Slopes wrap round, and curvatures do not."""
        for grid, chances in zip(self._grids, self._chances, strict=True):
            for axis, rate in enumerate(_DIFFUSION, 1):
                if chances.shape[axis] > 1:
                    flow = np.float32(rate) * (np.roll(chances, -1, axis) - chances)
                    if axis == 1:
                        flow[:, -1] = 0
                    chances += flow - np.roll(flow, 1, axis)
            chances += np.float32(_LEAK) * (grid.prior - chances)

    def beam(self) -> Beam | None:
        """Return the most probable beam, once it holds nearly all the probability."""
        index = int(np.argmax([chances.max() for chances in self._chances]))
        grid, chances = self._grids[index], self._chances[index]
        if chances.max() < _SUSPECTED or not self._heard:
            return None
        by_place = chances.sum(axis=0)
        curvature, down, across = np.unravel_index(by_place.argmax(), by_place.shape)
        curvatures = np.arange(max(curvature - 1, 0), min(curvature + 2, len(by_place)))
        rows, columns = (
            _around(i, n) for i, n in zip((down, across), by_place.shape[1:], strict=True)
        )
        near = np.zeros(by_place.shape, bool)
        near[np.ix_(curvatures, rows, columns)] = True
        counted = near.copy()
        if grid.is_mirrored:
            counted[np.ix_(curvatures, -rows, -columns)] = True
        if by_place[counted].sum() < _SURE:
            return None
        weights = chances * near / by_place[near].sum()
        centre, mass = grid.slopes[down, across], weights.sum(axis=0)
        slopes = centre + np.tensordot(mass.sum(axis=0), grid.grid.wrapped(grid.slopes - centre), 2)
        shape = np.append(slopes, mass.sum(axis=(1, 2)) @ grid.curvatures)
        gain = float((weights * np.sqrt(grid.strengths)).sum())
        path = PropagationPath(grid.grid, shape, gain**2)
        # If the receiver's gain has just stepped up, only the last controls show it.
        background = max(self.background, 0.8 * float(np.mean(self._controls)))
        return Beam([path], np.array([gain * self.background + 0j]), background, grid.aperture)

    def note_control(self, amplitude: float) -> None:
        """Take the reading of a probe that pointed elsewhere."""
        if amplitude > 0:
            self._controls.append(min(amplitude, 4 * self.background))

    def _rescale(self, amplitude: float) -> None:
        """Start the background again if all the latest readings lie far to one side of it."""
        if math.isnan(self.background):
            self.background = self._random = amplitude / 3
        self._heard.append(amplitude)
        low, high = min(self._heard), max(self._heard)
        if len(self._heard) == 8 and (high < 0.25 * self.background or low > 3 * self.background):
            self.background = self._random = float(np.median(self._heard))

    def _locate(self, row: int) -> tuple[int, list[int]]:
        """Return the grid, and the strength, curvature and slope down, of a row of hypotheses."""
        index = 0
        while row >= (rows := math.prod(shape := self._grids[index].prior.shape[:-1])):
            row, index = row - rows, index + 1
        return index, [int(i) for i in np.unravel_index(row, shape)]

    def _normalise(self) -> float:
        total = sum(float(chances.sum()) for chances in self._chances)
        for chances in self._chances:
            chances /= np.float32(total)
        return total


def _draw(weights: _Single, rng: np.random.Generator, count: int) -> list[int]:
    totals = weights.cumsum(dtype=np.float64)
    return [int(i) for i in np.searchsorted(totals[:-1], totals[-1] * rng.random(count))]


def _around(index: int, size: int) -> NDArray[np.intp]:
    return np.unique((index + np.arange(-1, 2)) % size)
