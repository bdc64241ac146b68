"""Fit a track's Doppler spectrum and noise to its reports, by maximum likelihood.

With the spectrum γ, the noise ν and A[i, g] = exp(2πj f_g t_i), each entry's reports have the
covariance R = A diag(γ) Aᴴ + νI. A step of the fit multiplies each γ_g by the power that the
reports X show at its frequency, over the power that R expects there:

    γ_g ← γ_g · mean |a_gᴴ R⁻¹ X|² / a_gᴴ R⁻¹ a_g

and ν likewise. A time t appears as its phasor exp(2πj t / (GRID · period)), whose powers are the
row of A. So the times may be spaced in any way, and A is never stored.
"""

import cmath
import math

import numpy as np

from risd.jit import helper, kernel
from risd.model import Complex, Real
from risd.prediction.kernels._state import (
    GRID,
    AnyLinks,
    Links,
    Record,
    Slots,
    Users,
    power,
    row,
)

#: A fit looks at no more entries than this.
_SAMPLE = 48
#: The least noise, as a share of the power. It keeps R far from singular.
_LEAST_NOISE = 1e-8
#: The least power in the spectrum, as a share of the noise, so that a new path can grow from it.
_FLOOR = 0.02
#: Evenly spaced reports cannot tell a flat spectrum from noise. This leans the fit towards noise.
_LEAN = 0.03
#: The age, in reports, from which a spectrum counts as settled.
_SETTLED = 48
#: What a new track assumes: its noise, and the width of its spectrum in report rates.
_FIRST_NOISE, _FIRST_WIDTH = 0.03, 0.08


@helper
def assume(track: Record) -> None:
    """Give a track the spectrum of a slow user, to be fitted from there."""
    total = 0.0
    for g in range(GRID):
        x = (g / GRID - 0.5) / _FIRST_WIDTH
        track.spectrum[g] = 1 / (1 + x * x * abs(x))
        total += track.spectrum[g]
    for g in range(GRID):
        track.spectrum[g] *= track.power / total
    track.noise = _FIRST_NOISE * track.power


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
def phasors(track: Record) -> Complex:
    """Return the phasor of each report's time, counted from the newest."""
    found, times = np.ones(track.count, np.complex128), track.times
    gap, step = 0.0, 1 + 0j
    for i in range(track.count - 2, -1, -1):
        # Most gaps are equal but for rounding, and a sine costs more than all the rest.
        if abs(times[i] - times[i + 1] - gap) > 1e-9 * track.period:
            gap = times[i] - times[i + 1]
            step = phasor(track, gap)
        found[i] = found[i + 1] * step
    return found


@helper
def _lowest(lag: complex) -> complex:
    """Return the phasor of `lag` to the power −GRID / 2, which is the grid's first frequency."""
    value, exponent = lag.conjugate(), 1
    while exponent < GRID // 2:
        value, exponent = value * value, 2 * exponent
    return value


@helper
def covariances(track: Record, lags: Complex) -> Complex:
    """Return Σ_g γ_g exp(2πj f_g τ) for each lag τ, given as its phasor."""
    n = len(lags)
    # Horner's rule, on planes of real numbers padded so that the inner loop is all vectors.
    width = (n + 15) // 16 * 16
    c, s, re, im = np.zeros(width), np.zeros(width), np.zeros(width), np.zeros(width)
    for i in range(n):
        c[i], s[i] = lags[i].real, lags[i].imag
    for g in range(GRID - 1, -1, -2):
        high, low = track.spectrum[g], track.spectrum[g - 1]
        for i in range(width):
            x, y = re[i] * c[i] - im[i] * s[i] + high, re[i] * s[i] + im[i] * c[i]
            re[i], im[i] = x * c[i] - y * s[i] + low, x * s[i] + y * c[i]
    found = np.empty(n, np.complex128)
    for i in range(n):
        found[i] = complex(re[i], im[i]) * _lowest(lags[i])
    return found


@helper
def regress(track: Record, covariance: Complex, weights: Complex) -> float:
    """Write the `weights` r R⁻¹ of the first reports, and return the power r R⁻¹ rᴴ explained."""
    T, explained = track.whitener, 0.0
    for i in range(len(covariance)):
        re, im = 0.0, 0.0
        for j in range(i + 1):
            r, t = covariance[j], T[i, j]
            re, im = re + r.real * t.real + r.imag * t.imag, im + r.imag * t.real - r.real * t.imag
        along = complex(re, im)
        explained += power(along)
        weights[i] = 0
        for j in range(i + 1):
            weights[j] += along * T[i, j]
    return explained


