"""`risd.Bench` in a simulated room, with no process, thread or port."""

import cmath
import math
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from risd.bench import Backend, Bench
from risd.common import MAX_ELEMENTS, MAX_USERS, InputError
from risd.model import Alphabet, Real, States
from risd.receivers import ReceiverSettings
from risd.surfaces import SurfaceSettings, parse_surface
from risd_sim.channels import Room, RoomSettings

ONE_BIT = Alphabet.uniform(1, off=False)
# A random pattern of 256 elements then gives about −70 dB, as in a lab.
_ELEMENT_GAIN = 1.4e-5
_COMMON_PHASES = 720


class SimulatedRoom(Backend):
    """One surface and K power meters. Each reading takes `reading_s` of the room's time."""

    def __init__(
        self,
        settings: RoomSettings | None,
        shape: tuple[int, int],
        alphabet: Alphabet,
        seed: int,
        users: int,
        noise_db: float,
        reading_s: float,
    ) -> None:
        if not (min(shape) >= 1 and math.prod(shape) <= MAX_ELEMENTS and 1 <= users <= MAX_USERS):
            raise InputError(f"a room has 1 to {MAX_ELEMENTS} elements, and 1 to {MAX_USERS} users")
        if not (0 <= noise_db < math.inf and 0 <= reading_s < math.inf):
            raise InputError("noise_db and reading_s must be finite, and 0 or more")
        self.room = Room(settings, shape, alphabet, seed, users=users, gain=_ELEMENT_GAIN)
        self.surfaces = [_surface(self.room.settings, shape, alphabet)]
        self.receivers = [ReceiverSettings(name=f"rx{k + 1}", kind="room") for k in range(users)]
        self.rng = np.random.default_rng([seed, 0x201])
        self._noise_db, self._reading_s = noise_db, reading_s
        self._values = np.array(alphabet.values)
        self._states: States = np.zeros(math.prod(shape), np.int16)
        self.go_to(0.0)

    def go_to(self, seconds: float) -> None:
        self.now, channel = seconds, self.room.at(seconds)
        self._cascade, self._direct = channel.cascaded()[..., 0], channel.h_d[0].conj()

    def show(self, states: States) -> None:
        self._states = states

    def read(self) -> list[float]:
        return list(self.measure(self._states).tolist())

    def measure(self, states: States) -> Real:
        """Return the readings (K,) in dB."""
        if self.room.settings.speed_mps:
            self.go_to(self.now + self._reading_s)
        else:
            self.now += self._reading_s
        power = self.power_db(states)
        return power + self._noise_db * self.rng.standard_normal(len(power))

    def power_db(self, states: States) -> Real:
        fields = self._direct + self._cascade.dot(self._values.take(states))
        return np.asarray(20 * np.log10(np.abs(fields)))

    def optimum_db(self) -> Real:
        """For a given phase of the sum, each element's best state projects furthest onto it."""
        best = np.zeros(len(self._direct))
        for turn in np.exp(2j * np.pi * np.arange(_COMMON_PHASES) / _COMMON_PHASES):
            projections = (turn * self._values[:, None, None] * self._cascade).real
            best = np.maximum(
                best, projections.max(axis=0).sum(axis=1) + (turn * self._direct).real
            )
        return np.asarray(20 * np.log10(best))


class RoomBench(Bench):
    """A `risd.Bench` whose surface and receivers are in a simulated `Room`, with its truth.

    Args:
        settings: the kind of room. By default it is an ordinary one, with receivers that stand.
        shape: the surface's rows and columns.
        alphabet: a power of two of reflecting states, and perhaps "off". By default ±1.
        seed: chooses the room and the noise.
        users: how many receivers there are.
        noise_db: the standard deviation of a reading.
        reading_s: how long a reading takes, in which walkers move on.
        log: as of any bench.

    Attributes:
        room: its channel is `room.at(now)`.
    """

    def __init__(
        self,
        settings: RoomSettings | None = None,
        shape: tuple[int, int] = (16, 16),
        alphabet: Alphabet = ONE_BIT,
        seed: int = 0,
        *,
        users: int = 1,
        noise_db: float = 0.5,
        reading_s: float = 0.02,
        log: str | PathLike[str] | None = None,
    ) -> None:
        self._simulated = SimulatedRoom(settings, shape, alphabet, seed, users, noise_db, reading_s)
        super().__init__(self._simulated, log)
        self.room, self.alphabet = self._simulated.room, alphabet

    @property
    def now(self) -> float:
        """The room's time, in seconds."""
        return self._simulated.now

    def true_power_db(self, states: ArrayLike) -> Real:
        """Return the power (K,) that a pattern gives now, with no noise. This takes no time."""
        return self._simulated.power_db(self.checked(states))

    def optimum_db(self) -> Real:
        """Return the power (K,) that the best pattern for each receiver would give it now."""
        return self._simulated.optimum_db()


def _surface(room: RoomSettings, shape: tuple[int, int], alphabet: Alphabet) -> SurfaceSettings:
    is_off = alphabet.off_state == len(alphabet.values) - 1
    phases = len(alphabet.values) - is_off
    if phases < 2 or phases.bit_count() != 1 or 0 in alphabet.values[:phases]:
        raise InputError(
            "a simulated surface has 2, 4, 8 or more such reflecting states, and then perhaps one "
            "that is off; Alphabet.uniform(bits) is one"
        )
    states = [
        {"db": 20 * math.log10(abs(value)), "deg": math.degrees(cmath.phase(value))}
        if value
        else {}
        for value in alphabet.values
    ]
    table = {"name": "surface", "driver": "none", "rows": int(shape[0]), "columns": int(shape[1])}
    table |= {"bits": phases.bit_length() - 1, "off": is_off, "states": states}
    return parse_surface(table | {"frequency_ghz": room.frequency_ghz, "pitch_mm": room.pitch_mm})
