"""The mean reading of each pattern of a log, in bounded memory."""

import math
from dataclasses import dataclass
from hashlib import blake2b

_MOST_PATTERNS = 1 << 16
_MOST_BYTES = 16 << 20


def decibels(value: float | complex) -> float:
    """Return the power of a reading, which is a power in dB already or a complex gain."""
    if not isinstance(value, complex):
        return value
    return 20 * math.log10(abs(value)) if value else -math.inf


@dataclass(slots=True)
class Mean:
    """The readings of one pattern. Powers are averaged in dB, where a wild one does least harm.

    Attributes:
        count: all its readings.
        heard: those that are not −∞ dB.
        phased: those that have a phase.
    """

    count: int = 0
    heard: int = 0
    phased: int = 0
    _total_db: float = 0.0
    _total_gain: complex = 0j

    def add(self, value: float | complex) -> None:
        self.count += 1
        if isinstance(value, complex):
            self.phased += 1
            self._total_gain += value
        if (level := decibels(value)) > -math.inf:
            self.heard += 1
            self._total_db += level

    @property
    def power_db(self) -> float:
        return self._total_db / self.heard if self.heard else -math.inf

    @property
    def gain(self) -> complex:
        return self._total_gain / self.phased


class PatternMeans:
    """The means of all patterns, or of a fair sample if they are too many.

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

    def add(self, pattern: bytes, value: float | complex) -> None:
        self.count += 1
        if (mean := self.by_pattern.get(pattern)) is None:
            if self.is_sample and _lot(pattern) >= self._share:
                return
            mean = self.by_pattern[pattern] = Mean()
        mean.add(value)
        if len(self.by_pattern) > min(_MOST_PATTERNS, _MOST_BYTES // len(pattern)):
            self._share /= 2
            self.by_pattern = {p: m for p, m in self.by_pattern.items() if _lot(p) < self._share}


def _lot(pattern: bytes) -> float:
    """Return a number from 0 to 1 that looks random, and is the same in every run."""
    return int.from_bytes(blake2b(pattern, digest_size=6).digest()) / 2**48
