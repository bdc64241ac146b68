"""A hall: surfaces on one wall, a distant base station, and walking users whom it cannot see."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from risd.common import MAX_ELEMENTS, InputError, Settings
from risd.model import Bearing, Channel, Complex, Real, dbm_to_watts
from risd_sim.channels._cell import Users
from risd_sim.channels._fading import SPEED_OF_LIGHT, gaussian, phasor
from risd_sim.channels._site import Antennas, Dbm, Radio, Side

# Positions are (along the wall, away from it, up) in metres, from the middle of the surfaces.
_STATION = np.array([-11.0, 20.2, 0.5])
_USER_HEIGHT_M = -1.0
_NEAREST_M, _FARTHEST_M, _WIDEST_DEG, _SHORTEST_WALK_M = 6.0, 13.0, 55.0, 5.0
_SCATTERER_BOX = (-15.0, 3.0, -2.5), (15.0, 22.0, 3.5)
_SURFACE_GAP_M = 3.0
_FEED_ECHOES = 3
_SCATTERERS, _RICIAN_DB = 6, 8.0
_DIRECT_PATHS = 8
_DIRECT_DB = {"blocked": -40.0, "shadowed": -20.0}


class HallSettings(Settings):
    """A hall. `rows` and `columns` are those of one surface.

    Attributes:
        direct: the direct link is 40 dB ("blocked") or 20 dB ("shadowed") under a perfect beam
            from one surface.
        echoes_db: the power of the base station's three echoes together, against its line of
            sight. Stronger ones let a surface carry more streams.
        surfaces: side by side on the wall, 3 m apart. Every user hears all of them.
        subcarriers: evenly spaced over `bandwidth_mhz`. With one, the channel is narrowband.
    """

    model_config = ConfigDict(strict=True)

    direct: Literal["blocked", "shadowed"] = "blocked"
    echoes_db: float = Field(default=-14.0, ge=-200, le=40)
    users: Users = 3
    speed_mps: float = Field(default=1.0, ge=0, le=100)
    antennas: Antennas = 4
    surfaces: int = Field(default=1, ge=1, le=8)
    rows: Side = 16
    columns: Side = 16
    carrier_ghz: float = Field(default=3.5, ge=0.1, le=1000)
    subcarriers: int = Field(default=1, ge=1, le=4096)
    bandwidth_mhz: float = Field(default=40.0, gt=0, le=2000)
    tx_power_dbm: Dbm = 20.0
    noise_dbm: Dbm = -90.0

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.elements > MAX_ELEMENTS:
            raise ValueError(f"{self.elements} elements in all is over the limit of {MAX_ELEMENTS}")
        return self

    @property
    def elements(self) -> int:
        """N, over all surfaces."""
        return self.surfaces * self.rows * self.columns

    @property
    def shapes(self) -> list[tuple[int, int]]:
        return [(self.rows, self.columns)] * self.surfaces

    @property
    def radio(self) -> Radio:
        return Radio(dbm_to_watts(self.tx_power_dbm), dbm_to_watts(self.noise_dbm))

    @property
    def offsets_hz(self) -> Real:
        """(S,) each subcarrier's distance from the carrier."""
        S = self.subcarriers
        return (np.arange(S, dtype=np.float64) - S // 2) * (1e6 * self.bandwidth_mhz / S)


class Hall:
    """One draw of a hall. Elements and antennas are isotropic, and half a wavelength apart.

    The base station is 23 m from the surfaces, with a line of sight and three echoes.
    Each user walks to and fro on a straight line, 6 to 13 m from them. It has a line of sight
    to each surface, 8 dB above six fixed scatterers, and a direct link by way of eight more.
    Lines of sight have the loss of free space. Every path is a spherical wave with the delay of
    its length; the arrays respond alike across the band.
    """

    def __init__(self, settings: HallSettings | None = None, seed: int = 0) -> None:
        if seed < 0:
            raise InputError(f"the seed must be 0 or more, not {seed}")
        self.settings = settings = settings or HallSettings()
        self._wavelength = SPEED_OF_LIGHT / (1e9 * settings.carrier_ghz)
        half = self._wavelength / 2
        row, column = np.indices((settings.rows, settings.columns)).reshape(2, -1)
        self._elements = half * np.column_stack([column - column.mean(), 0 * row, row.mean() - row])
        self._antennas = half * _along_wall(settings.antennas)
        self._centres = _SURFACE_GAP_M * _along_wall(settings.surfaces)

        # A stream for each user, so that adding one leaves the others as they were.
        feed, *users = np.random.default_rng([seed, 0x300]).spawn(1 + settings.users)
        self._draw_feed(feed)
        self._ends = np.array([_draw_walk(rng) for rng in users])
        self._lengths = _norm(self._ends[:, 1] - self._ends[:, 0])
        self._draw_scatterers(users)

    @property
    def transmitter(self) -> Bearing:
        """Where the base station is, from the middle of the surfaces."""
        along, away, up = _STATION
        azimuth, elevation = math.atan2(along, away), math.atan2(up, math.hypot(along, away))
        return Bearing(math.degrees(azimuth), math.degrees(elevation), float(_norm(_STATION)))

    def positions(self, t_seconds: float) -> Real:
        """Return where the users are (K, 3): along the wall, away from it, and up, in metres."""
        laps = self.settings.speed_mps * t_seconds / self._lengths
        shares = 1 - np.abs(laps % 2 - 1)
        start, end = self._ends[:, 0], self._ends[:, 1]
        return np.asarray(start + shares[:, None] * (end - start))

    def at(self, t_seconds: float) -> Channel:
        """Return the channel at a time, which depends on nothing but the seed and that time."""
        waves, gains, direct = self._links(t_seconds)
        S, K, M = direct.shape
        h_r = (waves @ gains).transpose(3, 0, 2, 1).reshape(S, -1, K)
        G = np.einsum("rnq,rqsm->srnm", self._feed_waves, self._feed, optimize=True)
        # E holds the conjugates of h_r and h_d.
        links = (G.reshape(S, -1, M), h_r.conj(), direct.conj().mT)
        G, h_r, h_d = (np.ascontiguousarray(link[0] if S == 1 else link) for link in links)
        return Channel.unchecked(G, h_r, None, h_d)

    def effective(self, t_seconds: float, phi: Complex) -> Complex:
        """Return `at(t_seconds).effective(phi)`, at far less cost if there are many subcarriers."""
        waves, gains, E = self._links(t_seconds)
        for surface, own in enumerate(phi.reshape(len(waves), -1, 1)):
            between = waves[surface].mT @ (own * self._feed_waves[surface])
            arriving = (between.mT @ gains[surface]).transpose(2, 0, 1)
            E = E + arriving @ self._feed[surface].transpose(1, 0, 2)
        return E[0] if len(E) == 1 else E

    def _draw_feed(self, rng: np.random.Generator) -> None:
        """Set each path's wave on each surface (R, N, Q), and its gain (R, Q, S, M)."""
        echoes = rng.uniform(*_SCATTERER_BOX, (_FEED_ECHOES, 3))
        sources = np.vstack([_STATION, echoes]) - self._centres[:, None]
        self._feed_waves = self._wave(self._elements, sources).mT
        lengths = _norm(sources) + np.append(0, _norm(echoes - _STATION))
        echo = math.sqrt(10 ** (self.settings.echoes_db / 10) / _FEED_ECHOES)
        levels = np.append(1, echo * phasor(rng.random(_FEED_ECHOES)))
        gains = (self._free_space(lengths[:, :1]) * levels)[..., None] * self._delayed(lengths)
        targets = np.array([[centre, *echoes] for centre in self._centres]) - _STATION
        self._feed = gains[..., None] * self._wave(self._antennas, targets)[:, :, None]

    def _draw_scatterers(self, users: list[np.random.Generator]) -> None:
        count = _SCATTERERS + _DIRECT_PATHS
        places = np.array([rng.uniform(*_SCATTERER_BOX, (count, 3)) for rng in users])
        gains = np.array([gaussian(rng, count) for rng in users])
        self._scatterers, self._direct_scatterers = np.split(places, [_SCATTERERS], axis=1)
        reflected, direct = (
            part / np.linalg.norm(part, axis=1, keepdims=True)
            for part in np.split(gains, [_SCATTERERS], axis=1)
        )
        self._levels = np.column_stack([np.ones(len(users)), 10 ** (-_RICIAN_DB / 20) * reflected])
        sources = self._scatterers - self._centres[:, None, None]
        self._scatterer_waves = self._wave(self._elements, sources)
        self._scatterer_ranges = _norm(sources)

        hops = self._free_space(_norm(_STATION)) * self._free_space(_norm(self._ends[:, 0]))
        level = len(self._elements) * hops * 10 ** (_DIRECT_DB[self.settings.direct] / 20)
        targets = self._direct_scatterers - _STATION
        self._direct = (level[:, None] * direct)[..., None] * self._wave(self._antennas, targets)
        self._direct_ranges = _norm(targets)

    def _links(self, t_seconds: float) -> tuple[Complex, Complex, Complex]:
        """Return the second hop's waves (R, K, N, P) and gains (R, K, P, S), and h_dᴴ (S, K, M)."""
        users = self.positions(t_seconds)[:, None]
        sight = users - self._centres[:, None, None]
        waves = np.concatenate([self._wave(self._elements, sight), self._scatterer_waves], axis=2)
        scattered = self._scatterer_ranges + _norm(self._scatterers - users)
        lengths = np.concatenate([_norm(sight), scattered], axis=2)
        levels = self._free_space(lengths[..., :1]) * self._levels
        direct = self._delayed(self._direct_ranges + _norm(self._direct_scatterers - users))
        h_d = (direct.mT @ self._direct).transpose(1, 0, 2)
        return waves.mT, levels[..., None] * self._delayed(lengths), h_d

    def _wave(self, array: Real, sources: Real) -> Complex:
        """Return the phases (…, n) on an array (n, 3) of waves from (…, 3), 1 at its centre."""
        detours = _norm(sources[..., None, :] - array) - _norm(sources)[..., None]
        return phasor(-detours / self._wavelength)

    def _delayed(self, metres: Real) -> Complex:
        """Return the phase (…, S) of paths of these lengths on each subcarrier."""
        per_metre = 1 / self._wavelength + self.settings.offsets_hz / SPEED_OF_LIGHT
        return phasor(-metres[..., None] * per_metre)

    def _free_space(self, metres: Real) -> Real:
        return self._wavelength / (4 * np.pi * metres)


def _norm(vectors: Real) -> Real:
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))


def _along_wall(count: int) -> Real:
    """Return points (count, 3) one unit apart, centred on 0."""
    return np.outer(np.arange(count) - (count - 1) / 2, [1.0, 0.0, 0.0])


def _draw_walk(rng: np.random.Generator) -> Real:
    """Return the two ends (2, 3) of a straight walk that keeps its distance from the surfaces."""
    widest = math.radians(_WIDEST_DEG)
    while True:
        ranges, angles = rng.uniform(_NEAREST_M, _FARTHEST_M, 2), rng.uniform(-widest, widest, 2)
        ends = np.column_stack([ranges * np.sin(angles), ranges * np.cos(angles), [0, 0]])
        ends[:, 2] = _USER_HEIGHT_M
        ranges = _norm(np.linspace(*ends))
        inside = ranges.min() >= _NEAREST_M and ranges.max() <= _FARTHEST_M
        if inside and _norm(ends[1] - ends[0]) >= _SHORTEST_WALK_M:
            return ends
