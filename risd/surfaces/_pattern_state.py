"""What a board should show, and what it is known to show.

A pattern is state, not a command: only the newest one matters, and it is sent until the board has
confirmed it. So nothing is queued, and the next request follows from these few facts alone.
Patterns are kept as the bytes of their arrays, which are quick to compare.
"""

from enum import Enum, auto
from math import inf


class Request(Enum):
    GREET = auto()
    APPLY = auto()
    STAGE = auto()
    COMMIT = auto()
    CHECK = auto()


# Looking a member up on its enum costs as much as a function call.
GREET, APPLY, STAGE, COMMIT, CHECK = Request


class PatternState:
    """The patterns of one board.

    Attributes:
        wanted: the newest that was asked for, if any was.
        in_force: the last one confirmed or read back, or the power-on pattern if that is likelier.
        certain: whether the board shows `in_force` now.
        stored: the one that waits in the board for a commit.
        awaits_commit: whether `wanted` must wait for a commit.
        given_up: whether a request has failed since `wanted` was last asked for.
        lapse_at: when the board may go back to rest by itself, unless a request reaches it.
    """

    __slots__ = (
        "_at_rest",
        "awaits_commit",
        "certain",
        "given_up",
        "in_force",
        "lapse_at",
        "stored",
        "wanted",
    )

    def __init__(self, at_rest: bytes) -> None:
        self.wanted: bytes | None = None
        self.stored: bytes | None = None
        self.in_force = self._at_rest = at_rest
        self.certain = self.awaits_commit = self.given_up = False
        self.lapse_at = inf

    def begin_request(self, can_stage: bool) -> Request | None:
        """Return the request for `wanted`, if any, and mark what it may change as uncertain."""
        wanted, stored = self.wanted, self.stored
        if wanted is None or (self.certain and wanted == self.in_force):
            return None
        if not self.awaits_commit:
            self.stored, self.certain = None, False
            return COMMIT if stored == wanted else APPLY
        if can_stage and stored != wanted:
            self.stored = None
            return STAGE
        return None

    def forget(self) -> None:
        """Take it that the board has gone back to its power-on pattern."""
        self.in_force, self.certain, self.stored, self.lapse_at = self._at_rest, False, None, inf
