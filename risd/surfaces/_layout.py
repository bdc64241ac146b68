"""Which of a board's elements is where, once the board is mounted."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from risd.model import States
from risd.surfaces._settings import SurfaceSettings

_STATE = np.dtype(np.int16)


def board_order(rows: int, columns: int, rotation: int, mirror: bool) -> NDArray[np.intp]:
    """Return, in the board's own shape, the index that each of its elements has when mounted.

    Seen from the front, the board was first flipped left to right if `mirror`, and then turned
    clockwise by `rotation` degrees, which left it with `rows` and `columns`.
    """
    upright = np.rot90(np.arange(rows * columns).reshape(rows, columns), rotation // 90)
    return np.fliplr(upright) if mirror else upright


class Layout:
    """Converts between a board's own order and patterns: the bytes of its states as mounted."""

    def __init__(self, settings: SurfaceSettings) -> None:
        mounting = settings.rotation, settings.mirror
        self._order = board_order(settings.rows, settings.columns, *mounting).ravel()
        self._upright = not any(mounting)
        self._count = settings.state_count
        #: What a board shows after power-on: off if it can, and else state 0.
        self.at_rest = np.full(settings.size, settings.phase_count * settings.off, _STATE).tobytes()

    def to_board(self, pattern: bytes) -> States:
        states: States = np.frombuffer(pattern, _STATE)
        return states if self._upright else states[self._order]

    def from_board(self, states: Sequence[int]) -> tuple[bytes, bool]:
        """Return the pattern, and whether it is exact: states not in the settings show as 0."""
        mounted = np.empty(len(self._order), _STATE)
        mounted[self._order] = np.reshape(states, len(self._order))
        unknown = (mounted < 0) | (mounted >= self._count)
        mounted[unknown] = 0
        return mounted.tobytes(), not unknown.any()
