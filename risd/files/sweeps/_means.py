"""The mean reading of each pattern of a log, in bounded memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import blake2b

from risd.model import Complex

_MOST_PATTERNS = 1 << 16
_MOST_BYTES = 16 << 20
# A repeat is an outlier if it is this far above the mean of the others, and so many times their
# standard deviation. Fading takes readings far down, but seldom so far up.
_OUTLIER_DB, _OUTLIER_DEVIATIONS = 15.0, 5


def decibels(value: float | complex) -> float:
    """Return the power of a reading, which is a power in dB already or a complex gain."""
    if not isinstance(value, complex):
        return value
    return 20 * math.log10(abs(value)) if value else -math.inf


@dataclass(slots=True)
class Mean:
    """The readings of one pattern. Powers are averaged in dB, without an outlier among them.

    Attributes:
        count: all its readings.
        heard: those that are not −∞ dB.
        phased: those that have a phase.
        line: where in the log the first of them stands.
        held_out: those in the lines that are held out of a fit.
    """

    count: int = 0
    heard: int = 0
    phased: int = 0
    line: int = 0
    held_out: int = 0
    _total_db: float = 0.0
    _total_square: float = 0.0
    _highest_db: float = -math.inf
    _total_gain: Complex | complex = 0j
    _highest_gain: Complex | complex = 0j

    def add(self, value: float | complex, band: Complex | None = None) -> None:
        """Take a reading. `band` (F,) holds the complex gains whose power it is, if known."""
        self.count += 1
        gain = value if band is None and isinstance(value, complex) else band
        if gain is not None:
            self.phased += 1
            self._total_gain = self._total_gain + gain
        if (level := decibels(value)) > -math.inf:
            self.heard += 1
            self._total_db += level
            self._total_square += level**2
            if level > self._highest_db:
                self._highest_db, self._highest_gain = level, 0j if gain is None else gain

    @property
    def outlier_db(self) -> float | None:
        """The highest reading, if it lies far above the others."""
        if (others := self.heard - 1) < 1:
            return None
        highest = self._highest_db
        mean = (self._total_db - highest) / others
        variance = max((self._total_square - highest**2) / others - mean**2, 0)
        limit = max(_OUTLIER_DB, _OUTLIER_DEVIATIONS * math.sqrt(variance))
        return highest if highest - mean > limit else None

    @property
    def used(self) -> int:
        """The readings that were heard, and are no outlier."""
        return self.heard - (self.outlier_db is not None)

    @property
    def power_db(self) -> float:
        """The mean power, in which a reading of nothing counts as no power."""
        if not (used := self.used):
            return -math.inf
        share = used / (used + self.count - self.heard)
        return (self._total_db - (self.outlier_db or 0)) / used + 10 * math.log10(share)

    @property
    def gain(self) -> Complex | complex:
        """The mean complex gain, or gains (F,), if every reading has a phase."""
        if self.outlier_db is None:
            return self._total_gain / self.phased
        return (self._total_gain - self._highest_gain) / (self.phased - 1)


class PatternMeans:
    """The means of all patterns, or of a random sample if they are too many.

    Whether a pattern is in the sample depends on a hash of it alone. So each has all its readings,
    and the log's order makes no difference.

    Attributes:
        by_pattern: packed pattern → its mean, in the order of the log.
        count: the readings so far, of all patterns.
        held_lines: those that are held out of a fit.
        place: names a line of the log for a person.
        is_sample: whether patterns were left out.
    """

    def __init__(
        self, held_lines: range = range(0), place: Callable[[int], str] = "line {}".format
    ) -> None:
        self.by_pattern: dict[bytes, Mean] = {}
        self.count = 0
        self.place = place
        self.held_lines = held_lines
        self._share = 1.0

    @property
    def is_sample(self) -> bool:
        return self._share < 1

    def add(
        self, pattern: bytes, value: float | complex, line: int = 0, band: Complex | None = None
    ) -> None:
        self.count += 1
        if (mean := self.by_pattern.get(pattern)) is None:
            if self.is_sample and _hash(pattern) >= self._share:
                return
            mean = self.by_pattern[pattern] = Mean(line=line)
        mean.add(value, band)
        mean.held_out += line in self.held_lines
        size = len(pattern) + (0 if band is None else band.nbytes)
        if len(self.by_pattern) > min(_MOST_PATTERNS, _MOST_BYTES // size):
            self._share /= 2
            self.by_pattern = {p: m for p, m in self.by_pattern.items() if _hash(p) < self._share}


def _hash(pattern: bytes) -> float:
    """Return a number from 0 to 1 that looks random, and is the same in every run."""
    return int.from_bytes(blake2b(pattern, digest_size=6).digest()) / 2**48
