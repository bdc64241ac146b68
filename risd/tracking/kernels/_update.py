"""Fit the model to one user's reports: a step on its parameters, and then the regression."""

import cmath
import math

import numpy as np

from risd.jit import Complex1, Complex2, Index1, Real3, add_rows, helper, kernel
from risd.tracking.kernels._algebra import (
    adjoint,
    array_factor,
    covariances,
    power,
    product,
    scaled,
    whitener,
    workspace,
    zeros,
)
from risd.tracking.kernels._state import (
    DEPTH,
    KERNELS,
    LINES,
    OLDEST,
    PARAMETERS,
    PATHS,
    TICKS,
    Beam,
    Beams,
    Directions,
    Places,
    Record,
    Track,
)

#: The noise of a row that holds no report.
_EMPTY = 1e20
#: How a new path's power is shared among its kernels.
_FIRST_SHARES = (0.02, 0.2, 0.5, 0.28)


@helper
def _distinct_lags(track: Record) -> tuple[Index1, Index1]:
    """Return the sizes of the lags between the reports, and each size's index among them."""
    longest = 0
    for i in range(DEPTH):
        longest = max(longest, -track.ticks[i])
    lags, indices, count = np.zeros(longest + 1, np.int64), np.zeros(longest + 1, np.int64), 0
    for i in range(DEPTH):
        for j in range(i + 1):
            indices[np.uint64(abs(track.ticks[i] - track.ticks[j]))] = 1
    for lag in range(longest + 1):
        if indices[lag]:
            lags[count], indices[lag], count = lag, count, count + 1
    return lags[:count], indices


@kernel
def refine_path(
    table: Real3, places: Places, tracks: Track, patterns: Complex2, alpha: Complex2, p: int
) -> None:
    """Take one damped Gauss-Newton step on the θ of path `p`, and update its array factors."""
    track, C, work = tracks[0], alpha.shape[1], workspace(places)
    theta, place = track.thetas[p], places[track.surfaces[p]]
    first, rows, columns = place[0], place[1], place[2]
    # Each report's array factor is last, and before it its derivatives over j.
    z, moments, sums = zeros(DEPTH, 1 + PARAMETERS), zeros(2, rows), zeros(2, columns)
    for i in range(DEPTH):
        t = track.ages[i]
        z[i, 7] = array_factor(theta, place, patterns[i], t, work)
        for r in range(rows):
            y = r - (rows - 1) / 2
            moments[0, r], moments[1, r] = scaled(work[0, r], y), scaled(work[0, r], y * y)
        grid = patterns[i, first : first + rows * columns].reshape(rows, columns)
        add_rows(sums, moments, grid, 0, (0, rows), (0, columns), 1.0)
        add_rows(sums, moments, grid, 1, (0, rows), (0, columns), 1.0)
        zx = zy = zxx = zyy = 0j
        for c in range(columns):
            x, term = c - (columns - 1) / 2, work[2, c] * work[1, c]
            zx, zxx = zx + scaled(term, x), zxx + scaled(term, x * x)
            zy, zyy = zy + sums[0, c] * work[1, c], zyy + sums[1, c] * work[1, c]
            sums[0, c] = sums[1, c] = 0
        z[i, 0], z[i, 1], z[i, 2], z[i, 3] = zx, zy, scaled(zx, t), scaled(zy, t)
        z[i, 4], z[i, 5], z[i, 6] = zxx, zyy, scaled(z[i, 7], t)

    lags, indices = _distinct_lags(track)
    k, mixed, pulls = np.zeros(len(lags)), zeros(DEPTH, DEPTH), np.zeros(DEPTH, np.complex128)
    for at in range(len(lags)):
        for f in range(LINES, KERNELS):
            k[at] += track.weights[2 + p, f] * table[lags[at], 0, f]
    for i in range(DEPTH):
        total = 0j
        for j in range(DEPTH):
            at = np.uint64(indices[np.uint64(abs(track.ticks[i] - track.ticks[j]))])
            mixed[i, j] = entry = scaled(z[j, 7], k[at]).conjugate()
            total += entry * track.inverse[i, j].conjugate()
        pulls[i] = scaled(total, -C)
    # The path's mean gain in each report and column.
    gains = product(mixed, alpha)
    outer = product(gains, adjoint(gains))
    for i in range(DEPTH):
        for c in range(C):
            pulls[i] += gains[i, c] * alpha[i, c].conjugate()
        for j in range(DEPTH):
            mixed[i, j] = track.inverse[i, j] * outer[i, j].conjugate()
    information = product(adjoint(z), product(mixed, z))

    T = track.tune
    x, y = columns / 16, rows / 16
    sizes = (x, y, x, y, x * x, y * y, 1.0)
    spreads = (1e9, 1e9, T[0], T[0], T[1], T[1], 1e9)
    steps = (T[2], T[2], T[3], T[3], T[4], T[4], T[5])
    main = track.thetas[track.strongest]
    is_echo = p != track.strongest and abs(main[6] - theta[6]) < T[6]
    gradient, diagonal, step = np.zeros(PARAMETERS), np.zeros(PARAMETERS), np.zeros(PARAMETERS)
    for a in range(PARAMETERS):
        prior, centre = (sizes[a] / spreads[a]) ** 2, 0.0
        if is_echo and a > 1:
            prior, centre = (sizes[a] / (T[7] * steps[a])) ** 2, main[a]
        diagonal[a] = 2 * information[a, a].real + prior + (sizes[a] / steps[a]) ** 2
        gradient[a] = prior * (centre - theta[a])
        for i in range(DEPTH):
            gradient[a] -= 2 * (pulls[i] * z[i, a]).imag
    for _ in range(20):
        for a in range(PARAMETERS):
            rest = gradient[a]
            for b in range(PARAMETERS):
                rest -= 2 * information[a, b].real * step[b] * (a != b)
            step[a] = rest / diagonal[a]
    length = 0.0
    for a in range(PARAMETERS):
        length += (step[a] * sizes[a] / steps[a]) ** 2
    for a in range(PARAMETERS):
        theta[a] += step[a] / math.sqrt(max(length, 1.0))
    for i in range(DEPTH):
        track.z[i, p] = array_factor(theta, place, patterns[i], track.ages[i], work)


