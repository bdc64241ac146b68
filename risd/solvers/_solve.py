"""Check the arguments, and hand them to the solver that was asked for."""

import math
import operator
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from risd.common import InputError
from risd.model import Alphabet, Aperture, Channel, Real, UserId, checked_phi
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
    """Choose the state of every element, and the precoder that goes with it.

    The same arguments give the same answer, unless the budget cuts the search short.

    Args:
        channel: the links from M antennas to K users by way of N elements.
        alphabet: what every element can apply, or an `Aperture` if they differ.
        tx_power: the limit on ‖W‖²_F, linear. A wideband channel has it on each subcarrier.
        noise: the noise power at each user, in the unit of `tx_power`.
        solver: "lo-risma", "sum-rate", "fair", a reference solver or a baseline.
        weights: (K,) how much each user's rate counts in "sum-rate", "fair" and "wmmse".
        start: an earlier solution to go on from. Its pattern is passed over if it has another
            size, or if the channel has jumped. "fair" also takes the mean rates from it.
        budget: seconds after which to return the best answer so far. One step is always taken.
        users: K distinct ids, by which the users are matched with those of `start`.
        seed: for the random patterns that a search begins with.

    Raises:
        InputError: an argument is at fault.
        SolverError: a reference solver found no answer.
    """
    spec = find_solver(solver)
    problem = _problem(channel, alphabet, tx_power, noise, weights, start, users)
    if not spec.in_loop:
        _check_fit(solver, spec, problem)
    if budget is not None:
        problem.budget = _budget(budget)
    problem.seed = _seed(seed)
    return spec.function(problem)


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
    """Return `solver`'s kind of precoder, and its rates, for a pattern that is given.

    `start` is what `solve` planned for the same interval, if anything. The answer has no states.
    """
    problem = _problem(channel, Alphabet.continuous(), tx_power, noise, weights, start, users)
    return find_solver(solver).precoder(problem, checked_phi(phi, channel.elements))


def warm_up() -> None:
    """Compile or load every kernel, so that no later call has to."""
    # Imported here, since the closed-form and reference solvers need no numba.
    from risd.solvers.kernels._loading import load_kernels

    load_kernels()
    channel = Channel(np.ones((2, 2)), np.eye(2))
    for name, spec in SOLVERS.items():
        if spec.in_loop:
            found = solve(channel, Alphabet.uniform(), 1, 1, name)
            precode(channel, found.phi, 1, 1, name, start=found)
            solve(channel, Alphabet.uniform(), 1, 1, name, start=found)


def _problem(
    channel: Channel,
    alphabet: Alphabet | Aperture,
    tx_power: float,
    noise: float,
    weights: ArrayLike | None,
    start: Solution | None,
    users: Sequence[UserId] | None,
) -> Problem:
    if not isinstance(channel, Channel):
        raise InputError(f"channel must be a risd.Channel, not {type(channel).__name__}")
    if start is not None and not isinstance(start, Solution):
        raise InputError(f"start must be an earlier Solution, not {type(start).__name__}")
    return Problem(
        channel,
        _aperture(alphabet, channel.elements),
        _positive("tx_power", tx_power),
        _positive("noise", noise),
        None if weights is None else _weights(weights, channel.users),
        start,
        None,
        None if users is None else _users(users, channel.users),
    )


def _aperture(alphabet: Alphabet | Aperture, N: int) -> Aperture:
    if isinstance(alphabet, Alphabet):
        return _one_surface(alphabet, N)
    if not isinstance(alphabet, Aperture):
        kind = type(alphabet).__name__
        raise InputError(f"alphabet must be a risd.Alphabet or a risd.Aperture, not {kind}")
    if alphabet.elements != N:
        raise InputError(f"the channel has {N} elements, but the surfaces have {alphabet.elements}")
    return alphabet


@lru_cache(maxsize=16)
def _one_surface(alphabet: Alphabet, N: int) -> Aperture:
    return Aperture([(alphabet, N)])


def _check_fit(name: str, spec: SolverSpec, problem: Problem) -> None:
    channel = problem.channel
    if spec.single_user and channel.users != 1:
        raise InputError(f"{name} serves one user, not {channel.users}")
    if not spec.wideband and channel.is_wideband:
        raise InputError(f"{name} cannot solve a wideband channel: use lo-risma or sum-rate")
    if spec.output == "continuous" and not problem.aperture.is_continuous:
        raise InputError(f"{name} needs a continuous alphabet: for a discrete one use lo-risma")


def _real(name: str, value: float) -> float:
    if type(value) is float:
        return value
    try:
        if np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf":
            return float(value)
    except ValueError:
        pass
    raise InputError(f"{name} must be one real number, not {type(value).__name__}")


def _positive(name: str, value: float) -> float:
    number = _real(name, value)
    if not 0 < number < math.inf:
        raise InputError(f"{name} must be positive and finite (linear, not dB), not {number}")
    return number


def _budget(budget: float) -> float:
    seconds = _real("budget", budget)
    if not seconds >= 0:
        raise InputError(f"budget must be 0 seconds or more, not {seconds}")
    return seconds


def _seed(seed: int) -> int:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}")
    return operator.index(seed)


def _weights(weights: ArrayLike, K: int) -> Real:
    try:
        given = np.asarray(weights)
        if given.dtype.kind in "biuf" and given.shape == (K,):
            given = given.astype(np.float64)
            if given.min() >= 0 and given.max() < math.inf:
                return given
    except ValueError:
        pass
    raise InputError(f"weights must be {K} finite real numbers, none of them negative")


def _users(users: Sequence[UserId], K: int) -> tuple[UserId, ...]:
    try:
        ids = tuple(users)
        if len(ids) == len(set(ids)) == K:
            return ids
    except TypeError:
        pass
    raise InputError(f"users must be {K} distinct ids, one for each user of the channel")
