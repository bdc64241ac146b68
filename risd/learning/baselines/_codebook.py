"""A beam sweep over a DFT codebook, and then tracking among neighbouring entries."""

import itertools
import math
from collections.abc import Generator, Iterator

import numpy as np

from risd.learning.baselines._search import Probes, Search
from risd.model import Real, States

# An entry is four numbers: the phase slopes across and down, in DFT bins; the phase of the whole
# surface, and the quadratic phase at its corners, in turns. These are the steps to its neighbours.
_STEPS = np.array([0.5, 0.5, 0.25, 0.25])
_REFINEMENTS = (1, 1, 0.5, 0.5, 0.25)
# Elevation bins that are swept between two spells of tracking.
_BINS_A_SWEEP = 3


class CodebookSweep(Search):
    """Sweeps beams, and then climbs to whichever neighbour of the best reads higher.

    It needs no pitch or frequency. The sweep starts at the horizon, where receivers usually are,
    and pauses for tracking after every few elevations. Neighbours lie between the swept beams,
    and differ in common phase and in focus too, for the direct link and the near field. Several
    surfaces take turns.
    """

    def _search(self) -> Probes:
        self._entries = np.zeros((len(self._grids), 4))
        self._incumbent, self._level = self._states(self._entries), -math.inf
        sweeps = [self._sweeps(*shape) for shape in self._shapes]
        swept = [-math.inf] * len(sweeps)
        for surface in itertools.cycle(range(len(sweeps))):
            found, level = self._entries, self._level
            best_beam = None
            for beam in next(sweeps[surface], []):
                entries = self._entries.copy()
                entries[surface] = beam
                if (reading := (yield from self._read(entries))) > swept[surface]:
                    swept[surface], best_beam = reading, entries
            if best_beam is not None:
                found, level = best_beam, swept[surface]
            else:
                # The receiver may have moved, and the reading that won is biased upward.
                self._level = level = yield self._incumbent
            yield from self._track(surface, found, level)

    def _track(self, surface: int, entries: Real, level: float) -> Probes:
        for scale, axis in itertools.product(_REFINEMENTS, range(len(_STEPS))):
            if axis < 2 and self._shapes[surface][1 - axis] == 1:
                continue
            for sign in (1, -1):
                tried = entries.copy()
                tried[surface, axis] += sign * scale * _STEPS[axis]
                if (reading := (yield from self._read(tried))) > level:
                    entries, level = tried, reading
                    break

    def _read(self, entries: Real) -> Generator[States, float, float]:
        states = self._states(entries)
        if (reading := (yield states)) > self._level:
            self._entries, self._incumbent, self._level = entries, states, reading
        return reading

    def _sweeps(self, rows: int, columns: int) -> Iterator[list[tuple[int, int, float, float]]]:
        """Yield the beams in batches. With two phases, a beam and its mirror image are one."""
        is_mirrored = self._phases.max() <= 2
        downs = sorted(range(-((rows - 1) // 2), rows // 2 + 1), key=abs)
        acrosses = range(0 if is_mirrored else -((columns - 1) // 2), columns // 2 + 1)
        for first in range(0, rows, _BINS_A_SWEEP):
            batch = itertools.product(downs[first : first + _BINS_A_SWEEP], acrosses)
            yield [(across, down, 0.1, 0) for down, across in batch]

    def _states(self, entries: Real) -> States:
        turns = []
        for (rows, columns), (across, down, common, focus) in zip(
            self._shapes, entries, strict=True
        ):
            y, x = np.indices((rows, columns)).reshape(2, -1)
            x, y = x - x.mean(), y - y.mean()
            squares = x**2 + y**2
            turns.append(
                across * x / columns
                + down * y / rows
                + common
                + focus * squares / max(squares.max(), 1)
            )
        return self._nearest(np.exp(2j * np.pi * np.concatenate(turns)))
