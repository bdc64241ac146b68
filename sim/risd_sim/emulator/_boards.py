"""Simulated boards, each a process of its own, and what they really latched."""

import json
import os
import subprocess
from collections import deque
from contextlib import ExitStack
from typing import Any

import numpy as np

from risd.common import RisdError
from risd.model import Complex
from risd.surfaces import parse_surface
from risd_sim.emulator._child import child
from risd_sim.emulator._settings import Table

_REMEMBERED_LATCHES = 64


class BoardProcesses:
    """Starts a board for each `[[surface]]` table. They end when `cleanup` closes."""

    def __init__(self, tables: list[Table], baud: int, cleanup: ExitStack) -> None:
        started = [cleanup.enter_context(child("risd_sim", _flags(t, baud))) for t in tables]
        self._boards = [_Board(*pair) for pair in zip(tables, started, strict=True)]
        self.alphabet = self._boards[0].alphabet
        self.elements = sum(board.settings.size for board in self._boards)

    def listen(self) -> None:
        """Take in what the boards have latched. Call it often: a full pipe stops a board."""
        for board in self._boards:
            board.listen()

    def phi(self, time: float) -> Complex:
        """Return the reflection coefficients (N,) that were in force at a monotonic time."""
        self.listen()
        return np.concatenate([board.values[board.states(time)] for board in self._boards])

    def pictures(self) -> list[dict[str, Any]]:
        return [
            {
                "name": board.settings.name,
                "rows": board.settings.rows,
                "columns": board.settings.columns,
                "state_count": len(board.values),
                "off_state": board.alphabet.off_state,
                "states": board.states(np.inf),
            }
            for board in self._boards
        ]


class _Board:
    def __init__(self, table: Table, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdout is not None
        self.settings = parse_surface(table)
        self.alphabet = self.settings.alphabet
        self.values = np.array(self.alphabet.values)
        self._fd = process.stdout.fileno()
        self._unread = b""
        self._latches: deque[tuple[float, list[int]]] = deque(maxlen=_REMEMBERED_LATCHES)
        while not self._latches:
            self._read()
        os.set_blocking(self._fd, False)

    def listen(self) -> None:
        try:
            while True:
                self._read()
        except BlockingIOError:
            pass

    def states(self, time: float) -> list[int]:
        earlier = (states for latched_at, states in reversed(self._latches) if latched_at <= time)
        return next(earlier, self._latches[0][1])

    def _read(self) -> None:
        data = os.read(self._fd, 1 << 16)
        if not data:
            raise RisdError(f"the simulated board {self.settings.name} has ended")
        *lines, self._unread = (self._unread + data).split(b"\n")
        for event in map(json.loads, lines):
            if event["event"] == "latched":
                self._latches.append((event["time"], event["states"]))


def _flags(table: Table, baud: int) -> list[object]:
    flags = ["board", "--events", "--link", table["port"]]
    if "driver" in table:
        return [*flags, "--model", table["driver"]]
    shape = ["--rows", table["rows"], "--columns", table["columns"], "--bits", table["bits"]]
    return [*flags, *shape, "--baud", baud]
