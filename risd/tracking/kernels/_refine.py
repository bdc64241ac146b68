"""Refine one path's parameters by maximum likelihood."""

import math

import numpy as np

from risd.jit import Complex2, Real3, add_rows, adjoint, kernel, product, scaled, zeros
from risd.tracking.kernels._algebra import array_factor
from risd.tracking.kernels._state import (
    DEPTH,
    KERNELS,
    LINES,
    PARAMETERS,
    Places,
    Track,
    distinct_lags,
    workspace,
)

#: For 16 × 16 elements: the standard deviation of each θ's prior, and its longest step.
_SPREADS = (1e9, 1e9, 0.01, 0.01, 0.008, 0.008, 1e9)
_STEPS = (0.1, 0.1, 0.002, 0.002, 0.001, 0.001, 0.05)
#: A path whose Doppler shift is this near to the strongest's is taken to share its hop to the user.
#: Its prior is then centred on the strongest's rates, curvature and Doppler shift.
_SAME_DOPPLER = 0.1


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

    lags, indices = distinct_lags(track)
    k, mixed, pulls = np.zeros(len(lags)), zeros(DEPTH, DEPTH), np.zeros(DEPTH, np.complex128)
    for index in range(len(lags)):
        for f in range(LINES, KERNELS):
            k[index] += track.weights[2 + p, f] * table[lags[index], 0, f]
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

    x, y = columns / 16, rows / 16
    sizes = (x, y, x, y, x * x, y * y, 1.0)
    main = track.thetas[track.strongest]
    is_echo = p != track.strongest and abs(main[6] - theta[6]) < _SAME_DOPPLER
    gradient, diagonal, step = np.zeros(PARAMETERS), np.zeros(PARAMETERS), np.zeros(PARAMETERS)
    for a in range(PARAMETERS):
        prior, centre = (sizes[a] / _SPREADS[a]) ** 2, 0.0
        if is_echo and a > 1:
            prior, centre = (sizes[a] / _STEPS[a]) ** 2, main[a]
        diagonal[a] = 2 * information[a, a].real + prior + (sizes[a] / _STEPS[a]) ** 2
        gradient[a] = prior * (centre - theta[a])
        for i in range(DEPTH):
            gradient[a] -= 2 * (pulls[i] * z[i, a]).imag
    # Gauss-Seidel iterations solve for the step.
    for _ in range(20):
        for a in range(PARAMETERS):
            rest = gradient[a]
            for b in range(PARAMETERS):
                rest -= 2 * information[a, b].real * step[b] * (a != b)
            step[a] = rest / diagonal[a]
    length = 0.0
    for a in range(PARAMETERS):
        length += (step[a] * sizes[a] / _STEPS[a]) ** 2
    for a in range(PARAMETERS):
        theta[a] += step[a] / math.sqrt(max(length, 1.0))
    for i in range(DEPTH):
        track.z[i, p] = array_factor(theta, place, patterns[i], track.ages[i], work)
