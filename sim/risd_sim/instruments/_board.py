"""An emulated board in a room, for instruments to measure through."""

import math
import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from risd.common import InputError
from risd.model import Alphabet, Bearing, Channel, Complex, Real
from risd.surfaces import parse_surface
from risd_sim.boards import Board, Build, Faults, Latched, OpenSourceRisFirmware, RisdFirmware
from risd_sim.channels import Room, RoomSettings

#: The keys of a room that has only its two lines of sight, and identical elements.
ANECHOIC = {"rician_db": 100.0, "direct_db": -200.0, "element_error": 0.0}
# By way of one element, in √mW. A random pattern then gives about −70 dBm, as labs see.
_GAIN = 2e-5
_REMEMBERED_LATCHES = 4096


@dataclass(frozen=True)
class Panel:
    """A board of 16 × 16 elements, and how it differs from what its table says.

    Attributes:
        bits: of a board that speaks risd's protocol. None is an OpenSourceRIS.
        state_error: the standard deviation of each state's complex gain, alike on all elements.
        dead: the elements that stay in state 0, numbered row by row from 0.
    """

    bits: int | None = None
    state_error: float = 0.0
    dead: tuple[int, ...] = ()


class RecordingBoard(Board):
    """Remembers what it really latched, and when. Any thread may ask.

    Attributes:
        table: its `[[surface]]` table, without the port.
        alphabet: the states that this table implies.
        values: (states,) the true reflection coefficients.
    """

    def __init__(self, panel: Panel, seed: int) -> None:
        self.table: dict[str, Any] = {"name": "board", "driver": "opensourceris"}
        if panel.bits is not None:
            self.table |= {"driver": "risd", "rows": 16, "columns": 16, "bits": panel.bits}
            self.table["off"] = False
        surface = parse_surface(self.table | {"port": "any"})
        if not all(0 <= element < surface.size for element in panel.dead):
            raise InputError(f"the elements are numbered from 0 to {surface.size - 1}")
        self.panel, self.shape = panel, (surface.rows, surface.columns)
        self.alphabet: Alphabet = surface.alphabet
        errors = np.random.default_rng([seed, 0x400]).normal(size=(len(self.alphabet.values), 2))
        gains = 1 + panel.state_error * errors @ np.array([1, 1j]) / math.sqrt(2)
        self.values: Complex = gains * self.alphabet.values
        self._latches = deque([(-math.inf, [0] * surface.size)], _REMEMBERED_LATCHES)
        self._lock = threading.Lock()
        if panel.bits is None:
            firmware = OpenSourceRisFirmware(Build(), OpenSourceRisFirmware.usual_timing)
            super().__init__(firmware, Faults(seed))
        else:
            build = Build(*self.shape, panel.bits, off=False)
            super().__init__(RisdFirmware(build, RisdFirmware.usual_timing), Faults(seed))

    def advance(self, now: float) -> list[Any]:
        outputs = super().advance(now)
        with self._lock:
            self._latches += [(o.time, list(o.states)) for o in outputs if isinstance(o, Latched)]
        return outputs

    def states(self, at: float) -> list[int]:
        """Return the states that were latched at a monotonic time."""
        with self._lock:
            earlier = (states for since, states in reversed(self._latches) if since <= at)
            return next(earlier, self._latches[0][1])

    def reflection(self, states: ArrayLike) -> Complex:
        """Return the true coefficients (…, N) under `states` (…, N)."""
        phi: Complex = self.values[np.asarray(states)]
        phi[..., list(self.panel.dead)] = self.values[0]
        return phi


class BoardInRoom(RecordingBoard):
    """The same arguments give the same room and board, so a test can rebuild the truth."""

    def __init__(
        self, settings: RoomSettings, seed: int, panel: Panel | None = None, receivers: int = 1
    ) -> None:
        super().__init__(panel or Panel(), seed)
        if self.panel.bits is not None:
            self.table |= {"pitch_mm": settings.pitch_mm, "frequency_ghz": settings.frequency_ghz}
        self.room = Room(settings, self.shape, self.alphabet, seed, users=receivers, gain=_GAIN)
        self._places: list[Bearing] | None = None
        self._started = time.monotonic()
        self._still = None if settings.speed_mps else self.room.at()
        #: For the last few sets of frequencies, the cascade (P, K, N) and the direct link (P, K).
        self._links: dict[bytes, tuple[Complex, Complex]] = {}

    def turn(self, azimuth_deg: float, elevation_deg: float = 0.0) -> None:
        """Turn surface and transmitter until the first receiver is at this bearing from them."""
        first = (places := self.room.receivers())[0]
        across, up = azimuth_deg - first.azimuth_deg, elevation_deg - first.elevation_deg
        self._places = [
            Bearing(place.azimuth_deg + across, place.elevation_deg + up, place.distance_m)
            for place in places
        ]
        self._still = self.room.at(places=self._places)
        self._links = {key: self._find_links(np.frombuffer(key), 0) for key in self._links.copy()}

    def channel(self, at: float) -> Channel:
        """Return the channel on the carrier at a monotonic time."""
        return self._still or self.room.at(at - self._started)

    def gain(self, at: float, receiver: int = 0) -> complex:
        """Return a receiver's amplitude on the carrier at a monotonic time."""
        return complex(self.channel(at).effective(self.reflection(self.states(at)))[receiver, 0])

    def response(self, at: float, frequency_hz: Real) -> Complex:
        """Return all receivers' amplitudes (P, K) at a monotonic time."""
        return self.received(self.states(at), frequency_hz, at - self._started)

    def received(
        self, states: ArrayLike, frequency_hz: ArrayLike | None = None, t_seconds: float = 0.0
    ) -> Complex:
        """Return the true (P, K) √mW under `states` (N,), by default on the carrier alone."""
        carrier = 1e9 * self.room.settings.frequency_ghz
        frequencies = np.array(carrier if frequency_hz is None else frequency_hz, float, ndmin=1)
        if (links := self._links.get(key := frequencies.tobytes())) is None:
            links = self._find_links(frequencies, t_seconds)
            if self._still:
                self._links = dict([*self._links.items()][-1:]) | {key: links}
        return np.asarray(links[0] @ self.reflection(states) + links[1])

    def _find_links(self, frequency_hz: Real, t_seconds: float) -> tuple[Complex, Complex]:
        cascades, directs = [], []
        for hertz in frequency_hz:
            channel = self.room.at(t_seconds, frequency_ghz=hertz / 1e9, places=self._places)
            assert channel.G is not None
            assert channel.h_r is not None
            cascades.append((channel.h_r.conj() * channel.G).T)
            directs.append(channel.effective(np.zeros(len(channel.G), complex))[:, 0])
        return np.array(cascades), np.array(directs)
