"""Check the arguments, and hand them to the solver that was asked for."""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from risd.common import InputError
from risd.model import (
    Alphabet,
    Aperture,
    Channel,
    EffectiveForecast,
    Forecast,
    Real,
    UserId,
    checked_phi,
)
from risd.solvers._problem import Precoding, Problem, Solution
from risd.solvers._table import SOLVERS, SolverSpec, find_solver

_ANY_PHASE = Alphabet.continuous()


def solve(
    channel: Channel,
    alphabet: Alphabet | Aperture,
    tx_power: float,
    noise: float,
    solver: str | Callable[..., object] = "lo-risma",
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
        solver: "lo-risma", "sum-rate", "fair", "in-turn", a reference solver or a baseline. Or
            your own f(channel, alphabet, tx_power, noise, start), which returns `states` or
            `(states, W)`: the function itself, or its name as "lab.py:name".
        weights: (K,) how much each user's rate counts in "sum-rate", "fair", "in-turn" and "wmmse".
        start: an earlier solution to go on from. Its pattern is passed over if it has another
            size, or if the channel has jumped. "fair" also takes the mean rates from it.
        budget: seconds after which to return the best answer so far. One step is always taken.
        users: K distinct ids, by which the users are matched with those of `start`.
        seed: for the random patterns that a search begins with.

    Raises:
        InputError: an argument is at fault.
        SolverError: a reference solver found no answer, or your own raised or gave an invalid one.
    """
    spec = find_solver(solver)
    problem = _problem(channel, alphabet, tx_power, noise, weights, start, budget, users)
    if not spec.in_loop:
        _check_fit(str(solver), spec, problem)
    problem.seed = _seed(seed)
    return _with_error(problem, spec.function(problem))


def precode(
    channel: Channel,
    phi: ArrayLike,
    tx_power: float,
    noise: float,
    solver: str | Callable[..., object] = "lo-risma",
    weights: ArrayLike | None = None,
    start: Solution | None = None,
    *,
    budget: float | None = None,
    users: Sequence[UserId] | None = None,
) -> Solution:
    """Return `solver`'s kind of precoder, and its rates, for a pattern that is given.

    Args:
        phi: (N,) the reflection coefficients, which need not come from any alphabet.
        start: what `solve` gave for the same interval, if anything. The choice of users goes on
            from it, and "fair" takes its mean rates without advancing them.
        channel, tx_power, noise, solver, weights, budget, users: as for `solve`.

    Returns:
        A solution with that `phi`, and no states.

    Raises:
        InputError: an argument is at fault.
    """
    spec = find_solver(solver)
    problem = _problem(channel, _ANY_PHASE, tx_power, noise, weights, start, budget, users)
    return _with_error(problem, spec.precoder(problem, checked_phi(phi, channel.elements)))


def precode_schedule(
    forecast: EffectiveForecast,
    tx_power: float,
    noise: float,
    solver: str | Callable[..., object] = "lo-risma",
    weights: ArrayLike | None = None,
    start: Solution | None = None,
    *,
    until: float | None = None,
    budget: float | None = None,
    users: Sequence[UserId] | None = None,
) -> Precoding:
    """Like `precode`, for every slot of `predicted` and for the interval as a whole.

    The interval ends at `until`, by default with the last slot. Later slots are spares.
    """
    from risd.solvers._slots import Periods, schedule  # Needs numba.

    spec, forecast = find_solver(solver), _checked_forecast(forecast)
    first, last = forecast.times[0], forecast.times[-1]
    if until is not None and not _real("until", until) > first:
        raise InputError(f"until must be later than the first slot's start {first}, not {until}")
    periods = Periods(
        forecast, _positive("noise", noise), last if until is None else min(until, last)
    )
    # To a precoder, the periods are subcarriers of a channel with no surface.
    E = periods.middles()
    h_d = np.ascontiguousarray(E.reshape(-1, *E.shape[2:]).conj().mT)
    G, h_r = (np.zeros((len(h_d), 1, size), np.complex128) for size in h_d.shape[1:])
    channel = Channel.unchecked(G, h_r, None, h_d)
    problem = _problem(channel, _ANY_PHASE, tx_power, noise, weights, start, budget, users)
    return schedule(periods, problem, spec)


def warm_up(
    on_compile: Callable[[], None] | None = None,
    solvers: Iterable[str] | None = None,
    *,
    forecasts: bool = True,
) -> None:
    """Load the solvers' kernels, so that no later call has to. No plug-in is loaded or run.

    Args:
        on_compile: called before any compiling.
        solvers: the names of those that will be used, by default all that can run in the loop.
        forecasts: whether they will be given forecasts, or asked for schedules.
    """
    # Imported here, since the closed-form and reference solvers need no numba.
    from risd.jit import load_kernels

    names = [*SOLVERS, "any:plugin"] if solvers is None else solvers
    specs = {name: spec for name in names if (spec := find_solver(name)).in_loop}
    modules = [spec.precoder_where.partition(":")[0] for spec in specs.values()]
    load_kernels([f"{__package__}.{m}" for m in modules + ["_slots"] * forecasts], on_compile)
    channel = Channel(np.ones((2, 2)), np.eye(2))
    if forecasts:
        channel = Forecast(channel, [1, 1], [1, 1])
    for name in specs.keys() & SOLVERS.keys():
        found = solve(channel, Alphabet.uniform(), 1, 1, name)
        precode(channel, found.phi, 1, 1, name, start=found)
        solve(channel, Alphabet.uniform(), 1, 1, name, start=found)
        if forecasts:
            periods = EffectiveForecast.of([channel] * 2, [0, 1], found.phi)
            precode_schedule(periods, 1, 1, name, start=found)


def _with_error(problem: Problem, found: Solution) -> Solution:
    """Add a forecast's expected rates, unless the solver has done so."""
    if isinstance(problem.channel, Forecast) and found.rates_with_error is None:
        from risd.solvers._expectation import expected_rates  # Needs numba.

        found.rates_with_error = expected_rates(
            problem, found, problem.channel.effective(found.phi)
        )
    return found


def _problem(
    channel: Channel,
    alphabet: Alphabet | Aperture,
    tx_power: float,
    noise: float,
    weights: ArrayLike | None,
    start: Solution | None,
    budget: float | None,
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
        None if budget is None else _budget(budget),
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


def _checked_forecast(forecast: EffectiveForecast) -> EffectiveForecast:
    times, E = (
        np.asarray(forecast.times, np.float64),
        np.require(forecast.E, np.complex128, ["C", "W"]),
    )
    if times.ndim != 1 or len(times) < 2 or not (times[1:] > times[:-1]).all():
        raise InputError("a forecast needs two or more rising times")
    if E.ndim not in (3, 4) or len(E) != len(times) or not E.size:
        raise InputError(f"a forecast needs one E for each of its times, not the shape {E.shape}")
    if not (np.isfinite(E).all() and math.isfinite(times[-1] - times[0])):
        raise InputError("the forecast holds NaN or infinity")
    return forecast._replace(times=times, E=E)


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
