"""The part of a trace that a receiver's power is taken from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from risd.common import InputError
from risd.model import Complex, Real

Reduce = Literal["mean", "min"]

#: The points of a band that a fit keeps. It then follows delays of up to about 10 / bandwidth.
_MOST_POINTS = 64


@dataclass(frozen=True)
class Band:
    """From `ghz[0]` to `ghz[1]`, or the whole trace if that is None.

    A band of no width is the nearest point. With no `reduce` and no `ghz` it is the middle one.
    """

    ghz: tuple[float, float] | None = None
    reduce: Reduce | None = None

    @classmethod
    def of(cls, table: Mapping[str, Any]) -> Self | None:
        """Return the band of a `[[receiver]]` table, if it has one."""
        edges, reduce = table.get("band_ghz"), table.get("reduce")
        ghz = (float(edges[0]), float(edges[1])) if edges else None
        return cls(ghz, "min" if reduce == "min" else "mean") if ghz or reduce else None

    def select(self, frequency_hz: Real, values: Complex) -> tuple[float, Real, Complex]:
        """Return a trace's power in dB, and the band's frequencies (F,) and values, thinned."""
        inside = self._inside(frequency_hz)
        with np.errstate(divide="ignore", over="ignore"):
            power_db = 10 * np.log10(reduced(np.abs(values[inside]) ** 2, self.reduce or "mean"))
        kept = inside[
            np.linspace(0, len(inside) - 1, min(len(inside), _MOST_POINTS)).round().astype(int)
        ]
        return float(power_db), frequency_hz[kept], values[kept]

    def _inside(self, frequency_hz: Real) -> np.ndarray:
        if self.ghz is None:
            every = np.arange(len(frequency_hz))
            return every if self.reduce else every[[len(every) // 2]]
        low, high = (1e9 * edge for edge in self.ghz)
        first, last = frequency_hz.min(), frequency_hz.max()
        # An instrument may round the ends of its sweep.
        slack = 1e-6 * high
        inside = np.flatnonzero(
            (frequency_hz >= low * (1 - 1e-12)) & (frequency_hz <= high * (1 + 1e-12))
        )
        if low == high:
            inside = np.abs(frequency_hz - low).argmin(0, keepdims=True)
        if low < first - slack or high > last + slack or not inside.size:
            wanted = f"{low / 1e9:g}" + f" to {high / 1e9:g}" * (low < high)
            raise InputError(
                f"the traces have {len(frequency_hz)} points from {first / 1e9:g} to "
                f"{last / 1e9:g} GHz, which do not cover {wanted} GHz; choose another with --band"
            )
        return inside


def reduced(powers: Real, reduce: Reduce) -> Real:
    """Return the mean or the minimum of powers (…, F) over their frequencies."""
    return np.asarray(powers.min(axis=-1) if reduce == "min" else powers.mean(axis=-1))
