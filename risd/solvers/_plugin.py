"""A user's own function as a solver: f(channel, alphabet, tx_power, noise, start).

It returns `states`, or `(states, W)`. The rates are worked out here, so no plug-in can overstate
them. Without a W of its own, it gets Lo-RISMA's regularised zero-forcing precoder.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risd.common import SolverError, describe_failure, load_plugin, plugin_label, printable
from risd.model import FREE, Aperture, Channel, Complex, Forecast, States, user_rates
from risd.solvers._problem import Problem, Solution

#: Single precision may take a precoder this far over the power limit.
_ROUNDING = 1e-5


class _InvalidResultError(Exception):
    pass


@dataclass(frozen=True)
class Plugin:
    """A solver for a function, or for its name. A file is loaded again once it has changed."""

    source: str | Callable[..., object]

    @property
    def label(self) -> str:
        if isinstance(self.source, str):
            return printable(plugin_label(self.source))
        return printable(getattr(self.source, "__name__", type(self.source).__name__))

    def __call__(self, problem: Problem) -> Solution:
        function = load_plugin(self.source) if isinstance(self.source, str) else self.source
        aperture = problem.aperture
        is_plain = len(aperture.alphabets) == 1 and aperture.held.max() == FREE
        alphabet = aperture.alphabets[0] if is_plain else aperture
        channel, start = _read_only(problem.channel), _copied(problem.start)
        try:
            result = function(channel, alphabet, problem.tx_power, problem.noise, start)
        except (Exception, SystemExit) as error:
            raise SolverError(f"solver {self.label} raised {describe_failure(error)}") from error
        try:
            return _solution(problem, result)
        except _InvalidResultError as error:
            raise SolverError(f"solver {self.label} returned {error}") from None


def precode(problem: Problem, phi: Complex) -> Solution:
    """Keep the W that the plug-in gave with this pattern in `start`. Otherwise find one."""
    if (W := own_precoder(problem.start, phi, problem.channel.h_d.shape)) is not None:
        return _with_precoder(problem, phi, W)
    return _default_precoder(problem, phi)


def own_precoder(start: Solution | None, phi: Complex, shape: tuple[int, ...]) -> Complex | None:
    """Return the W of `start` if a plug-in made it for this pattern, and it has this shape."""
    if start is None or not start.has_own_precoder or start.W.shape != shape:
        return None
    return start.W if np.array_equal(start.phi, phi) else None


def _read_only(channel: Channel) -> Channel:
    """Return the channel with read-only views, since it is scored and recorded afterwards."""
    links = [None if x is None else x.view() for x in (channel.G, channel.h_r, channel.cascade)]
    viewed = Channel.unchecked(links[0], links[1], links[2], channel.h_d.view())
    for link in (*links, viewed.h_d):
        if link is not None:
            link.setflags(write=False)
    if isinstance(channel, Forecast):
        errors = channel.reflected_error, channel.direct_error
        return Forecast.with_errors(viewed, *errors, channel.is_stale)
    return viewed


def _copied(start: Solution | None) -> Solution | None:
    if start is None:
        return None
    states = None if start.states is None else start.states.copy()
    copied = Solution(
        states, start.phi.copy(), start.W.copy(), start.rates.copy(), start.iterations
    )
    copied.warm_start, copied.rates_with_error = start.warm_start, start.rates_with_error
    return copied


def _solution(problem: Problem, result: object) -> Solution:
    aperture, W = problem.aperture, None
    if isinstance(result, Solution):
        result = result.phi if aperture.is_continuous else result.states, result.W
    if isinstance(result, tuple | list) and len(result) == 2 and not np.isscalar(result[0]):
        result, W = result
    if aperture.is_continuous:
        states, phi = None, _coefficients(result, aperture)
    else:
        states = _states(result, aperture)
        phi = aperture.tables[aperture.table_of, states]
    if W is None:
        found = _default_precoder(problem, phi)
    else:
        found = _with_precoder(problem, phi, _precoder(W, problem))
    found.states = states
    return found


def _default_precoder(problem: Problem, phi: Complex) -> Solution:
    from risd.solvers._lo_risma import precode  # Needs numba.

    return precode(problem, phi)


def _with_precoder(problem: Problem, phi: Complex, W: Complex) -> Solution:
    rates = user_rates(problem.channel.effective(phi), W, problem.noise)
    return Solution(None, phi, W, rates, has_own_precoder=True)


def _numbers(name: str, values: object, shape: tuple[int, ...]) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except Exception as error:  # A tensor of another library can raise anything.
        raise _InvalidResultError(f"{name} that NumPy cannot read: {error}") from None
    if array.dtype.kind not in "biufc":
        kind = "None" if values is None else f"a {type(values).__name__}"
        raise _InvalidResultError(f"{kind} in the place of {name}: numbers of shape {shape}")
    if array.shape != shape:
        raise _InvalidResultError(f"{name} of shape {array.shape}, not {shape}")
    if array.dtype.kind in "fc" and not np.isfinite(array).all():
        raise _InvalidResultError(f"{name} with NaN or infinity")
    return array


def _states(values: object, aperture: Aperture) -> States:
    """Return checked states, in which the elements that are stuck, dead or pinned keep theirs."""
    states = _numbers("states", values, aperture.held.shape)
    if states.dtype.kind == "c" or (states.dtype.kind == "f" and (states % 1).any()):
        raise _InvalidResultError(
            "states that are not whole numbers: a state is an index into alphabet.values, "
            "and not a phase or a coefficient"
        )
    states = np.where(aperture.held == FREE, states, aperture.held)
    sizes = aperture.sizes[aperture.table_of]
    if (is_outside := (states < 0) | (states >= sizes)).any():
        n = is_outside.argmax()
        raise _InvalidResultError(
            f"state {states[n]:g} for element {n}, whose states are 0 to {sizes[n] - 1}"
        )
    return states.astype(np.int16)


def _coefficients(values: object, aperture: Aperture) -> Complex:
    phi = _numbers("coefficients", values, aperture.held.shape).astype(np.complex128)
    if (largest := abs(phi).max()) > 1 + _ROUNDING:
        raise _InvalidResultError(
            f"a coefficient of size {largest:.3g}: a continuous alphabet has no states, "
            "so return exp(1j * phases)"
        )
    return np.where(aperture.held == FREE, phi, 0)


def _precoder(values: object, problem: Problem) -> Complex:
    W = np.array(_numbers("W", values, problem.channel.h_d.shape), np.complex128, order="C")
    flat = W.reshape(-1, W.shape[-2] * W.shape[-1]).view(np.float64)
    share = float(np.einsum("si,si->s", flat, flat).max()) / problem.tx_power
    if not share <= 1 + _ROUNDING:
        raise _InvalidResultError(
            f"a W with {share:.4g} times the power allowed: ‖W‖² may be at most tx_power"
        )
    return W if share <= 1 else W * ((1 - 1e-13) / share**0.5)
