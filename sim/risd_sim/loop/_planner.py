"""The real solvers, at a stated cost in time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

from risd.control import Numerics

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Costs:
    """Seconds for which each piece of work keeps the host busy. All else takes no time.

    Attributes:
        solve: choosing a pattern, with its precoder.
        precode: each further precoder, whether or not a pattern is on its way meanwhile.
        forecast: taking a report into the predictor, and forecasting the channel to solve for.
        schedule: the precoders of all of a decision's slots, with their forecasts.
    """

    solve: float = 500e-6
    precode: float = 50e-6
    forecast: float = 300e-6
    schedule: float = 1500e-6


def stated_numerics(costs: Costs, spend: Callable[[float], None]) -> Numerics:
    """Return solvers that spend their cost, and take no budget: that reads the machine's clock."""

    def costing(
        seconds: float, function: Callable[_Arguments, _Result]
    ) -> Callable[_Arguments, _Result]:
        def call(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
            spend(seconds)
            options.pop("budget", None)
            return function(*arguments, **options)

        return call

    numerics = Numerics()
    numerics.solve = costing(costs.solve, numerics.solve)
    numerics.precode = costing(costs.precode, numerics.precode)
    numerics.forecast = costing(costs.forecast, numerics.forecast)
    numerics.precode_schedule = costing(costs.schedule, numerics.precode_schedule)
    numerics.ask = costing(costs.forecast + costs.solve, numerics.ask)
    numerics.tracked_precode = costing(costs.precode, numerics.tracked_precode)
    numerics.tracked_schedule = costing(costs.schedule, numerics.tracked_schedule)
    return numerics
