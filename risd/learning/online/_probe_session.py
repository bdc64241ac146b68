"""Taking a round's measurements within its budget, and checking the receivers on the way.

Two faults are found by experiment, with no model of the channel. A receiver that is late or
averages too long shows a pattern differently the first time than the second; each pattern is then
measured twice. A step in its gain shows when one reference pattern comes back, and is divided out.
"""

from collections.abc import Generator, Sequence
from typing import TypeVar

import numpy as np
from scipy import special

from risd.learning.model._fields import Fields, in_units, level_db, norms
from risd.learning.model._groups import Indices
from risd.model import Mask, Real

Result = TypeVar("Result")
#: A stage yields each choice to apply, and is sent its measurement.
Stage = Generator[Indices, Fields, Result]

OPENING = 8
_REMEMBERED = 640
MOST_LAG = 2
_LEAST_CARRY = 0.2
_LEAST_STEP_DB = 3.0
# A larger step is taken for a signal that came or went.
_MOST_STEP_DB = 14.0
_SIGNIFICANT = 5.0
_CHANCE = 2e-4
_RECHECKS = 3
_LONGEST_OUTAGE = 32
_UNHEARD_SHARE = 0.2

_LAG = (
    "the readings{} lag: each is for the previous pattern, so risd measures every pattern {} "
    "times; flush the receiver's buffer or trigger a new sweep after each decision"
)
_SMEAR = (
    "the readings{} are smeared: each holds part of the previous pattern, so risd measures every "
    "pattern {} times; restart or shorten the receiver's averaging after each decision"
)
_GAIN_STEP = (
    "the gain{} stepped by {:+.0f} dB in mid-round, unless the link itself changed; "
    "turn the receiver's automatic gain control off, and hold the transmit power"
)
_LAST_READING = (
    "a pattern that was measured again at the round's end{} read {:+.0f} dB: the gain stepped, the "
    "receiver moved, or that reading is an outlier; turn the receiver's automatic gain control "
    "off, or for a moving receiver set sounding.follow"
)
_OUTAGE = "the signal{} was lost for part of the round; keep the transmitter on"
_UNHEARD = (
    "{:.0%} of the readings{} were missing or heard nothing; "
    "check the receiver, and raise the transmit power if it is the weak patterns that it misses"
)


