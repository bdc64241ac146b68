"""Which pattern to measure next in power mode.

A random pattern gives a field of unknown phase, so its reading says little about any one element.
Here a share of the groups forms a beam, by what has been learned so far, and the rest stay random.
The beam is a reference wave, as in holography: against it a reading is nearly linear in the random
groups. Each reading improves the beam, and the beam improves the next reading.
"""

import math

import numpy as np

from risd.estimation._groups import Groups, Indices
from risd.estimation.power._retrieval import Retrieval
from risd.model import Complex

# The share of groups in the beam, times √G. At 4 the beam's field is 2 to 3 times the random
# one. More would make the readings more linear, but their noise in dB grows with the beam.
_ALL_ROUND, _FOCUSED = 4.0, 6.0
_MOST_SHARE = 0.6
_FOCUS_RADIANS = 0.5


class Beams:
    """Draws probes. Beams at all phases learn the whole channel. `focused` ones keep near one phase
    and learn only the half that raising the power needs, which takes half the readings."""

    def __init__(
        self, groups: Groups, fit: Retrieval, rng: np.random.Generator, *, focused: bool
    ) -> None:
        self._groups, self._fit, self._rng = groups, fit, rng
        self._focused = focused
        self._aim = groups.toward(_unit(fit.c).sum(axis=1))
        strength = _FOCUSED if focused else _ALL_ROUND
        self._share = min(_MOST_SHARE, strength * math.sqrt(len(fit.mean) / groups.count))

    def draw(self) -> Indices:
        """Return the next choice to measure."""
        groups, rng = self._groups, self._rng
        slope = self._near_the_best() if self._focused else random_beam(self._rounded(), rng)
        in_beam = rng.random(groups.count) < self._share
        return np.where(in_beam, groups.toward(slope), groups.at_random(rng))

    def _near_the_best(self) -> Complex:
        field = self._fit.predict(self._groups.chosen(self._aim))
        slopes = _unit(self._fit.c) * np.exp(-1j * np.angle(field))
        self._aim = self._groups.toward(slopes.sum(axis=1))
        return np.asarray(slopes @ np.exp(1j * self._rng.normal(0, _FOCUS_RADIANS, len(field))))

    def _rounded(self) -> Complex:
        """Return the estimate with its two quadratures made equally strong.

        With two states, the quadrature that is learned first would otherwise take all the beams.
        """
        c = self._fit.c
        c = c * np.exp(-0.5j * np.angle((c**2).sum(axis=0)))
        return _unit(c.real + 0j) + 1j * _unit(c.imag + 0j)


def random_beam(c: Complex, rng: np.random.Generator) -> Complex:
    """Return a slope (G,) that serves each column of `c` (G, K) alike, at a random phase."""
    return np.asarray(_unit(c) @ np.exp(2j * np.pi * rng.random(c.shape[1])))


def _unit(c: Complex) -> Complex:
    return np.asarray(c / np.maximum(np.linalg.norm(c, axis=0), 1e-30))
