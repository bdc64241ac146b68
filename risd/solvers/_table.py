"""Every solver by name. Importing this loads neither numba nor cvxpy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import Literal

from risd._errors import InputError
from risd.solvers._problem import Problem, Solution

Solver = Callable[[Problem], Solution]


@dataclass(frozen=True)
class SolverSpec:
    """What a solver is for, and where to find it.

    Attributes:
        where: "module:function" below `risd.solvers`, imported on first use.
        summary: one line for help texts.
        output: whether `phi` is drawn from the alphabet, from the unit disc, or is zero.
        in_loop: whether it is fast enough for the daemon.
        single_user: whether it needs K = 1.
        wideband: whether it takes several subcarriers.
    """

    where: str
    summary: str
    output: Literal["alphabet", "continuous", "off"] = "alphabet"
    in_loop: bool = False
    single_user: bool = False
    wideband: bool = False

    @cached_property
    def function(self) -> Solver:
        function: Solver = resolve_name(f"risd.solvers.{self.where}")
        return function


def _loop(where: str, summary: str) -> SolverSpec:
    return SolverSpec(where, summary, in_loop=True, wideband=True)


def _baseline(name: str, summary: str) -> SolverSpec:
    where = f"_baselines:{name}"
    return SolverSpec(where, f"No surface: {summary}", "off", in_loop=True, wideband=True)


SOLVERS: Mapping[str, SolverSpec] = {
    "lo-risma": _loop("_lo_risma:lo_risma", "Least sum mean squared error; the fastest"),
    "sum-rate": _loop("_sum_rate:sum_rate", "Highest weighted sum rate"),
    "fair": _loop("_fair:fair", "Proportional fairness across intervals"),
    "lo-risma-sdr": SolverSpec(
        "reference._lo_risma_sdr:lo_risma_sdr", "Lo-RISMA by semidefinite relaxation; slow"
    ),
    "risma": SolverSpec(
        "reference._risma:risma", "RISMA, with an exact surface step", "continuous"
    ),
    "risma-closed-form": SolverSpec(
        "reference._risma:risma_closed_form", "RISMA, with the paper's closed form", "continuous"
    ),
    "single-ccp": SolverSpec(
        "reference._single:single_ccp", "One user, by convex-concave steps", single_user=True
    ),
    "single-sdr": SolverSpec(
        "reference._single:single_sdr", "One user, by semidefinite relaxation", single_user=True
    ),
    "mrt": _baseline("mrt", "maximum-ratio transmission"),
    "zf": _baseline("zf", "zero forcing"),
    "mmse": _baseline("mmse", "regularised zero forcing"),
    "wmmse": _baseline("wmmse", "the precoder with the highest weighted sum rate"),
}


def find_solver(name: str) -> SolverSpec:
    """Return the solver called `name`, or say which names there are."""
    try:
        return SOLVERS[name]
    except (KeyError, TypeError):
        raise InputError(f"there is no solver {name!r}: choose from {', '.join(SOLVERS)}") from None
