"""One surface in a room: a line of sight and a few echoes on each hop, and receivers that walk."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from risd.common import InputError, Settings
from risd.model import LIGHT_MM_GHZ, Alphabet, Bearing, Channel, Complex, Real, element_positions
from risd_sim.channels._fading import gaussian, phasor

_ECHOES = 8
_DIRECT_PATHS = 16
_ARC_M, _SWING_DEG = 3.0, 45.0
_Positive = Annotated[float, Field(gt=0, le=1e4)]


class RoomSettings(Settings):
    """A room. The defaults are those of an OpenSourceRIS board in a laboratory.

    Attributes:
        pitch_mm: the distance between elements, across and down.
        frequency_ghz: the carrier.
        rician_db: on each hop, the line of sight over all echoes together. A *rich* room has 3.
        direct_db: the direct link over a random pattern's reflection; for a walker, its mean.
        element_error: the standard deviation of each element's complex gain.
        speed_mps: if given, each receiver is a *walker*, who swings through ±45° on an arc of 3 m
            at this speed. At 0 it stands somewhere on that arc.
    """

    pitch_mm: tuple[_Positive, _Positive] = (20.0, 13.0)
    frequency_ghz: _Positive = 5.53
    rician_db: float = Field(default=10, ge=-100, le=100)
    direct_db: float = Field(default=0, ge=-200, le=100)
    element_error: float = Field(default=0.15, ge=0, le=10)
    speed_mps: float | None = Field(default=None, ge=0, le=100)


class Room:
    """One draw of a room around a surface of `shape` (rows, columns).

    The transmitter is 1 to 3 m from the surface and each receiver 2 to 6 m, within ±57° of azimuth
    and ±17° of elevation. Each hop is an exact spherical wave, plus eight more with Gaussian gains
    from 3 to 10 m within ±80° by ±45°. The direct link is 16 paths of 3 to 15 m. A walker's echoes
    and direct link fade as it moves.

    `alphabet` says what a random pattern is made of, and so only sets the direct link's level.
    `gain` is the mean amplitude of the path by way of one element.
    """

    def __init__(
        self,
        settings: RoomSettings | None = None,
        shape: tuple[int, int] = (16, 16),
        alphabet: Alphabet | None = None,
        seed: int = 0,
        *,
        users: int = 1,
        antennas: int = 1,
        gain: float = 1.0,
    ) -> None:
        if seed < 0:
            raise InputError(f"the seed must be 0 or more, not {seed}")
        self.settings = settings = settings or RoomSettings()
        self.shape = shape
        rng = np.random.default_rng([seed, 0x200])
        self._wavelength_mm = LIGHT_MM_GHZ / settings.frequency_ghz
        self._x, self._y = element_positions(shape, settings.pitch_mm)
        rician = 10 ** (settings.rician_db / 10)
        self._sight, echo = math.sqrt(rician / (1 + rician)), (_ECHOES * (1 + rician)) ** -0.5

        self.transmitter = _somewhere(rng, 57, 17, (1, 3))
        self._sources = [self.transmitter, *_scatterers(rng)]
        gains = np.append(self._sight * phasor(rng.random(1)), echo * gaussian(rng, _ECHOES))
        self._element_gains = gain * (1 + settings.element_error * gaussian(rng, len(self._x), 1))
        self._source_gains = gains[:, None] * _departures(rng, 1 + _ECHOES, antennas)

        self._places = [_somewhere(rng, 57, 17, (2, 6)) for _ in range(users)]
        self._starts = rng.uniform(0, 4 * _SWING_DEG, users)
        self._sight_phases = phasor(rng.random(users))
        self._echoes = [(_scatterers(rng), echo * gaussian(rng, _ECHOES)) for _ in range(users)]
        self._at_carrier = self._fixed_paths(settings.frequency_ghz)
        #: The direction in which each path meets its user.
        self._echo_arrivals = phasor(rng.random((users, _ECHOES)))
        self._direct_arrivals = phasor(rng.random((users, _DIRECT_PATHS)))
        paths = gaussian(rng, users, _DIRECT_PATHS, 1) * _departures(rng, _DIRECT_PATHS, antennas)

        values = np.array((alphabet and alphabet.values) or (1, -1))
        G, echoes = self._at_carrier
        to_users = self._to_users(self.receivers(), echoes, settings.frequency_ghz)
        reflection = values.var() * np.abs(to_users).T ** 2 @ np.abs(G) ** 2
        level = 10 ** (settings.direct_db / 10) * reflection.mean(axis=1)
        if settings.speed_mps is None:
            power = (np.abs(paths.sum(axis=1)) ** 2).mean(axis=1)
        else:
            power = (np.abs(paths) ** 2).sum(axis=1).mean(axis=1)
        self._direct_paths = paths * np.sqrt(level / power)[:, None, None]
        self._direct_lengths_m = rng.uniform(3, 15, (users, _DIRECT_PATHS))

    def receivers(self, t_seconds: float = 0.0) -> list[Bearing]:
        """Return where each receiver is."""
        if self.settings.speed_mps is None:
            return self._places
        walked = self._starts + math.degrees(self.settings.speed_mps * t_seconds / _ARC_M)
        azimuths = np.abs(walked % (4 * _SWING_DEG) - 2 * _SWING_DEG) - _SWING_DEG
        return [
            Bearing(float(azimuth), place.elevation_deg, _ARC_M)
            for azimuth, place in zip(azimuths, self._places, strict=True)
        ]

    def at(
        self,
        t_seconds: float = 0.0,
        *,
        frequency_ghz: float | None = None,
        places: Sequence[Bearing] | None = None,
    ) -> Channel:
        """Return the channel at a time, which depends on nothing but the seed and the arguments.

        Away from the carrier, each path has the phase that its length gives it. `places` puts
        each receiver elsewhere, as on a turntable.
        """
        ghz = frequency_ghz or self.settings.frequency_ghz
        places = self.receivers(t_seconds) if places is None else places
        is_carrier = ghz == self.settings.frequency_ghz
        G, echoes = self._at_carrier if is_carrier else self._fixed_paths(ghz)
        gains = self._turns(self._direct_arrivals, places) * self._delay(
            self._direct_lengths_m, ghz
        )
        direct = (gains[..., None] * self._direct_paths).sum(axis=1)
        return Channel(G, self._to_users(places, echoes, ghz).conj(), direct.conj().T)

    def _fixed_paths(self, ghz: float) -> tuple[Complex, Complex]:
        """Return the first hop (N, M), and the echoes (K, N, echoes) of the second."""
        G = self._element_gains * (self._waves(self._sources, ghz) @ self._source_gains)
        return G, np.array([self._waves(sources, ghz) * gains for sources, gains in self._echoes])

    def _to_users(self, places: Sequence[Bearing], echoes: Complex, ghz: float) -> Complex:
        """Return the second hop (N, K)."""
        scattered = echoes @ self._turns(self._echo_arrivals, places)[..., None]
        sight = self._sight * self._sight_phases * self._waves(places, ghz)
        return np.asarray(sight + scattered[..., 0].T)

    def _turns(self, arrivals: Complex, places: Sequence[Bearing]) -> Complex:
        """Return the phase factor that each walker's position puts on its paths (K, paths)."""
        if self.settings.speed_mps is None:
            return np.ones_like(arrivals)
        azimuths = np.radians([place.azimuth_deg for place in places])
        positions_mm = 1000 * _ARC_M * np.exp(1j * azimuths)
        return phasor((positions_mm[:, None] * arrivals.conj()).real / self._wavelength_mm)

    def _waves(self, sources: Sequence[Bearing], ghz: float) -> Complex:
        """Return spherical waves (N, sources), each 1 at the centre and at the carrier."""
        detours = np.array([source.detour_mm(self._x, self._y) for source in sources]).T
        metres = np.array([source.distance_m for source in sources])
        waves = phasor(-detours * ghz / LIGHT_MM_GHZ) / (1 + detours / (1000 * metres))
        return np.asarray(waves * self._delay(np.where(metres < math.inf, metres, 0), ghz))

    def _delay(self, metres: Real, ghz: float) -> Complex:
        """Return the phase factor of paths against the carrier's. A delay is a negative phase."""
        return phasor(-1000 * metres * (ghz - self.settings.frequency_ghz) / LIGHT_MM_GHZ)


def _scatterers(rng: np.random.Generator) -> list[Bearing]:
    return [_somewhere(rng, 80, 45, (3, 10)) for _ in range(_ECHOES)]


def _somewhere(
    rng: np.random.Generator, azimuth: float, elevation: float, metres: tuple[float, float]
) -> Bearing:
    return Bearing(
        rng.uniform(-azimuth, azimuth), rng.uniform(-elevation, elevation), rng.uniform(*metres)
    )


def _departures(rng: np.random.Generator, paths: int, antennas: int) -> Complex:
    """Return the response (paths, M) of a line of antennas half a wavelength apart."""
    return phasor(np.outer(np.cos(rng.uniform(0, np.pi, paths)), np.arange(antennas)) / 2)
