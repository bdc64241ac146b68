"""Remove the gain and the timing offset that each report may have of its own.

The delay is estimated against the forecast by `_offsets`, and the gain from the report's power. The
history is brought to the new report's gain and delay, and `_realignment` then refines both. That
would blur a channel which has neither, so it is done only for a step far beyond the forecast's
error, or for a user in whose reports such jitter has been detected.

Jitter lies along one direction of the report, and cannot be forecast. So the detector compares the
innovation along that direction with the rest of the innovation, and with the change along it from
one report to the next.
"""

import math
from typing import NamedTuple

import numpy as np

from risd.jit import helper
from risd.model import Complex, Real
from risd.prediction.kernels._match import Match, compare, link_weight, rescaled
from risd.prediction.kernels._offsets import delay_ramp, fit_delay
from risd.prediction.kernels._state import LEVELS, Links, Record, Scratch, Single, power, row

#: With fewer entries, fading and an offset cannot be told apart.
_LEAST_ENTRIES = 4
#: The shares of the other innovation, and of the change between reports, that jitter must exceed.
#: Few entries often lie along a direction by chance, so the third, over their count, counts too.
_OF_INNOVATION, _OF_CHANGE, _BY_CHANCE = 0.15, 0.15, 3.0
#: The most that one report counts, and the running means at which removal begins and ends.
_MOST_EVIDENCE, _BEGIN, _END = 5.0, 1.1, 0.3
_MEMORY, _LEAST_REPORTS = 10, 5
#: An offset that is this many times the error to expect is a step.
_STEP = 4.0
#: The prior variance of a subcarrier's position, and the least gap, in units of the usual one.
_POSITION_VARIANCE, _LEAST_GAP = 0.03, 0.3
_FORGETTING = 0.995
#: A report whose forecast misses by this share is of another channel, and not of another gain.
_UNRELATED = 0.5
#: A report this many times weaker than another may have as little noise.
_USUAL_SWING = 3.0


class Comparison(NamedTuple):
    """Sums over both links of a report x, its forecast f and the last report h.

    Each link is weighted by the reciprocal of its forecast's error.
    """

    #: The entries that have more than noise, and the weighted |x|² and |f|² of those.
    entries: float
    power: float
    forecast_power: float
    #: |x|² / |h|²
    growth: float


@helper
def _detect(
    jitter: Record,
    reports: int,
    innovation: float,
    change: float,
    residual: float,
    both: Comparison,
) -> tuple[bool, bool]:
    """Count a report's offset. Return whether it is a step, and whether the history is spoilt.

    It is if jitter has just been detected that was too small to be removed as steps.

    Args:
        innovation, change: the offset from the forecast and from the last report, scaled so that
            its square is a share of the power.
        residual: the share of the power by which the forecast misses at the best offsets.
    """
    share, before = 1 / min(1 + reports / 2, _MEMORY), jitter.is_present
    seen = min(innovation**2, (innovation - jitter.bias) ** 2, change**2)
    is_step = residual < 0.3 and seen > _STEP * (both.entries / both.forecast_power + residual)
    evidence = _MOST_EVIDENCE
    if not is_step:
        # A forecast that errs to one side all the time shows no jitter.
        jitter.bias += share * (innovation - jitter.bias)
        jitter.change += share * (change**2 - jitter.change)
        other = residual * max(_OF_INNOVATION, _BY_CHANCE / both.entries)
        evidence = min(seen / (other + _OF_CHANGE * jitter.change + 1e-12), evidence)
    jitter.evidence += (evidence - jitter.evidence) / _MEMORY
    jitter.unremoved += ((0.0 if is_step or before else evidence) - jitter.unremoved) / _MEMORY
    jitter.is_present = reports >= _LEAST_REPORTS and jitter.evidence > (_END if before else _BEGIN)
    return is_step, bool(jitter.is_present and not before and jitter.unremoved > _END)