@helper
def _drop_path(track: Record, p: int) -> None:
    track.paths = last = track.paths - 1
    track.surfaces[p], track.gains[p] = track.surfaces[last], track.gains[last]
    track.added[p] = track.added[last]
    for a in range(PARAMETERS):
        track.thetas[p, a] = track.thetas[last, a]
    for f in range(KERNELS):
        track.weights[2 + p, f] = track.weights[2 + last, f]
    for i in range(DEPTH):
        track.z[i, p] = track.z[i, last]


@helper
def _noise_shape(track: Record, i: int, part: int) -> float:
    if part == 0:
        return 1.0
    return float(track.powers[i] * (1.0 if part == 1 else (track.ages[i] / DEPTH) ** 2))


@kernel
def reweight(table: Real3, tracks: Track, alpha: Complex2) -> None:
    """Take one multiplicative step towards the likeliest weights and noise.

    Each is multiplied by the power that the reports show in its ∂R, tr(α αᴴ ∂R) / C, over the power
    that R expects there, tr(R⁻¹ ∂R). A path that explains too little is dropped.
    """
    track, C = tracks[0], alpha.shape[1]
    T = track.tune
    terms, (lags, indices) = 2 + track.paths, _distinct_lags(track)
    outer, sums = product(alpha, adjoint(alpha)), np.zeros((len(lags), 2 + PATHS, 2), np.complex128)
    for a in range(DEPTH):
        for b in range(a + 1):
            i, j = (a, b) if track.ticks[a] >= track.ticks[b] else (b, a)
            at = np.uint64(indices[np.uint64(track.ticks[i] - track.ticks[j])])
            pairs = 1.0 if a == b else 2.0
            shown, expected = scaled(outer[i, j], pairs / C), scaled(track.inverse[i, j], pairs)
            factor = track.overlaps[j, i]
            sums[at, 0, 0] += shown
            sums[at, 0, 1] += expected
            sums[at, 1, 0] += shown * factor
            sums[at, 1, 1] += expected * factor
            for p in range(track.paths):
                factor = track.z[j, p] * track.z[i, p].conjugate()
                sums[at, 2 + p, 0] += shown * factor
                sums[at, 2 + p, 1] += expected * factor

    poorest, least = -1, T[8]
    for term in range(terms):
        first, scores = 0 if term < 2 else LINES, np.zeros((2, KERNELS))
        for at in range(len(lags)):
            lag = lags[at]
            for side in range(2):
                x = sums[at, term, side]
                for f in range(np.uint64(first), np.uint64(KERNELS)):
                    scores[side, f] += x.real * table[lag, 0, f] + x.imag * table[lag, 1, f]
        weights, total, freedom = track.weights[term], 0.0, 0.0
        for f in range(first, KERNELS):
            total, freedom = total + weights[f], freedom + weights[f] * scores[1, f]
        for f in range(first, KERNELS):
            inertia = 1e-300 + (T[9] / total if term > 1 else 0.0)
            ratio = (scores[0, f] + inertia) / (max(scores[1, f], 0.0) + inertia)
            weights[f] *= max(0.2, min(ratio, 5.0)) * (1 - T[10] if term < 2 else 1.0)
        floor = T[11] * total if term > 1 else (T[12] * total + 1e-3 * track.noise[0]) / LINES
        if term < 2:
            # Each line leaks into its neighbours, so that it can follow a drifting Doppler shift.
            before, wrapped = weights[LINES - 1], weights[0]
            for f in range(LINES):
                after = weights[f + 1] if f + 1 < LINES else wrapped
                weights[f], before = (
                    weights[f] + T[13] * (before + after - 2 * weights[f]),
                    weights[f],
                )
        elif freedom < least:
            poorest, least = term - 2, freedom
        for f in range(first, KERNELS):
            weights[f] = max(weights[f], floor)
        if term > 1:
            track.gains[term - 2] = total

    for part in range(3):
        seen = wanted = 1e-300
        for i in range(DEPTH):
            seen += _noise_shape(track, i, part) * outer[i, i].real / C
            wanted += _noise_shape(track, i, part) * track.inverse[i, i].real
        noise = track.noise[part] * max(0.5, min(seen / wanted, 2.0))
        lowest = 1e-7 * track.powers[track.newest] if part == 0 else 1e-5
        track.noise[part] = max(lowest, min(noise, (_EMPTY, T[14], T[15])[part]))
    if poorest >= 0:
        _drop_path(track, poorest)


