"""The posterior of one user's channel, given α = R⁻¹ Y."""

import numpy as np

from risd.jit import (
    Complex1,
    Complex2,
    Complex3,
    Complex4,
    Real1,
    Real3,
    add_rows,
    kernel,
    product,
    scaled,
    zeros,
)
from risd.tracking.kernels._algebra import array_factor, waves
from risd.tracking.kernels._state import (
    DEPTH,
    FURTHEST,
    PATHS,
    TICKS,
    Places,
    Track,
    covariances,
    workspace,
)


@kernel
def predict(
    table: Real3,
    places: Places,
    tracks: Track,
    patterns: Complex2,
    alpha: Complex2,
    phi: Complex1,
    ahead: Real1,
) -> tuple[Complex2, Real1, Complex1]:
    """Return the mean (J, C) and variance (J,) under `phi`, at J periods `ahead` of the newest.

    The third result (DEPTH + 1,) is the correlation of `phi` with each report's pattern, and then
    with itself.
    """
    track, J, work = tracks[0], len(ahead), workspace(places)
    overlaps = np.zeros(DEPTH + 1, np.complex128)
    x, y, rows = phi.view(np.float64), np.zeros(2 * len(phi)), patterns.view(np.float64)
    for e in range(len(phi)):
        y[2 * e], y[2 * e + 1] = phi[e].imag, -phi[e].real
        overlaps[DEPTH] += phi[e] * phi[e].conjugate()
    for i in range(DEPTH):
        re = im = 0.0
        for e in range(len(x)):
            re += x[e] * rows[i, e]
            im += y[e] * rows[i, e]
        overlaps[i] = complex(re, im)

    r, variances = zeros(J, DEPTH), np.zeros(J)
    k, z = np.zeros(2 + PATHS, np.complex128), np.zeros(PATHS, np.complex128)
    for j in range(J):
        t = max(-FURTHEST, min(ahead[j], FURTHEST))
        for p in range(track.paths):
            z[p] = array_factor(track.thetas[p], places[track.surfaces[p]], phi, t, work)
        for i in range(DEPTH + 1):
            covariances(table, track, round(t * TICKS) - track.ticks[i] if i < DEPTH else 0, k)
            total = k[0] + k[1] * overlaps[i]
            for p in range(track.paths):
                total += k[2 + p] * z[p] * (track.z[i, p] if i < DEPTH else z[p]).conjugate()
            if i < DEPTH:
                r[j, i] = total
            else:
                variances[j] = total.real
    gains = product(r, track.inverse[:])
    for j in range(J):
        for i in range(DEPTH):
            variances[j] -= (gains[j, i] * r[j, i].conjugate()).real
        variances[j] = max(variances[j], 0.0)
    return product(r, alpha), variances, overlaps


@kernel
def fill_links(
    table: Real3,
    places: Places,
    tracks: Track,
    patterns: Complex2,
    alpha: Complex2,
    ahead: float,
    scales: Real1,
    user: int,
    cascade: Complex4,
    h_d: Complex3,
) -> None:
    """Set one user's part of `cascade` (S, K, N, M) and of `h_d` (S, M, K) to their means.

    `alpha` (DEPTH, S · M) has a column for each subcarrier and antenna, and the two `scales`
    multiply the two results.
    """
    track, (S, _, N, M), work = tracks[0], cascade.shape, workspace(places)
    t, k = max(-FURTHEST, min(ahead, FURTHEST)), np.zeros(2 + PATHS, np.complex128)
    # The patterns enter conjugated, so the cascade is summed as its conjugate.
    terms, residuals = zeros(1 + PATHS, DEPTH), zeros(S * M, DEPTH)
    for i in range(DEPTH):
        covariances(table, track, round(t * TICKS) - track.ticks[i], k)
        terms[PATHS, i] = k[0]
        for p in range(track.paths):
            terms[p, i] = k[2 + p] * track.z[i, p].conjugate()
        for c in range(S * M):
            residuals[c, i] = (k[1] * alpha[i, c]).conjugate()
    means, summed = product(terms, alpha), product(residuals, patterns)
    gains, responses = zeros(S * M, PATHS), zeros(PATHS, N)
    for p in range(track.paths):
        place = places[track.surfaces[p]]
        waves(track.thetas[p], place, t, work)
        for row in range(place[1]):
            for column in range(place[2]):
                element = np.uint64(place[0] + row * place[2] + column)
                responses[p, element] = (work[0, row] * work[1, column]).conjugate()
        for c in range(S * M):
            gains[c, p] = means[p, c].conjugate()
    for c in range(S * M):
        add_rows(summed, gains, responses, c, (0, track.paths), (0, N), 1.0)
        s, m = np.uint64(c // M), np.uint64(c % M)
        h_d[s, m, user] = scaled(means[PATHS, c].conjugate(), scales[1])
        for e in range(N):
            cascade[s, np.uint64(user), e, m] = scaled(summed[c, e].conjugate(), scales[0])
