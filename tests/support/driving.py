"""A poll loop for `Board` objects, as the daemon has one."""

import time
from contextlib import contextmanager

import numpy as np

from risd.bench._session import serve_until
from risd.surfaces._board import Board
from risd.surfaces.drivers._registry import parse_surface
from tests.support.boards import PATIENCE

# So long that a busy machine never looks like a fault.
PATIENT = {"timeout_ms": 10_000}


@contextmanager
def driven(**table):
    """Yield a `Board` for a `[[surface]]` table, not yet connected."""
    board = Board(parse_surface({"name": "east"} | table))
    try:
        yield board
    finally:
        board.close()


def run_until(condition, *boards):
    met = serve_until(condition, boards, PATIENCE)
    assert met, [(board.state, board.reason, board.recent_frames()) for board in boards]


def run_for(seconds, *boards):
    serve_until(lambda: False, boards, seconds)


def connect(*boards):
    run_until(lambda: all(board.state == "ready" for board in boards), *boards)


def show(board, states):
    """Send `states`, and wait until they are confirmed."""
    board.send(np.asarray(states), time.monotonic())
    run_until(lambda: board.applied, board)


def random_states(board, seed=0):
    count = len(board.settings.alphabet.values)
    return np.random.default_rng(seed).integers(count, size=board.settings.size, dtype=np.int16)


def event_kinds(board):
    return [event.kind for event in board.take_events() if event.kind != "advice"]
