"""What is remembered of each user, in arrays that the kernels share."""

from typing import Annotated, Any, NamedTuple

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from risd.jit import helper
from risd.model import Complex, Mask, Real

#: The most reports that a track holds. Every depth is a power of two.
DEPTH = 32
#: Doppler frequencies, evenly spaced over one report rate and centred on zero. A power of two.
GRID = 128

#: Powers are those of one entry, in units of `scale` squared.
TRACK = np.dtype(
    [
        # Reports held, the row of the oldest, and reports since the track began.
        ("count", np.int64),
        ("first", np.int64),
        ("age", np.int64),
        # Reports until the next fit, and an offset that keeps users from all fitting at once.
        ("wait", np.int64),
        ("stagger", np.int64),
        ("is_surprised", np.bool_),
        # Whether the user's other link has turned out to be beyond forecasting.
        ("is_in_doubt", np.bool_),
        ("scale", np.float64),
        ("power", np.float64),
        # The usual time between reports, which is the unit of the grid.
        ("period", np.float64),
        ("noise", np.float64),
        # Running means: the errors of the forecast and of the last report, as shares of the
        # power, and the forecast's error over the one that it expected.
        ("forecast_error", np.float64),
        ("hold_error", np.float64),
        ("calibration", np.float64),
        # How the link changed between its last two reports: see `_phase`.
        ("gap", np.float64),
        ("rotation", np.float64),
        ("likeness", np.float64),
        ("spectrum", np.float64, GRID),
        # For each report held, oldest first: its time, and the factor that brings it into the
        # phase of the newest.
        ("times", np.float64, DEPTH),
        ("turns", np.complex128, DEPTH),
        # The lower triangle T for which T R Tᴴ = I, where R is the covariance of the reports.
        ("whitener", np.complex128, (DEPTH, DEPTH)),
        # Only while the phase jumps: Σ x_a* x_b over the entries of rows a and b of the history.
        ("products", np.complex128, (DEPTH, DEPTH)),
    ],
    align=True,
)

USER = np.dtype(
    [
        ("time", np.float64),
        ("reports", np.int64),
        ("jitter", np.float64),
        ("jumps", np.bool_),
        ("was_late", np.bool_),
    ],
    align=True,
)

#: One element of an array of `TRACK` or of `USER`. Compiled code reads its fields as attributes.
Record = Any
Single = NDArray[np.float32]


class Links(NamedTuple):
    """One kind of link, reflected or direct, with a slot for each user on the first axis."""

    tracks: NDArray[np.void]
    #: (slots, entries) the newest report, as it came.
    latest: Complex
    #: (slots, depth, 2, entries) a ring of reports, in real and imaginary parts over `scale`.
    history: Single
    #: (slots, entries) the running mean power of each entry.
    strength: Single

    @classmethod
    def empty(cls, slots: int, depth: int, entries: int) -> "Links":
        return cls(
            np.zeros(slots, TRACK),
            np.zeros((slots, entries), np.complex128),
            np.zeros((slots, depth, 2, entries), np.float32),
            np.zeros((slots, entries), np.float32),
        )


AnyLinks = Annotated[Links, numba.typeof(Links.empty(1, 1, 1))]
Users = Annotated[NDArray[np.void], numba.typeof(np.zeros(1, USER))]
Slots = Annotated[NDArray[np.int64], types.int64[::1]]
Flags = Annotated[Mask, types.boolean[::1]]
Real2 = Annotated[Real, types.float64[:, ::1]]
#: (outer, K, inner) a link of K users, whose entries lie on both sides of the users' axis.
Given = Annotated[Complex, types.complex128[:, :, ::1].copy(readonly=True)]
#: (J, outer, K, inner) the same at J times.
Wanted = Annotated[Complex, types.complex128[:, :, :, ::1]]


@helper
def power(x: complex) -> float:
    """Return |x|²."""
    return x.real * x.real + x.imag * x.imag


@helper
def row(track: Record, depth: int, index: int) -> int:
    """Return the row of the history that holds report `index`, counted from the oldest."""
    return int((track.first + index) & (depth - 1))
