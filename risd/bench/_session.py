"""The one blocking loop over boards, and requests that wait for a single board."""

import math
import select
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager

from risd.common import RisdError
from risd.model import States
from risd.surfaces import Board, BoardState, SurfaceSettings

_HEALTHY = (BoardState.CONNECTING, BoardState.READY)
# Long enough to plug a board in again.
_LONGEST_ABSENCE_S = 30
_LONGEST_POLL_S = 3600


def serve_until(
    done: Callable[[], object],
    boards: Sequence[Board],
    seconds: float,
    wakeup: int | None = None,
    due: Callable[[], float] = lambda: math.inf,
) -> bool:
    """Serve `boards` until `done()` is true or `seconds` are over, and return which it was.

    `done` is also asked when the descriptor `wakeup` is readable, and at the time `due()`.
    """
    end = time.monotonic() + seconds
    while not done():
        if (now := time.monotonic()) >= end:
            return False
        poller = select.poll()
        if wakeup is not None:
            poller.register(wakeup, select.POLLIN)
        for board in boards:
            if (fd := board.fileno()) is not None:
                poller.register(fd, select.POLLIN | select.POLLOUT * board.wants_write)
        wait = min(end, due(), *(board.deadline for board in boards)) - now
        ready = dict(poller.poll(1000 * min(max(0, wait), _LONGEST_POLL_S)))
        for board in boards:
            now = time.monotonic()
            if board.fileno() in ready or now >= board.deadline:
                board.service(now)
    return True


def longest_wait(board: Board) -> float:
    """Return the seconds after which to give up on a board that is away or keeps restarting."""
    return _LONGEST_ABSENCE_S + 3 * (board.settings.timeout_ms or 0) / 1000


def wait_for(done: Callable[[], object], board: Board, boards: Sequence[Board] = ()) -> None:
    """Serve `board`, or all `boards`, until `done()`. Raises RisdError if `board` fails first."""

    def is_over() -> object:
        return done() or board.state not in _HEALTHY

    if not serve_until(is_over, boards or [board], longest_wait(board)):
        raise RisdError(f"the board keeps restarting; check its power ({board.settings.port})")
    if not done():
        raise RisdError(board.reason)


@contextmanager
def connected(settings: SurfaceSettings) -> Iterator[Board]:
    """Yield a ready board."""
    with closing(Board(settings)) as board:
        wait_for(lambda: board.ready, board)
        yield board


def show(board: Board, states: States) -> None:
    """Return when the board has confirmed `states`."""
    board.send(states, time.monotonic())
    wait_for(lambda: board.applied, board)


def read_back(board: Board) -> States:
    """Return the pattern that a board which has just been greeted shows."""
    if not board.known:
        raise RisdError(
            f"the {board.settings.driver} driver cannot read a pattern back"
            if board.description is None or board.description.off == board.settings.off
            else "the board has elements that are off, but the settings say off = false"
        )
    return board.in_force


def round_trip(board: Board) -> float:
    """Return the seconds that a request which changes nothing takes."""
    board.check(time.monotonic())
    wait_for(lambda: board.round_trip is not None, board)
    if not board.round_trip:
        raise RisdError(
            f"the {board.settings.driver} driver has no request that changes nothing; "
            "`risd board set` shows how long a pattern takes"
        )
    return board.round_trip
