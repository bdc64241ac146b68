"""Measure a receiver's rate, noise and lag, and work out the settings that they call for."""

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from risd.bench._hardware import Hardware
from risd.model import Real, States
from risd.receivers import Request, Worker, decibels

_WANTED_NOISE_DB = 0.5
_MOST_AVERAGED = 16
_FEWEST_READINGS = 5
_FLOOR_DB = -300.0
_SHORTEST_DWELL_S, _LONGEST_DWELL_S = 0.2, 6.0
_CANDIDATES = 10
# Strong or weak, in turn. It has no period, so a lag of whole dwells is not taken for none.
_SWITCHES = (True, False, False, True, False, True, True, False, True)


@dataclass(frozen=True)
class Survey:
    """What a receiver reads while nothing changes. `period` is the seconds between readings."""

    powers_db: Real
    period: float

    @property
    def noise_db(self) -> float:
        return float(self.powers_db.std(ddof=1)) if len(self.powers_db) > 1 else 0.0

    def settings(self, lag: float | None) -> dict[str, int]:
        """Return the keys to use. Without a lag, nothing can be said about settling."""
        keys = {}
        if lag is not None:
            # A quarter more covers a lag that varies.
            keys["settle_ms"] = 10 * math.ceil(125 * lag)
        average = math.ceil((self.noise_db / _WANTED_NOISE_DB) ** 2 - 0.5)
        keys["average"] = min(max(average, 1), _MOST_AVERAGED)
        keys["timeout_s"] = max(2, math.ceil(4 * self.period + 2 * (lag or 0)))
        return keys


def survey(bench: Hardware, worker: Worker, seconds: float) -> Survey | None:
    """Listen for `seconds`, or until there are a few readings. Return None if there are not."""
    started = time.monotonic()
    delays, powers = _listen(bench, worker, started, seconds)
    if len(powers) < 2:
        return None
    return Survey(powers, float(np.ptp(delays)) / (len(powers) - 1))


def measure_lag(bench: Hardware, worker: Worker, still: Survey) -> float | str:
    """Return the seconds after a switch from which all readings were right, or why not.

    It finds two patterns of unlike power and switches between them, more slowly each time that
    the readings fail to follow.
    """
    dwell = max(_SHORTEST_DWELL_S, _FEWEST_READINGS * still.period)
    noise_db = _scatter(still.powers_db)
    longest = max(dwell, _LONGEST_DWELL_S)
    while dwell <= longest:
        if pair := _find_contrast(bench, worker, dwell, noise_db):
            if (lag := _switch(bench, worker, dwell, pair, noise_db)) is not None:
                return lag
        elif dwell > 0.5:
            return (
                "no pattern changes the power by enough; point the antennas at the surface, and "
                "switch gain control and max hold off"
            )
        dwell *= 3
    return "the readings do not follow the patterns within 3 s; is the receiver moving?"


def _listen(bench: Hardware, worker: Worker, since: float, seconds: float) -> tuple[Real, Real]:
    """Return how long after `since` each reading began, and its power."""
    worker.ask(request := Request(since, 1_000_000))
    bench.serve_until(lambda: False, seconds)
    for count in range(_FEWEST_READINGS):
        timeout = worker.settings.timeout_s
        if not bench.serve_until(lambda: len(request.readings) > count, timeout):  # noqa: B023
            break
    worker.ask(None)
    readings = request.readings.copy()
    delays = np.array([reading.began - since for reading in readings])
    return delays, np.array([max(decibels(reading.value), _FLOOR_DB) for reading in readings])


def _scatter(powers: Real) -> float:
    """Estimate the standard deviation from the median absolute deviation, to resist outliers."""
    return 1.48 * float(np.median(np.abs(powers - np.median(powers))))


def _settled(powers: Real) -> Real:
    return powers[-max(1, 2 * len(powers) // 5) :]


def _candidates(bench: Hardware) -> Iterator[States]:
    """Yield uniform patterns, and then stripes that send the beam elsewhere."""
    rng = np.random.default_rng(0)
    for count in itertools.count():
        turns_a_column, offset = (0, count / 2) if count < 2 else rng.random(2)
        parts = []
        for board in bench.boards:
            surface = board.settings
            turns = (turns_a_column * np.arange(surface.columns) + offset) % 1
            parts.append(np.tile(turns * surface.phase_count, surface.rows))
        yield np.concatenate(parts).astype(np.int16)


_Level = tuple[float, States]


def _find_contrast(
    bench: Hardware, worker: Worker, dwell: float, noise_db: float
) -> tuple[_Level, _Level] | None:
    """Return the weakest pattern and the strongest, each with its power."""
    levels: list[_Level] = []
    for states in itertools.islice(_candidates(bench), _CANDIDATES):
        _, powers = _listen(bench, worker, bench.show(states), dwell)
        if len(powers):
            levels.append((float(np.median(_settled(powers))), states))
            levels.sort(key=lambda level: level[0])
            if levels[-1][0] - levels[0][0] > max(5, 8 * noise_db):
                break
    if not levels or levels[-1][0] - levels[0][0] < max(1, 4 * noise_db):
        return None
    return levels[0], levels[-1]


def _switch(
    bench: Hardware, worker: Worker, dwell: float, pair: tuple[_Level, _Level], noise_db: float
) -> float | None:
    step = pair[1][0] - pair[0][0]
    switches: list[tuple[bool, Real, Real]] = []
    settled: dict[bool, list[float]] = {True: [], False: []}
    for index, is_strong in enumerate(_SWITCHES):
        level, states = pair[is_strong]
        # Uneven dwells put the switches at different moments of the receiver's period.
        delays, powers = _listen(bench, worker, bench.show(states), dwell * (1 + index / 23))
        if not len(powers) or abs(np.median(_settled(powers)) - level) > step / 3:
            return None
        settled[is_strong] += _settled(powers).tolist()
        if index and is_strong != _SWITCHES[index - 1]:
            switches.append((is_strong, delays, powers))
    last_wrong = -math.inf
    for is_strong, delays, powers in switches:
        # A weak pattern's readings can be noisier than those of the survey.
        noise = max(noise_db, _scatter(np.array(settled[is_strong])))
        tolerance = min(max(4 * noise, step / 10, 0.5), step / 2)
        is_right = np.abs(powers - np.median(settled[is_strong])) <= tolerance
        # Split where the fewest readings disagree, so that an outlier is not taken for lag.
        if split := int(np.argmin(np.cumsum([0, *np.where(is_right, 1, -1)]))):
            last_wrong = max(last_wrong, delays[split - 1])
    if last_wrong < 0:
        return 0.0
    later = (float(delay) for _, delays, _ in switches for delay in delays if delay > last_wrong)
    return min(later, default=None)
