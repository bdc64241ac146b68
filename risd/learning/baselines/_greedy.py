"""Greedy search: coordinate ascent on the measured power."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from risd.learning.baselines._search import Probes, Search
from risd.model import FREE, Alphabet, Aperture

Unit = Literal["element", "row", "column"]
#: What is turned, and the gain that is kept, in standard deviations of a reading.
Pass = tuple[Unit, float]

# Lines change the power by enough to show in noise. Elements then find what is not separable.
_COARSE_TO_FINE: tuple[Pass, ...] = (*(("column", 1), ("row", 1)) * 3, ("element", 3))
# After so many changes in a row have failed, the incumbent is read again.
_REREAD_AFTER = 8


class Greedy(Search):
    """Turns the phases of one column, row or element at a time, and keeps what reads higher.

    It makes each pass in `by`, and then begins again. The reading that won is biased
    upward and would block small gains, so the incumbent is read again after a run of failures.
    Those readings also give the noise, and a gain within it is not kept.
    """

    def __init__(
        self,
        shapes: Sequence[tuple[int, int]],
        alphabet: Alphabet | Aperture,
        *,
        by: Sequence[Pass] = _COARSE_TO_FINE,
        seed: int = 0,
    ) -> None:
        super().__init__(shapes, alphabet, seed=seed)
        self._by = by

    def _search(self) -> Probes:
        steps = np.zeros(self._aperture.elements, np.int64)
        squares, count = 0.0, 0
        for unit, deviations in itertools.cycle(self._by):
            level, failures = (yield self._incumbent), 0
            for elements in self._units(unit):
                start = steps.copy()
                for turn in range(1, self._phases[elements].max()):
                    tried = start.copy()
                    tried[elements] += turn
                    states = self._at_steps(tried)
                    margin = deviations * (squares / max(count, 1)) ** 0.5
                    if (reading := (yield states)) > level + margin:
                        steps, self._incumbent, level, failures = tried, states, reading, 0
                    elif (failures := failures + 1) % _REREAD_AFTER == 0:
                        again = yield self._incumbent
                        squares, count = squares + min(abs(again - level), 6) ** 2 / 2, count + 1
                        level = (level + again) / 2

    def _units(self, unit: Unit) -> Iterator[np.ndarray]:
        for grid in self._grids:
            for elements in {"row": grid, "column": grid.T, "element": grid.reshape(-1, 1)}[unit]:
                if (self._aperture.held[elements] == FREE).any():
                    yield elements
