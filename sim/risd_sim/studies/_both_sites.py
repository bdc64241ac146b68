"""Studies that set one way of solving against simpler ones, for one user and for the cell."""

import math
from collections.abc import Iterator
from typing import ClassVar

from risd_sim.channels import Cell, SingleUser, Site
from risd_sim.studies._comparison import GAIN, SteeringSolver, gains
from risd_sim.studies._study import Axes, Means, Point, Study

_ONE_USER, _CELL = "One user", "Cell"


class BothSites(Study):
    #: The series whose gains are shown, and those that they are over.
    favourite: ClassVar[str]
    rivals: ClassVar[list[str]]
    rate_axes: ClassVar[Axes]

    cell: Cell = Cell()
    single_user: SingleUser = SingleUser()
    solver: SteeringSolver = "sum-rate"

    @property
    def sites(self) -> dict[str, Site]:
        """Each site, by the name of its panel."""
        return {_ONE_USER: self.single_user, _CELL: self.cell}

    def derive(self, means: Means) -> Iterator[tuple[Point, float]]:
        title = f"gain of {self.favourite} over each"
        yield from gains(
            means, _ONE_USER, self.favourite, self.rivals, f"{_ONE_USER}: {title}", _gain_db
        )
        yield from gains(means, _CELL, self.favourite, self.rivals, f"{_CELL}: {title}")

    def axes(self, panel: str) -> Axes:
        if panel in self.sites:
            return self.rate_axes
        return self.rate_axes._replace(y=GAIN if panel.startswith(_CELL) else "Gain in SNR (dB)")


def _gain_db(rate: float, rival: float) -> float:
    """One user's rate is the logarithm of its power, so a percentage would depend on the noise."""
    if not (rate > 0 and rival > 0):
        return math.nan
    return 10 * math.log10(math.expm1(rate * math.log(2)) / math.expm1(rival * math.log(2)))
