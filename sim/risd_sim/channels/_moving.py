"""A cell whose users move, to drive the daemon with a channel that changes over time."""

import math

import numpy as np

from risd.common import InputError
from risd.model import Channel, Complex
from risd_sim.channels._cell import Cell
from risd_sim.channels._fading import SPEED_OF_LIGHT, PhaseShifts, phasor


class MovingCell:
    """Users who walk in straight lines and bounce off the cell's edge.

    Each scattered path reaches its user as a plane wave from a uniform direction, so the fading
    has Jakes's autocorrelation J₀(2π v τ / λ). `G` joins two fixed ends and never changes. A user's
    links jump when it enters an obstacle's shadow or comes nearer to another surface.
    """

    def __init__(
        self, cell: Cell, speed_mps: float = 1.0, carrier_ghz: float = 3.5, seed: int = 0
    ) -> None:
        if not 0 <= speed_mps < math.inf:
            raise InputError(f"the speed must be 0 m/s or more, not {speed_mps}")
        if not 0 < carrier_ghz < math.inf:
            raise InputError(f"the carrier must be above 0 GHz, not {carrier_ghz}")
        if seed < 0:
            raise InputError(f"the seed must be 0 or more, not {seed}")
        self.cell, self.speed_mps = cell, speed_mps
        self._wavenumber = 2 * np.pi * carrier_ghz * 1e9 / SPEED_OF_LIGHT
        rng = np.random.default_rng(seed)
        starts = cell.place_users(rng)
        self._fading = cell.fading(cell.users, rng)
        self._headings = phasor(rng.random(starts.shape))
        self._direct_arrivals = phasor(rng.random(self._fading.direct_gains.shape))
        self._reflected_arrivals = phasor(rng.random(self._fading.reflected_gains.shape))
        #: Each start, turned so that its user walks along the real axis.
        self._starts = starts / self._headings

    def positions(self, t_seconds: float) -> Complex:
        """Return where the users are (K,), as x + jy in metres from the base station."""
        # A bounce in a disc repeats the same chord, turned by the angle that the chord spans.
        side = self._starts.imag
        half = np.sqrt(self.cell.radius_m**2 - side**2)
        walked = self._starts.real + half + self.speed_mps * t_seconds
        bounces, along = np.divmod(walked, 2 * half)
        turn = 2 * np.arctan2(side, half) - np.pi
        return np.asarray((along - half + 1j * side) * self._headings * np.exp(1j * turn * bounces))

    def at(self, t_seconds: float) -> Channel:
        """Return the channel at a time, which depends on nothing but the seed and that time."""
        geometry = self.cell.locate(self.positions(t_seconds))
        return self._fading.channel(
            geometry,
            self._phase_shifts(geometry.users, self._direct_arrivals, geometry.users),
            self._phase_shifts(geometry.from_surface, self._reflected_arrivals, geometry.users),
        )

    def _phase_shifts(self, from_source: Complex, arrivals: Complex, users: Complex) -> PhaseShifts:
        # E holds the conjugates of h_d and h_r, so a longer path advances their phase.
        travelled = (users[:, None] * arrivals.conj()).real
        return PhaseShifts(
            np.exp(1j * self._wavenumber * np.abs(from_source)),
            np.exp(1j * self._wavenumber * travelled),
        )
