"""The covariance of a track's reports, and linear regression on them.

With the Doppler spectrum γ, the noise ν and A[i, g] = exp(2πj f_g t_i), each entry's reports have
the covariance R = A diag(γ) Aᴴ + νI. A time t appears as its phasor exp(2πj t / (GRID · period)),
whose powers are the row of A. So the times may be spaced in any way, and A is never stored.

Vectors over the reports are real arrays (2, DEPTH), padded with zeros. Loops of that fixed length
run in SIMD lanes, which more than pays for the zeros.
"""

import cmath
import math

import numpy as np

from risd.jit import helper, mix_planes
from risd.model import Complex, Real
from risd.prediction.kernels._state import DEPTH, GRID, Record, power

_SQUARINGS = GRID.bit_length() - 2


@helper
def signal(track: Record) -> float:
    """Return the power of the track without its noise."""
    total = 0.0
    for g in range(GRID):
        total += track.spectrum[g]
    return total


@helper
def phasor(track: Record, seconds: float) -> complex:
    return cmath.rect(1.0, 2 * math.pi / GRID * (seconds / track.period))


@helper
def phasors(track: Record) -> tuple[Complex, bool]:
    """Return the phasor of each report's age at the newest, and whether the gaps are all equal."""
    found, times = np.empty(track.count, np.complex128), track.times
    found[-1], gap, step, changes = 1, 0.0, 1 + 0j, 0
    for i in range(track.count - 2, -1, -1):
        # Most gaps are equal but for rounding, and a sine costs more than all the rest.
        if abs(times[i + 1] - times[i] - gap) > 1e-9 * track.period:
            gap, changes = times[i + 1] - times[i], changes + 1
            step = phasor(track, gap)
        found[i] = found[i + 1] * step
    return found, changes <= 1


