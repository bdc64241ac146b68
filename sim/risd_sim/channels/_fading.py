"""Rician links as the paper defines them: a line of sight plus scattered plane waves."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from risd.common import InputError
from risd.model import Channel, Complex, Real

SPEED_OF_LIGHT = 299_792_458.0
_MAX_BYTES = 2 << 30


class Law(NamedTuple):
    """How a link fades: one value for all users, or one for each."""

    rician_factor: float | Real
    exponent: float | Real

    def amplitudes(self, metres: Real) -> tuple[Real, Real]:
        """Return the amplitudes of the line of sight and of the scatter at these distances."""
        # The power law would turn into a gain under a metre.
        scattered = np.maximum(metres, 1) ** -self.exponent / (1 + self.rician_factor)
        return np.sqrt(scattered * self.rician_factor), np.sqrt(scattered)


class Geometry(NamedTuple):
    """Where everything stands, and what follows from that for each user's two links."""

    users: Complex
    surfaces: Complex
    #: (K,) the index of the surface that serves each user.
    serving: NDArray[np.intp]
    direct: Law
    reflected: Law

    @property
    def from_surface(self) -> Complex:
        """(K,) each user's position as seen from its surface."""
        return self.users - self.surfaces[self.serving]


class PhaseShifts(NamedTuple):
    """Unit factors that movement or a frequency offset puts on the paths of one link."""

    #: (K,) for the line of sight.
    sight: Complex | float = 1.0
    #: (K, paths) for the scattered paths.
    scatter: Complex | float = 1.0


_UNSHIFTED = PhaseShifts()


def gaussian(rng: np.random.Generator, *shape: int) -> Complex:
    """Draw from CN(0, 1)."""
    pairs: Real = np.sqrt(0.5) * rng.standard_normal((*shape, 2))
    return pairs.view(np.complex128).reshape(shape)


def phasor(turns: Real) -> Complex:
    """Return exp(2πj · turns)."""
    return np.asarray(np.exp(2j * np.pi * turns))


def line_response(count: int, step: Real) -> Complex:
    """Return exp(2πj · n · step) for n < count, on a new last axis. `step` is in wavelengths."""
    # A running product costs a tenth of as many exponentials.
    factors = np.repeat(phasor(step)[..., None], count, axis=-1)
    factors[..., 0] = 1
    return np.asarray(np.cumprod(factors, axis=-1))


class Fading:
    """One draw of everything random in the links, to be laid over any positions of the users.

    The base station's response is a(θ)_m = exp(2πj δ m cos θ). A surface's response is the
    Kronecker product of exp(−2πj δ r sin ψ_z cos ψ_x) over its rows r and
    exp(−2πj δ c cos ψ_z cos ψ_x) over its columns c. Lines of sight have ψ_z = 0, and scattered
    paths have uniform angles.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        *,
        users: int,
        antennas: int,
        surfaces: Complex,
        shape: tuple[int, int],
        spacing: float,
        feed: Law,
        paths: tuple[int, int],
    ) -> None:
        self._antennas, self._spacing = antennas, spacing
        self._rows, self._columns = shape
        size = 16 * users * (paths[0] * antennas + paths[1] * sum(shape))
        if size > _MAX_BYTES:
            raise InputError(
                f"the scattered paths would take {size / 2**30:.0f} GiB: use fewer users or "
                "elements, or set direct_paths and reflected_paths lower"
            )
        # A stream for each link, so that a sweep over one array's size leaves the other link alone.
        direct, reflected, fed = rng.spawn(3)

        self.direct_gains = gaussian(direct, users, paths[0]) / np.sqrt(paths[0])
        self._direct_waves = self._station(direct.uniform(0, 2 * np.pi, (users, paths[0])))

        self.reflected_gains = gaussian(reflected, users, paths[1]) / np.sqrt(paths[1])
        x, z = reflected.uniform(0, 2 * np.pi, (2, users, paths[1]))
        # The two Kronecker factors stay apart: summing the paths is then one matrix product.
        self._row_waves = line_response(self._rows, -spacing * np.sin(z) * np.cos(x)).mT.copy()
        self._column_waves = line_response(self._columns, -spacing * np.cos(z) * np.cos(x))

        sight, scatter = feed.amplitudes(np.abs(surfaces))
        arrival = sight[:, None] * self._surface(np.angle(-surfaces))
        departure = self._station(np.angle(surfaces)).conj()
        #: (N, M) the line-of-sight part of G.
        self.feed_sight = (arrival[:, :, None] * departure[:, None, :]).reshape(-1, antennas)
        #: (N, 1) the amplitude of its scattered part.
        self.feed_scatter = np.repeat(scatter, self._rows * self._columns)[:, None]
        # The paper's paths are Gaussian matrices times unit factors, so their sum is one too.
        self.G = self.feed_sight + self.feed_scatter * gaussian(fed, *self.feed_sight.shape)

    def channel(
        self,
        geometry: Geometry,
        direct: PhaseShifts = _UNSHIFTED,
        reflected: PhaseShifts = _UNSHIFTED,
        G: Complex | None = None,
    ) -> Channel:
        """Return the channel of users placed by `geometry`, with `G` in place of the drawn feed."""
        K = len(geometry.users)
        sight, scatter = geometry.direct.amplitudes(np.abs(geometry.users))
        waves = (self.direct_gains * direct.scatter)[:, None, :] @ self._direct_waves
        h_d = (sight * direct.sight)[:, None] * self._station(np.angle(geometry.users))
        h_d += scatter[:, None] * waves[:, 0]

        offsets = geometry.from_surface
        sight, scatter = geometry.reflected.amplitudes(np.abs(offsets))
        gains = (self.reflected_gains * reflected.scatter)[:, None, :]
        own = (sight * reflected.sight)[:, None] * self._surface(np.angle(offsets))
        own += scatter[:, None] * ((self._row_waves * gains) @ self._column_waves).reshape(K, -1)
        h_r = np.zeros((len(geometry.surfaces), own.shape[1], K), np.complex128)
        h_r[geometry.serving, :, np.arange(K)] = own
        return Channel(self.G if G is None else G, h_r.reshape(-1, K), h_d.T)

    def _station(self, theta: Real) -> Complex:
        return line_response(self._antennas, self._spacing * np.cos(theta))

    def _surface(self, psi: Real) -> Complex:
        """Return the response (len(psi), rows · columns) to horizontal waves: alike in each row."""
        return np.tile(line_response(self._columns, -self._spacing * np.cos(psi)), self._rows)