@helper
def extend(track: Record, index: int, weights: Complex, variance: float) -> None:
    """Write a report's row of the whitener: what the earlier ones leave open, at unit power."""
    size = 1 / math.sqrt(track.noise + (variance if variance > 0 else 0.0))
    for j in range(index):
        track.whitener[index, j] = -size * weights[j]
    track.whitener[index, index] = size


@helper
def _pairs(track: Record) -> Complex:
    """Return the phasors of t_i − t_j for j < i, row by row."""
    each, at = phasors(track), 0
    lags = np.empty(track.count * (track.count - 1) // 2, np.complex128)
    for i in range(track.count):
        for j in range(i):
            lags[at] = each[i] * each[j].conjugate()
            at += 1
    return lags


@helper
def whiten(track: Record) -> None:
    """Work the whitener out anew, after a change of the spectrum or of the oldest report."""
    R, total = covariances(track, _pairs(track)), signal(track)
    weights = np.empty(track.count, np.complex128)
    for i in range(track.count):
        start = i * (i - 1) // 2
        extend(track, i, weights, total - regress(track, R[start : start + i], weights))


@helper
def _sample(links: Links, slot: int) -> Real:
    """Return the reports (count, 2, m) of some entries that hold more than noise.

    A user is often near one surface only. The other elements would dilute its signal.
    """
    track, strength, history = links.tracks[slot], links.strength[slot], links.history[slot]
    total = 0.0
    for e in range(len(strength)):
        total += strength[e]
    least = min(2 * track.noise, 0.5 * total / len(strength))
    live, count = np.empty(len(strength), np.int64), 0
    for e in range(len(strength)):
        live[count] = e
        count += strength[e] >= least
    m = min(count, _SAMPLE)
    # Each fit takes other entries than the one before.
    for e in range(m):
        live[e] = live[(e * count + track.age * 7919 % count) // m]
    X = np.empty((track.count, 2, m))
    for i in range(track.count):
        report, turn = history[row(track, len(history), i)], track.turns[i]
        for e in range(m):
            x = turn * complex(report[0, live[e]], report[1, live[e]])
            X[i, 0, e], X[i, 1, e] = x.real, x.imag
    return X


@helper
def _add_row(Y: Real, i: int, factor: complex, X: Real, j: int) -> None:
    a, b = factor.real, factor.imag
    for e in range(X.shape[2]):
        x, y = X[j, 0, e], X[j, 1, e]
        Y[i, 0, e] += a * x - b * y
        Y[i, 1, e] += a * y + b * x


@helper
def _along_grid(lags: Complex, lower: Complex, trace: float) -> Real:
    """Return a_gᴴ M a_g for each g, given the trace of a Hermitian M and its lower triangle."""
    n = len(lags)
    c, s, re, im = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        first = lower[i].conjugate() * _lowest(lags[i])
        c[i], s[i], re[i], im[i] = lags[i].real, lags[i].imag, first.real, first.imag
    found = np.empty(GRID)
    for g in range(0, GRID, 2):
        even, odd = 0.0, 0.0
        for i in range(n):
            x, y = re[i] * c[i] - im[i] * s[i], re[i] * s[i] + im[i] * c[i]
            even, odd = even + re[i], odd + x
            re[i], im[i] = x * c[i] - y * s[i], x * s[i] + y * c[i]
        found[g], found[g + 1] = trace + 2 * even, trace + 2 * odd
    return found


@helper
def _step(track: Record, X: Real) -> None:
    """Take one step of the fit."""
    n, _, m = X.shape
    T, U, Y = track.whitener, np.zeros(X.shape), np.zeros(X.shape)
    for i in range(n):
        for j in range(i + 1):
            _add_row(U, i, T[i, j], X, j)
        for j in range(i + 1):
            _add_row(Y, j, T[i, j].conjugate(), U, i)

    # The lower triangles and the traces of Y Yᴴ / m, where Y = R⁻¹X, and of R⁻¹.
    lags, at, seen_trace, expected_trace = _pairs(track), 0, 0.0, 0.0
    seen, expected = np.empty(len(lags), np.complex128), np.empty(len(lags), np.complex128)
    for i in range(n):
        for j in range(i + 1):
            re, im, inverse = 0.0, 0.0, 0j
            for e in range(m):
                re += Y[i, 0, e] * Y[j, 0, e] + Y[i, 1, e] * Y[j, 1, e]
                im += Y[i, 1, e] * Y[j, 0, e] - Y[i, 0, e] * Y[j, 1, e]
            for k in range(i, n):
                inverse += T[k, i].conjugate() * T[k, j]
            if j < i:
                seen[at], expected[at] = complex(re / m, im / m), inverse
                at += 1
            else:
                seen_trace, expected_trace = seen_trace + re / m, expected_trace + inverse.real

    shown, due = _along_grid(lags, seen, seen_trace), _along_grid(lags, expected, expected_trace)
    # A step on few entries is mostly chance, so it is shortened.
    pace = m / (m + 1)
    for g in range(GRID):
        if due[g] > 0 and shown[g] > 0:
            lean = 1 + _LEAN * due[g] * track.noise / n
            track.spectrum[g] *= 1 + pace * (shown[g] / (due[g] * lean) - 1)
    track.noise *= 1 + pace * (seen_trace / expected_trace - 1)
    track.noise = max(track.noise, _LEAST_NOISE * max(signal(track), track.power))
    for g in range(GRID):
        track.spectrum[g] = max(track.spectrum[g], _FLOOR / GRID * track.noise)


@helper
def _follow_pace(track: Record) -> None:
    """Move the spectrum to another grid if the reports come at another pace."""
    # The gap that a third of them are shorter than: lost reports only make gaps longer.
    times, gaps, usual = track.times, track.count - 1, math.inf
    for i in range(gaps):
        gap, within = times[i + 1] - times[i], 0
        for j in range(gaps):
            within += times[j + 1] - times[j] <= gap
        if 3 * within > gaps:
            usual = min(usual, gap)
    ratio = track.period / usual
    if 0.75 < ratio < 1.33:
        return
    before = track.spectrum.copy()
    for g in range(GRID):
        source = (g - GRID // 2) * ratio + GRID // 2 + 0.5
        moved = before[int(source)] * min(ratio, 1.0) if 0 <= source < GRID else 0.0
        track.spectrum[g] = moved + track.noise / GRID
    track.period = usual


@helper
def forget(links: Links, slot: int, count: int) -> None:
    """Drop the `count` oldest reports. The whitener is then out of date."""
    track = links.tracks[slot]
    track.count -= count
    track.first = row(track, links.history.shape[1], count)
    for i in range(track.count):
        track.times[i], track.turns[i] = track.times[i + count], track.turns[i + count]


@helper
def _refit(links: Links, slot: int) -> None:
    """Fit a track, and make room for the reports that come before its next fit."""
    track, depth = links.tracks[slot], links.history.shape[1]
    longest = depth // 4
    apart = max(min(track.age // 4, longest), 1)
    track.wait = apart - (track.age + track.stagger) % apart
    _follow_pace(track)
    # The grid cannot tell a lag from one that is GRID periods longer.
    old, newest = max(track.count - (depth - longest), 0), track.times[track.count - 1]
    while newest - track.times[old] > GRID / 2 * track.period:
        old += 1
    forget(links, slot, old)
    # A spectrum that has settled changes slowly, so it gets a step only every other time.
    is_settled = track.age > _SETTLED and not track.is_surprised
    if not is_settled or (track.age + track.stagger) // max(longest, 1) % 2:
        X = _sample(links, slot)
        for _ in range(3 if track.age < 8 else 2 if track.age < 12 else 1):
            whiten(track)
            _step(track, X)
    track.is_surprised = False
    whiten(track)


@helper
def _centre(first: Record, second: Record) -> None:
    """Move both spectra of a user, by turning its reports, so that they lie mid-grid.

    Where the phase jumps, only differences of frequency are known. But a spectrum that wraps
    around the grid's edge is right at the times of the reports alone, and wrong between them.
    """
    pull, period = 0j, first.period if first.count > 1 else second.period
    for track in (first, second):
        for g in range(GRID if track.count > 1 else 0):
            weight = math.log1p(GRID * track.spectrum[g] / track.noise)
            pull += cmath.rect(weight, 2 * math.pi * (g / GRID - 0.5) * period / track.period)
    offset = round(cmath.phase(pull) / (2 * math.pi) * GRID)
    if abs(offset) < GRID // 32:
        return
    for track in (first, second):
        if track.count > 1:
            before, moved = track.spectrum.copy(), round(offset * track.period / period)
            for g in range(GRID):
                track.spectrum[g] = before[(g + moved) % GRID]
            for i in range(track.count):
                age = (track.times[track.count - 1] - track.times[i]) / period
                track.turns[i] *= cmath.rect(1.0, 2 * math.pi * offset / GRID * age)
            track.wait = 0


@helper
def _is_due(track: Record) -> bool:
    return bool(track.count > 1 and track.wait <= 0)


@kernel
def fit(users: Users, reflected: AnyLinks, direct: AnyLinks, slots: Slots) -> None:
    """Fit those of the users' tracks whose turn has come."""
    for slot in slots:
        r, d = reflected.tracks[slot], direct.tracks[slot]
        if users[slot].jumps and (_is_due(r) or _is_due(d)):
            _centre(r, d)
        for links in (reflected, direct):
            if _is_due(links.tracks[slot]):
                _refit(links, slot)
