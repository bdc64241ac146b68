"""The mean reading of each pattern of a log, in bounded memory."""

import math
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np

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
        traced: those that have a trace.
    """

    count: int = 0
    heard: int = 0
    phased: int = 0
    traced: int = 0
    _total_db: float = 0.0
    _total_square: float = 0.0
    _total_gain: complex = 0j
    _total_trace: Complex | complex = 0j
    _highest: float | complex = -math.inf

    def add(self, value: float | complex, trace: Complex | None = None) -> None:
        self.count += 1
        if isinstance(value, complex):
            self.phased += 1
            self._total_gain += value
        if trace is not None:
            self.traced += 1
            self._total_trace = self._total_trace + trace
        if (level := decibels(value)) > -math.inf:
            self.heard += 1
            self._total_db += level
            self._total_square += level**2
            self._highest = max(self._highest, value, key=decibels)

    @property
    def outlier_db(self) -> float | None:
        """The highest reading, if it lies far above the others."""
        if (others := self.heard - 1) < 1:
            return None
        highest = decibels(self._highest)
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
    def gain(self) -> complex:
        """The mean complex gain, if every reading has a phase."""
        if self.outlier_db is None:
            return self._total_gain / self.phased
        return (self._total_gain - self._highest) / (self.phased - 1)

    @property
    def trace(self) -> Complex:
        """The mean trace (F,)."""
        return np.asarray(self._total_trace / self.traced)


class PatternMeans:
    """The means of all patterns, or of a random sample if they are too many.

    Whether a pattern is in the sample depends on a hash of it alone. So each has all its readings,
    and the log's order makes no difference.

    Attributes:
        by_pattern: packed pattern → its mean, in the order of the log.
        count: the readings so far, of all patterns.
        is_sample: whether patterns were left out.
    """

    def __init__(self) -> None:
        self.by_pattern: dict[bytes, Mean] = {}
        self.count = 0
        self._share = 1.0

    @property
    def is_sample(self) -> bool:
        return self._share < 1

    def add(self, pattern: bytes, value: float | complex, trace: Complex | None = None) -> None:
        self.count += 1
        if (mean := self.by_pattern.get(pattern)) is None:
            if self.is_sample and _hash(pattern) >= self._share:
                return
            mean = self.by_pattern[pattern] = Mean()
        mean.add(value, trace)
        size = len(pattern) + (0 if trace is None else trace.nbytes)
        if len(self.by_pattern) > min(_MOST_PATTERNS, _MOST_BYTES // size):
            self._share /= 2
            self.by_pattern = {p: m for p, m in self.by_pattern.items() if _hash(p) < self._share}


def _hash(pattern: bytes) -> float:
    """Return a number from 0 to 1 that looks random, and is the same in every run."""
    return int.from_bytes(blake2b(pattern, digest_size=6).digest()) / 2**48
