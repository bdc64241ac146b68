"""Take in one user's report, and solve the regression."""

import cmath
import math

import numpy as np

from risd.jit import (
    Complex1,
    Complex2,
    Real3,
    add_rows,
    adjoint,
    kernel,
    power,
    product,
    scaled,
    zeros,
)
from risd.tracking.kernels._algebra import array_factor, whitener
from risd.tracking.kernels._state import (
    DEPTH,
    OLDEST,
    PATHS,
    TICKS,
    Beam,
    Beams,
    Places,
    Track,
    covariances,
    distinct_lags,
    noise_shape,
    workspace,
)

#: The noise of a row that holds no report.
_EMPTY = 1e20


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
    lags, indices = distinct_lags(track)
    k, R = zeros(len(lags), 2 + PATHS), zeros(DEPTH, DEPTH)
    for index in range(len(lags)):
        covariances(table, track, lags[index], k[index])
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
            R[i, i] += track.noise[part] * noise_shape(track, i, part)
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
