"""One receiver's channel from one round of sounding."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from risd.estimation._change_detector import aligned, energy
from risd.estimation._groups import Indices
from risd.estimation.sounding._hadamard import Hadamard
from risd.model import Complex, Real

# A Gaussian's power passes 25 times its median once in 30 million draws.
_OUTLIER = 25
_REPAIRS = 6
_TINY = 1e-24
# How seldom noise may pass for a surface. Rounds that learn nothing can go on for days.
_CHANCE = 1e-6


@dataclass(frozen=True)
class Schedule:
    """Where in a round each kind of probe stands."""

    design: Indices
    held_out: Indices
    reference: Indices


@dataclass(frozen=True)
class Estimate:
    """A receiver measures `unit · (mean + levels @ c)`. All else is in that unit.

    Attributes:
        mean: (M,)
        c: (G, M), shrunk toward zero as far as noise explains it.
        strength: (G,) each group's power before shrinking, over what noise alone would give.
        error: the power of the error on held-out patterns.
        variation: the power by which measurements vary from pattern to pattern.
        responds: whether the patterns explain more of that than chance would.
    """

    unit: float
    mean: Complex
    c: Complex
    strength: Real
    error: float
    variation: float
    responds: bool


def estimate(
    measured: Complex,
    schedule: Schedule,
    design: Hadamard,
    held_out: Complex,
    surfaces: Iterable[Indices],
) -> Estimate:
    """Fit a round's measurements (T, M), and test the fit on the levels `held_out` (H, G)."""
    unit = typical(measured)
    y = _steadied(in_units(measured, unit), schedule, design)
    mean, c, residual = _robust_fit(y[schedule.design], design)
    noise = max(float(energy(residual).sum()) / design.spare, _TINY)
    strength = energy(c) / (noise / design.rows)
    variation = float(energy(c).sum() + energy(residual).mean())

    responds = False
    for members in surfaces:
        # The Wiener gain. Without it the solver would chase noise on a surface that this receiver
        # cannot see, and would promise more than the pattern gives.
        ratio = float(strength[members].mean())
        c[members] *= 1 - 1 / max(ratio, 1)
        responds |= bool(special.fdtrc(2 * len(members), 2 * design.spare, ratio) < _CHANCE)

    errors = energy(y[schedule.held_out] - mean - held_out @ c)
    error = float(errors[errors <= _OUTLIER * np.median(errors)].mean())
    return Estimate(unit, mean, c, strength, max(error, _TINY), max(variation, _TINY), responds)


def phase_is_random(repeats: Complex) -> bool:
    """Whether measurements (R, M) of one pattern agree in all but their common phase."""
    y = in_units(repeats, typical(repeats))
    # The most typical comes first, and the oddest is left out.
    y = y[np.argsort(np.abs(energy(y) - np.median(energy(y))))[:-1]]
    # Turning brings even pure noise closer together: this much of it would still scatter.
    noise_alone = 1 - np.pi / (4 * y.shape[1])
    return _scatter(y) > 0.4 and _scatter(aligned(y, y[0])) < 0.35 * noise_alone


def typical(measured: Complex) -> float:
    """Return the usual size of measurements (T, M), without a square that could overflow."""
    sizes = np.maximum(np.abs(measured.real), np.abs(measured.imag)).max(axis=-1)
    return float(np.quantile(sizes, 0.5, method="higher")) or 1.0


def in_units(measured: Complex, unit: float | Real) -> Complex:
    """Divide by `unit`, limiting absurd values so that their squares stay finite."""
    with np.errstate(over="ignore"):
        parts = np.ascontiguousarray(measured).view(np.float64) / unit
    return np.clip(parts, -1e9, 1e9).view(np.complex128)


def _scatter(y: Complex) -> float:
    """Return the share of the power of measurements (R, M) that their mean does not hold."""
    return float(energy(y - y.mean(axis=0)).sum() / max(energy(y).sum(), _TINY))


def _steadied(y: Complex, schedule: Schedule, design: Hadamard) -> Complex:
    """Blank absurd measurements, and undo the slow turn of phase that the reference pattern shows.

    The reference is noisy too, so the turn is undone only if that makes the fit better.
    """
    power = energy(y)
    absurd = power > 4 * _OUTLIER * np.median(power)
    y = np.where(absurd[:, None], 0, y)
    times = schedule.reference[~absurd[schedule.reference] & (power[schedule.reference] > 0)]
    if len(times) < 2:
        return y
    repeats = y[times]
    phase = np.unwrap(np.angle(repeats @ repeats[-1].conj()))
    turned = y * np.exp(-1j * np.interp(np.arange(len(y)), times, phase))[:, None]
    return min(y, turned, key=lambda v: float(np.median(energy(design.fit(v[schedule.design])[2]))))


def _robust_fit(y: Complex, design: Hadamard) -> tuple[Complex, Complex, Complex]:
    """Fit, moving each measurement that the others contradict to what they predict."""
    y = y.copy()
    # A residual shows only the share spare / rows of an outlier. Steps above 2 could diverge.
    step = min(design.rows / design.spare, 2)
    outliers = np.zeros(len(y), dtype=bool)
    mean, c, residual = design.fit(y)
    for _ in range(_REPAIRS):
        errors = energy(residual)
        outliers |= errors > _OUTLIER * max(float(np.median(errors)), _TINY)
        if not outliers.any():
            break
        y[outliers] -= step * residual[outliers]
        mean, c, residual = design.fit(y)
    return mean, c, residual
