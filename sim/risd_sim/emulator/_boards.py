"""Simulated boards, each a process of its own, and what they really latched."""

import json
import select
import threading
from collections import deque
from contextlib import ExitStack
from typing import Any

import numpy as np

from risd.model import Complex
from risd.surfaces import parse_surface
from risd_sim.emulator._child import Child, child
from risd_sim.emulator._settings import Table

_REMEMBERED_LATCHES = 256


class BoardProcesses:
    """Starts a board for each `[[surface]]` table. They end when `cleanup` closes.

    Any thread may use it, as an emulated instrument's does.
    """

    def __init__(self, tables: list[Table], baud: int, cleanup: ExitStack) -> None:
        started = [
            cleanup.enter_context(child(f"the board {t['name']}", "risd_sim", _flags(t, baud)))
            for t in tables
        ]
        self._boards = [_Board(*pair) for pair in zip(tables, started, strict=True)]
        self.surfaces = [board.settings for board in self._boards]
        self._lock = threading.RLock()

    def listen(self) -> None:
        """Take in what the boards have latched. Call it often: a full pipe stops a board."""
        with self._lock:
            for board in self._boards:
                board.listen()

    def phi(self, time: float) -> Complex:
        """Return the reflection coefficients (N,) that were in force at a monotonic time."""
        with self._lock:
            self.listen()
            return np.concatenate([board.values[board.states(time)] for board in self._boards])

    def random_phi(self, rng: np.random.Generator) -> Complex:
        """Return the reflection coefficients (N,) of a random pattern with no element off."""
        return np.concatenate(
            [rng.choice(b.values[b.values != 0], b.settings.size) for b in self._boards]
        )

    def pictures(self) -> list[dict[str, Any]]:
        with self._lock:
            return [
                {
                    "name": board.settings.name,
                    "rows": board.settings.rows,
                    "columns": board.settings.columns,
                    "state_count": len(board.values),
                    "off_state": board.settings.alphabet.off_state,
                    "states": board.states(np.inf),
                }
                for board in self._boards
            ]


class _Board:
    def __init__(self, table: Table, process: Child) -> None:
        self.settings = parse_surface(table)
        self.values = np.array(self.settings.alphabet.values)
        self._process = process
        self._latches: deque[tuple[float, list[int]]] = deque(maxlen=_REMEMBERED_LATCHES)
        while not self._latches:
            select.select([process], [], [])
            self.listen()

    def listen(self) -> None:
        while lines := self._process.lines():
            for event in map(json.loads, lines):
                if event["event"] == "latched":
                    self._latches.append((event["time"], event["states"]))

    def states(self, time: float) -> list[int]:
        earlier = (states for latched_at, states in reversed(self._latches) if latched_at <= time)
        return next(earlier, self._latches[0][1])


def _flags(table: Table, baud: int) -> list[object]:
    flags = ["board", "--events", "--link", table["port"]]
    if "driver" in table:
        return [*flags, "--model", table["driver"]]
    shape = ["--rows", table["rows"], "--columns", table["columns"], "--bits", table["bits"]]
    return [*flags, *shape, "--off" if table["off"] else "--no-off", "--baud", baud]