@helper
def pair_lags(track: Record) -> tuple[Complex, bool]:
    """Return the phasors of t_i − t_j for j < i, and whether R is Toeplitz. See `pair_index`."""
    ages, is_toeplitz = phasors(track)
    if is_toeplitz:
        return ages[:-1], True
    lags = np.empty(track.count * (track.count - 1) // 2, np.complex128)
    for i in range(track.count):
        for j in range(i):
            lags[pair_index(track, i, j, False)] = ages[j] * ages[i].conjugate()
    return lags, False


@helper
def pair_index(track: Record, i: int, j: int, is_toeplitz: bool) -> int:
    """Return the place of t_i − t_j among the `pair_lags`."""
    return int(track.count - 1 - (i - j) if is_toeplitz else i * (i - 1) // 2 + j)


@helper
def lowest(real: float, imag: float) -> tuple[float, float]:
    """Return a phasor to the power −GRID / 2, which is the grid's first frequency."""
    for _ in range(_SQUARINGS):
        real, imag = real * real - imag * imag, 2 * real * imag
    return real, -imag


@helper
def covariances(track: Record, lags: Complex, first: int, count: int, out: Real) -> None:
    """Write Σ_g γ_g exp(2πj f_g τ) (2, DEPTH) for the lags τ from `first` on, by Horner's rule."""
    work = np.zeros((4, DEPTH))
    for i in range(count):
        work[0, i], work[1, i] = lags[first + i].real, lags[first + i].imag
    c, s, re, im = work[0], work[1], work[2], work[3]
    for g in range(GRID - 1, -1, -2):
        high, low = track.spectrum[g], track.spectrum[g - 1]
        for i in range(DEPTH):
            x, y = re[i] * c[i] - im[i] * s[i] + high, re[i] * s[i] + im[i] * c[i]
            re[i], im[i] = x * c[i] - y * s[i] + low, x * s[i] + y * c[i]
    for i in range(DEPTH):
        x, y = lowest(c[i], s[i])
        out[0, i], out[1, i] = re[i] * x - im[i] * y, re[i] * y + im[i] * x


@helper
def set_factor(factors: Complex, i: int, real: float, imag: float) -> None:
    """Write factor i as `mix_planes` takes it: for a row's real plane and for its imaginary one."""
    factors[2 * i], factors[2 * i + 1] = complex(real, imag), complex(-imag, real)


@helper
def regress(track: Record, count: int, r: Real, weights: Real) -> float:
    """Write the LMMSE `weights` r R⁻¹ of the first reports, and return the power r R⁻¹ rᴴ."""
    T, factors, explained = track.whitener, np.empty(2 * count, np.complex128), 0.0
    for i in range(count):
        re, im = 0.0, 0.0
        for j in range(DEPTH):
            re += r[0, j] * T[i, 0, j] + r[1, j] * T[i, 1, j]
            im += r[1, j] * T[i, 0, j] - r[0, j] * T[i, 1, j]
        explained += re * re + im * im
        set_factor(factors, i, re, im)
    if count:
        mix_planes(weights, factors, T[:count], 0, DEPTH)
    return explained


@helper
def inverse_row(track: Record, i: int, factors: Complex, out: Real) -> None:
    """Write row i (2, DEPTH) of R⁻¹ = TᴴT. `factors` (2 · DEPTH,) is scratch space."""
    T, count = track.whitener, track.count - i
    for k in range(count):
        set_factor(factors, k, T[i + k, 0, i], -T[i + k, 1, i])
    mix_planes(out, factors[: 2 * count], T[i:], 0, DEPTH)


@helper
def extend(track: Record, index: int, weights: Real, variance: float) -> None:
    """Write a report's row of the whitener: its innovation, scaled to unit power."""
    size = 1 / math.sqrt(
        track.noise * track.noise_factors[index] + (variance if variance > 0 else 0.0)
    )
    for part in range(2):
        for j in range(DEPTH):
            track.whitener[index, part, j] = -size * weights[part, j] if j < index else 0.0
    track.whitener[index, 0, index] = size


@helper
def _levinson(track: Record, c: Real, total: float) -> None:
    """Work out the whitener of evenly spaced reports by the Levinson-Durbin recursion.

    `c` (2, DEPTH) has the covariances at the `pair_lags`, and `total` that at no lag.
    """
    T, error, weights = track.whitener, total + track.noise, np.zeros((2, DEPTH))
    extend(track, 0, weights, total)
    for i in range(1, track.count):
        # The row before, moved on by one report, leaves this much correlation with the first.
        left = 0j
        for j in range(i):
            at = track.count - 2 - j
            left += complex(T[i - 1, 0, j], T[i - 1, 1, j]) * complex(c[0, at], c[1, at])
        size = math.sqrt(error)
        reflection = left * (1 / size)
        weights[0, 0], weights[1, 0] = reflection.real, reflection.imag
        for j in range(1, i):
            forward = complex(T[i - 1, 0, j - 1], T[i - 1, 1, j - 1])
            x = reflection * complex(T[i - 1, 0, i - 1 - j], -T[i - 1, 1, i - 1 - j]) - forward
            weights[0, j], weights[1, j] = size * x.real, size * x.imag
        error = max(error * (1 - power(reflection)), track.noise)
        extend(track, i, weights, error - track.noise)


@helper
def whiten(track: Record) -> None:
    """Work the whitener out anew, after a change of the spectrum or of the oldest report."""
    (lags, is_toeplitz), total = pair_lags(track), signal(track)
    is_toeplitz_with_noise = is_toeplitz
    blocks = np.empty((len(lags) // DEPTH + 1, 2, DEPTH))
    for block in range(len(blocks)):
        first = block * DEPTH
        covariances(track, lags, first, min(len(lags) - first, DEPTH), blocks[block])
    for i in range(track.count):
        is_toeplitz_with_noise &= track.noise_factors[i] == 1
    if is_toeplitz_with_noise:
        _levinson(track, blocks[0], total)
        return
    r, weights = np.zeros((2, DEPTH)), np.empty((2, DEPTH))
    for i in range(track.count):
        for j in range(i):
            block, place = divmod(pair_index(track, i, j, is_toeplitz), DEPTH)
            r[0, j], r[1, j] = blocks[block, 0, place], blocks[block, 1, place]
        extend(track, i, weights, total - regress(track, i, r, weights))
