"""Frequency-selective channels: the same paths, each with a delay."""

import numpy as np

from risd.model import Channel, Complex, Real
from risd_sim.channels._fading import SPEED_OF_LIGHT, PhaseShifts, gaussian, phasor
from risd_sim.channels._site import Site

_FEED_TAPS = 16


def draw_wideband(
    site: Site, rng: np.random.Generator, offsets_hz: Real, delay_spread_s: float
) -> list[Channel]:
    """Draw one channel, and return it as seen at each offset from the carrier.

    A line of sight is delayed by its length. A scattered path comes later by an exponentially
    distributed time, whose mean and spread are `delay_spread_s`. The arrays and the elements
    respond alike across the band.
    """
    users = site.place_users(rng)
    geometry, fading = site.locate(users), site.fading(len(users), rng)
    direct = rng.exponential(delay_spread_s, fading.direct_gains.shape)
    reflected = rng.exponential(delay_spread_s, fading.reflected_gains.shape)
    tap_delays = rng.exponential(delay_spread_s, _FEED_TAPS)
    taps = gaussian(rng, *fading.G.shape, _FEED_TAPS) / np.sqrt(_FEED_TAPS)
    feed_delay = np.repeat(np.abs(geometry.surfaces), site.rows * site.columns) / SPEED_OF_LIGHT

    def at(offset: float) -> Channel:
        G = fading.feed_sight + fading.feed_scatter * (taps @ _lag(offset, tap_delays))
        return fading.channel(
            geometry,
            _phase_shifts(offset, users, direct),
            _phase_shifts(offset, geometry.from_surface, reflected),
            G * _lag(offset, feed_delay)[:, None],
        )

    return [at(offset) for offset in offsets_hz]


def _lag(offset_hz: float, seconds: Real) -> Complex:
    return phasor(-offset_hz * seconds)


def _phase_shifts(offset_hz: float, from_source: Complex, excess: Real) -> PhaseShifts:
    # E holds the conjugates of h_d and h_r.
    sight = np.abs(from_source) / SPEED_OF_LIGHT
    return PhaseShifts(
        _lag(offset_hz, sight).conj(), _lag(offset_hz, sight[:, None] + excess).conj()
    )
