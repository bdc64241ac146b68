"""The LMMSE (Wiener) forecast of a track at any time, and the variance of its error."""

import cmath
import math

import numpy as np

from risd.jit import Complex4, Real2, helper, kernel
from risd.model import Complex, Real
from risd.prediction.kernels._covariance import covariances, phasor, phasors, regress, signal
from risd.prediction.kernels._state import (
    DEPTH,
    FLOOR,
    GRID,
    MOST_WHITE,
    AnyLinks,
    Flags,
    Links,
    Record,
    Scratch,
    Slots,
    row,
    scratch_for,
)

#: The farthest that a track is forecast from its newest report, in periods.
_REACH = GRID // 4
#: The frequencies on each side of half the report rate that give the white share.
_EDGE = 4
#: A spectrum with this share of its power within so many frequencies of the edge may be aliased.
_WIDE_SHARE, _NEAR_EDGE = 0.01, GRID // 8
#: It is not, if the white share is less than this.
_CLEAR_GAP = 0.03
#: A forecast is of no use if it misses the next report by a larger share of its power.
_MOST_ERROR = 0.7
_FEW_REPORTS = 7
#: A forecast with less error than this is preferred to a last report that is unusually noisy.
_GOOD = 0.03
#: A forecast must explain this share of the signal, or the last report says more.
_LEAST_EXPLAINED = 0.05


@helper
def is_within_reach(track: Record, time: float) -> bool:
    newest = track.times[max(track.count - 1, 0)]
    return bool(track.count > 0 and abs(time - newest) < _REACH * track.period)


@helper
def weigh(track: Record, time: float, weights: Real) -> float:
    """Write the reports' weights (2, DEPTH) in the forecast for `time`. Return its variance."""
    ahead, lags = phasor(track, time - track.times[track.count - 1]), phasors(track)[0]
    for i in range(track.count):
        lags[i] *= ahead
    r = np.empty((2, DEPTH))
    covariances(track, lags, 0, track.count, r)
    return max(signal(track) - regress(track, track.count, r, weights), 0.0)


@helper
def mix(links: Links, slot: int, scratch: Scratch) -> float:
    """Apply the weights, for the entries from `low` to `high`. Return the mean gain of all.

    The weights suit an entry of the usual power. A Wiener gain scales down a weaker one.
    """
    track, history, weights = links.tracks[slot], links.history[slot], scratch.weights
    powers, mean, gains = links.entry_power[slot], scratch.mean, scratch.gains
    low, high, passed = np.uint64(track.low), np.uint64(track.high), 0.0
    for e in range(low, high):
        mean[0, e] = mean[1, e] = 0

    # Two reports at a time, which halves the traffic to `mean`. An odd one out has no partner.
    for i in range(0, track.count, 2):
        j = min(i + 1, track.count - 1)
        u = complex(weights[0, i], weights[1, i]) * track.turns[i]
        v = complex(weights[0, j], weights[1, j]) * track.turns[j] * (j - i)
        p, q = row(track, len(history), i), row(track, len(history), j)
        a, b, c, d = np.float32(u.real), np.float32(u.imag), np.float32(v.real), np.float32(v.imag)
        for e in range(low, high):
            w, x, y, z = history[p, 0, e], history[p, 1, e], history[q, 0, e], history[q, 1, e]
            mean[0, e] += a * w - b * x + c * y - d * z
            mean[1, e] += a * x + b * w + c * z + d * y

    for i in range(track.count):
        passed += track.noise * track.noise_factors[i] * (weights[0, i] ** 2 + weights[1, i] ** 2)
    chance = np.float32(track.noise * (1 + 2 / math.sqrt(min(track.age, 24))))
    noise, usual = np.float32(passed + 1e-30), np.float32(1 + passed / signal(track))
    total = np.float32(0)
    for e in range(low, high):
        own = max(powers[e] - chance, np.float32(0))
        gains[e] = min(usual * own / (own + noise), np.float32(1))
    for e in range(low, high):
        mean[0, e] *= gains[e]
        mean[1, e] *= gains[e]
        total += gains[e]
    return float(total) / len(powers)


@helper
def _near_edge(track: Record, width: int) -> float:
    """Return the power within so many frequencies of half the report rate."""
    total: float = track.spectrum[0]
    for g in range(1, width + 1):
        total += track.spectrum[g] + track.spectrum[GRID - g]
    return total


@helper
def _white_share(track: Record) -> float:
    """Return the share of noise. What lies at the grid's edge is as likely to lie all over it."""
    white = track.noise + _near_edge(track, _EDGE) * GRID / (2 * _EDGE + 1)
    return float(white / (signal(track) + track.noise))