@helper
def _add_products(
    links: Links, slot: int, scratch: Scratch, weight: float, products: Complex
) -> None:
    """Add a link's weighted x f*, x h* and |f|² (3, S), summed over each subcarrier's entries."""
    report, latest, S = scratch.report, links.latest[slot], products.shape[1]
    track, width = links.tracks[slot], len(report) // S
    unit = 1 / track.scale
    for s in range(S if weight > 0 else 0):
        with_forecast, with_last, expected = 0j, 0j, 0.0
        for e in range(max(s * width, track.low), min((s + 1) * width, track.high)):
            x, f = report[e] * scratch.gains[e], complex(scratch.mean[0, e], scratch.mean[1, e])
            with_forecast += x * f.conjugate()
            with_last += x * latest[e].conjugate()
            expected += power(f) * scratch.gains[e]
        products[0, s] += with_forecast * (weight * unit)
        products[1, s] += with_last * (weight * unit * unit)
        products[2, s] += expected * weight


@helper
def _delay_to_remove(
    user: Record, products: Complex, positions: Real, both: Comparison
) -> tuple[float, bool]:
    """Return the delay to give the history, or 0, and whether its jitter has spoilt it."""
    if both.entries < _LEAST_ENTRIES or not both.forecast_power * both.power > 0:
        return 0.0, False
    overlap, delay = fit_delay(products[0], positions, 0.5)
    change = fit_delay(products[1], positions, 0.5)[1]
    residual = max(1 - power(overlap) / (both.power * both.forecast_power + 1e-300), 0.0)
    # The rms share by which a delay of 1 changes the forecast, to first order.
    total, first, second = 1e-300, 0.0, 0.0
    for s in range(len(positions)):
        weight, x = products[2, s].real, 2 * math.pi * positions[s]
        total, first, second = total + weight, first + weight * x, second + weight * x * x
    size = math.sqrt(max(second / total - (first / total) ** 2, 0.0))

    is_step, is_spoilt = _detect(
        user.delay_jitter, user.reports, size * delay, size * change, residual, both
    )
    if not (is_step or user.delay_jitter.is_present):
        return 0.0, is_spoilt
    if user.delay_jitter.is_present and residual < 0.2:
        noise = residual * len(positions) / (2 * both.entries)
        _refine_positions(user, products[0], overlap, delay, noise, positions)
    user.mean_delay = 0.8 * (user.mean_delay - delay)
    return delay, is_spoilt


@helper
def _refine_positions(
    user: Record, products: Complex, overlap: complex, delay: float, noise: float, positions: Real
) -> None:
    """Estimate where the subcarriers are, by recursive least squares, since a band may have gaps.

    A subcarrier that is not at its assumed place keeps a phase in proportion to the delay.
    `noise` is the variance of one subcarrier's phase.
    """
    lever = 2 * math.pi * (delay - user.mean_delay)
    user.delay_energy = _FORGETTING * user.delay_energy + lever * lever
    step = lever / (user.delay_energy + noise / _POSITION_VARIANCE + 1e-12)
    ramp, usual = delay_ramp(positions, delay), abs(overlap) / len(positions)
    for s in range(len(positions)):
        left = products[s] * (ramp[s] * overlap).conjugate() / abs(overlap)
        positions[s] -= step * left.imag / max(abs(left), usual)
        if s > 0:
            positions[s] = max(positions[s], positions[s - 1] + _LEAST_GAP)


@helper
def delay_entries(X: Single, ramp: Complex) -> None:
    """Multiply a report X (2, entries) by `ramp` (S,)."""
    width = X.shape[1] // len(ramp)
    for s in range(len(ramp)):
        c, d = np.float32(ramp[s].real), np.float32(ramp[s].imag)
        for e in range(np.uint64(s * width), np.uint64((s + 1) * width)):
            X[0, e], X[1, e] = X[0, e] * c - X[1, e] * d, X[0, e] * d + X[1, e] * c


@helper
def _delay_history(links: Links, slot: int, scratch: Scratch, ramp: Complex) -> None:
    """Multiply a link's reports and its forecast by `ramp` (S,)."""
    track, latest, history = links.tracks[slot], links.latest[slot], links.history[slot]
    width = len(latest) // len(ramp)
    for s in range(len(ramp)):
        for e in range(s * width, (s + 1) * width):
            latest[e] *= ramp[s]
    delay_entries(scratch.mean, ramp)
    for i in range(track.count):
        delay_entries(history[row(track, len(history), i)], ramp)


