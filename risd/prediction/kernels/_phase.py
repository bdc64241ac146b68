"""Detect users whose reports each have a random phase.

A receiver that is not locked to the base station rotates all of a report by some angle. That does
no harm to a precoder, but it hides the Doppler spectrum. So each report's common phase is estimated
against the forecast and removed. That would blur steady reports, so it waits for a detection.

The detector needs no spectrum. From one report to the next a link rotates by its mean Doppler
frequency, so two gaps in a row show nearly the same rotation, unless the phase is random.
"""

import cmath
import math

from risd.jit import helper
from risd.prediction.kernels._state import Record

#: Two reports that are less coherent than this say nothing about their phases. Few entries are
#: often coherent by chance, so the second number, divided by their count, is added.
_LEAST_COHERENCE, _BY_CHANCE = 0.25, 2.5
#: The square of the angle by which even a still link may vary.
_PHASE_NOISE = 0.003
#: The most that one report counts, and the running means at which removal begins and ends.
_MOST_JITTER, _BEGIN, _END = 8.0, 1.2, 0.5


@helper
def phase_jitter(track: Record, gap: float, overlap: complex, powers: float, entries: int) -> float:
    """Return the square of a link's change of rotation, over what its fading would explain.

    `overlap` is the inner product of its last two reports, and `powers` the sum of their powers.
    The answer is infinite if this link cannot tell.
    """
    rotation, coherence = cmath.phase(overlap), (2 * abs(overlap) / powers) ** 2
    stretch, least, found = gap / track.gap, min(coherence, track.coherence), math.inf
    needed = _LEAST_COHERENCE + _BY_CHANCE / entries
    if 0.6 < stretch < 1.6 and coherence > needed and track.coherence > needed:
        change = (rotation - stretch * track.rotation + math.pi) % (2 * math.pi) - math.pi
        found = change * change / (_PHASE_NOISE + 0.5 * max(1 - least, 0.0) / least)
    track.gap, track.rotation, track.coherence = gap, rotation, coherence
    return found


@helper
def detect_random_phase(user: Record, seen: float) -> bool:
    """Count the least `phase_jitter` of a user's links. Return whether the verdict changed."""
    if seen < math.inf:
        user.phase_jitter += (min(seen, _MOST_JITTER) - user.phase_jitter) / min(
            user.reports + 1, 10
        )
    before = user.has_random_phase
    user.has_random_phase = user.phase_jitter > (_END if before else _BEGIN)
    return bool(user.has_random_phase != before)


@helper
def derotation(overlap: complex) -> complex:
    """Return the unit factor that makes `overlap` real and positive."""
    size = abs(overlap)
    return overlap.conjugate() * (1 / size) if 0 < size < math.inf else 1 + 0j