class ProbeSession:
    """Measures patterns for one round, and never more than `budget` times.

    What it returns has each receiver's gain steps undone, and is in its `unit`.

    Attributes:
        log: each measurement (K, M), before the unit.
        choices: the patterns of the log's rows, for the first few hundred after an opening.
        references: where in the log the reference pattern stands.
        unit: (K, 1) the usual size of each receiver's first measurements.
        repeats: how many times each pattern is measured. Only the last one counts.
        faults: a warning for each kind of fault found.
    """

    def __init__(self, budget: int, repeats: int = 1) -> None:
        self.choices: dict[int, Indices] = {}
        self.log: list[Fields] = []
        self.references: list[int] = []
        self.unit: Real = np.zeros((0, 1))
        self.repeats = repeats
        self.faults: dict[str, str] = {}
        self._budget = budget
        self._gain: Real = np.ones((1, 1))
        self._start = self._checked = 0
        self._pattern: Indices = np.zeros(0, np.intp)
        #: The reference's levels (K,) in dB, and the squares of their changes from one to the next.
        self._levels: list[Real] = []
        self._scatter: list[Real] = []

    @property
    def left(self) -> int:
        """How many more patterns can be measured."""
        return self._budget // self.repeats

    @property
    def scale(self) -> Real:
        """(K, 1) what the receivers now measure for a field of 1."""
        return np.asarray(np.nan_to_num(self.unit, nan=1) * self._gain)

    def read(self, choice: Indices) -> Stage[Fields]:
        """Measure a pattern. Once the budget is spent, the answer is NaN."""
        fields = yield from self._take(choice, self.repeats)
        if len(self.log) < self._start + _REMEMBERED:
            self.choices[len(self.log)] = choice.astype(np.int8)
        self.log.append(fields)
        if not self.unit.size:
            return fields
        if np.isnan(self.unit).any():
            self.unit = np.where(np.isnan(self.unit), _typical(fields[None]), self.unit)
        return in_units(fields, self.unit)

    def scaled(self, rows: Sequence[int] | Indices) -> Fields:
        """Return measurements (T, K, M) from the log, in the unit."""
        unit = self.unit if self.unit.size else _typical(np.array(self.log))
        return in_units(np.array([self.log[row] for row in rows]), unit)

    def open(self, choices: Generator[Indices, None, None]) -> Stage[range]:
        """Measure a few patterns for the unit, forgetting all before. Return their rows."""
        self._start, self.references, self._levels, self._scatter = len(self.log), [], [], []
        while True:
            yield from self.read(next(choices))
            rows = range(self._start, len(self.log))
            heard = (norms(np.array(self.log[self._start :])) > 0).sum(axis=0).max()
            if not self.left or len(rows) >= (OPENING if heard >= 3 else 4 * OPENING):
                self.unit = _typical(np.array(self.log[self._start :]))
                return rows

    def choose_reference(self) -> Stage[None]:
        """Take the strongest pattern so far as the reference, and measure it again."""
        strongest = self._ranked()[-1]
        self._levels = [level_db(self.scaled([strongest])[0])]
        self._pattern = self.choices[strongest]
        level = yield from self._reference()
        if (np.abs(level - self._levels[0]) > 2 * _LEAST_STEP_DB).any():
            # One of the two is an outlier, and a third reading says which.
            self._levels = [third := (yield from self._reference())]
            level = nanmedian([level_db(self.scaled([strongest])[0]), level, third])
        self._note(level)
        self._checked = len(self.log)

    def check_gain(self) -> Stage[int | None]:
        """Measure the reference, and from now on divide out any step that it shows.

        Return how many of the last rows are to be dropped, or None if all of them are.
        """
        if not self.references:
            return 0
        usual = nanmedian(self._levels[-4:])
        levels = [(yield from self._reference())]
        step = np.zeros_like(usual)
        if (np.abs(levels[0] - usual) > 0.8 * _LEAST_STEP_DB).any() and self.left > 2 * _RECHECKS:
            for _ in range(_RECHECKS):
                levels.append((yield from self._reference()))
                self._scatter.append((levels[-1] - levels[-2]) ** 2)
            step = np.nan_to_num(nanmedian(levels) - usual)
            error = self.noise_db() * (1 / len(levels) + 1 / min(len(self._levels), 4)) ** 0.5
            step[
                np.abs(step)
                < np.maximum(_LEAST_STEP_DB, -special.stdtrit(len(self._scatter), _CHANCE) * error)
            ] = 0
        if not step.any():
            self._note(nanmedian(levels))
            self._checked = len(self.log)
            return 0

        worst = int(np.abs(step).argmax())
        if abs(step[worst]) <= _MOST_STEP_DB:
            self.faults["gain"] = _GAIN_STEP.format(self.at(step != 0), step[worst])
            self._gain = self._gain * 10 ** (step[:, None] / 20)
        else:
            self.faults["outage"] = _OUTAGE.format(self.at(step != 0))
            if step[worst] > 0 or not (yield from self._wait_for(usual)):
                return None
        dropped, self._checked = len(self.log) - self._checked, len(self.log)
        for row in range(len(self.log) - dropped, len(self.log)):
            self.log[row] = self.log[row] * np.nan
        return dropped

    def check_end(self) -> Stage[Real]:
        """Measure the reference a last time. Return how far (K,) the gain may have risen, in dB."""
        if self.references:
            usual = nanmedian(self._levels[-4:])
            error = self.noise_db() * (1 + 1 / min(len(self._levels), 4)) ** 0.5
        else:
            # The highest reading is biased upward, so a fall from it shows nothing.
            row = self._ranked(OPENING)[-1]
            usual, error = level_db(self.scaled([row])[0]), np.full(len(self.unit), 0.5)
            self._pattern = self.choices[row]
        is_sure = bool(self.references)
        step = np.nan_to_num((yield from self._reference()) - usual)
        shown = np.abs(step) if is_sure else step
        if (which := shown > np.maximum(0.8 * _LEAST_STEP_DB, 4 * error)).any():
            self.faults["end"] = _LAST_READING.format(self.at(which), step[shown.argmax()])
        rise = np.where((step > np.maximum(1.5, 2 * error)) & (step <= _MOST_STEP_DB), step, 0)
        self._gain = self._gain * 10 ** (rise[:, None] / 20)
        return rise

    def check_delay(self, pair: tuple[Indices, Indices] | None = None) -> Stage[bool]:
        """Return whether readings turn out to depend on the pattern before, and allow for it.

        `pair` are two patterns that differ much: by default the strongest and weakest so far.
        If they no longer do, the readings lag or the channel has changed.
        """
        ranked = self._ranked()
        if self.repeats > 1 or self.left < 3:
            return False
        first, second = pair or (self.choices[ranked[-1]], self.choices[ranked[0]])
        span = norms(np.subtract(*self.scaled([ranked[-1], ranked[0]])))
        before = yield from self.read(first)
        after = yield from self.read(second)
        settled = yield from self.read(second)
        contrast = norms(before - settled)
        is_carried = (norms(after - settled) > _LEAST_CARRY * contrast).any()
        if not is_carried and np.nansum(contrast - span / 2) >= 0:
            return False
        # If they lag, the extreme readings came of the patterns before.
        patterns = [
            first,
            second,
            *(self.choices[max(ranked[i] - 1, self._start)] for i in (-1, 0)),
            first,
        ]
        if self.left < len(patterns) * (MOST_LAG + 2):
            return False
        runs = []
        for pattern in patterns:
            for _ in range(MOST_LAG + 2):
                runs.append((yield from self.read(pattern)))
        carry = _carry(
            np.nan_to_num(np.reshape(runs, (len(patterns), -1, *settled.shape))), settled
        )
        if not carry.any():
            return False
        repeats = 2 + int(np.flatnonzero(carry.any(axis=1))[-1])
        self.allow_for_delay(repeats, carry.sum(axis=0) > 0, is_lag=carry.max() > 0.8)
        return True

    def allow_for_delay(self, repeats: int, which: Mask, *, is_lag: bool) -> None:
        """Measure each pattern so many times from now on, for the receivers of a mask (K,)."""
        self.repeats = repeats
        self.faults["delay"] = (_LAG if is_lag else _SMEAR).format(self.at(which), repeats)

    def has_changed(self) -> Stage[bool]:
        """Measure the strongest patterns again, and return whether they have stopped being so."""
        changes = []
        for row in self._ranked()[-2 * _RECHECKS :]:
            again = yield from self.read(self.choices[row])
            changes.append(level_db(self.scaled([row])[0]) - level_db(again))
        return bool(((np.abs(changes) > _LEAST_STEP_DB).sum(axis=0) > 1).any())

    def strongest_choice(self) -> Indices | None:
        """Return the choice with the highest reading since the opening, if there is any."""
        return self.choices[self._ranked()[-1]] if len(self.log) > self._start else None

    def reference_db(self) -> Real:
        """Return the reference's usual level (K,), or 0 if that is not known."""
        return np.nan_to_num(nanmedian(self._levels[-4:] or [np.zeros(len(self.unit))]))

    def noise_db(self) -> Real:
        """Return the standard deviation (K,) of the reference's level; 0 if that is not known."""
        squares = np.array(self._scatter).reshape(-1, len(self.unit))
        known = ~np.isnan(squares)
        # One outlier, or a long outage, must not pass for noise.
        limit = 20 * np.nan_to_num(nanmedian(squares)) + 9 if len(squares) > 2 else np.inf
        total = np.where(known, np.minimum(squares, limit), 0).sum(axis=0)
        return np.asarray(np.sqrt(total / 2 / np.maximum(known.sum(axis=0), 1)))

    def warnings(self) -> list[str]:
        """Return what was wrong with the receivers."""
        # Later probes hold beams, which even an insensitive receiver hears.
        heard = norms(np.array(self.log[:256])) > 0
        unheard = 1 - np.minimum(heard[: 4 * OPENING].mean(axis=0), heard.mean(axis=0))
        missed = unheard > _UNHEARD_SHARE
        found = list(self.faults.values())
        # Those two leave holes of their own in the log.
        if missed.any() and not self.faults.keys() & {"gain", "outage"}:
            found.append(_UNHEARD.format(unheard.max(), self.at(missed)))
        return found

    def at(self, which: Mask) -> str:
        """Name the receivers of a mask (K,), if there are several."""
        names = ", ".join(map(str, np.flatnonzero(which)[:8]))
        return f" at receiver {names}" if len(which) > 1 else ""

    def _take(self, choice: Indices, times: int) -> Stage[Fields]:
        if self._budget < times:
            return self.log[-1] * np.nan
        for _ in range(times):
            self._budget -= 1
            fields = yield choice.astype(np.intp, copy=False)
        return fields / self._gain

    def _reference(self) -> Stage[Real]:
        self.references.append(len(self.log))
        return level_db((yield from self.read(self._pattern)))

    def _note(self, level: Real) -> None:
        self._scatter.append((level - self._levels[-1]) ** 2)
        self._levels.append(level)

    def _wait_for(self, usual: Real) -> Stage[bool]:
        for _ in range(min(_LONGEST_OUTAGE, self.left)):
            if not ((yield from self._reference()) < usual - _MOST_STEP_DB / 2).any():
                return True
        return False

    def _ranked(self, most: int = _REMEMBERED) -> Indices:
        """Return the rows since the opening, from the weakest to the strongest."""
        rows = np.arange(self._start, min(len(self.log), self._start + most))
        sizes = np.nan_to_num(norms(self.scaled(rows)))
        # More than any beam gives is an outlier.
        plausible = np.where(sizes**2 < 4 * len(self.choices[self._start]) + 25, sizes, 1)
        return np.asarray(rows[np.log(plausible + 0.03).sum(axis=1).argsort()])


