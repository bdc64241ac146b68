"""Take in a report: score the forecast against it, then add it to the track or begin anew."""

import cmath
import math

import numpy as np

from risd.jit import Real2, helper, kernel
from risd.model import Complex
from risd.prediction.kernels._covariance import extend
from risd.prediction.kernels._forecast import is_predictable, may_be_aliased
from risd.prediction.kernels._gain_and_delay import remove_gain_and_delay
from risd.prediction.kernels._match import (
    Match,
    expected_miss,
    forecast_miss,
    hold_miss,
    link_weight,
    predict_and_match,
    whole_miss,
)
from risd.prediction.kernels._phase import derotation, detect_random_phase, phase_jitter
from risd.prediction.kernels._realignment import realign
from risd.prediction.kernels._spectrum import assume_slow
from risd.prediction.kernels._state import (
    AnyLinks,
    Given,
    Links,
    Record,
    Scratch,
    Slots,
    Users,
    power,
    row,
    scratch_for,
)

#: How many times its expected error a forecast misses by, to be fitted at once, or given up.
_REFIT, _RESTART = 4.0, 12.0
#: A report that is up to this many periods older than the newest may just have been overtaken.
_OVERTAKEN = 4.5
#: The error, as a share of the power, that is assumed of a first report.
_FIRST_ERROR = 0.1
#: The phase jitter that is counted for a user who cannot be forecast, since fading may hide it.
_ASSUMED_JITTER = 3.0
#: Reports that the running means of the errors cover.
_MEMORY = 16
#: An estimate that has come more often than this is of a channel that stands still.
_LONGEST_RUN = 32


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
def _jitter(
    user: Record, track: Record, entries: int, match: Match, gap: float, turn: complex
) -> float:
    """Return a link's `phase_jitter`, which is none if the forecast had its phase right."""
    powers = match.power + match.last_power
    seen = phase_jitter(track, gap, match.last_overlap, powers, entries)
    moved = powers - 2 * abs(match.last_overlap)
    is_foretold = match.live > 0 and whole_miss(match, turn) < 0.5 * moved
    return 0.0 if is_foretold and not user.has_random_phase else seen


@helper
def _has_no_forecast(track: Record) -> bool:
    return bool(track.power == 0 or (track.age > 10 and not is_predictable(track)))


@helper
def _agrees(track: Record, match: Match, gap: float, turn: complex) -> bool:
    """Whether a report that is not the newest agrees with the track."""
    if match.power + match.last_power == 0:
        return True
    return bool(
        track.count > 2
        and match.live > 0
        and gap > -_OVERTAKEN * track.period
        and forecast_miss(match, turn) < _REFIT * expected_miss(track, match)
    )


@helper
def _is_repeat(links: Links, slot: int, report: Complex) -> bool:
    e = 0
    while e < len(report) and report[e] == links.latest[slot, e]:
        e += 1
    return e == len(report)


@helper
def _store(links: Links, slot: int, time: float, scratch: Scratch, variance: float) -> None:
    track, report, powers = links.tracks[slot], scratch.report, links.entry_power[slot]
    stored = links.history[slot, row(track, links.history.shape[1], track.count)]
    unit = 1 / track.scale
    track.noise_factors[track.count] = track.noise_factor
    extend(track, track.count, scratch.weights, variance)
    track.times[track.count], track.turns[track.count] = time, 1
    track.count, track.age, track.wait = track.count + 1, track.age + 1, track.wait - 1
    share = np.float32(1 / min(track.age, _MEMORY))
    for e in range(len(report)):
        x, y = np.float32(report[e].real * unit), np.float32(report[e].imag * unit)
        stored[0, e], stored[1, e] = x, y
        powers[e] = (np.float32(1) - share) * powers[e] + share * (x * x + y * y)
    # A user is often near one surface only. The elements on either side then need no work.
    low, high, least = 0, len(powers), min(2 * track.noise, 0.1 * track.power)
    while low < high and not powers[low] > least:
        low += 1
    while low < high and not powers[high - 1] > least:
        high -= 1
    track.low, track.high = low, high


@helper
def _begin(links: Links, slot: int, time: float, scratch: Scratch) -> None:
    """Make the report the first of its track. A link that is absent or absurd gets no track."""
    track, total = links.tracks[slot], 0.0
    for x in scratch.report:
        total += power(x)
    track.count, track.first, track.age, track.wait, track.products_age = 0, 0, 0, 2, 0
    track.forecast_error = track.hold_error = track.aligned_hold_error = _FIRST_ERROR
    track.calibration = track.level = track.noise_factor = 1.0
    if not 1e-280 < total < 1e280:
        track.scale, track.power = 1.0, 0.0
        return
    track.scale, track.power = math.sqrt(total / len(scratch.report)), 1.0
    if links.history.shape[1] > 0:
        assume_slow(track)
        _store(links, slot, time, scratch, track.power)


@helper
def _score(track: Record, match: Match, turn: complex, hold_turn: complex, best: complex) -> bool:
    """Score the forecast and the last report. Return False if the link has become another.

    The last report is scored at the phase `hold_turn`, and at the `best` one for both links.
    """
    if not (match.live > 0 and 1e-12 < match.power < 1e12):
        return False
    miss, expected, moved = (
        forecast_miss(match, turn),
        expected_miss(track, match),
        hold_miss(match, hold_turn),
    )
    has_dropped = match.live_power < 0.05 * match.forecast_power
    if track.age > 2:
        is_lost = miss > (_REFIT if has_dropped else _RESTART) * expected
        # A miss that is still far smaller than the link's movement only calls for a fit.
        if is_lost and miss * match.live > 0.25 * moved:
            return False
    elif not 1e-3 < match.power / track.power < 1e3:
        return False
    if miss > _REFIT * expected:
        track.wait, track.has_missed = 0, True

    # The first forecasts are the worst, so the means forget them quickly.
    share = 1 / min(1 + (track.age - 1) / 3, _MEMORY)
    track.power += share * (match.power - track.power)
    track.forecast_error += share * (whole_miss(match, turn) / track.power - track.forecast_error)
    track.hold_error += share * (moved / track.power - track.hold_error)
    aligned = hold_miss(match, best) / track.power
    track.aligned_hold_error += share * (aligned - track.aligned_hold_error)
    ratio = min(max(miss, 0.0) / (match.variance + track.noise * track.noise_factor), _RESTART)
    track.calibration += (ratio - track.calibration) / min(track.age + 3, _MEMORY)
    return True


