"""Take in a report: score the forecast against it, then add it to the track or begin anew."""

import math
from typing import NamedTuple

import numpy as np

from risd.jit import helper, kernel
from risd.model import Complex
from risd.prediction.kernels._forecast import is_predictable, is_within_reach, mix, weigh
from risd.prediction.kernels._phase import changes_habit, jitter, realign, undoing
from risd.prediction.kernels._spectrum import assume, extend
from risd.prediction.kernels._state import (
    DEPTH,
    AnyLinks,
    Given,
    Links,
    Record,
    Single,
    Slots,
    Users,
    power,
    row,
)

#: How many times its expected error a forecast misses by, to be fitted at once, or given up.
_SURPRISE, _BREAK = 4.0, 12.0
#: A report that is up to this many periods older than the newest may just have been overtaken.
_OVERTAKEN = 4.5
#: The error, as a share of the power, that is assumed of a first report.
_FIRST_ERROR = 0.1
#: The jitter that is counted for a user who cannot be forecast, and may be jumping unseen.
_SUSPICION = 3.0
#: Reports that the running means of the errors cover.
_MEMORY = 16


class Trial(NamedTuple):
    """Room for one link of a report, and for the forecast that it is compared with."""

    report: Complex
    weights: Complex
    mean: Single
    gains: Single


class Match(NamedTuple):
    """Means over the entries of a report x, its forecast f and the last report h, as it came."""

    #: |x|², |x|² + |h|², and x h*.
    power: float
    both_powers: float
    held_overlap: complex
    #: Whether there is a forecast. The rest is weighted by its gains.
    is_forecast: bool
    #: |x|², |f|², x f*, and the variance of f.
    live_power: float
    forecast_power: float
    overlap: complex
    variance: float
    #: The mean gain: the share of the entries that hold more than noise.
    live: float


@helper
def _trial(links: Links) -> Trial:
    entries = links.latest.shape[1]
    report, weights = np.empty(entries, np.complex128), np.empty(DEPTH, np.complex128)
    return Trial(report, weights, np.empty((2, entries), np.float32), np.empty(entries, np.float32))


@helper
def _take(given: Complex, k: int, report: Complex) -> None:
    outer, _, inner = given.shape
    if inner == 1:
        for a in range(outer):
            report[a] = given[a, k, 0]
    else:
        for a in range(outer):
            for b in range(inner):
                report[a * inner + b] = given[a, k, b]


@helper
def _match(links: Links, slot: int, time: float, trial: Trial) -> Match:
    track, report, held = links.tracks[slot], trial.report, links.latest[slot]
    entries = len(report)
    own, old, re, im = 0.0, 0.0, 0.0, 0.0
    for e in range(entries):
        x, h = report[e], held[e]
        own, old = own + power(x), old + power(h)
        re += x.real * h.real + x.imag * h.imag
        im += x.imag * h.real - x.real * h.imag
    unit = 1 / track.scale
    each = unit * unit / entries
    own, old, overlap = own * each, old * each, complex(re * each, im * each)

    if track.count == 1 and time > track.times[0]:
        track.period = time - track.times[0]
    if not is_within_reach(track, time):
        return Match(own, own + old, overlap, False, 0.0, 0.0, 0j, 0.0, 0.0)
    mean, gains = trial.mean, trial.gains
    variance = weigh(track, time, trial.weights)
    live = mix(links, slot, trial.weights, mean, gains)
    seen, told, re, im = 0.0, 0.0, 0.0, 0.0
    for e in range(entries):
        a, b = report[e].real * unit, report[e].imag * unit
        c, d, gain = np.float64(mean[0, e]), np.float64(mean[1, e]), np.float64(gains[e])
        seen, told = seen + gain * (a * a + b * b), told + gain * (c * c + d * d)
        re, im = re + gain * (a * c + b * d), im + gain * (b * c - a * d)
    each = 1 / (live * entries + 1e-30)
    along = complex(re * each, im * each)
    return Match(own, own + old, overlap, True, seen * each, told * each, along, variance, live)


