"""Look for a path that one user's model lacks, on a grid of directions.

Two detectors propose a direction. One is a matched filter on α at one Doppler shift. The other
correlates the reports' amplitudes with those of the array factors, which is phase retrieval of one
path. A generalised likelihood ratio test then scores each against the candidate so far.
"""

import cmath
import math

import numpy as np

from risd.jit import Complex2, Real1, Real3, helper, kernel
from risd.tracking.kernels._algebra import adjoint, power, product, scaled, whitener, zeros
from risd.tracking.kernels._state import DEPTH, DOPPLERS, LINES, Beams, Record, Track


@helper
def _match_coherently(
    track: Record, beams: Beams, taper: Real1, doppler: float, white: Complex2
) -> int:
    """Return where the filter's output is highest, over its variance if reports were unrelated."""
    G = beams.shape[2]
    sums = np.zeros((4, G), np.float32)
    turns = np.zeros(DEPTH, np.complex128)
    for i in range(DEPTH):
        turns[i] = cmath.rect(taper[i], -doppler * track.ages[i])
        a = np.float32(track.inverse[i, i].real * taper[i] * taper[i])
        for g in range(G):
            sums[3, g] += a * beams[i, 2, g] * beams[i, 2, g]
    for c in range(len(white)):
        for i in range(DEPTH):
            x = white[c, i].conjugate() * turns[i]
            a, b = np.float32(x.real), np.float32(x.imag)
            for g in range(G):
                sums[0, g] += beams[i, 0, g] * a + beams[i, 1, g] * b
                sums[1, g] += beams[i, 0, g] * b - beams[i, 1, g] * a
        for g in range(G):
            sums[2, g] += sums[0, g] * sums[0, g] + sums[1, g] * sums[1, g]
            sums[0, g] = sums[1, g] = 0
    best, peak = 0, 0.0
    for g in range(G):
        if sums[2, g] > peak * sums[3, g] and sums[3, g] > 0:
            best, peak = g, sums[2, g] / sums[3, g]
    return best


@helper
def _match_amplitudes(track: Record, beams: Beams, taper: Real1) -> tuple[int, float]:
    """Return where |z| correlates best with the reports' amplitudes, and its score."""
    G, total, squares, mean, spread = beams.shape[2], 0.0, 0.0, 0.0, 1e-300
    for i in range(DEPTH):
        total, squares = total + taper[i], squares + taper[i] * taper[i]
        mean += taper[i] * math.sqrt(track.powers[i])
    sums = np.zeros((3, G), np.float32)
    for i in range(DEPTH):
        centred = math.sqrt(track.powers[i]) - mean / total
        a, b = np.float32(taper[i] / total), np.float32(taper[i] / total * centred)
        spread += b * centred
        for g in range(G):
            sums[0, g] += a * beams[i, 2, g]
            sums[1, g] += a * beams[i, 2, g] * beams[i, 2, g]
            sums[2, g] += b * beams[i, 2, g]
    best, peak = 0, 0.0
    for g in range(G):
        variance, mixed = sums[1, g] - sums[0, g] * sums[0, g], np.float64(sums[2, g])
        if mixed > 0 and variance > 1e-4 * sums[1, g] and mixed * mixed > peak * variance:
            best, peak = g, mixed * mixed / variance
    return best, -0.5 * total * total / squares * math.log(max(1 - peak / spread, 1e-3))


@kernel
def search(
    table: Real3,
    tracks: Track,
    beams: Beams,
    Y: Complex2,
    alpha: Complex2,
    loading: float,
    draw: float,
    is_coherent: bool,
) -> tuple[int, float]:
    """Update the candidate. `draw`, from 0 to 1, picks the matched filter's Doppler shift."""
    track, C, count = tracks[0], Y.shape[1], 0
    T = track.tune
    taper = np.zeros(DEPTH)
    for i in range(DEPTH):
        if track.powers[i] > 0:
            taper[i], count = table[-track.ticks[i], 0, 0], count + 1

    # What the model misses lies mostly along one response of the antennas, so whiten the columns.
    spread, trace = product(adjoint(Y), alpha), 0.0
    for c in range(C):
        trace += spread[c, c].real
    loading = loading * trace + 1e-100
    for c in range(C):
        spread[c, c] += loading
    root = whitener(spread)
    white, shrunk, mean, squares = (
        product(root, adjoint(alpha)),
        product(root, adjoint(root)),
        1e-9,
        1e-30,
    )
    for a in range(C):
        mean += 1 - loading * shrunk[a, a].real
        for b in range(C):
            squares += power((a == b) - scaled(shrunk[a, b], loading))
    # Satterthwaite's approximation to the degrees of freedom of a sum over the columns.
    freedom = mean * mean / squares

    proposals, amplitude_score = np.full(3, -1), 0.0
    proposals[0] = track.candidate
    proposals[1], amplitude_score = _match_amplitudes(track, beams, taper)
    if is_coherent:
        if track.paths and draw < T[17]:
            doppler = track.thetas[track.strongest, 6]
        else:
            odds, line = np.zeros(LINES), 0
            for f in range(LINES):
                odds[f] = odds[f - 1] + math.sqrt(track.weights[0, f] + track.weights[1, f])
            while odds[line] < (draw * 64 % 1) * odds[LINES - 1]:
                line += 1
            doppler = DOPPLERS[line]
        proposals[2] = _match_coherently(track, beams, taper, doppler, white)

    track.candidate, track.candidate_score = -1, 0.0
    for g in proposals:
        if g < 0:
            continue
        spectrum, lines = np.zeros(LINES), np.zeros((2, LINES))
        for c in range(C):
            for i in range(DEPTH):
                x = white[c, i] * complex(beams[i, 0, g], beams[i, 1, g]) * (track.powers[i] > 0)
                lag = -track.ticks[i]
                for f in range(LINES):
                    lines[0, f] += x.real * table[lag, 0, f] + x.imag * table[lag, 1, f]
                    lines[1, f] += x.imag * table[lag, 0, f] - x.real * table[lag, 1, f]
            for f in range(LINES):
                spectrum[f] += lines[0, f] * lines[0, f] + lines[1, f] * lines[1, f]
                lines[0, f] = lines[1, f] = 0
        line = 0
        for f in range(LINES):
            line = f if spectrum[f] > spectrum[line] else line
        z = zeros(1, DEPTH)
        for i in range(DEPTH):
            turn = cmath.rect(taper[i], DOPPLERS[line] * track.ages[i])
            z[0, i] = (complex(beams[i, 0, g], beams[i, 1, g]) * turn).conjugate()
        variance = product(product(z, track.inverse[:]), adjoint(z))[0, 0].real + 1e-300
        ratio = -count * math.log(max(1 - spectrum[line] / variance, 1e-3)) / mean
        score = freedom * (ratio - 1 - math.log(ratio)) if ratio > 1 else 0.0
        if score > track.candidate_score:
            output, shown = product(z, alpha), 0.0
            for c in range(C):
                shown += power(output[0, c]) / (C * variance)
            track.candidate, track.candidate_score = g, score
            track.candidate_doppler = DOPPLERS[line]
            track.candidate_gain = max(shown - 1, 1.0) / variance
    return proposals[1], amplitude_score
