"""Every solver by name. Importing this loads neither numba nor cvxpy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import Literal

from risd.common import InputError, is_plugin_name, resolve_plugin
from risd.model import Complex, Real, user_rates
from risd.solvers._plugin import Plugin
from risd.solvers._problem import Precoder, Solver

Output = Literal["alphabet", "continuous", "off"]


@dataclass(frozen=True)
class SolverSpec:
    """What a solver is for, and where to find it.

    Attributes:
        where: "module:function" below `risd.solvers`, imported on first use; or a plug-in.
        summary: one line for help texts.
        output: whether `phi` is drawn from the alphabet, from the unit disc, or is zero.
        in_loop: whether it is fast enough for the daemon.
        single_user: whether it needs K = 1.
        wideband: whether it takes several subcarriers.
        precoder_where: like `where`, for its precoder alone.
        fits_periods: whether its precoder seeks a rate or an error, and so can be fitted to a
            channel that moves.
        in_turn: whether users are served one at a time, each by its column of W at full power.
    """

    where: str | Plugin
    summary: str
    output: Output = "alphabet"
    in_loop: bool = False
    single_user: bool = False
    wideband: bool = False
    precoder_where: str = "_baselines:precode_mmse"
    fits_periods: bool = True
    in_turn: bool = False

    @property
    def is_plugin(self) -> bool:
        return isinstance(self.where, Plugin)

    @cached_property
    def function(self) -> Solver:
        if isinstance(self.where, Plugin):
            return self.where
        function: Solver = resolve_name(f"risd.solvers.{self.where}")
        return function

    @cached_property
    def precoder(self) -> Precoder:
        precoder: Precoder = resolve_name(f"risd.solvers.{self.precoder_where}")
        return precoder


def _loop(
    name: str, summary: str, output: Output = "alphabet", in_turn: bool = False
) -> SolverSpec:
    return SolverSpec(
        f"_{name}:{name}",
        summary,
        output,
        in_loop=True,
        wideband=True,
        precoder_where=f"_{name}:precode",
        in_turn=in_turn,
    )


def _closed_form(name: str, summary: str, fits_periods: bool = False) -> SolverSpec:
    return SolverSpec(
        f"_baselines:{name}",
        summary,
        "off",
        in_loop=True,
        wideband=True,
        precoder_where=f"_baselines:precode_{name}",
        fits_periods=fits_periods,
    )


SOLVERS: Mapping[str, SolverSpec] = {
    "lo-risma": _loop("lo_risma", "Least sum mean squared error; the fastest"),
    "sum-rate": _loop("sum_rate", "Highest weighted sum rate"),
    "fair": _loop("fair", "Proportional fairness across intervals"),
    "in-turn": _loop(
        "in_turn", "Highest weighted rate for users served one at a time", in_turn=True
    ),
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
    "mrt": _closed_form("mrt", "No surface: maximum-ratio transmission"),
    "zf": _closed_form("zf", "No surface: zero forcing"),
    "mmse": _closed_form("mmse", "No surface: regularised zero forcing", fits_periods=True),
    "wmmse": _loop("wmmse", "No surface: weighted MMSE, which raises the sum rate", "off"),
}


def find_solver(name: str | Callable[..., object]) -> SolverSpec:
    """Return the solver called `name`, or say which names there are.

    A plug-in, "lab.py:name" or the function itself, is neither loaded nor run until it solves.
    """
    if isinstance(name, str) and name in SOLVERS:
        return SOLVERS[name]
    if isinstance(name, str) and is_plugin_name(name):
        name = resolve_plugin(name)
    elif not callable(name):
        raise InputError(
            f"there is no solver {name!r}: choose from {', '.join(SOLVERS)}, "
            "or name a function of your own as FILE.py:NAME"
        )
    return SolverSpec(
        Plugin(name), "A plug-in", in_loop=True, wideband=True, precoder_where="_answer:precode"
    )


def achieved_rates(solver: str | None, E: Complex, W: Complex, noise: float) -> Real:
    """Return the rates (K,) that a W of the solver with this name gives on the channel E."""
    spec = SOLVERS.get(solver or "")
    return user_rates(E, W, noise, in_turn=spec is not None and spec.in_turn)
