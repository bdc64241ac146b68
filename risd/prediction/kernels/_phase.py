"""Notice users whose reports each come with a phase of their own.

A receiver that is not locked to the base station turns all of a report by some angle. That does
no harm to a precoder, but it hides the Doppler spectrum, so such reports are turned onto their
forecasts. Doing that to steady reports would blur them, so a user must first be seen to jump.

The test needs no spectrum. From one report to the next a link rotates by its mean Doppler
frequency, so two gaps in a row show nearly the same rotation, unless the phase jumps.
"""

import cmath
import math

import numpy as np

from risd.jit import helper
from risd.model import Real
from risd.prediction.kernels._state import Links, Record, row

#: Two reports that are less alike than this say nothing about their phases. Few entries are
#: often alike by chance, so the second number, divided by their count, is added.
_LEAST_LIKENESS, _BY_CHANCE = 0.25, 2.5
#: The square of the angle by which even a still link may wobble.
_WOBBLE = 0.003
#: How many of the newest reports have their phases estimated again with each one that comes.
_REALIGNED = 12
#: The most that one report counts, and the running means at which turning begins and ends.
_MOST_JITTER, _JUMPS, _STEADY = 8.0, 1.2, 0.5


@helper
def jitter(track: Record, gap: float, overlap: complex, powers: float, entries: int) -> float:
    """Return the square of a link's change of rotation, over what its fading would explain.

    `overlap` is the inner product of its last two reports, and `powers` the sum of their powers.
    The answer is infinite if this link cannot tell.
    """
    rotation, likeness = cmath.phase(overlap), (2 * abs(overlap) / powers) ** 2
    stretch, least, found = gap / track.gap, min(likeness, track.likeness), math.inf
    needed = _LEAST_LIKENESS + _BY_CHANCE / entries
    if 0.6 < stretch < 1.6 and likeness > needed and track.likeness > needed:
        change = (rotation - stretch * track.rotation + math.pi) % (2 * math.pi) - math.pi
        found = change * change / (_WOBBLE + 0.5 * max(1 - least, 0.0) / least)
    track.gap, track.rotation, track.likeness = gap, rotation, likeness
    return found


@helper
def changes_habit(user: Record, seen: float) -> bool:
    """Count the least `jitter` of a user's links. Return whether that changed `user.jumps`."""
    if seen < math.inf:
        user.jitter += (min(seen, _MOST_JITTER) - user.jitter) / min(user.reports + 1, 10)
    before = user.jumps
    user.jumps = user.jitter > (_STEADY if before else _JUMPS)
    return bool(user.jumps != before)


@helper
def undoing(overlap: complex) -> complex:
    """Return the unit factor that makes `overlap` real and positive."""
    size = abs(overlap)
    return overlap.conjugate() * (1 / size) if 0 < size < math.inf else 1 + 0j


@helper
def _add_misfit(links: Links, slot: int, curvature: Real, slope: Real) -> None:
    """Add how Σ yᴴ R⁻¹ y, over the entries y of a track, changes with its reports' phases.

    The newest report has the last place. The curvature is that of Gauss and Newton.
    """
    track, history = links.tracks[slot], links.history[slot]
    n, depth, T, products = track.count, len(history), track.whitener, track.products
    newest = row(track, depth, n - 1)
    # The first report's product with itself waits for the second.
    for b in range(newest if n > 2 else 0, newest + 1 if n else 0):
        for i in range(n):
            a = row(track, depth, i)
            p, q, re, im = history[a], history[b], 0.0, 0.0
            for e in range(history.shape[2]):
                w, x = np.float64(p[0, e]), np.float64(p[1, e])
                y, z = np.float64(q[0, e]), np.float64(q[1, e])
                re, im = re + w * y + x * z, im + w * z - x * y
            products[a, b], products[b, a] = complex(re, im), complex(re, -im)

    inverse, first = np.empty(n, np.complex128), len(slope) - n
    for i in range(max(-first, 0), n):
        for j in range(i + 1):
            inverse[j] = 0
        for k in range(i, n):
            factor = T[k, i].conjugate()
            for j in range(i + 1):
                inverse[j] += factor * T[k, j]
        a, turn = row(track, depth, i), track.turns[i].conjugate()
        for j in range(i + 1):
            term = inverse[j] * turn * track.turns[j] * products[a, row(track, depth, j)]
            slope[first + i] += term.imag
            if first + j >= 0:
                curvature[first + i, first + j] += term.real
                slope[first + j] -= term.imag


@helper
def _solve(A: Real, x: Real) -> None:
    """Replace x by A⁻¹x, given the lower triangle of a positive definite A, which is lost."""
    n = len(x)
    for i in range(n):
        for j in range(i + 1):
            total = A[i, j]
            for k in range(j):
                total -= A[i, k] * A[j, k]
            A[i, j] = total * A[j, j] if j < i else 1 / math.sqrt(max(total, 1e-13 * A[i, i]))
        for k in range(i):
            x[i] -= A[i, k] * x[k]
        x[i] *= A[i, i]
    for i in range(n - 1, -1, -1):
        x[i] *= A[i, i]
        for k in range(i):
            x[k] -= A[i, k] * x[i]


@helper
def realign(reflected: Links, direct: Links, slot: int) -> None:
    """Take one step towards the likeliest phases of the newest reports.

    Each report was turned onto a forecast made from those before it. Left at that, the small
    errors of those turns feed on each other and grow.
    """
    r, d = reflected.tracks[slot], direct.tracks[slot]
    n = min(max(r.count, d.count), _REALIGNED)
    curvature, angles = np.zeros((n, n)), np.zeros(n)
    _add_misfit(reflected, slot, curvature, angles)
    _add_misfit(direct, slot, curvature, angles)
    _solve(curvature, angles)
    # The newest report keeps its phase, so all the others take up its step.
    turn = 1 + 0j
    for back in range(1, max(r.count, d.count)):
        if back <= n:
            angle = angles[n - 1] - (angles[n - 1 - back] if back < n else 0.0)
            turn = cmath.rect(1.0, angle) if abs(angle) < math.pi else 1 + 0j
        for track in (r, d):
            if back < track.count:
                track.turns[track.count - 1 - back] *= turn
