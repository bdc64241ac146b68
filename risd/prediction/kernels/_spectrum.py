"""Fit a track's Doppler spectrum and noise to its reports, by maximum likelihood.

The reports X have the covariance R of `_covariance`. As in sparse Bayesian learning, a step of the
fit multiplies each γ_g by the power that X shows at its frequency, over the power that R expects:

    γ_g ← γ_g · mean |a_gᴴ R⁻¹ X|² / a_gᴴ R⁻¹ a_g

and the noise ν likewise.
"""

import cmath
import math

import numpy as np

from risd.jit import helper, kernel, mix_planes
from risd.model import Complex, Real
from risd.prediction.kernels._covariance import (
    inverse_row,
    lowest,
    pair_index,
    pair_lags,
    set_factor,
    signal,
    whiten,
)
from risd.prediction.kernels._state import (
    DEPTH,
    FLOOR,
    GRID,
    MOST_WHITE,
    AnyLinks,
    Links,
    Record,
    Slots,
    Users,
    row,
)

#: A fit looks at no more entries than this.
_SAMPLE = 48
#: The width from which `mix_planes` runs in SIMD lanes.
_LANES = 16
#: The least noise, as a share of the power. It keeps R far from singular.
_LEAST_NOISE = 1e-8
#: Evenly spaced reports cannot tell a flat spectrum from noise. The first biases the fit towards
#: noise. The second is the share that a step moves there from frequencies weaker than the noise.
_BIAS, _TO_NOISE = 0.03, 0.5
#: The frequencies on each side of the grid's edge that a spectrum should keep clear of.
_GUARD_BAND = GRID // 12
#: Two reports of a link that is only noise are less coherent than this.
_COHERENT = 0.15
#: The age, in reports, from which a spectrum counts as settled.
_SETTLED = 48
#: What a new track assumes: its noise, and the width of its spectrum in report rates.
_FIRST_NOISE, _FIRST_WIDTH = 0.03, 0.08


