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
#: The least power in the spectrum, as a share of the noise, so that a new path can grow from it.
FLOOR = 0.02
#: Reports with a larger white share are taken to be unrelated or too far apart, rather than noisy.
MOST_WHITE = 0.15
#: How many reports' gains set the level of a forecast, where each has a gain of its own.
LEVELS = 5

#: Powers are those of one entry, in units of `scale` squared.
TRACK = np.dtype(
    [
        # Reports kept, the row of the oldest, and reports since the track began.
        ("count", np.int64),
        ("first", np.int64),
        ("age", np.int64),
        # Reports until the next fit, and an offset that keeps users from all fitting at once.
        ("wait", np.int64),
        ("stagger", np.int64),
        # The first entry that has more than noise, and one past the last.
        ("low", np.int64),
        ("high", np.int64),
        # Whether a forecast has missed by far more than expected, since the last fit.
        ("has_missed", np.bool_),
        ("is_other_link_unpredictable", np.bool_),
        ("may_be_aliased", np.bool_),
        ("scale", np.float64),
        ("power", np.float64),
        # The factor from the newest report's gain to the usual one.
        ("level", np.float64),
        # The factor on the noise of the newest report, which is above 1 if its gain was low.
        ("noise_factor", np.float64),
        # The usual time between reports, which is the unit of the grid, and the user's frequency
        # offset in Hz, which is its centre.
        ("period", np.float64),
        ("frequency", np.float64),
        ("noise", np.float64),
        # Running means, as shares of the power: the errors of the forecast, of the last report,
        # and of the last report at the best common phase. Then the forecast's error over the
        # one that it expected.
        ("forecast_error", np.float64),
        ("hold_error", np.float64),
        ("aligned_hold_error", np.float64),
        ("calibration", np.float64),
        # How the link changed between its last two reports: see `_phase`.
        ("gap", np.float64),
        ("rotation", np.float64),
        ("coherence", np.float64),
        ("spectrum", np.float64, GRID),
        # For each report kept, oldest first: its time, its `noise_factor`, and the factor that
        # brings it into the phase and gain of the newest.
        ("times", np.float64, DEPTH),
        ("noise_factors", np.float64, DEPTH),
        ("turns", np.complex128, DEPTH),
        # The lower triangle T for which T R Tᴴ = I, where R is the covariance of the reports.
        # Each row has its real and then its imaginary part, and zeros above the diagonal.
        ("whitener", np.float64, (DEPTH, 2, DEPTH)),
        # Only for `_realignment`: Σ x_a* x_b over the entries of row a and an older row b,
        # and the `age` at which they were last complete.
        ("products_age", np.int64),
        ("products", np.complex128, (DEPTH, DEPTH)),
    ],
    align=True,
)

#: The detector of a gain or a delay that differs from report to report: see `_gain_and_delay`.
JITTER = np.dtype(
    [
        ("bias", np.float64),
        ("change", np.float64),
        ("evidence", np.float64),
        ("unremoved", np.float64),
        ("is_present", np.bool_),
    ],
    align=True,
)

USER = np.dtype(
    [
        ("time", np.float64),
        ("reports", np.int64),
        # How often the newest estimate has been sent again, and how many times the one before came.
        ("repeats", np.int64),
        ("last_run", np.int64),
        ("phase_jitter", np.float64),
        ("has_random_phase", np.bool_),
        ("was_late", np.bool_),
        ("gain_jitter", JITTER),
        ("delay_jitter", JITTER),
        # The log gains of the last reports and their running mean delay, against the newest's.
        ("levels", np.float64, LEVELS),
        ("mean_delay", np.float64),
        # Σ (2π · delay)² over the reports from which the subcarriers' positions were estimated.
        ("delay_energy", np.float64),
    ],
    align=True,
)

#: One element of an array of `TRACK` or of `USER`. Compiled code reads its fields as attributes.
Record = Any
Single = NDArray[np.float32]


class Links(NamedTuple):
    """One kind of link, reflected or direct, with a slot for each user on the first axis.

    The entries of a wideband link go subcarrier by subcarrier.
    """

    tracks: NDArray[np.void]
    #: (slots, entries) the newest report, as it came.
    latest: Complex
    #: (slots, depth, 2, entries) a ring of reports, in real and imaginary parts over `scale`.
    history: Single
    #: (slots, entries) the running mean power of each entry.
    entry_power: Single

    @classmethod
    def empty(cls, slots: int, depth: int, entries: int) -> "Links":
        return cls(
            np.zeros(slots, TRACK),
            np.zeros((slots, entries), np.complex128),
            np.zeros((slots, depth, 2, entries), np.float32),
            np.zeros((slots, entries), np.float32),
        )


class Scratch(NamedTuple):
    """One link of a report (entries,), and its forecast: the results of `weigh` and `mix`."""

    report: Complex
    weights: Real
    mean: Single
    gains: Single


AnyLinks = Annotated[Links, numba.typeof(Links.empty(1, 1, 1))]
Users = Annotated[NDArray[np.void], numba.typeof(np.zeros(1, USER))]
Slots = Annotated[NDArray[np.int64], types.int64[::1]]
Flags = Annotated[Mask, types.boolean[::1]]
#: (outer, K, inner) a link of K users, whose entries lie on both sides of the users' axis.
Given = Annotated[Complex, types.complex128[:, :, ::1].copy(readonly=True)]


@helper
def scratch_for(links: Links) -> Scratch:
    entries = links.latest.shape[1]
    report, weights = np.empty(entries, np.complex128), np.empty((2, DEPTH))
    return Scratch(
        report, weights, np.empty((2, entries), np.float32), np.empty(entries, np.float32)
    )


@helper
def power(x: complex) -> float:
    """Return |x|²."""
    return x.real * x.real + x.imag * x.imag


@helper
def row(track: Record, depth: int, index: int) -> int:
    """Return the row of the history that holds report `index`, counted from the oldest."""
    return int((track.first + index) & (depth - 1))