@kernel
def add_path(tracks: Track, directions: Directions, beams: Beams) -> None:
    """Add the candidate to the paths, in the place of the weakest if there is no other."""
    track = tracks[0]
    if track.paths == PATHS:
        weakest = 0
        for p in range(PATHS):
            weakest = p if track.gains[p] < track.gains[weakest] else weakest
        if track.gains[weakest] > track.candidate_gain:
            return
        _drop_path(track, weakest)
    p, g, doppler = track.paths, track.candidate, track.candidate_doppler
    for a in range(PARAMETERS):
        track.thetas[p, a] = 0
    track.thetas[p, 0], track.thetas[p, 1] = directions[g].across, directions[g].down
    track.thetas[p, 6], track.surfaces[p] = doppler, directions[g].surface
    track.gains[p], track.added[p], track.paths = track.candidate_gain, track.reports, p + 1
    for f in range(KERNELS - LINES):
        track.weights[2 + p, LINES + f] = track.candidate_gain * _FIRST_SHARES[f]
    for i in range(DEPTH):
        z = complex(beams[i, 0, g], beams[i, 1, g])
        track.z[i, p] = z * cmath.rect(1.0, doppler * track.ages[i])


@kernel
def insert(
    places: Places,
    tracks: Track,
    patterns: Complex2,
    beams: Beams,
    Y: Complex2,
    phi: Complex1,
    beam: Beam,
    overlaps: Complex1,
    y: Complex1,
    gap: float,
) -> None:
    """Put the report `y`, which came `gap` periods after the newest, in the place of the oldest."""
    track, work = tracks[0], workspace(places)
    track.newest = new = track.reports % DEPTH
    track.reports, track.strongest = track.reports + 1, 0
    for e in range(len(phi)):
        patterns[new, e] = phi[e]
    for part in range(3):
        for g in range(beam.shape[1]):
            beams[new, part, g] = beam[part, g]
    track.powers[new] = 0
    for c in range(len(y)):
        Y[new, c] = y[c]
        track.powers[new] += power(y[c]) / len(y)
    for i in range(DEPTH):
        track.overlaps[new, i] = overlaps[DEPTH if i == new else i]
        track.overlaps[i, new] = track.overlaps[new, i].conjugate()
        track.ages[i] = 0.0 if i == new else track.ages[i] - gap
        if track.ages[i] < -OLDEST or track.powers[i] == 0:
            track.ages[i] = track.powers[i] = 0
        track.ticks[i] = round(track.ages[i] * TICKS)
    for p in range(track.paths):
        theta, turn = track.thetas[p], cmath.rect(1.0, -gap * track.thetas[p, 6])
        for a in range(2):
            theta[a] += theta[2 + a] * min(gap, OLDEST)
        for i in range(DEPTH):
            track.z[i, p] *= turn
        track.z[new, p] = array_factor(theta, places[track.surfaces[p]], phi, 0.0, work)
        if track.gains[p] > track.gains[track.strongest]:
            track.strongest = p


