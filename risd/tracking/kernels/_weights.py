"""Fit the weights of the covariance, and add and drop paths."""

import cmath

import numpy as np

from risd.jit import Complex2, Real3, adjoint, helper, kernel, product, scaled
from risd.tracking.kernels._state import (
    DEPTH,
    KERNELS,
    LINES,
    PARAMETERS,
    PATHS,
    Beams,
    Directions,
    Record,
    Track,
    distinct_lags,
    noise_shape,
)

#: How a new path's power is shared among its kernels.
_FIRST_SHARES = (0.02, 0.2, 0.5, 0.28)
#: A path is dropped under this many effective degrees of freedom, tr(R⁻¹ K).
_LEAST_FREEDOM = 0.4
#: Degrees of freedom for which a path's weights stand, so that a weak path is not lost by chance.
_INERTIA = 2.0
#: The spectra shrink by this factor in each step, since a flat one would take the noise's place.
_SHRINKAGE = 0.97
#: No weight falls under this share of its term, from where it could not grow again in time.
_FLOOR = 1e-4
#: Each line leaks this share into each neighbour, so that it can follow a drifting Doppler shift.
_LEAK = 0.02
#: The least residual against the paths' power. With none, false paths would explain everything.
_LEAST_RESIDUAL = 0.1
#: The least steady noise, against the variance of the newest report given the others.
_LEAST_NOISE = 0.03
#: Noise that grows with a report's own power fits any report, so it is limited.
_MOST_NOISE = (1e20, 0.01, 0.1)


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


@kernel
def reweight(table: Real3, tracks: Track, alpha: Complex2) -> None:
    """Take one multiplicative step towards the likeliest weights and noise.

    Each is multiplied by the power that the reports show in its ∂R, tr(α αᴴ ∂R) / C, over the power
    that R expects there, tr(R⁻¹ ∂R). A path that explains too little is dropped.
    """
    track, C = tracks[0], alpha.shape[1]
    terms, (lags, indices) = 2 + track.paths, distinct_lags(track)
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

    poorest, least = -1, _LEAST_FREEDOM
    for term in range(terms):
        first, scores = 0 if term < 2 else LINES, np.zeros((2, KERNELS))
        for index in range(len(lags)):
            lag = lags[index]
            for side in range(2):
                x = sums[index, term, side]
                for f in range(np.uint64(first), np.uint64(KERNELS)):
                    scores[side, f] += x.real * table[lag, 0, f] + x.imag * table[lag, 1, f]
        weights, total, freedom = track.weights[term], 0.0, 0.0
        for f in range(first, KERNELS):
            total, freedom = total + weights[f], freedom + weights[f] * scores[1, f]
        for f in range(first, KERNELS):
            inertia = 1e-300 + (_INERTIA / total if term > 1 else 0.0)
            ratio = (scores[0, f] + inertia) / (max(scores[1, f], 0.0) + inertia)
            weights[f] *= max(0.2, min(ratio, 5.0)) * (_SHRINKAGE if term < 2 else 1.0)
        floor = _FLOOR * total if term > 1 else (_FLOOR * total + 1e-3 * track.noise[0]) / LINES
        if term < 2:
            before, wrapped = weights[LINES - 1], weights[0]
            for f in range(LINES):
                after = weights[f + 1] if f + 1 < LINES else wrapped
                weights[f], before = (
                    weights[f] + _LEAK * (before + after - 2 * weights[f]),
                    weights[f],
                )
        elif freedom < least:
            poorest, least = term - 2, freedom
        for f in range(first, KERNELS):
            weights[f] = max(weights[f], floor)
        if term > 1:
            track.gains[term - 2] = total

    by_paths = residual = 0.0
    for p in range(track.paths):
        by_paths += track.gains[p]
    for f in range(KERNELS):
        residual += track.weights[1, f]
    for f in range(KERNELS):
        track.weights[1, f] *= max(1.0, _LEAST_RESIDUAL * by_paths / residual)

    newest = track.inverse[track.newest, track.newest].real
    for part in range(3):
        seen = wanted = 1e-300
        for i in range(DEPTH):
            seen += noise_shape(track, i, part) * outer[i, i].real / C
            wanted += noise_shape(track, i, part) * track.inverse[i, i].real
        noise = track.noise[part] * max(0.5, min(seen / wanted, 2.0))
        lowest = _LEAST_NOISE / newest + 1e-7 * track.powers[track.newest] if part == 0 else 1e-5
        track.noise[part] = max(lowest, min(noise, _MOST_NOISE[part]))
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
