"""Look for a path that one user's model lacks, on a grid of directions.

Two detectors propose a direction. One is a matched filter on α at one Doppler shift. The other
correlates the reports' amplitudes with those of the array factors, which is phase retrieval of one
path. A generalised likelihood ratio test then scores each against the candidate so far.
"""

import cmath
import math

import numpy as np

from risd.jit import Complex2, Real1, Real3, adjoint, helper, kernel, power, product, scaled, zeros
from risd.tracking.kernels._algebra import whitener
from risd.tracking.kernels._state import DEPTH, DOPPLERS, LINES, Beams, Record, Track, relevance

#: This share of the filters is at the strongest path's Doppler shift, which echoes between the base
#: station and the surface have too. The others are drawn from the spectra.
_ECHO_SEARCHES = 0.4


@helper
def _match_coherently(
    track: Record, beams: Beams, taper: Real1, doppler: float, white: Complex2
) -> int:
    """Return where the filter's output is highest, over its variance if reports were unrelated."""
    (C, _), G = white.shape, beams.shape[2]
    sums, variances = np.zeros((C, 2, G), np.float32), np.zeros(G, np.float32)
    for i in range(DEPTH):
        turn = cmath.rect(taper[i], -doppler * track.ages[i])
        a = np.float32(track.inverse[i, i].real * taper[i] * taper[i])
        for g in range(G):
            variances[g] += a * (beams[i, 0, g] * beams[i, 0, g] + beams[i, 1, g] * beams[i, 1, g])
        for c in range(C):
            x = white[c, i].conjugate() * turn
            a, b = np.float32(x.real), np.float32(x.imag)
            for g in range(G):
                p, q = beams[i, 0, g], beams[i, 1, g]
                sums[c, 0, g] += p * a + q * b
                sums[c, 1, g] += p * b - q * a
    best, peak = 0, 0.0
    for g in range(G):
        output = 0.0
        for c in range(C):
            output += sums[c, 0, g] * sums[c, 0, g] + sums[c, 1, g] * sums[c, 1, g]
        if output > peak * variances[g] and variances[g] > 0:
            best, peak = g, output / variances[g]
    return best


@helper
def _match_amplitudes(track: Record, beams: Beams, taper: Real1) -> int:
    """Return where |z| correlates best with the reports' amplitudes."""
    G, total, mean = beams.shape[2], 0.0, 0.0
    for i in range(DEPTH):
        total += taper[i]
        mean += taper[i] * math.sqrt(track.powers[i])
    sums = np.zeros((3, G), np.float32)
    for i in range(DEPTH):
        centred = math.sqrt(track.powers[i]) - mean / total
        a, b = np.float32(taper[i] / total), np.float32(taper[i] / total * centred)
        for g in range(G):
            sums[0, g] += a * beams[i, 2, g]
            sums[1, g] += a * beams[i, 2, g] * beams[i, 2, g]
            sums[2, g] += b * beams[i, 2, g]
    best, peak = 0, 0.0
    for g in range(G):
        variance, mixed = sums[1, g] - sums[0, g] * sums[0, g], np.float64(sums[2, g])
        if mixed > 0 and variance > 1e-4 * sums[1, g] and mixed * mixed > peak * variance:
            best, peak = g, mixed * mixed / variance
    return best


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
) -> int:
    """Update the candidate, and return the direction that the amplitudes propose.

    Args:
        loading: the diagonal loading with which the columns are whitened, as a share of their
            trace. Whitening brings out a weak path beside a strong one, and hides a lone one.
        draw: from 0 to 1, picks the matched filter's Doppler shift.
        is_coherent: whether to run that filter.
    """
    track, C, count = tracks[0], Y.shape[1], 0
    taper = np.zeros(DEPTH)
    for i in range(DEPTH):
        taper[i], count = relevance(table, track, i), count + (track.powers[i] > 0)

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

    proposals = np.full(3, -1)
    proposals[0] = track.candidate
    proposals[1] = _match_amplitudes(track, beams, taper)
    if is_coherent:
        if track.paths and draw < _ECHO_SEARCHES:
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
    return int(proposals[1])