@helper
def _expected(track: Record, match: Match) -> float:
    """Return the power by which the forecast expects to miss an entry of the report."""
    return float((match.variance + track.noise) * max(track.calibration, 1.0))


@helper
def _miss(match: Match, turn: complex) -> float:
    """Return the power by which it did miss."""
    return match.live_power + match.forecast_power - 2 * (turn * match.overlap).real


@helper
def _pull(links: Links, slot: int, match: Match) -> complex:
    """Return a link's say in the phase of its report: the more, the surer its forecast."""
    if not match.is_forecast:
        return 0j
    entries: float = match.live * links.latest.shape[1]
    return match.overlap * (entries / _expected(links.tracks[slot], match))


@helper
def _jitter(user: Record, track: Record, trial: Trial, match: Match, gap: float) -> float:
    """Return a link's `jitter`, which is none if the forecast foretold its phase."""
    seen = jitter(track, gap, match.held_overlap, match.both_powers, len(trial.report))
    moved = match.both_powers - 2 * abs(match.held_overlap)
    if match.is_forecast and not user.jumps and _miss(match, 1 + 0j) * match.live < 0.5 * moved:
        return 0.0
    return seen


@helper
def _is_hopeless(track: Record) -> bool:
    return bool(track.power == 0 or (track.age > 10 and not is_predictable(track)))


@helper
def _is_known(track: Record, match: Match, gap: float, turn: complex) -> bool:
    """Whether a report that is not the newest agrees with the track."""
    if match.both_powers == 0:
        return True
    return bool(
        track.count > 2
        and match.is_forecast
        and gap > -_OVERTAKEN * track.period
        and _miss(match, turn) < _SURPRISE * _expected(track, match)
    )


@helper
def _is_repeat(links: Links, slot: int, report: Complex) -> bool:
    e = 0
    while e < len(report) and report[e] == links.latest[slot, e]:
        e += 1
    return e == len(report)


@helper
def _store(links: Links, slot: int, time: float, trial: Trial, variance: float) -> None:
    track, report, strength = links.tracks[slot], trial.report, links.strength[slot]
    stored = links.history[slot, row(track, links.history.shape[1], track.count)]
    unit = 1 / track.scale
    extend(track, track.count, trial.weights, variance)
    track.times[track.count], track.turns[track.count] = time, 1
    track.count, track.age, track.wait = track.count + 1, track.age + 1, track.wait - 1
    share = np.float32(1 / min(track.age, _MEMORY))
    for e in range(len(report)):
        x, y = np.float32(report[e].real * unit), np.float32(report[e].imag * unit)
        stored[0, e], stored[1, e] = x, y
        strength[e] = (np.float32(1) - share) * strength[e] + share * (x * x + y * y)


@helper
def _begin(links: Links, slot: int, time: float, trial: Trial) -> None:
    """Make the report the first of its track. A link that is absent or absurd gets no track."""
    track, total = links.tracks[slot], 0.0
    for x in trial.report:
        total += power(x)
    track.count, track.first, track.age, track.wait = 0, 0, 0, 2
    track.forecast_error, track.hold_error, track.calibration = _FIRST_ERROR, _FIRST_ERROR, 1.0
    if not 1e-280 < total < 1e280:
        track.scale, track.power = 1.0, 0.0
        return
    track.scale, track.power = math.sqrt(total / len(trial.report)), 1.0
    if links.history.shape[1] > 0:
        assume(track)
        _store(links, slot, time, trial, track.power)


