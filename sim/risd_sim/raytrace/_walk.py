"""Play a trace: the channel of users who walk along their routes."""

import math
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from risd.common import InputError, replacing
from risd.model import Channel, Complex, Real
from risd_sim.raytrace._paths import arrays
from risd_sim.raytrace._trace import Trace

_MAX_SAVED = 1 << 28


class TracedWalk:
    """Users who walk to and fro at one speed, each from a place on its route that the seed picks.

    Between two traced points, the paths of each are stretched to where the user is, which gives
    them their Doppler shifts, and the two channels are blended. So the channel never jumps, even
    where a path appears.
    """

    def __init__(self, trace: Trace, speed_mps: float = 1.0, seed: int = 0) -> None:
        if not 0 <= speed_mps < math.inf:
            raise InputError(f"the speed must be 0 m/s or more, not {speed_mps}")
        if seed < 0:
            raise InputError(f"the seed must be 0 or more, not {seed}")
        self.trace, self.speed_mps = trace, speed_mps
        layout = trace.layout
        self._arrays = arrays(layout)
        self._routes = layout.route_points()
        self._firsts = np.cumsum([0, *map(len, self._routes)])
        self._lengths = np.array([user.length for user in layout.user])
        self._starts = np.random.default_rng(seed).uniform(0, 2, len(layout.user))
        self._responses = lru_cache(maxsize=3 * len(layout.user))(self._respond)

    def at(self, t_seconds: float) -> Channel:
        """Return the channel at a time, which depends on nothing but the seed and that time."""
        laps = self._starts + self.speed_mps * t_seconds / np.maximum(self._lengths, 1e-9)
        return self.along(1 - np.abs(laps % 2 - 1))

    def along(self, shares: Real | Sequence[float]) -> Channel:
        """Return the channel with each user at its share (K,) of its route, from 0 to 1."""
        # risd's links to the users are the conjugates of the gains towards them.
        links = np.column_stack([self._gains(*user) for user in enumerate(shares)]).conj()
        antennas = self.trace.G.shape[1]
        return Channel(self.trace.G, links[antennas:], links[:antennas])

    def _gains(self, user: int, share: float) -> Complex:
        """Return the gains (M + N,) to one user from each antenna and then from each element."""
        route = self._routes[user]
        steps = share * (len(route) - 1)
        behind, ahead = math.floor(steps), math.ceil(steps)
        position = route[behind] + (steps - behind) * (route[ahead] - route[behind])
        gains = np.zeros(sum(self.trace.G.shape), np.complex128)
        for step in {behind, ahead}:
            point = int(self._firsts[user] + step)
            paths = self.trace.paths.pick(slice(None), point)
            # Only the change in length counts, since stored unit vectors are rounded.
            sources = paths.length[..., None] * paths.arrival
            before = np.linalg.norm(sources, axis=-1)
            after = np.linalg.norm(sources - (position - route[step]), axis=-1)
            turns = np.exp(-2j * np.pi * (after - before) / self.trace.layout.wavelength)
            weights = (1 - abs(steps - step)) * turns
            gains += np.concatenate(list(map(np.matmul, weights, self._responses(point))))
        return gains

    def _respond(self, point: int) -> list[Complex]:
        paths = self.trace.paths
        return [array.response(paths.pick(n, point)) for n, array in enumerate(self._arrays)]


def save_channels(path: Path, trace: Trace, draws: int) -> None:
    """Write a set for `risd solve`, in which the users go once from end to end of their routes."""
    walk, (N, M), K = TracedWalk(trace), trace.G.shape, len(trace.layout.user)
    if draws * (N + M) * K > _MAX_SAVED:
        raise InputError(
            f"{draws} channels of this size would take over 2 GiB: "
            f"ask for at most {_MAX_SAVED // ((N + M) * K)} draws"
        )
    h_r, h_d = np.zeros((draws, N, K), np.complex64), np.zeros((draws, M, K), np.complex64)
    for draw, share in enumerate(np.linspace(0, 1, draws)):
        channel = walk.along([share] * K)
        h_r[draw], h_d[draw] = channel.h_r, channel.h_d
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, G=trace.G, h_r=h_r, h_d=h_d)
