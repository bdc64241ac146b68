"""The phase, gain and timing offset of a report, against a reference for the same channel.

A receiver that is not locked to its transmitter reports

    y[s, m] = gain · exp(−2πj (f[s] − f₀) · delay) · r[s, m] + white noise

on subcarrier s and antenna m, where f₀ is the middle of the band and the gain is complex. The
maximum-likelihood delay is the peak of the periodogram of c[s] = Σ_m y[s, m] r[s, m]*. A padded
FFT finds the peak, and Newton's method refines it. The gain is then the least-squares one.

The `positions` f (S,) rise, and may have gaps and any unit. The delay has the reciprocal unit, so
with positions 0, 1, 2, … it is in cycles for each subcarrier.
"""

import cmath
import math
from typing import Annotated, NamedTuple

import numpy as np
from numba import types

from risd.jit import Complex1, Real1, fft, helper, kernel
from risd.model import Complex

_Report = Annotated[Complex, types.complex128[:, ::1].copy(readonly=True)]

_MAX_BINS = 1 << 15
_MAX_STEPS = 8
#: Newton's method stops at a step that turns the band's edges by less than this, in cycles.
_TOLERANCE = 1e-5


class Offsets(NamedTuple):
    """How a report differs from its reference.

    Attributes:
        gain: complex, at the middle of the band. Noise in the reference biases its size low.
        delay: in the reciprocal unit of the subcarriers' positions, and 0 if there is only one.
        coherence: the share of the report's power that the fitted reference explains, 0 to 1.
    """

    gain: complex
    delay: float
    coherence: float


@kernel
def delay_ramp(positions: Real1, delay: float) -> Complex1:
    """Return exp(−2πj (f − f₀) · delay) (S,). Its conjugate removes that delay from a report."""
    ramp = np.empty(len(positions), np.complex128)
    ramp[0] = cmath.rect(1.0, math.pi * (positions[-1] - positions[0]) * delay)
    gap, step = 0.0, 1 + 0j
    for s in range(1, len(positions)):
        # Most gaps are equal, and a sine costs more than all the rest.
        if positions[s] - positions[s - 1] != gap:
            gap = positions[s] - positions[s - 1]
            step = cmath.rect(1.0, -2 * math.pi * gap * delay)
        ramp[s] = ramp[s - 1] * step
    return ramp


@helper
def _coarse_delay(products: Complex1, positions: Real1, max_delay: float) -> float:
    """Return the periodogram's peak to within a quarter of the reciprocal bandwidth."""
    span, width = positions[-1] - positions[0], math.inf
    for s in range(1, len(positions)):
        width = min(width, positions[s] - positions[s - 1])
    # A short range of delays lets neighbouring subcarriers share a bin.
    width *= max(np.floor(0.25 / (max_delay * width)), np.ceil(2 * span / (_MAX_BINS * width)))
    size = 8
    while size < 2 * (span / width + 1):
        size *= 2
    binned, scale = np.zeros(size, np.complex128), 1 / width
    for s in range(len(positions)):
        binned[int((positions[s] - positions[0]) * scale + 1e-3)] += products[s].conjugate()
    spectrum, best, peak = fft(binned), 0, 0.0
    # From the shortest delay outwards, so that a comb's aliases lose their ties with it.
    for k in range(int(min(max_delay * width * size + 0.5, size / 2)) + 1):
        for index in (k, -k):
            x = spectrum[index]
            height = x.real * x.real + x.imag * x.imag
            if height > peak * (1 + 1e-9):
                best, peak = index, height
    return float(best / (size * width))


@helper
def fit_delay(products: Complex1, positions: Real1, max_delay: float) -> tuple[complex, float]:
    """Return Σ_s c[s] exp(2πj (f[s] − f₀) · delay) where it is largest, and that delay.

    The `products` c (S,) may be weighted in any way. The delay is at most `max_delay` in size,
    which may be infinite.
    """
    span, middle = positions[-1] - positions[0], (positions[-1] + positions[0]) / 2
    is_sought = span > 0 and max_delay > 0
    delay = _coarse_delay(products, positions, max_delay) if is_sought else 0.0
    for steps in range(_MAX_STEPS + 1):
        delay = max(-max_delay, min(delay, max_delay))
        ramp, total, first, second = delay_ramp(positions, delay), 0j, 0j, 0j
        for s in range(len(positions)):
            term, x = products[s] * ramp[s].conjugate(), positions[s] - middle
            total += term
            first += complex(x * term.real, x * term.imag)
            second += complex(x * x * term.real, x * x * term.imag)
        slope = (total * first.conjugate()).imag
        curvature = (total * second.conjugate()).real - first.real**2 - first.imag**2
        if not (is_sought and curvature > 1e-12 * (span * abs(total)) ** 2) or steps == _MAX_STEPS:
            break
        step = max(-0.25 / span, min(slope / (2 * math.pi * curvature), 0.25 / span))
        if abs(step) * span < _TOLERANCE:
            break
        delay += step
    return total, delay


@kernel
def fit_offsets(report: _Report, reference: _Report, positions: Real1, max_delay: float) -> Offsets:
    """Return the offsets of `report` (S, M). Subcarriers that are 0 or NaN in either are skipped.

    With nothing to compare, the gain is 1 and the coherence 0.
    """
    products, reported, expected = np.zeros(len(report), np.complex128), 0.0, 0.0
    for s in range(len(report)):
        product, y_power, r_power = 0j, 0.0, 0.0
        for m in range(report.shape[1]):
            y, r = report[s, m], reference[s, m]
            product += y * r.conjugate()
            y_power += y.real * y.real + y.imag * y.imag
            r_power += r.real * r.real + r.imag * r.imag
        if 0 < y_power < math.inf and 0 < r_power < math.inf:
            products[s], reported, expected = product, reported + y_power, expected + r_power
    # At unit size, the periodogram can neither overflow nor vanish.
    size = math.sqrt(reported) * math.sqrt(expected)
    if not 1e-300 < size < math.inf:
        return Offsets(1 + 0j, 0.0, 0.0)
    for s in range(len(products)):
        products[s] *= 1 / size
    overlap, delay = fit_delay(products, positions, max_delay)
    return Offsets(overlap * (size / expected), delay, min(abs(overlap) ** 2, 1.0))
