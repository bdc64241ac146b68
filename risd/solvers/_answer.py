"""Turn what a plug-in returned into a solution, or say what is wrong with it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risd.model import FREE, Aperture, Complex, States
from risd.solvers import _lo_risma
from risd.solvers._problem import Problem, Solution
from risd.solvers._search import link_arrays
from risd.solvers.kernels._plugin import apply_states, rates_and_power

#: Single precision may take a precoder this far over the power limit.
_ROUNDING = 1e-5


class InvalidAnswerError(Exception):
    """Its message completes "the solver returned"."""


def solution_of(problem: Problem, answer: object) -> Solution:
    """Take `states`, `(states, W)` or a solution. Continuous elements have coefficients instead."""
    aperture, W = problem.aperture, None
    if isinstance(answer, Solution):
        answer = answer.phi if aperture.is_continuous else answer.states, answer.W
    if isinstance(answer, tuple | list) and len(answer) == 2 and not np.isscalar(answer[0]):
        answer, W = answer
    if aperture.is_continuous:
        states, phi = None, _coefficients(answer, aperture)
    else:
        states, phi = _pattern(answer, aperture)
    found = _lo_risma.precode(problem, phi) if W is None else _with_precoder(problem, phi, W)
    found.states = states
    return found


def precode(problem: Problem, phi: Complex) -> Solution:
    """Keep the W that the plug-in gave with this pattern in `start`. Otherwise find one."""
    W = (
        None
        if problem.start is None
        else problem.start.own_precoder(phi, problem.channel.h_d.shape)
    )
    if W is None or np.vdot(W, W).real > problem.tx_power * W.size / math.prod(W.shape[-2:]):
        return _lo_risma.precode(problem, phi)
    return _with_precoder(problem, phi, W)


def _numbers(name: str, values: object, shape: tuple[int, ...]) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except Exception as error:  # A tensor of another library can raise anything.
        raise InvalidAnswerError(f"{name} that NumPy cannot read: {error}") from None
    if array.dtype.kind not in "biufc":
        kind = "None" if values is None else f"a {type(values).__name__}"
        raise InvalidAnswerError(f"{kind} in the place of {name}: numbers of shape {shape}")
    if array.shape != shape:
        raise InvalidAnswerError(f"{name} of shape {array.shape}, not {shape}")
    return array


def _pattern(values: object, aperture: Aperture) -> tuple[States, Complex]:
    """Return states and coefficients. Elements that are stuck, dead or pinned keep theirs."""
    given = wanted = _numbers("states", values, aperture.held.shape)
    if given.dtype.kind in "fc":
        if not np.isfinite(given).all():
            raise InvalidAnswerError("states with NaN or infinity")
        if given.dtype.kind == "c" or (given % 1).any():
            raise InvalidAnswerError(
                "states that are not whole numbers: a state is an index into alphabet.values, "
                "and not a phase or a coefficient"
            )
        wanted = given.clip(-1, 1 << 15)
    alphabets = aperture.tables, aperture.sizes, aperture.table_of, aperture.held
    states, phi, n = apply_states(wanted.astype(np.int64), *alphabets)
    if n >= 0:
        last = aperture.sizes[aperture.table_of[n]] - 1
        raise InvalidAnswerError(
            f"state {given[n]:g} for element {n}, whose states are 0 to {last}"
        )
    return states, phi


def _coefficients(values: object, aperture: Aperture) -> Complex:
    phi = _numbers("coefficients", values, aperture.held.shape).astype(np.complex128)
    if not (largest := abs(phi).max()) <= 1 + _ROUNDING:
        raise InvalidAnswerError(
            f"a coefficient of size {largest:.3g}: a continuous alphabet has no states, "
            "so return exp(1j * phases)"
        )
    return np.where(aperture.held == FREE, phi, 0)


def _with_precoder(problem: Problem, phi: Complex, values: object) -> Solution:
    W = _numbers("W", values, problem.channel.h_d.shape).astype(np.complex128, order="C")
    first, second, h_d = link_arrays(problem.channel)
    rates, power = rates_and_power(first, second, h_d, phi, W.reshape(h_d.shape), problem.noise)
    if (share := power / problem.tx_power) <= 1:
        return Solution(None, phi, W, rates, has_own_precoder=True)
    if share <= 1 + _ROUNDING:
        return _with_precoder(problem, phi, W * ((1 - 1e-13) / share**0.5))
    if not np.isfinite(W).all():
        raise InvalidAnswerError("W with NaN or infinity")
    raise InvalidAnswerError(
        f"a W with {share:.4g} times the power allowed: ‖W‖² may be at most tx_power"
    )
