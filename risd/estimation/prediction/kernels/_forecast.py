"""The mean and the variance of a track at any time."""

import math

import numpy as np

from risd.estimation.prediction.kernels._spectrum import (
    covariances,
    phasor,
    phasors,
    regress,
    signal,
)
from risd.estimation.prediction.kernels._state import (
    GRID,
    AnyLinks,
    Links,
    Real2,
    Record,
    Single,
    Slots,
    Wanted,
    power,
    row,
)
from risd.model import Complex
from risd.solvers import helper, kernel

#: The farthest that a track sees from its newest report, in periods.
_REACH = GRID // 4
#: Reports with a larger share of noise are taken to be unrelated, rather than noisy.
_MOST_NOISE = 0.15
#: Nor is a forecast of any use that misses the next report by a larger share of its power.
_MOST_ERROR = 0.7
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
        mean[0, e] = mean[1, e] = 0
    # Two reports at a time, which halves the traffic to `mean`. An odd one out has no partner.
    for i in range(0, track.count, 2):
        j = min(i + 1, track.count - 1)
        u, v = weights[i] * track.turns[i], weights[j] * track.turns[j] * (j - i)
        p, q = history[row(track, len(history), i)], history[row(track, len(history), j)]
        a, b, c, d = np.float32(u.real), np.float32(u.imag), np.float32(v.real), np.float32(v.imag)
        passed += track.noise * (power(u) + power(v))
        for e in range(entries):
            w, x, y, z = p[0, e], p[1, e], q[0, e], q[1, e]
            mean[0, e] += a * w - b * x + c * y - d * z
            mean[1, e] += a * x + b * w + c * z + d * y

    chance = np.float32(track.noise * (1 + 2 / math.sqrt(min(track.age, 24))))
    noise, usual = np.float32(passed + 1e-30), np.float32(1 + passed / signal(track))
    total = np.float32(0)
    for e in range(entries):
        own = strength[e] - chance if strength[e] > chance else np.float32(0)
        gain = usual * own / (own + noise)
        gains[e] = gain if gain < 1 else np.float32(1)
    for e in range(entries):
        mean[0, e] *= gains[e]
        mean[1, e] *= gains[e]
        total += gains[e]
    return float(total) / entries


@helper
def is_trusted(track: Record) -> bool:
    """Whether the track's forecasts have been better than holding its last report."""
    return bool(
        track.count > 2
        and track.forecast_error < min(track.hold_error, _MOST_ERROR)
        and track.noise < _MOST_NOISE * (signal(track) + track.noise)
    )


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
def forecast(links: AnyLinks, slots: Slots, times: Real2, out: Wanted, errors: Real2) -> None:
    """Write the links of K users at `times` (J, K), and the variance (J, K) of an entry's error."""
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
