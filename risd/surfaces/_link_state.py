"""Whether a board can be used, and if not, why not.

                 GREETED, SERVED
    CONNECTING ------------------> READY <--------------------+
        ^   ^                      |   |                      | SERVED
        |   +------ REBOOTED ------+   | a fault              |
        |                              v                      |
        +-- OPENED -- ABSENT, BLOCKED  or  SILENT, FAILING, REFUSED

A fault leads to its own state from any other. The way back depends on whose fault it was. A port
that was absent or blocked recovers by opening, so the board starts afresh. But a board that was
silent, failing or refused keeps that name however often its port opens or it answers a greeting,
until it has done all that was asked of it. Otherwise one that greets well and turns every pattern
down would flap between ready and failing, and the solver would count on it each time.

What the board shows is no part of this: see `_pattern_state.py`.
"""

from collections import deque
from dataclasses import dataclass
from enum import Enum, StrEnum, auto

from risd.common import printable


class BoardState(StrEnum):
    CONNECTING = auto()  # its port is being opened, or it is being greeted
    READY = auto()
    ABSENT = auto()  # its port is not there
    BLOCKED = auto()  # its port is there, but cannot be opened
    SILENT = auto()  # its port is open, but no valid answer comes
    FAILING = auto()  # it turns patterns down, or its driver raises
    REFUSED = auto()  # it is not the board that the settings describe


class LinkEvent(Enum):
    OPENED = auto()
    GREETED = auto()  # it has answered a greeting
    SERVED = auto()  # it has confirmed a pattern, or is in step with nothing left to do
    REBOOTED = auto()
    LOST = auto()
    DENIED = auto()
    UNANSWERED = auto()
    FAILED = auto()
    MISMATCHED = auto()


_FAULTS = {
    LinkEvent.LOST: BoardState.ABSENT,
    LinkEvent.DENIED: BoardState.BLOCKED,
    LinkEvent.UNANSWERED: BoardState.SILENT,
    LinkEvent.FAILED: BoardState.FAILING,
    LinkEvent.MISMATCHED: BoardState.REFUSED,
}
_FROM_THE_PORT = {LinkEvent.OPENED: BoardState.CONNECTING, **_FAULTS}
_FROM_THE_BOARD = {LinkEvent.SERVED: BoardState.READY, **_FAULTS}

#: State → event → the next state. An event that is not listed changes nothing.
TRANSITIONS: dict[BoardState, dict[LinkEvent, BoardState]] = {
    BoardState.CONNECTING: {
        LinkEvent.OPENED: BoardState.CONNECTING,
        LinkEvent.GREETED: BoardState.READY,
        LinkEvent.SERVED: BoardState.READY,
        **_FAULTS,
    },
    BoardState.READY: {LinkEvent.REBOOTED: BoardState.CONNECTING, **_FAULTS},
    BoardState.ABSENT: _FROM_THE_PORT,
    BoardState.BLOCKED: _FROM_THE_PORT,
    BoardState.SILENT: _FROM_THE_BOARD,
    BoardState.FAILING: _FROM_THE_BOARD,
    BoardState.REFUSED: _FROM_THE_BOARD,
}


@dataclass(frozen=True, slots=True)
class BoardEvent:
    """`kind` is a new state, or "rebooted", "restored" or "advice". A fault merits the frames."""

    kind: str
    detail: str
    fault: bool = False


class LinkState:
    """Follows the table, and keeps the events for the log."""

    __slots__ = ("events", "faults", "ready", "reason", "state")

    def __init__(self) -> None:
        self.state, self.reason = BoardState.CONNECTING, "opening the port"
        self.ready = False
        #: The states of fault since the board was last ready. Each gives only one event.
        self.faults: set[BoardState] = set()
        self.events: deque[BoardEvent] = deque(maxlen=64)

    def follow(self, event: LinkEvent, detail: str) -> None:
        """`detail` is the reason for the next state, or if that is READY the board's identity."""
        if (state := TRANSITIONS[self.state].get(event)) is None:
            return
        self.state, self.ready = state, state is BoardState.READY
        self.reason = "" if self.ready else printable(detail, 500)
        if self.ready:
            self.faults.clear()
            self.events.append(BoardEvent(state.value, detail))
        elif event is LinkEvent.REBOOTED:
            self.events.append(BoardEvent("rebooted", "the board has restarted", fault=True))
        elif event in _FAULTS and state not in self.faults:
            self.faults.add(state)
            self.events.append(BoardEvent(state.value, self.reason, fault=True))
