"""A user's own function as a solver: f(channel, alphabet, tx_power, noise, start).

It returns `states`, or `(states, W)`. The rates are worked out here, so no plug-in can overstate
them. Without a W of its own, it gets Lo-RISMA's regularised zero-forcing precoder.
"""

from collections.abc import Callable
from dataclasses import dataclass

from risd.common import SolverError, describe_failure, load_plugin, plugin_label, printable
from risd.model import FREE, Channel, Forecast
from risd.solvers._problem import Problem, Solution

_ALL_FREE = FREE.to_bytes(2, signed=True)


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
        from risd.solvers import _answer  # Needs numba.

        function = load_plugin(self.source) if isinstance(self.source, str) else self.source
        aperture = problem.aperture
        is_plain = (
            len(aperture.alphabets) == 1
            and aperture.held.tobytes() == _ALL_FREE * aperture.elements
        )
        alphabet = aperture.alphabets[0] if is_plain else aperture
        channel, start = _read_only(problem.channel), _copied(problem.start)
        try:
            result = function(channel, alphabet, problem.tx_power, problem.noise, start)
        except (Exception, SystemExit) as error:
            raise SolverError(f"solver {self.label} raised {describe_failure(error)}") from error
        try:
            return _answer.solution_of(problem, result)
        except _answer.InvalidAnswerError as error:
            raise SolverError(f"solver {self.label} returned {error}") from None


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
    copied.trail, copied.rates_with_error = start.trail, start.rates_with_error
    return copied
