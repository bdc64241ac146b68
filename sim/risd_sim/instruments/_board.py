"""An emulated OpenSourceRIS in a room, for an instrument to listen to."""

import math
import threading
import time
from collections import deque
from typing import Any

import numpy as np

from risd.model import Alphabet, Channel
from risd.surfaces import parse_surface
from risd_sim.boards import Board, Build, Faults, Latched, OpenSourceRisFirmware
from risd_sim.channels import Room, RoomSettings

# By way of one element, in √mW. A random pattern then gives about −70 dBm, as labs see.
_GAIN = 2e-5
_REMEMBERED_LATCHES = 4096


class BoardInRoom(Board):
    """Remembers what it really latched, and when. Any thread may ask what was received."""

    def __init__(self, settings: RoomSettings, seed: int) -> None:
        surface = parse_surface({"name": "board", "driver": "opensourceris", "port": "any"})
        self.alphabet: Alphabet = surface.alphabet
        self._values = np.array(self.alphabet.values)
        shape = surface.rows, surface.columns
        self._room = Room(settings, shape, self.alphabet, seed, gain=_GAIN)
        self._still = None if settings.speed_mps else self._room.at()
        self._started = time.monotonic()
        self._latches = deque([(-math.inf, [0] * surface.size)], _REMEMBERED_LATCHES)
        self._lock = threading.Lock()
        firmware = OpenSourceRisFirmware(Build(), OpenSourceRisFirmware.usual_timing)
        super().__init__(firmware, Faults(seed))

    def advance(self, now: float) -> list[Any]:
        outputs = super().advance(now)
        with self._lock:
            self._latches += [(o.time, list(o.states)) for o in outputs if isinstance(o, Latched)]
        return outputs

    def channel(self, at: float) -> Channel:
        return self._still or self._room.at(at - self._started)

    def gain(self, at: float) -> complex:
        """Return the received amplitude at a monotonic time."""
        with self._lock:
            earlier = (states for since, states in reversed(self._latches) if since <= at)
            states = next(earlier, self._latches[0][1])
        return complex(self.channel(at).effective(self._values[states])[0, 0])