@helper
def _goes_on(track: Record, match: Match, turn: complex, held_turn: complex) -> bool:
    """Score the forecast and the last report. Return False if the link has become another."""
    if not (match.is_forecast and 1e-12 < match.power < 1e12):
        return False
    miss, expected = _miss(match, turn), _expected(track, match)
    held = match.both_powers - 2 * (held_turn * match.held_overlap).real
    has_dropped = match.live_power < 0.05 * match.forecast_power
    if track.age > 2:
        is_lost = miss > (_SURPRISE if has_dropped else _BREAK) * expected
        # A miss that is still far smaller than the link's movement only calls for a fit.
        if is_lost and miss * match.live > 0.25 * held:
            return False
    elif not 1e-3 < match.power / track.power < 1e3:
        return False
    if miss > _SURPRISE * expected:
        track.wait, track.is_surprised = 0, True

    # The first forecasts are the worst, so the means forget them quickly.
    share = 1 / min(1 + (track.age - 1) / 3, _MEMORY)
    track.power += share * (match.power - track.power)
    whole = miss * match.live + max(match.power - match.live_power * match.live, 0.0)
    track.forecast_error += share * (whole / track.power - track.forecast_error)
    track.hold_error += share * (max(held, 0.0) / track.power - track.hold_error)
    ratio = min(max(miss, 0.0) / (match.variance + track.noise), _BREAK)
    track.calibration += (ratio - track.calibration) / min(track.age + 3, _MEMORY)
    return True


@helper
def _add(
    links: Links, slot: int, time: float, trial: Trial, match: Match, turn: complex, goes_on: bool
) -> None:
    track, latest = links.tracks[slot], links.latest[slot]
    if goes_on and track.count < links.history.shape[1]:
        for i in range(track.count):
            track.turns[i] *= turn.conjugate()
        _store(links, slot, time, trial, match.variance)
    else:
        _begin(links, slot, time, trial)
    for e in range(len(latest)):
        latest[e] = trial.report[e]


@kernel
def update(
    users: Users,
    reflected: AnyLinks,
    direct: AnyLinks,
    slots: Slots,
    time: float,
    reflected_report: Given,
    direct_report: Given,
    may_turn: bool,
) -> None:
    """Add a report of K users. Fits that are due must have been made, to leave room for it."""
    r, d = _trial(reflected), _trial(direct)
    for k in range(len(slots)):
        slot = slots[k]
        user, r_track, d_track = users[slot], reflected.tracks[slot], direct.tracks[slot]
        _take(reflected_report, k, r.report)
        _take(direct_report, k, d.report)
        gap = time - user.time if user.reports else math.nan
        if (
            gap == 0
            and _is_repeat(reflected, slot, r.report)
            and _is_repeat(direct, slot, d.report)
        ):
            continue
        r_match, d_match = _match(reflected, slot, time, r), _match(direct, slot, time, d)

        turn = held_turn = 1 + 0j
        if user.jumps:
            turn = undoing(_pull(reflected, slot, r_match) + _pull(direct, slot, d_match))
            held_turn = undoing(r_match.held_overlap + d_match.held_overlap)

        goes_on = gap > 0
        if goes_on:
            seen = min(
                _jitter(user, r_track, r, r_match, gap), _jitter(user, d_track, d, d_match, gap)
            )
            # Fast fading hides jumps from that test. Where nothing else works, turning is tried.
            if seen == math.inf and _is_hopeless(r_track) and _is_hopeless(d_track):
                seen = _SUSPICION
            goes_on = not (may_turn and changes_habit(user, seen))
        elif (
            not user.was_late
            and _is_known(r_track, r_match, gap, turn)
            and _is_known(d_track, d_match, gap, turn)
            and user.reports
        ):
            user.was_late = True
            continue
        else:
            r_track.likeness = d_track.likeness = 0.0

        r_goes_on = goes_on and _goes_on(r_track, r_match, turn, held_turn)
        d_goes_on = goes_on and _goes_on(d_track, d_match, turn, held_turn)
        _add(reflected, slot, time, r, r_match, turn, r_goes_on)
        _add(direct, slot, time, d, d_match, turn, d_goes_on)
        if user.jumps and (r_goes_on or d_goes_on):
            realign(reflected, direct, slot)
        r_track.is_in_doubt = d_track.count > 2 and not is_predictable(d_track)
        d_track.is_in_doubt = r_track.count > 2 and not is_predictable(r_track)
        user.time, user.was_late = time, False
        user.reports += 1
