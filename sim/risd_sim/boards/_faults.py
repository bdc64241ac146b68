"""Seeded faults. Each kind has its own generator, so the same bytes always meet the same faults."""

import math
from random import Random

from risd.common import InputError, printable

_RATES = ("bit-errors", "losses", "stray-text", "late-replies", "reboots", "unplugs", "stalls")
_DIRECTIONS = {"both": ("in", "out"), "in": ("in",), "out": ("out",)}
_LONGEST_MS = 3_600_000


class Chance:
    """Independent trials that each hit with probability `rate`. Only the hits cost time."""

    def __init__(self, seed: str) -> None:
        self._random = Random(seed)
        self.set(0.0)

    def set(self, rate: float) -> None:
        self._rate = rate
        self._misses = self._draw()

    def hits(self, trials: int) -> list[int]:
        """Run the next trials, and return the places of those that hit."""
        places = []
        while self._misses < trials:
            places.append(int(self._misses))
            self._misses += 1 + self._draw()
        self._misses -= trials
        return places

    def _draw(self) -> float:
        if self._rate in (0, 1):
            return 0 if self._rate else math.inf
        misses = math.log1p(-self._random.random()) / math.log1p(-self._rate)
        return misses // 1 if math.isfinite(misses) else math.inf


class Faults:
    """The probability of each fault. All start at 0."""

    def __init__(self, seed: int = 0) -> None:
        self._chances = {
            (name, way): Chance(f"{seed} {name} {way}") for name in _RATES for way in ("in", "out")
        }
        self._ways = _DIRECTIONS["both"]
        self._noise = Random(seed)
        #: Seconds by which a late reply is late, and that a seeded unplugging or stall lasts.
        self.lateness = 0.1
        self.outage = 0.2
        #: How often each fault has occurred.
        self.counts = dict.fromkeys(_RATES, 0)

    def set(self, setting: str) -> None:
        """Apply `NAME=VALUE`."""
        name, _, value = (part.strip() for part in setting.partition("="))
        if name in _RATES:
            for way in ("in", "out"):
                self._chances[name, way].set(_number(name, value, 1))
        elif name == "late-ms":
            self.lateness = _number(name, value, _LONGEST_MS) / 1000
        elif name == "outage-ms":
            self.outage = _number(name, value, _LONGEST_MS) / 1000
        elif name != "direction":
            known = ", ".join((*_RATES, "late-ms", "outage-ms", "direction"))
            raise InputError(f"there is no fault '{printable(name)}'; choose from {known}")
        elif value in _DIRECTIONS:
            self._ways = _DIRECTIONS[value]
        else:
            raise InputError(f"direction must be in, out or both, not '{printable(value)}'")

    def hits(self, name: str, way: str, trials: int = 1) -> list[int]:
        """Return the places of a fault in the next trials. `way` is "in" or "out"."""
        if way not in self._ways:
            return []
        places = self._chances[name, way].hits(trials)
        self.counts[name] += len(places)
        return places

    def damage(self, data: bytes, way: str) -> bytes:
        """Return `data` as it leaves the line."""
        flips = self.hits("bit-errors", way, 8 * len(data))
        losses = self.hits("losses", way, len(data))
        if not flips and not losses:
            return data
        damaged = bytearray(data)
        for bit in flips:
            damaged[bit // 8] ^= 1 << bit % 8
        for place in reversed(losses):
            del damaged[place]
        return bytes(damaged)

    def scramble(self, data: bytes) -> bytes:
        """Return `data` as a receiver at another baud rate reads it."""
        return self._noise.randbytes(len(data))


def _number(name: str, text: str, most: float) -> float:
    try:
        if 0 <= float(text) <= most:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"{name} must be a number from 0 to {most}, not '{printable(text)}'")
