"""What `Bench.measure` returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from risd.model import Complex, Real
from risd.receivers import Trace, decibels


@dataclass(frozen=True, eq=False, slots=True)
class BenchReading:
    """What the K receivers read under one pattern, in the order of their tables.

    Attributes:
        power_db: (K,). NaN is a receiver that gave no reading in time.
        values: (K,) complex amplitudes, with NaN for a receiver that gave none. None if none did.
        traces: by name, of the receivers with `trace = true`: `frequency_hz` and `values` (P,).
    """

    power_db: Real
    values: Complex | None
    traces: Mapping[str, Trace]

    @classmethod
    def of(cls, values: Sequence[float | complex], traces: Mapping[str, Trace]) -> Self:
        """Each value is a power in dB, or a complex amplitude."""
        amplitudes = None
        if any(isinstance(value, complex) for value in values):
            amplitudes = np.array([v if isinstance(v, complex) else math.nan for v in values])
        return cls(np.array([*map(decibels, values)], float), amplitudes, traces)

    def value(self, receiver: int) -> float | complex:
        """Return one receiver's amplitude if it has one, and else its power in dB."""
        if self.values is None or np.isnan(self.values[receiver]):
            return float(self.power_db[receiver])
        return complex(self.values[receiver])