@helper
def assume_slow(track: Record) -> None:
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
def _sample(links: Links, slot: int) -> tuple[Real, int]:
    """Return the reports (count, 2, m or more) of m entries that have more than noise, and m.

    A user is often near one surface only. The other elements would dilute its signal.
    """
    track, powers, history = links.tracks[slot], links.entry_power[slot], links.history[slot]
    total = 0.0
    for e in range(len(powers)):
        total += powers[e]
    least = min(2 * track.noise, 0.5 * total / len(powers))
    live, count = np.empty(len(powers), np.int64), 0
    for e in range(len(powers)):
        live[count] = e
        count += powers[e] >= least
    m = min(count, _SAMPLE)
    # Each fit takes other entries than the one before.
    for e in range(m):
        live[e] = live[(e * count + track.age * 7919 % count) // m]
    X = np.zeros((track.count, 2, max(m, _LANES)))
    for i in range(track.count):
        report, turn = history[row(track, len(history), i)], track.turns[i]
        for e in range(m):
            x = turn * complex(report[0, live[e]], report[1, live[e]])
            X[i, 0, e], X[i, 1, e] = x.real, x.imag
    return X, m


@helper
def _along_grid(lags: Complex, lower: Complex, trace: float) -> Real:
    """Return a_gᴴ M a_g for each g, given the trace of a Hermitian M and its sums for each lag."""
    n = len(lags)
    c, s, re, im = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        x, y = lowest(lags[i].real, lags[i].imag)
        first = lower[i].conjugate() * complex(x, y)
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
def _step(track: Record, X: Real, m: int) -> None:
    """Take one step of the fit."""
    n, factors = track.count, np.empty(2 * max(DEPTH, m), np.complex128)
    # R⁻¹, and the transpose of Y = R⁻¹X.
    inverse, Y, out = np.empty((n, 2, DEPTH)), np.zeros((m, 2, DEPTH)), np.empty(X.shape[1:])
    for i in range(n):
        inverse_row(track, i, factors, inverse[i])
        for j in range(n):
            set_factor(factors, j, inverse[i, 0, j], inverse[i, 1, j])
        mix_planes(out, factors[: 2 * n], X, 0, X.shape[2])
        for e in range(m):
            Y[e, 0, i], Y[e, 1, i] = out[0, e], out[1, e]

    # The traces of Y Yᴴ / m and of R⁻¹, with and without the reports' noises, and their lags' sums.
    (lags, is_toeplitz), gram = pair_lags(track), np.empty((2, DEPTH))
    seen, expected = np.zeros(len(lags), np.complex128), np.zeros(len(lags), np.complex128)
    seen_trace = expected_trace = seen_noise = expected_noise = 0.0
    for i in range(n):
        for e in range(m):
            set_factor(factors, e, Y[e, 0, i] / m, -Y[e, 1, i] / m)
        mix_planes(gram, factors[: 2 * m], Y, 0, (i // _LANES + 1) * _LANES)
        for j in range(i):
            at = pair_index(track, i, j, is_toeplitz)
            seen[at] += complex(gram[0, j], -gram[1, j])
            expected[at] += complex(inverse[i, 0, j], inverse[i, 1, j])
        seen_trace, expected_trace = seen_trace + gram[0, i], expected_trace + inverse[i, 0, i]
        seen_noise += track.noise_factors[i] * gram[0, i]
        expected_noise += track.noise_factors[i] * inverse[i, 0, i]

    shown, due = _along_grid(lags, seen, seen_trace), _along_grid(lags, expected, expected_trace)
    # A step on few entries is mostly chance, so it is shortened.
    step = m / (m + 1)
    for g in range(GRID):
        if due[g] > 0 and shown[g] > 0:
            bias = 1 + _BIAS * due[g] * track.noise / n
            track.spectrum[g] *= 1 + step * (shown[g] / (due[g] * bias) - 1)
    track.noise *= 1 + step * (seen_noise / expected_noise - 1)
    weak, least = track.noise / GRID, FLOOR / GRID * track.noise
    # In a wide spectrum that would also take weak paths, while the noise is still overestimated.
    is_slow = track.hold_error * track.power < 4 * track.noise < 4 * MOST_WHITE * track.power
    for g in range(GRID if is_slow else 0):
        if least < track.spectrum[g] < weak:
            moved = _TO_NOISE * (track.spectrum[g] - least)
            track.spectrum[g] -= moved
            track.noise += moved
    track.noise = max(track.noise, _LEAST_NOISE * max(signal(track), track.power))
    for g in range(GRID):
        track.spectrum[g] = max(track.spectrum[g], FLOOR / GRID * track.noise)


@helper
def _follow_rate(track: Record) -> None:
    """Move the spectrum to another grid if the reports come at another rate."""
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
        track.noise_factors[i] = track.noise_factors[i + count]


@helper
def _refit(links: Links, slot: int) -> None:
    """Fit a track, and make space for the reports that come before its next fit."""
    track, depth = links.tracks[slot], links.history.shape[1]
    longest = depth // 4
    apart = max(min(track.age // 4, longest), 1)
    track.wait = apart - (track.age + track.stagger) % apart
    _follow_rate(track)
    # The grid cannot tell a lag from one that is GRID periods longer.
    old, newest = max(track.count - (depth - longest), 0), track.times[track.count - 1]
    while newest - track.times[old] > GRID / 2 * track.period:
        old += 1
    forget(links, slot, old)
    # A spectrum that has settled changes slowly, so it gets a step only every other time.
    is_settled = track.age > _SETTLED and not track.has_missed
    if not is_settled or (track.age + track.stagger) // max(longest, 1) % 2:
        X, m = _sample(links, slot)
        for _ in range(3 if track.age < 8 else 2 if track.age < 12 else 1):
            whiten(track)
            _step(track, X, m)
    track.has_missed = False
    whiten(track)


@helper
def _centre(first: Record, second: Record, has_random_phase: bool) -> None:
    """Shift both spectra of a user to the middle of the grid, by rotating its reports.

    A spectrum that wraps around the grid's edge is right at the times of the reports alone, and
    wrong between them. With random phases, only differences of frequency are known anyway. Without,
    a narrow spectrum at the edge is taken for a frequency offset, which forecasts then put back.
    """
    period = first.period if first.count > 1 else second.period
    centroid, total, at_edge, is_aliased = 0j, 0.0, 0.0, False
    for track in (first, second):
        if track.count > 1:
            # A line of sight above a white floor: the floor is scatter from beyond the grid.
            is_aliased |= track.noise > MOST_WHITE * track.power and track.coherence > _COHERENT
            # Four frequencies at a time are fine enough, and spare most of the logarithms.
            step = cmath.rect(1.0, 8 * math.pi / GRID * period / track.period)
            phase = cmath.rect(1.0, math.pi * (3 / GRID - 1) * period / track.period)
            for g in range(0, GRID, 4):
                four = track.spectrum[g] + track.spectrum[g + 1]
                four += track.spectrum[g + 2] + track.spectrum[g + 3]
                weight = math.log1p(GRID / 4 * four / track.noise)
                centroid, total, phase = centroid + weight * phase, total + weight, phase * step
                if min(g + 2, GRID - g - 2) <= _GUARD_BAND:
                    at_edge = max(at_edge, four / (track.noise + 1e-3 * track.power))
    offset = round(cmath.phase(centroid) / (2 * math.pi) * GRID)
    is_offset = at_edge > 1 and abs(centroid) > 0.5 * total and abs(offset) > GRID // 8
    if not (abs(offset) >= GRID // 32 if has_random_phase else is_offset and not is_aliased):
        return
    cycles = 0.0 if has_random_phase else (first.frequency * period + offset / GRID + 0.5) % 1 - 0.5
    for track in (first, second):
        track.frequency = cycles / period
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
        if _is_due(r) or _is_due(d):
            _centre(r, d, users[slot].has_random_phase)
        for links in (reflected, direct):
            if _is_due(links.tracks[slot]):
                _refit(links, slot)
