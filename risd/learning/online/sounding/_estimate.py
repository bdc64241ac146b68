"""One receiver's channel from one round of sounding, in the unit of the round's session."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from risd.learning.model._fields import Fields
from risd.learning.model._fit import ChannelFit
from risd.learning.model._paths import Grid
from risd.learning.model._prior import PathPrior
from risd.learning.online._change_detector import aligned, energy
from risd.learning.online.sounding._hadamard import Hadamard
from risd.model import Complex, Real

# A Gaussian's power passes 25 times its median once in 30 million draws.
_OUTLIER = 25
_REPAIRS = 6
_LEAST_SMEAR = 0.05
_TINY = 1e-24
# The chance of taking noise for a surface's effect. Rounds that learn nothing can go on for days.
_CHANCE = 1e-6


@dataclass(frozen=True)
class Estimate:
    """A receiver measures `mean + levels @ c`.

    Attributes:
        mean: (M,)
        c: (G, M), the LMMSE estimate: shrunk toward its paths as far as noise explains the rest.
        strength: (G,) each group's power over what noise alone would give, after a whole design.
        error: the power of the error on patterns that the fit had not seen.
        variation: the power by which measurements vary from pattern to pattern.
        responds: whether the patterns explain more of that than chance would.
    """

    mean: Complex
    c: Complex
    strength: Real | None
    error: float
    variation: float
    responds: bool

    @classmethod
    def of(cls, fit: ChannelFit) -> Self:
        """Take a running fit's estimate. Whether it responds is open until it has been `tried`."""
        error, M = fit.held_out()[0], len(fit.mean)
        return cls(
            fit.mean, fit.c, None, M * error, M * (fit.estimate_power() + error), responds=False
        )

    def tried(self, measured: Fields) -> Self:
        """Judge by measurements (T, M) of its strongest pattern, which must stand out."""
        heard = measured[~np.isnan(measured[:, 0])]
        gain = float(energy(heard.sum(axis=0) - len(heard) * self.mean)) / max(len(heard), 1)
        return replace(self, responds=gain > 10 * self.error)


@dataclass(frozen=True)
class Solved:
    """Least squares for y = mean + levels @ c on a whole design, with mean (M,) and c (G, M).

    Attributes:
        noise: the power of the error in one entry of `c`, over all antennas.
        spare: the degrees of freedom behind that figure.
        scatter: the power of the residual.
        turns: the phase that was undone, for each row of the log and some way beyond.
        is_smeared: whether each measurement holds part of the one before.
    """

    mean: Complex
    c: Complex
    noise: float
    spare: int
    scatter: float
    turns: Real
    is_smeared: bool

    def estimate(
        self,
        prior: PathPrior,
        grids: list[Grid],
        rows: Sequence[int],
        levels: Complex,
        held_out: Fields,
    ) -> Estimate:
        """Shrink it toward the paths, and test it on `levels` (H, G), measured in those `rows`."""
        strength = energy(self.c) / self.noise
        free, c, responds = prior.free(self.c), self.c.copy(), False
        for members in (grid.members for grid in grids):
            # The LMMSE gain. Without it the solver would fit noise on a surface that this
            # receiver cannot see, and would predict more than the pattern gives.
            c[members] -= free[members] / max(float(energy(free[members]).mean()) / self.noise, 1)
            ratio = float(strength[members].mean())
            responds |= bool(special.fdtrc(2 * len(members), 2 * self.spare, ratio) < _CHANCE)

        turned = held_out * np.exp(-1j * self.turns[list(rows)])[:, None]
        errors = energy(turned - self.mean - levels @ c)
        if (errors := errors[~np.isnan(errors)]).size:
            error = float(errors[errors <= _OUTLIER * np.median(errors)].mean())
        else:
            error = self.noise * (2 * len(c) + self.spare)
        variation = float(energy(self.c).sum()) + self.scatter
        return Estimate(self.mean, c, strength, max(error, _TINY), max(variation, _TINY), responds)


