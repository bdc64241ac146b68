"""Check the arguments, and hand them to the solver that was asked for."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from risd._errors import InputError
from risd.model._alphabet import Alphabet
from risd.model._aperture import Aperture
from risd.model._arrays import Real, UserId
from risd.model._channel import Channel
from risd.solvers._problem import Problem, Solution
from risd.solvers._table import SOLVERS, SolverSpec, find_solver


def solve(
    channel: Channel,
    alphabet: Alphabet | Aperture,
    tx_power: float,
    noise: float,
    solver: str = "lo-risma",
    weights: ArrayLike | None = None,
    start: Solution | None = None,
    *,
    budget: float | None = None,
    users: Sequence[UserId] | None = None,
    seed: int = 0,
) -> Solution:
    """Choose the state of every element, and the precoder that goes with it."""
    spec = find_solver(solver)
    aperture = _aperture(alphabet, channel.elements)
    _check_fit(solver, spec, channel, aperture)
    K = channel.users
    return spec.function(
        Problem(
            channel,
            aperture,
            _positive("tx_power", tx_power),
            _positive("noise", noise),
            None if weights is None else _weights(weights, K),
            start,
            budget,
            None if users is None else tuple(users),
            seed,
        )
    )


def precode(
    channel: Channel,
    phi: ArrayLike,
    tx_power: float,
    noise: float,
    solver: str = "lo-risma",
    weights: ArrayLike | None = None,
    start: Solution | None = None,
    *,
    users: Sequence[UserId] | None = None,
) -> Solution:
    """Return `solver`'s kind of precoder, and its rates, for a pattern that is given."""
    direct = np.ascontiguousarray(channel.effective(phi).conj().mT)
    lead, M, K = direct.shape[:-2], channel.antennas, channel.users
    G, h_r = np.zeros((*lead, 1, M), complex), np.zeros((*lead, 1, K), complex)
    plain = Channel._unchecked(G, h_r, None, direct)
    found = solve(plain, Alphabet.continuous(), tx_power, noise, solver, weights, users=users)
    found.states, found.phi = None, np.array(phi, dtype=np.complex128)
    return found


def warm_up() -> None:
    """Compile or load every kernel, so that no later call has to."""
    channel = Channel(np.ones((1, 1)), np.ones((1, 1)))
    for name, spec in SOLVERS.items():
        if spec.in_loop:
            solve(channel, Alphabet.uniform(), 1, 1, name)


def _aperture(alphabet: Alphabet | Aperture, N: int) -> Aperture:
    if isinstance(alphabet, Alphabet):
        return _one_surface(alphabet, N)
    if alphabet.elements != N:
        raise InputError(f"the channel has {N} elements, but the surfaces have {alphabet.elements}")
    return alphabet


@lru_cache(maxsize=16)
def _one_surface(alphabet: Alphabet, N: int) -> Aperture:
    return Aperture([(alphabet, N)])


def _check_fit(name: str, spec: SolverSpec, channel: Channel, aperture: Aperture) -> None:
    if spec.single_user and channel.users != 1:
        raise InputError(f"{name} serves one user, not {channel.users}")
    if not spec.wideband and channel.is_wideband:
        raise InputError(f"{name} cannot solve a wideband channel: use lo-risma or sum-rate")
    if spec.output == "continuous" and not aperture._continuous:
        raise InputError(f"{name} needs a continuous alphabet: for a discrete one use lo-risma")


def _positive(name: str, value: float) -> float:
    if not 0 < value < math.inf:
        raise InputError(f"{name} must be positive and finite, not {value!r}")
    return float(value)


def _weights(weights: ArrayLike, K: int) -> Real:
    given = np.array(weights, dtype=np.float64)
    if given.shape != (K,) or not ((given >= 0) & (given < np.inf)).all():
        raise InputError(f"weights must be {K} finite numbers, none of them negative")
    return given
