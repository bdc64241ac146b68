"""How one link of a report compares with its forecast, and with the report before."""

from typing import NamedTuple

import numpy as np

from risd.jit import helper
from risd.prediction.kernels._forecast import is_within_reach, mix, weigh
from risd.prediction.kernels._state import Links, Record, Scratch, power


class Match(NamedTuple):
    """Means over the entries of a report x, its forecast f and the last report h."""

    #: |x|², |h|², and x h*.
    power: float
    last_power: float
    last_overlap: complex
    #: |x|², |f|² and x f*, weighted by the gains of `mix`, and the variance of f.
    live_power: float
    forecast_power: float
    overlap: complex
    variance: float
    #: The mean gain: the share of the entries that have more than noise. 0 with no forecast.
    live: float


@helper
def predict_and_match(links: Links, slot: int, time: float, scratch: Scratch) -> Match:
    """Put the forecast for `time` in `scratch`, and match the report there with it."""
    track = links.tracks[slot]
    if track.count == 1 and time > track.times[0]:
        track.period = time - track.times[0]
    if not is_within_reach(track, time):
        return compare(links, slot, scratch, 0.0, 0.0)
    variance = weigh(track, time, scratch.weights)
    return compare(links, slot, scratch, variance, mix(links, slot, scratch) + 1e-30)


@helper
def compare(links: Links, slot: int, scratch: Scratch, variance: float, live: float) -> Match:
    track, report, last = links.tracks[slot], scratch.report, links.latest[slot]
    own, old, re, im = 0.0, 0.0, 0.0, 0.0
    for e in range(len(report)):
        x, h = report[e], last[e]
        own, old = own + power(x), old + power(h)
        re += x.real * h.real + x.imag * h.imag
        im += x.imag * h.real - x.real * h.imag
    unit = 1 / track.scale
    each = unit * unit / len(report)
    own, old, overlap = own * each, old * each, complex(re * each, im * each)
    if live == 0:
        return Match(own, old, overlap, 0.0, 0.0, 0j, 0.0, 0.0)

    mean, gains, seen, told, re, im = scratch.mean, scratch.gains, 0.0, 0.0, 0.0, 0.0
    for i in range(np.uint64(track.low), np.uint64(track.high)):
        a, b = report[i].real * unit, report[i].imag * unit
        c, d, gain = np.float64(mean[0, i]), np.float64(mean[1, i]), np.float64(gains[i])
        seen, told = seen + gain * (a * a + b * b), told + gain * (c * c + d * d)
        re, im = re + gain * (a * c + b * d), im + gain * (b * c - a * d)
    each = 1 / (live * len(report))
    along = complex(re * each, im * each)
    return Match(own, old, overlap, seen * each, told * each, along, variance, live)


@helper
def expected_miss(track: Record, match: Match) -> float:
    """Return the power by which the forecast expects to miss an entry of the report."""
    return float((match.variance + track.noise * track.noise_factor) * max(track.calibration, 1.0))


@helper
def forecast_miss(match: Match, turn: complex) -> float:
    """Return the power by which it did miss."""
    return match.live_power + match.forecast_power - 2 * (turn * match.overlap).real


@helper
def whole_miss(match: Match, turn: complex) -> float:
    """Like `forecast_miss`, over all entries. Those of noise alone are missed by their power."""
    return forecast_miss(match, turn) * match.live + max(
        match.power - match.live_power * match.live, 0.0
    )


@helper
def hold_miss(match: Match, turn: complex) -> float:
    """Return the power by which the last report differs."""
    return max(match.power + match.last_power - 2 * (turn * match.last_overlap).real, 0.0)


@helper
def link_weight(links: Links, slot: int, match: Match) -> float:
    """Return the weight of a link's means in an estimate of the report's offsets."""
    if not (match.live > 0 and match.power < 1e30):
        return 0.0
    return float(match.live * links.latest.shape[1] / expected_miss(links.tracks[slot], match))


@helper
def rescaled(match: Match, x: float, f: float) -> Match:
    """Return the match after the report is multiplied by `x`, and the forecast by `f`."""
    return Match(
        match.power * x * x, match.last_power, match.last_overlap * x,
        match.live_power * x * x, match.forecast_power * f * f, match.overlap * (x * f),
        match.variance, match.live,
    )  # fmt: skip
