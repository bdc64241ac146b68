"""One user's channel as a Gaussian process over time and patterns.

The last reports are the rows of Y (DEPTH, C). Its columns, which are antennas times delay taps,
are taken as independent draws with the covariance

    R[i, j] = k₀(τ) + k₁(τ) ρ[i, j] + Σ_p k₂₊ₚ(τ) z[i, p] z[j, p]* + δ[i, j] noise[i]

at the lag τ = t[i] − t[j]. The terms are the direct link, a residual at each element, and paths
over the surfaces: ρ is the correlation of two patterns, and z a pattern's array factor for a path.
Each k is a mixture of the kernels in `TABLE`, with one row of `weights`.

Time is counted in periods, the usual gap between the user's reports, and rounded to ticks. That
keeps R positive definite however uneven the gaps are.

At the element x columns and y rows from the middle of its surface, and t periods after the newest
report, a path with the parameters θ has the phase

    (θ₀ + θ₂ t) x + (θ₁ + θ₃ t) y + θ₄ x² + θ₅ y² + θ₆ t

These are two phase slopes, their rates of change, the near field's curvature, and a Doppler shift.
"""

from typing import Annotated, Any

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from risd.jit import Complex1, Complex2, Index1, Real3, helper
from risd.model import Real

DEPTH, PATHS, PARAMETERS = 48, 5, 7
#: Ticks in a period.
TICKS = 32
#: In periods: the age at which a report is dropped, and the reach of a forecast.
OLDEST, FURTHEST = 96, 32
#: Doppler lines, evenly spread over one report rate, and the coherence time of each, in periods.
LINES, _LINE_COHERENCE = 64, 25.0
#: The coherence times of the Gaussian kernels at zero Doppler. A path has only these.
_COHERENCES = (4.0, 12.0, 36.0, 300.0)
KERNELS = LINES + len(_COHERENCES)
#: (KERNELS,) in radians for each period.
DOPPLERS = np.append(2 * np.pi * np.fft.fftfreq(LINES), np.zeros(len(_COHERENCES)))


def _tabulate() -> Real:
    lags = np.arange((OLDEST + FURTHEST) * TICKS + 1)[:, None] / TICKS
    coherences = np.append(np.full(LINES, _LINE_COHERENCE), _COHERENCES)
    values = np.exp(1j * DOPPLERS * lags - 0.5 * (lags / coherences) ** 2)
    return np.stack([values.real, values.imag], axis=1)


#: (lags in ticks, 2, KERNELS) real and imaginary parts.
TABLE = _tabulate()

#: A row of every array is a report, in a ring.
TRACK = np.dtype(
    [
        ("reports", np.int64),
        ("newest", np.int64),
        # Each report's time from the newest, which is not positive, and that in ticks.
        ("ages", np.float64, DEPTH),
        ("ticks", np.int64, DEPTH),
        # A row that holds no report has a power of 0.
        ("powers", np.float64, DEPTH),
        # The unit factor by which each report has been turned.
        ("phases", np.complex128, DEPTH),
        ("overlaps", np.complex128, (DEPTH, DEPTH)),
        ("z", np.complex128, (DEPTH, PATHS)),
        ("inverse", np.complex128, (DEPTH, DEPTH)),
        # noise[i] = noise₀ + powers[i] (noise₁ + noise₂ (ages[i] / DEPTH)²)
        ("noise", np.float64, 3),
        ("weights", np.float64, (2 + PATHS, KERNELS)),
        # The paths in use, and for each: θ, its surface, its power, and the report that added it.
        ("paths", np.int64),
        ("thetas", np.float64, (PATHS, PARAMETERS)),
        ("surfaces", np.int64, PATHS),
        ("gains", np.float64, PATHS),
        ("added", np.int64, PATHS),
        ("strongest", np.int64),
        # The likeliest path that the model lacks: its direction on the grid, its Doppler shift,
        # its power, and its log-likelihood ratio.
        ("candidate", np.int64),
        ("candidate_doppler", np.float64),
        ("candidate_gain", np.float64),
        ("candidate_score", np.float64),
    ],
    align=True,
)

#: A direction on the grid over all surfaces: its surface, and its phase slopes across and down.
DIRECTION = np.dtype([("surface", np.int64), ("across", np.float64), ("down", np.float64)])

#: One element of an array of `TRACK`. Compiled code reads its fields as attributes.
Record = Any
#: An array of one `TRACK`.
Track = Annotated[NDArray[np.void], numba.typeof(np.zeros(1, TRACK))]
Directions = Annotated[NDArray[np.void], numba.typeof(np.zeros(1, DIRECTION))]
#: (surfaces, 3) each one's first element, rows and columns.
Places = Annotated[NDArray[np.int64], types.int64[:, ::1]]
#: (3, directions) a pattern's array factors on the grid: real part, imaginary part and size.
Beam = Annotated[NDArray[np.float32], types.float32[:, ::1]]
#: (DEPTH, 3, directions) the same for each report.
Beams = Annotated[NDArray[np.float32], types.float32[:, :, ::1]]


@helper
def covariances(table: Real3, track: Record, lag: int, out: Complex1) -> None:
    """Set `out` to each term's k at a `lag` in ticks, of either sign."""
    row = min(abs(lag), len(table) - 1)
    for term in range(2):
        re = im = 0.0
        for f in range(KERNELS):
            re += track.weights[term, f] * table[row, 0, f]
            im += track.weights[term, f] * table[row, 1, f]
        out[term] = complex(re, im if lag > 0 else -im)
    for term in range(2, 2 + track.paths):
        re = 0.0
        for f in range(LINES, KERNELS):
            re += track.weights[term, f] * table[row, 0, f]
        out[term] = re


@helper
def workspace(places: Places) -> Complex2:
    """Return the `work` of `waves` and `array_factor`."""
    longest = 1
    for s in range(len(places)):
        longest = max(longest, places[s, 1], places[s, 2])
    return np.zeros((3, longest), np.complex128)


@helper
def relevance(table: Real3, track: Record, i: int) -> float:
    """Return how far report i tells of a path's present gain, by the coherence of a line."""
    return float(table[-track.ticks[i], 0, 0]) if track.powers[i] > 0 else 0.0


@helper
def noise_shape(track: Record, i: int, part: int) -> float:
    """Return the factor of `track.noise[part]` in the noise of report i."""
    if part == 0:
        return 1.0
    return float(track.powers[i] * (1.0 if part == 1 else (track.ages[i] / DEPTH) ** 2))


@helper
def distinct_lags(track: Record) -> tuple[Index1, Index1]:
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
