"""Boards driven by a caller that has nothing else to do, and so may wait for them."""

import select
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager

from risd.common import RisdError
from risd.model import States
from risd.surfaces import Board, BoardState, SurfaceSettings

_WELL = (BoardState.CONNECTING, BoardState.READY)
# A board reports its own faults sooner. This only ends a wait on one that keeps rebooting.
_PATIENCE = 30


def serve_until(done: Callable[[], object], boards: Sequence[Board], seconds: float) -> bool:
    """Serve `boards` until `done()` is true or `seconds` are over, and return which it was."""
    end = time.monotonic() + seconds
    while not done():
        if (now := time.monotonic()) >= end:
            return False
        poller = select.poll()
        for board in boards:
            if (fd := board.fileno()) is not None:
                poller.register(fd, select.POLLIN | select.POLLOUT * board.wants_write)
        wait = min(end, *(board.deadline for board in boards)) - now
        ready = dict(poller.poll(1000 * max(0, wait)))
        for board in boards:
            now = time.monotonic()
            if board.fileno() in ready or now >= board.deadline:
                board.service(now)
    return True


def wait_for(done: Callable[[], object], board: Board) -> None:
    """Serve `board` until `done()` is true. Raises RisdError with the reason if the board fails."""
    patience = _PATIENCE + 3 * (board.settings.timeout_ms or 0) / 1000
    if not serve_until(lambda: done() or board.state not in _WELL, [board], patience):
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