@helper
def _add(
    links: Links,
    slot: int,
    time: float,
    scratch: Scratch,
    match: Match,
    turn: complex,
    goes_on: bool,
) -> None:
    track, latest = links.tracks[slot], links.latest[slot]
    if goes_on and track.count < links.history.shape[1]:
        for i in range(track.count):
            track.turns[i] *= turn.conjugate()
        _store(links, slot, time, scratch, match.variance)
    else:
        _begin(links, slot, time, scratch)
    for e in range(len(latest)):
        latest[e] = scratch.report[e]


@helper
def _is_resent(user: Record, is_repeat: bool) -> bool:
    """Count a report. Return whether it is an old estimate under a new time.

    Reports that have never changed, or not for long, are those of a channel that stands still.
    """
    if not is_repeat:
        user.last_run, user.repeats = user.repeats + 1 if user.reports else 0, 0
        return False
    user.repeats += 1
    return bool(0 < user.last_run <= _LONGEST_RUN and user.repeats < _LONGEST_RUN)


@kernel
def update(
    users: Users,
    positions: Real2,
    reflected: AnyLinks,
    direct: AnyLinks,
    slots: Slots,
    time: float,
    reflected_report: Given,
    direct_report: Given,
    may_align: bool,
) -> None:
    """Add a report of K users. Fits that are due must have been made, to leave space for it.

    `positions` (slots, S) are where each user's subcarriers are taken to be.
    """
    r, d = scratch_for(reflected), scratch_for(direct)
    for k in range(len(slots)):
        slot = slots[k]
        user, r_track, d_track = users[slot], reflected.tracks[slot], direct.tracks[slot]
        _take(reflected_report, k, r.report)
        _take(direct_report, k, d.report)
        gap = time - user.time if user.reports else math.nan
        is_repeat = user.reports > 0 and (
            _is_repeat(reflected, slot, r.report) and _is_repeat(direct, slot, d.report)
        )
        if (is_repeat and gap == 0) or _is_resent(user, is_repeat):
            continue
        r_match, d_match = (
            predict_and_match(reflected, slot, time, r),
            predict_and_match(direct, slot, time, d),
        )
        goes_on = gap > 0
        if goes_on and may_align:
            r_match, d_match, is_spoilt = remove_gain_and_delay(
                user, (reflected, direct), slot, (r, d), r_match, d_match, positions[slot]
            )
            goes_on = not is_spoilt

        # The links' overlaps count by their powers, in the units of the report.
        r_share = 0.5
        if r_track.power > 0 and d_track.power > 0:
            ratio = d_track.scale / r_track.scale
            r_share = 1 / (1 + ratio * ratio * len(d.report) / len(r.report))
        best = derotation(r_share * r_match.last_overlap + (1 - r_share) * d_match.last_overlap)
        turn = hold_turn = 1 + 0j
        if user.has_random_phase:
            a, b = link_weight(reflected, slot, r_match), link_weight(direct, slot, d_match)
            turn = derotation(a * r_match.overlap + b * d_match.overlap)
            hold_turn = derotation(r_match.last_overlap + d_match.last_overlap)
        elif 0 < abs(r_track.frequency * gap) < 1e6:
            turn = hold_turn = cmath.rect(1.0, -2 * math.pi * r_track.frequency * gap)

        if gap > 0:
            seen = min(
                _jitter(user, r_track, len(r.report), r_match, gap, turn),
                _jitter(user, d_track, len(d.report), d_match, gap, turn),
            )
            if seen == math.inf and _has_no_forecast(r_track) and _has_no_forecast(d_track):
                seen = _ASSUMED_JITTER
            if may_align and detect_random_phase(user, seen):
                goes_on, r_track.frequency, d_track.frequency = False, 0.0, 0.0
        elif (
            not user.was_late
            and _agrees(r_track, r_match, gap, turn)
            and _agrees(d_track, d_match, gap, turn)
            and user.reports
        ):
            user.was_late = True
            continue
        else:
            r_track.coherence = d_track.coherence = 0.0

        r_goes_on = goes_on and _score(r_track, r_match, turn, hold_turn, best)
        d_goes_on = goes_on and _score(d_track, d_match, turn, hold_turn, best)
        _add(reflected, slot, time, r, r_match, turn, r_goes_on)
        _add(direct, slot, time, d, d_match, turn, d_goes_on)
        has_jitter = user.gain_jitter.is_present or user.delay_jitter.is_present
        if (user.has_random_phase or has_jitter) and (r_goes_on or d_goes_on):
            gain = realign(user, (reflected, direct), slot, positions[slot])
            r_track.scale, d_track.scale = gain * r_track.scale, gain * d_track.scale
        r_track.is_other_link_unpredictable = d_track.count > 2 and not is_predictable(d_track)
        d_track.is_other_link_unpredictable = r_track.count > 2 and not is_predictable(r_track)
        r_track.may_be_aliased = d_track.may_be_aliased = may_be_aliased(r_track, d_track)
        user.time, user.was_late = time, False
        user.reports += 1