def solve_design(
    log: Complex, rows: Sequence[int], references: Sequence[int], design: Hadamard
) -> Solved:
    """Fit the design's `rows` of a log (T, M). NaN and outliers count as missing."""
    power = energy(log)
    heard = power[power > 0]
    missing = np.isnan(power) | (power > 4 * _OUTLIER * (np.median(heard) if heard.size else 1))
    log = np.where(missing[:, None], 0, log)
    holes = np.ones(design.rows, dtype=bool)
    holes[: len(rows)] = missing[list(rows)]

    def arranged(turns: Real) -> Complex:
        y = np.zeros((design.rows, log.shape[1]), np.complex128)
        y[: len(rows)] = (log * np.exp(-1j * turns[: len(log), None]))[list(rows)]
        y[holes] = y.sum(axis=0) / max((~holes).sum(), 1)
        return y

    # The reference is noisy too, so its phase is removed only if that makes the fit better.
    shown = _turns(log, [row for row in references if log[row].any()])
    turns = min(
        0 * shown, shown, key=lambda t: float(np.median(energy(design.fit(arranged(t))[2])))
    )
    y = arranged(turns)
    mean, c, residual, repaired = _robust_fit(y, holes, design)
    spare = max(design.spare - repaired, 1)
    squares = energy(residual)
    noise = max(float(squares.sum()) / spare, _TINY) / max(design.rows - repaired, 1)
    is_smeared = _follows(residual[1:], (y - residual - mean)[:-1])
    return Solved(mean, c, noise, spare, float(squares.mean()), turns, is_smeared)


def phase_is_random(repeats: Complex) -> bool:
    """Whether measurements (R, M) of one pattern agree in all but their common phase."""
    y = repeats[energy(repeats) > 0]
    if len(y) < 6:
        return False
    # The most typical comes first, and the oddest is left out.
    y = y[np.argsort(np.abs(energy(y) - np.median(energy(y))))[:-1]]
    # Turning brings even pure noise closer together: this much of it would still scatter.
    noise_alone = 1 - np.pi / (4 * y.shape[1])
    return _scatter(y) > 0.4 and _scatter(aligned(y, y[0])) < 0.35 * noise_alone


def _follows(residual: Complex, regressor: Complex) -> bool:
    """Whether a residual (T, M) holds a share of the regressor that chance would not give."""
    overlap, size = np.vdot(regressor, residual).real, float(energy(regressor).sum())
    by_chance = size * float(energy(residual).mean()) / 2
    return bool(overlap > _LEAST_SMEAR * size and overlap**2 > _OUTLIER * by_chance)


def _scatter(y: Complex) -> float:
    """Return the share of the power of measurements (R, M) that their mean does not hold."""
    return float(energy(y - y.mean(axis=0)).sum() / max(energy(y).sum(), _TINY))


def _turns(log: Complex, references: list[int]) -> Real:
    """Return the slow phase drift that the references show, carried on past the last of them."""
    times = np.arange(len(log) + 64)
    if len(references) < 2:
        return np.zeros(len(times))
    phase = np.unwrap(np.angle(log[references] @ log[references[-1]].conj()))
    phase -= phase[-1]
    rate = -phase[0] / (references[-1] - references[0])
    beyond = times - np.clip(times, references[0], references[-1])
    return np.asarray(np.interp(times, references, phase) + rate * beyond)


def _robust_fit(
    y: Complex, holes: NDArray[np.bool_], design: Hadamard
) -> tuple[Complex, Complex, Complex, int]:
    """Fit, moving each hole, and each measurement that the others contradict, to their prediction.

    Return the mean, the cascade, the residual, and how many measurements were moved.
    """
    # A residual shows only the share spare / rows of an outlier. Steps above 2 could diverge.
    step = min(design.rows / design.spare, 2)
    outliers = holes.copy()
    mean, c, residual = design.fit(y)
    for _ in range(_REPAIRS):
        errors = energy(residual)
        outliers |= errors > _OUTLIER * max(float(np.median(errors)), _TINY)
        if not outliers.any():
            break
        y[outliers] -= step * residual[outliers]
        mean, c, residual = design.fit(y)
    return mean, c, residual, int(outliers.sum())