@helper
def is_predictable(track: Record) -> bool:
    """Whether the track's forecasts have been better than its last report."""
    is_better = track.count > 2 and track.forecast_error < min(track.hold_error, _MOST_ERROR)
    return bool(is_better and _white_share(track) < MOST_WHITE)


@helper
def may_be_aliased(first: Record, second: Record) -> bool:
    """Whether a user's spectra come near the grid's edge, and one has no clear gap there.

    A link of few paths can be forecast at the times of the reports even if they are too far apart.
    """
    is_wide, is_filled = False, False
    for track in (first, second):
        if track.count > 2:
            is_wide |= _near_edge(track, _NEAR_EDGE) > _WIDE_SHARE * track.power + track.noise / 2
            is_filled |= _white_share(track) > _CLEAR_GAP
    return is_wide and is_filled


@helper
def is_reliable(track: Record) -> bool:
    """Whether to use the forecast. With few reports or entries, a rough one may fit by chance."""
    if track.noise_factor > 1 and track.count > _FEW_REPORTS and track.forecast_error < _GOOD:
        # The last report was weak, and so is noisier than those that the errors were measured on.
        return True
    is_supported = track.count > _FEW_REPORTS and not track.is_other_link_unpredictable
    return is_predictable(track) and bool(is_supported or track.forecast_error < MOST_WHITE)


@helper
def _hold_error(track: Record, time: float) -> float:
    """Return the share of its power by which the last report is expected to be wrong."""
    periods = abs(time - track.times[track.count - 1]) / track.period if track.count > 1 else 1.0
    return float(min(track.aligned_hold_error * min(max(periods, 1.0), _REACH), 2.0))


@helper
def _put(values: Complex, low: int, high: int, out: Complex, k: int) -> None:
    """Copy some of a user's entries into `out` (outer, K, inner)."""
    inner = out.shape[2]
    if inner == 1:
        for a in range(low, high):
            out[a, k, 0] = values[a]
    else:
        for a in range(low // inner, (high + inner - 1) // inner):
            for b in range(max(low - a * inner, 0), min(high - a * inner, inner)):
                out[a, k, b] = values[a * inner + b]


@kernel
def forecast(
    links: AnyLinks, slots: Slots, times: Real2, out: Complex4, errors: Real2, is_stale: Flags
) -> None:
    """Write the links of K users at `times` (J, K), and the variance (J, K) of an entry's error.

    `out` (J, outer, K, inner) must be all zeros. Those who get their last report instead are marked
    in `is_stale` (K,).
    """
    scratch = scratch_for(links)
    values, mean = scratch.report, scratch.mean
    for k in range(len(slots)):
        slot = slots[k]
        track = links.tracks[slot]
        is_used, scale = is_reliable(track), track.scale * track.level
        for j in range(len(times)):
            variance, time = math.inf, times[j, k]
            if is_used and is_within_reach(track, time):
                variance = weigh(track, time, scratch.weights)
            if variance < (1 - _LEAST_EXPLAINED) * signal(track):
                # The spectrum's floor is a part of the noise, and so no error of the forecast.
                variance = max(variance - FLOOR * track.noise, variance / 2)
                error = variance * track.calibration * mix(links, slot, scratch)
                if track.may_be_aliased:
                    # Between the times of the reports, the forecast may be no better than the last.
                    error = max(error, track.power * _hold_error(track, time))
                error *= scale * scale
                ahead = time - track.times[track.count - 1]
                factor = cmath.rect(scale, 2 * math.pi * track.frequency * ahead)
                for e in range(np.uint64(track.low), np.uint64(track.high)):
                    values[e] = factor * complex(mean[0, e], mean[1, e])
                _put(values, track.low, track.high, out[j], k)
            else:
                error = track.power * _hold_error(track, time) * track.scale * track.scale
                is_stale[k] |= track.power > 0
                _put(links.latest[slot], 0, len(values), out[j], k)
            errors[j, k] = error


@kernel
def scores(links: AnyLinks, slots: Slots, out: Real2) -> None:
    """Write the recent errors (2, K) of what `forecast` gives, and of the last report.

    They are shares of the power, and NaN for a link that is absent or has had one report.
    """
    for k in range(len(slots)):
        track = links.tracks[slots[k]]
        last = track.hold_error if track.count > 1 else math.nan
        out[0, k], out[1, k] = track.forecast_error if is_reliable(track) else last, last
