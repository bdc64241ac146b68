"""What a Monte Carlo study is: settings, and a function from one random draw to some numbers."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, ConfigDict, Field, PrivateAttr

from risd.common import Settings, SolverError, is_plugin_name

_T = TypeVar("_T")
#: The values that a study goes through, in order and each once.
Sweep = Annotated[
    list[_T], Field(min_length=1, max_length=100), AfterValidator(lambda given: sorted(set(given)))
]


class Point(NamedTuple):
    """A place in a study's figure. Panels and series appear in the order that they first come."""

    panel: str
    series: str
    x: float


class Axes(NamedTuple):
    """The labels of a panel's axes, with their units."""

    x: str
    y: str = "Sum rate (bit/s/Hz)"
    log_x: bool = False
    log_y: bool = False
    #: Whether panels with these same axes also get the same range of y.
    shared: bool = False


class Draw(NamedTuple):
    """The source of all randomness in one draw."""

    seed: int
    number: int

    def rng(self) -> np.random.Generator:
        """Return a generator in the same state each time, so a sweep compares like with like."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.number,)))


#: What one draw gave at one point. A solver's failure stands in for the value.
Sample = tuple[Point, float | SolverError]
Means = Mapping[Point, float]


class Study(Settings):
    """A study's fields are its options, which a scenario file sets in `[study.NAME]`.

    A field called `cell` or `single_user` is filled from the scenario's table of that name.
    """

    model_config = ConfigDict(strict=True)

    title: ClassVar[str]
    #: A plug-in keeps its name as written in the settings and the results. This says where it is.
    _places: dict[str, str] = PrivateAttr(default_factory=dict)

    @property
    def plugins(self) -> list[str]:
        """The names of the user's own functions among the fields `solver` and `solvers`."""
        names = [vars(self).get("solver", ""), *vars(self).get("solvers", [])]
        return [name for name in names if is_plugin_name(name)]

    def located(self, solver: str) -> str:
        """Return the name that `risd.solve` takes for one of the study's solvers."""
        return self._places.get(solver, solver)

    def with_plugins(self, places: Mapping[str, str]) -> Self:
        """Return a copy that loads each plug-in by the name that `places` gives for it."""
        study = self.model_copy()
        study._places = dict(places)  # noqa: SLF001
        return study

    @abstractmethod
    def measure(self, draw: Draw) -> Iterator[Sample]:
        """Yield a value for every point. They must depend on nothing but the fields and `draw`."""

    @abstractmethod
    def axes(self, panel: str) -> Axes:
        """Label a panel."""

    def derive(self, means: Means) -> Iterator[tuple[Point, float]]:
        """Yield further points that follow from the means, such as gains. NaN means no answer."""
        return iter(())


def gain_percent(rate: float, rival: float) -> float:
    return 100 * (rate / rival - 1) if rival > 0 else np.nan


def curve(means: Means, panel: str, series: str) -> dict[float, float]:
    """Return one series, as x → mean."""
    return {p.x: mean for p, mean in means.items() if (p.panel, p.series) == (panel, series)}


def crossing(points: Mapping[float, float], level: float) -> float:
    """Return the x at which `points` first rise to `level`, interpolating in log x.

    That is NaN if they begin above it or never get there: there is no extrapolating.
    """
    below = None
    for x, y in points.items():
        if y == level:
            return x
        if y > level:
            if below is None:
                break
            return float(np.exp(np.interp(level, [below[1], y], np.log([below[0], x]))))
        below = x, y
    return np.nan