def _typical(log: Fields) -> Real:
    """Return the usual size (K, 1) of one entry of what was heard in measurements (T, K, M)."""
    sizes = norms(log) / log.shape[2] ** 0.5
    return nanmedian(np.where(sizes > 0, sizes, np.nan))[:, None]


def nanmedian(rows: Real | list[Real]) -> Real:
    """Return the median (K,) of what is not NaN in rows (T, K), or else NaN."""
    ordered = np.sort(rows, axis=0)
    count, columns = (~np.isnan(ordered)).sum(axis=0), np.arange(ordered.shape[1])
    return np.asarray(ordered[count // 2, columns] / 2 + ordered[(count - 1) // 2, columns] / 2)


def _carry(runs: Fields, before: Fields) -> Real:
    """Return the share (lags, K) of the last pattern in each reading of the next, where it is sure.

    `runs` (patterns, repeats, K, M) are repeated measurements, the last two of them settled.
    """
    settled = runs[:, -2:].mean(axis=1)
    back = np.concatenate([np.nan_to_num(before)[None], settled[:-1]]) - settled
    size = np.maximum((np.abs(back) ** 2).sum(axis=(0, 2)), 1e-30)
    early = runs[:, :-2] - settled[:, None]
    share = (early * back[:, None].conj()).real.sum(axis=(0, 3)) / size
    noise = (np.abs(runs[:, -1] - runs[:, -2]) ** 2).mean(axis=(0, 2)) / (1 + np.iscomplexobj(runs))
    return np.where(
        share > np.maximum(_LEAST_CARRY, _SIGNIFICANT * (noise / size) ** 0.5), share, 0
    )
