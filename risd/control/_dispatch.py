"""One pattern on its way to the boards."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from risd.model import Patterns, States


class BoardView(Protocol):
    """What control needs of a board. None of it blocks."""

    @property
    def name(self) -> str: ...
    @property
    def ready(self) -> bool: ...
    @property
    def pending(self) -> bool: ...
    @property
    def staged(self) -> bool: ...
    @property
    def applied(self) -> bool: ...
    @property
    def wanted(self) -> States | None: ...
    @property
    def in_force(self) -> States: ...
    @property
    def link_time(self) -> float: ...

    def send(self, states: States, now: float, *, stage: bool = False) -> None: ...
    def commit(self, now: float) -> None: ...


def is_free(board: BoardView) -> bool:
    """Whether a new pattern would go out at once."""
    return board.ready and not board.pending


def current_pattern(board: BoardView) -> States:
    """The states that the board has, or is about to have."""
    return board.wanted if board.pending and board.wanted is not None else board.in_force


def intended_pattern(board: BoardView) -> States:
    """The states that the board is meant to have, even if a fault has just undone them."""
    return board.in_force if board.wanted is None else board.wanted


class Dispatch:
    """Sends each free board its pattern, side by side, and follows the answers."""

    def __init__(
        self,
        boards: Sequence[BoardView],
        patterns: Patterns,
        now: float,
        gap: float,
        *,
        together: bool,
    ) -> None:
        """`gap` is the time since the last dispatch began."""
        self._boards = boards
        self._patterns = patterns
        sent = [board for board in boards if is_free(board)]
        for board in sent:
            board.send(patterns[board.name], now, stage=together)
        self._uncommitted = sent if together else []
        # The precoder for the quick boards must not wait for one that is still busy with an
        # earlier pattern, or that cannot answer before the next.
        quick = [board for board in sent if together or board.link_time <= 2 * gap]
        self._awaited = quick or sent or boards
        quickest = min((board.link_time for board in boards if board.ready), default=0)
        #: Until then, a board that has not answered may be as quick as the others.
        self.grace_ends = now + 2 * quickest

    def advance(self, now: float, *, hurry: bool) -> None:
        """Commit once every board has staged its pattern. In a hurry, leave the slow ones out."""
        waiting = self._uncommitted
        if waiting and (hurry or all(board.staged or not board.pending for board in waiting)):
            for board in waiting:
                board.commit(now)
            self._uncommitted = []
            self.grace_ends = max(self.grace_ends, now + min(b.link_time for b in waiting))

    @property
    def answered(self) -> bool:
        """Whether every board that is worth waiting for has confirmed or timed out."""
        return not any(board.pending for board in self._awaited)

    @property
    def blocks_a_board(self) -> bool:
        """Whether some board has done its part, and waits only for the others."""
        return any(is_free(board) or board.staged for board in self._boards)

    def applied(self) -> dict[str, bool]:
        return {
            board.name: board.applied and np.array_equal(board.in_force, self._patterns[board.name])
            for board in self._boards
        }
