"""Random search, with the conditional sample mean of blind beamforming."""

import itertools
import math

import numpy as np

from risd.learning.baselines._search import Probes, Search

# One reading in so many is of the conditional sample mean's pattern.
_PERIOD = 16


class RandomSearch(Search):
    """Measures random patterns, and keeps the best pattern that it has measured.

    The best of T random patterns gains only ln T. So now and then it also measures the pattern of
    the conditional sample mean: each element takes the phase with which the power has correlated,
    that of Σ_t (P_t − mean P) phi_t. That gains in proportion to T, given a direct link.
    """

    def _search(self) -> Probes:
        elements, best = self._aperture.elements, -math.inf
        weighted, plain = np.zeros((2, elements), np.complex128)
        reference, total, count = None, 0.0, 0
        is_mean_best = False
        for index in itertools.count(1):
            is_mean = index % _PERIOD == 0 and count > 0
            if is_mean:
                states = self._nearest(weighted - total / count * plain)
            else:
                states = self._at_steps(self._rng.integers(self._phases))
            level = yield states
            # A later mean rests on more readings, whichever of the two happened to read higher.
            if level > best or (is_mean and is_mean_best):
                self._incumbent, best, is_mean_best = states, level, is_mean
            if not is_mean and level > -1000:
                reference = level if reference is None else reference
                power, phi = 10 ** (min(level - reference, 300) / 10), self._aperture.phi(states)
                weighted, plain = weighted + power * phi, plain + phi
                total, count = total + power, count + 1