@kernel
def regress(table: Real3, tracks: Track, Y: Complex2, sweeps: int) -> Complex2:
    """Invert R, and return α = R⁻¹ Y.

    In each of the `sweeps`, every report is first turned to the phase that is likeliest given the
    others, which is coordinate descent on tr(Yᴴ R⁻¹ Y).
    """
    track, C = tracks[0], Y.shape[1]
    lags, indices = _distinct_lags(track)
    k, R = zeros(len(lags), 2 + PATHS), zeros(DEPTH, DEPTH)
    for at in range(len(lags)):
        covariances(table, track, lags[at], k[at])
    for i in range(DEPTH):
        for j in range(np.uint64(i), np.uint64(DEPTH)):
            lag = track.ticks[i] - track.ticks[j]
            at = np.uint64(indices[np.uint64(abs(lag))])
            direct, residual = k[at, 0], k[at, 1]
            if lag < 0:
                direct, residual = direct.conjugate(), residual.conjugate()
            total = direct + residual * track.overlaps[i, j]
            for p in range(track.paths):
                total += scaled(track.z[i, p] * track.z[j, p].conjugate(), k[at, 2 + p].real)
            R[i, j] = total
        for part in range(3):
            R[i, i] += track.noise[part] * _noise_shape(track, i, part)
        R[i, i] += _EMPTY * (track.powers[i] == 0)
    T, inverse = whitener(R), track.inverse[:]
    Th = adjoint(T)
    for i in range(DEPTH):
        for j in range(DEPTH):
            inverse[i, j] = 0
        add_rows(inverse, Th, T, i, (i, DEPTH), (0, (i | 7) + 1), 1.0)
        for j in range(i):
            inverse[j, i] = inverse[i, j].conjugate()

    pulls = zeros(DEPTH, C)
    for step in range(sweeps * DEPTH):
        i = (track.newest - step) % DEPTH
        for c in range(C):
            pulls[i, c] = scaled(Y[i, c], inverse[i, i].real)
        add_rows(pulls, inverse, Y, i, (0, DEPTH), (0, C), -1.0)
        overlap = 0j
        for c in range(C):
            overlap += pulls[i, c] * Y[i, c].conjugate()
        if power(overlap) > 1e-300:
            turn = scaled(overlap, 1 / math.sqrt(power(overlap)))
            track.phases[i] *= turn
            for c in range(C):
                Y[i, c] *= turn
    return product(inverse, Y)
