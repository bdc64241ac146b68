"""The mean and the variance of a track at any time."""

import math

import numpy as np

from risd.jit import helper, kernel
from risd.model import Complex
from risd.prediction.kernels._spectrum import (
    covariances,
    phasor,
    phasors,
    regress,
    signal,
)
from risd.prediction.kernels._state import (
    GRID,
    AnyLinks,
    Flags,
    Links,
    Real2,
    Record,
    Single,
    Slots,
    Wanted,
    power,
    row,
)

#: The farthest that a track sees from its newest report, in periods.
_REACH = GRID // 4
#: Reports with a larger white share are taken to be unrelated or too far apart, rather than noisy.
_MOST_WHITE = 0.15
#: The frequencies on each side of half the report rate that tell that share.
_EDGE = 4
#: Nor is a forecast of any use that misses the next report by a larger share of its power.
_MOST_ERROR = 0.7
_FEW_REPORTS = 7
#: A forecast must explain this share of the signal, or the last report says more.
_LEAST_EXPLAINED = 0.05


@helper
def is_within_reach(track: Record, time: float) -> bool:
    newest = track.times[max(track.count - 1, 0)]
    return bool(track.count > 0 and abs(time - newest) < _REACH * track.period)


@helper
def weigh(track: Record, time: float, weights: Complex) -> float:
    """Write the weight of each report in the forecast for `time`, and return its variance."""
    ahead = phasor(track, time - track.times[track.count - 1])
    lags = phasors(track)
    for i in range(track.count):
        lags[i] = ahead * lags[i].conjugate()
    return max(signal(track) - regress(track, covariances(track, lags), weights), 0.0)


@helper
def mix(links: Links, slot: int, weights: Complex, mean: Single, gains: Single) -> float:
    """Write the forecast `mean` (2, entries), and return the mean of the `gains` (entries,).

    The weights suit an entry of the usual power. A gain scales down one that is mostly noise.
    """
    track, strength, history = links.tracks[slot], links.strength[slot], links.history[slot]
    entries, passed = len(strength), 0.0
    for e in range(entries):
        mean[0, e] = mean[1, e] = gains[e] = 0
    # A user is often near one surface only. The elements on either side then need no work.
    low, high, least = 0, entries, min(2 * track.noise, 0.1 * track.power)
    while low < high and not strength[low] > least:
        low += 1
    while low < high and not strength[high - 1] > least:
        high -= 1
    re, im, strength, gains = (
        mean[0, low:high],
        mean[1, low:high],
        strength[low:high],
        gains[low:high],
    )

    # Two reports at a time, which halves the traffic to `mean`. An odd one out has no partner.
    for i in range(0, track.count, 2):
        j = min(i + 1, track.count - 1)
        u, v = weights[i] * track.turns[i], weights[j] * track.turns[j] * (j - i)
        p, q = row(track, len(history), i), row(track, len(history), j)
        w, x = history[p, 0, low:high], history[p, 1, low:high]
        y, z = history[q, 0, low:high], history[q, 1, low:high]
        a, b, c, d = np.float32(u.real), np.float32(u.imag), np.float32(v.real), np.float32(v.imag)
        passed += track.noise * (power(u) + power(v))
        for e in range(len(re)):
            re[e] += a * w[e] - b * x[e] + c * y[e] - d * z[e]
            im[e] += a * x[e] + b * w[e] + c * z[e] + d * y[e]

    chance = np.float32(track.noise * (1 + 2 / math.sqrt(min(track.age, 24))))
    noise, usual = np.float32(passed + 1e-30), np.float32(1 + passed / signal(track))
    total = np.float32(0)
    for e in range(len(re)):
        own = max(strength[e] - chance, np.float32(0))
        gains[e] = min(usual * own / (own + noise), np.float32(1))
    for e in range(len(re)):
        re[e] *= gains[e]
        im[e] *= gains[e]
        total += gains[e]
    return float(total) / entries


@helper
def is_predictable(track: Record) -> bool:
    """Whether the track's forecasts have been better than holding its last report."""
    # What lies at the grid's edge is as likely to lie beyond it, or all over it.
    edge = track.spectrum[0]
    for g in range(1, _EDGE + 1):
        edge += track.spectrum[g] + track.spectrum[GRID - g]
    white = track.noise + edge * GRID / (2 * _EDGE + 1)
    return bool(
        track.count > 2
        and track.forecast_error < min(track.hold_error, _MOST_ERROR)
        and white < _MOST_WHITE * (signal(track) + track.noise)
    )


@helper
def is_trusted(track: Record) -> bool:
    """Rough forecasts may be luck, on few entries or few reports. So they need more behind them."""
    is_backed = track.count > _FEW_REPORTS and not track.is_in_doubt
    return is_predictable(track) and bool(is_backed or track.forecast_error < _MOST_WHITE)


@helper
def _hold_error(track: Record, time: float) -> float:
    """Return the share of its power by which the last report is expected to be wrong."""
    periods = abs(time - track.times[track.count - 1]) / track.period if track.count > 1 else 1.0
    return float(min(track.hold_error * min(max(periods, 1.0), _REACH), 1.0))


@helper
def _put(values: Complex, out: Complex, k: int) -> None:
    outer, _, inner = out.shape
    if inner == 1:
        for a in range(outer):
            out[a, k, 0] = values[a]
    else:
        for a in range(outer):
            for b in range(inner):
                out[a, k, b] = values[a * inner + b]


@kernel
def forecast(
    links: AnyLinks, slots: Slots, times: Real2, out: Wanted, errors: Real2, is_held: Flags
) -> None:
    """Write the links of K users at `times` (J, K), and the variance (J, K) of an entry's error.

    Mark in `is_held` (K,) those who get their last report instead.
    """
    entries = links.latest.shape[1]
    weights, values = np.empty(GRID, np.complex128), np.empty(entries, np.complex128)
    mean, gains = np.empty((2, entries), np.float32), np.empty(entries, np.float32)
    for k in range(len(slots)):
        slot = slots[k]
        track = links.tracks[slot]
        trusted, scale = is_trusted(track), track.scale
        for j in range(len(times)):
            variance = math.inf
            if trusted and is_within_reach(track, times[j, k]):
                variance = weigh(track, times[j, k], weights)
            if variance < (1 - _LEAST_EXPLAINED) * signal(track):
                error = variance * track.calibration * mix(links, slot, weights, mean, gains)
                for e in range(entries):
                    values[e] = complex(scale * mean[0, e], scale * mean[1, e])
                _put(values, out[j], k)
            else:
                error = track.power * _hold_error(track, times[j, k])
                is_held[k] |= track.power > 0
                _put(links.latest[slot], out[j], k)
            errors[j, k] = error * scale * scale


@kernel
def scores(links: AnyLinks, slots: Slots, out: Real2) -> None:
    """Write the recent errors (2, K) of what `forecast` gives, and of the last report.

    They are shares of the power, and NaN for a link that is absent or has had one report.
    """
    for k in range(len(slots)):
        track = links.tracks[slots[k]]
        held = track.hold_error if track.count > 1 else math.nan
        out[0, k], out[1, k] = track.forecast_error if is_trusted(track) else held, held
