"""Gymnasium's environments. Both have the same spaces, so an agent moves from one to the other.

An action is a pattern's states (N,). The observation is each receiver's power (K,) in dB under
that pattern, and the reward is their mean. An episode begins with all elements in state 0.
"""

from functools import partial
from os import PathLike
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, MultiDiscrete
from numpy.typing import NDArray

from risd.bench import Backend, Bench
from risd.model import Alphabet, Real, States
from risd_sim.channels import RoomSettings
from risd_sim.lab._room_bench import ONE_BIT, RoomBench, SimulatedRoom

#: A receiver that hears nothing, or gives no reading, is observed at the lower limit.
_LOWEST_DB, _HIGHEST_DB = -200.0, 200.0

_Observation = NDArray[np.float32]
_Step = tuple[_Observation, float, bool, bool, dict[str, Any]]


class BenchEnv(gymnasium.Env[_Observation, States]):
    """Any bench, or that of a configuration file, which `close` then closes."""

    def __init__(self, bench: Bench | str | PathLike[str] = "risd.toml") -> None:
        self.bench = bench if isinstance(bench, Bench) else Bench(bench)
        self._is_own = self.bench is not bench
        self.action_space, self.observation_space = _spaces(self.bench.backend)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[_Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self._begin()
        observation, *_, info = self.step(np.zeros(self.action_space.shape or 0, np.int16))
        return observation, info

    def step(self, action: States) -> _Step:
        power_db = np.fmin(np.fmax(self.bench.measure(action).power_db, _LOWEST_DB), _HIGHEST_DB)
        return _step(power_db)

    def close(self) -> None:
        if self._is_own:
            self.bench.close()

    def _begin(self) -> None:
        """A real room goes on as it is."""


class RoomEnv(BenchEnv):
    """A `RoomBench`, which is `bench`, and so has the truth.

    Args:
        room_seed: chooses the room. With None, each episode has a new one.
        options: any others of `RoomBench`, such as `users` and `noise_db`.
    """

    bench: RoomBench

    def __init__(
        self,
        settings: RoomSettings | None = None,
        shape: tuple[int, int] = (16, 16),
        alphabet: Alphabet = ONE_BIT,
        room_seed: int | None = 0,
        **options: Any,
    ) -> None:
        self._make = partial(RoomBench, settings, shape, alphabet, **options)
        super().__init__(self._make(seed=room_seed or 0))
        self._is_own, self._is_redrawn = True, room_seed is None
        self._shape, self._count = self.action_space.shape, len(alphabet.values)
        self._is_logged = options.get("log") is not None
        self._begin()

    def step(self, action: States) -> _Step:
        # A usual action skips the bench, whose checks would take longer than the simulation.
        is_usual = (
            isinstance(action, np.ndarray) and action.dtype == np.int64 and not self._is_logged
        )
        if is_usual and action.shape == self._shape and action.view(np.uint64).max() < self._count:
            return _step(self._room.measure(action))
        return super().step(action)

    def _begin(self) -> None:
        if self._is_redrawn:
            self.bench.close()
            self.bench = self._make(seed=int(self.np_random.integers(1 << 31)))
        assert isinstance(self.bench.backend, SimulatedRoom)
        self._room = self.bench.backend
        self._room.rng = self.np_random
        self._room.go_to(0.0)


def _spaces(backend: Backend) -> tuple[gymnasium.Space[Any], gymnasium.Space[Any]]:
    surfaces = backend.surfaces
    counts = np.repeat([s.state_count for s in surfaces], [s.size for s in surfaces])
    return MultiDiscrete(counts), Box(_LOWEST_DB, _HIGHEST_DB, (len(backend.receivers),))


def _step(power_db: Real) -> _Step:
    return power_db.astype(np.float32), sum(power_db.tolist()) / len(power_db), False, False, {}