@helper
def _gain_to_remove(user: Record, overlap: float, both: Comparison) -> tuple[float, bool]:
    """Return the gain to give the history, or 1, and whether its jitter has spoilt it.

    `overlap` is the size of the weighted x f*.
    """
    if both.entries < _LEAST_ENTRIES or not (overlap > 0 and 1e-12 < both.growth < 1e12):
        return 1.0, False
    residual = max(1 - overlap * overlap / (both.power * both.forecast_power), 0.0)
    # A least-squares gain would take the forecast's own shrinkage for an offset.
    gain = math.sqrt(both.power / (both.forecast_power + both.entries))
    if not residual < _UNRELATED:
        gain = 1.0
    is_step, is_spoilt = _detect(
        user.gain_jitter, user.reports, math.log(gain), math.log(both.growth) / 2, residual, both
    )
    if user.gain_jitter.is_present:
        return math.sqrt(both.growth), is_spoilt
    return gain if is_step else 1.0, False


@helper
def _count_level(user: Record, gain: float) -> tuple[float, float]:
    """Count a report's gain over the last one's. Return a track's `level` and `noise_factor`.

    The level is the median of the last few. A report far below the strongest is noisier.
    """
    levels, is_present = user.levels, user.gain_jitter.is_present
    for i in range(LEVELS - 1, 0, -1):
        levels[i] = levels[i - 1] - math.log(gain) if is_present else 0.0
    median, highest = math.inf if is_present else 0.0, 0.0
    for i in range(LEVELS if is_present else 0):
        at_most, highest = 0, max(highest, levels[i])
        for j in range(LEVELS):
            at_most += levels[j] <= levels[i]
        if 2 * at_most > LEVELS:
            median = min(median, levels[i])
    return math.exp(median), max(math.exp(2 * highest) / _USUAL_SWING, 1.0)


@helper
def remove_gain_and_delay(
    user: Record,
    links: tuple[Links, Links],
    slot: int,
    scratches: tuple[Scratch, Scratch],
    r: Match,
    d: Match,
    positions: Real,
) -> tuple[Match, Match, bool]:
    """Return the matches afterwards, and whether the history has jitter that was not removed."""
    a, b = link_weight(links[0], slot, r), link_weight(links[1], slot, d)
    r_live, d_live = r.live * len(scratches[0].report), d.live * len(scratches[1].report)
    both = Comparison(
        r_live + d_live,
        a * r.live_power + b * d.live_power,
        a * r.forecast_power + b * d.forecast_power,
        (a * r.power + b * d.power) / (a * r.last_power + b * d.last_power),
    )
    is_spoilt = False
    if len(positions) > 1:
        products = np.zeros((3, len(positions)), np.complex128)
        for link, weight in enumerate((a / r_live, b / d_live)):
            _add_products(links[link], slot, scratches[link], weight, products)
        delay, is_spoilt = _delay_to_remove(user, products, positions, both)
        if delay != 0:
            for link in range(2):
                _delay_history(links[link], slot, scratches[link], delay_ramp(positions, delay))
            r = compare(links[0], slot, scratches[0], r.variance, r.live)
            d = compare(links[1], slot, scratches[1], d.variance, d.live)

    overlap = abs(a * r.overlap + b * d.overlap)
    gain, is_spoilt_by_gain = _gain_to_remove(user, overlap, both)
    level, noise_factor = _count_level(user, gain)
    for each in links:
        track = each.tracks[slot]
        track.scale, track.level, track.noise_factor = gain * track.scale, level, noise_factor
    # Where the gain is unknown, the forecast is scored at the one that suits it best.
    fitted = 1.0
    if user.gain_jitter.is_present and overlap > 0:
        fitted = overlap / (gain * both.forecast_power)
    return (
        rescaled(r, 1 / gain, fitted),
        rescaled(d, 1 / gain, fitted),
        is_spoilt or is_spoilt_by_gain,
    )
