"""What the studies that compare solvers have in common."""

from collections.abc import Callable, Iterator
from typing import Annotated

from pydantic import AfterValidator, Field

from risd.common import SolverError
from risd.model import MAX_BITS, Alphabet, Channel
from risd.solvers import find_solver, solve
from risd_sim.channels import Site
from risd_sim.studies._study import Means, Point, curve, gain_percent

BitCount = Annotated[int, Field(ge=1, le=MAX_BITS)]
NO_SURFACE = " (no surface)"
GAIN = "Gain in mean sum rate (%)"


def _known(names: list[str]) -> list[str]:
    for name in names:
        find_solver(name)
    return list(dict.fromkeys(names))


def _for_many_users(names: list[str]) -> list[str]:
    if unfit := [name for name in names if find_solver(name).single_user]:
        raise ValueError(f"{unfit[0]} serves one user only")
    # With more users than antennas, the paper's baselines overstate a surface's gain.
    return names if "wmmse" in names else [*names, "wmmse"]


def _steering(name: str) -> str:
    spec = find_solver(name)
    if not (spec.in_loop and spec.output == "alphabet"):
        raise ValueError("use lo-risma, sum-rate, fair, in-turn or FILE.py:NAME")
    return name


SteeringSolver = Annotated[str, AfterValidator(_steering)]
Solvers = Annotated[list[str], Field(min_length=1), AfterValidator(_known)]
CellSolvers = Annotated[Solvers, AfterValidator(_for_many_users)]


def sum_rate(site: Site, channel: Channel, solver: str, alphabet: Alphabet) -> float | SolverError:
    """Solve on `alphabet`, or on the unit disc if that is all the solver knows."""
    if find_solver(solver).output == "continuous":
        alphabet = Alphabet.continuous()
    try:
        return solve(channel, alphabet, *site.radio, solver).sum_rate
    except SolverError as error:
        return error


def gains(
    means: Means,
    panel: str,
    series: str,
    rivals: list[str],
    title: str,
    gain: Callable[[float, float], float] = gain_percent,
) -> Iterator[tuple[Point, float]]:
    """Yield a panel called `title` with the gain of one series over each rival."""
    for rival in rivals:
        for x, mean in curve(means, panel, series).items():
            yield Point(title, rival, x), gain(mean, means[Point(panel, rival, x)])
