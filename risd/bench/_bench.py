"""Boards and receivers with no daemon, for a caller that has nothing else to do."""

import math
import select
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import BaseModel, ValidationError

from risd.bench._session import wait_for
from risd.common import ConfigError, InputError, RisdError, explain, read_toml
from risd.model import States
from risd.receivers import ReceiverSet, ReceiverSettings, ReceiverState, ReceiverTables
from risd.surfaces import Board, Surface, SurfaceSettings

# Long enough to plug a board in again.
_BOARD_PATIENCE_S = 30
_LONGEST_WAIT_S = 0.1


class BenchSettings(BaseModel):
    """The tables of the daemon's configuration that a bench needs."""

    surface: tuple[Surface, ...] = ()
    receiver: ReceiverTables = ()


def load_bench(path: Path) -> BenchSettings:
    try:
        context = {"directory": path.absolute().parent}
        settings = BenchSettings.model_validate(read_toml(path), context=context)
    except ValidationError as error:
        raise ConfigError(f"{path} is not a valid configuration:\n{explain(error)}") from None
    except InputError as error:
        raise ConfigError(f"{path} {error}") from None
    if not settings.receiver:
        raise ConfigError(f"{path} has no [[receiver]] table; docs/receivers.md has examples")
    return settings


class Bench:
    """Shows patterns, which are all surfaces' states joined, and reads the receivers."""

    def __init__(
        self, surfaces: Sequence[SurfaceSettings], receivers: Sequence[ReceiverSettings]
    ) -> None:
        # The last pattern is meant to stay after we have gone.
        self.boards = [
            Board(s.model_copy(update={"hold_ms": 0}) if hasattr(s, "hold_ms") else s)
            for s in surfaces
        ]
        self.receivers = ReceiverSet(receivers)
        self._values: list[float | complex] | None = None
        self._splits = np.cumsum([surface.size for surface in surfaces])[:-1]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for board in self.boards:
            board.close()
        self.receivers.close()

    def await_boards(self) -> None:
        """Raises RisdError with the reason if a board is not there."""
        for board in self.boards:
            wait_for(lambda: board.ready, board)  # noqa: B023

    def await_receivers(self) -> None:
        """Return when each receiver has given a value, or has had its `timeout_s` to."""
        workers = self.receivers.workers
        patience = max(worker.settings.timeout_s for worker in workers)
        self.serve_until(lambda: all(w.state is ReceiverState.READY for w in workers), patience)
        # By its own clock a receiver may have a moment left, or a sweep, before it says why.
        waiting = ReceiverState.CONNECTING
        self.serve_until(lambda: all(w.state is not waiting for w in workers), 2 * patience + 1)

    def show(self, states: States) -> float:
        """Return the time at which every board had confirmed `states`."""
        for board, part in zip(self.boards, np.split(states, self._splits), strict=True):
            board.send(part, time.monotonic())
        if not self.serve_until(self._is_shown, _BOARD_PATIENCE_S):
            board = next(board for board in self.boards if not board.applied)
            raise RisdError(f"{board.name}: {board.reason or 'the board keeps restarting'}")
        return time.monotonic()

    def measure(self, states: States) -> list[float | complex]:
        """Return each receiver's value with `states` in force throughout, or NaN."""
        for _ in range(3):
            confirmed_at = self.show(states)
            sent, self._values = self._patterns_sent(), None
            self.receivers.request(confirmed_at, confirmed_at)
            self.serve_until(lambda: self._values, math.inf)
            # A board that restarted meanwhile has shown something else, and was sent ours again.
            if self._values and self._is_shown() and self._patterns_sent() == sent:
                return self._values
        return [math.nan] * len(self.receivers.workers)

    def serve_until(self, done: Callable[[], object], seconds: float) -> bool:
        """Serve boards and receivers until `done()` or for `seconds`, and return which it was."""
        end, boards = time.monotonic() + seconds, self.boards
        while not done():
            if (now := time.monotonic()) >= end:
                return False
            ports = {fd: board for board in boards if (fd := board.fileno()) is not None}
            due = min(end, self.receivers.deadline(), *(board.deadline for board in boards))
            readable, writable, _ = select.select(
                [self.receivers.fileno(), *ports],
                [fd for fd, board in ports.items() if board.wants_write],
                [],
                min(max(0, due - now), _LONGEST_WAIT_S),
            )
            for board in boards:
                now = time.monotonic()
                if board.fileno() in readable + writable or now >= board.deadline:
                    board.service(now)
            self._values = self.receivers.collect(time.monotonic()) or self._values
        return True

    def _is_shown(self) -> bool:
        return all(board.applied for board in self.boards)

    def _patterns_sent(self) -> int:
        return sum(board.counters["sent"] for board in self.boards)
