"""What solving for the whole band gains over solving for its centre subcarrier."""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from risd.model._alphabet import Alphabet
from risd.model._channel import Channel
from risd.solvers._solve import precode, solve
from risd_sim.channels._cell import Cell
from risd_sim.channels._single_user import SingleUser
from risd_sim.channels._wideband import draw_wideband
from risd_sim.studies._comparison import BitCount, gains
from risd_sim.studies._study import Axes, Draw, Means, Point, Sample, Study, Sweep

_PANELS = _ONE_USER, _CELL = "One user", "Cell"
_WHOLE, _CENTRE = "whole band", "centre subcarrier"
_BANDWIDTH = "Bandwidth (MHz)"


class Wideband(Study):
    title = "One pattern for a whole band"

    cell: Cell = Cell()
    single_user: SingleUser = SingleUser()
    solver: Literal["sum-rate", "lo-risma"] = "sum-rate"
    bits: BitCount = 2
    off: bool = True
    bandwidths_mhz: Sweep[Annotated[float, Field(gt=0, le=1e5)]] = Field(
        [0.2, 1.0, 5.0, 20.0, 100.0]
    )
    subcarriers: int = Field(default=15, ge=1, le=256)
    delay_spread_ns: float = Field(default=100.0, ge=0, le=1e6)

    def measure(self, draw: Draw) -> Iterator[Sample]:
        alphabet, S = Alphabet.uniform(self.bits, self.off), self.subcarriers
        for panel, site in (_ONE_USER, self.single_user), (_CELL, self.cell):
            for bandwidth in self.bandwidths_mhz:
                offsets = (np.arange(S) - S // 2) / S * bandwidth * 1e6
                each = draw_wideband(site, draw.rng(), offsets, self.delay_spread_ns * 1e-9)
                band = Channel.wideband(each)
                centre = solve(each[S // 2], alphabet, *site.radio, self.solver)
                solutions = {
                    "wmmse": solve(band, alphabet, *site.radio, "wmmse"),
                    _WHOLE: solve(band, alphabet, *site.radio, self.solver),
                    # Each subcarrier still gets its own precoder: only the pattern differs.
                    _CENTRE: precode(band, centre.phi, *site.radio, self.solver),
                }
                for series, solution in solutions.items():
                    yield Point(panel, series, bandwidth), solution.sum_rate

    def derive(self, means: Means) -> Iterator[tuple[Point, float]]:
        for panel in _PANELS:
            yield from gains(means, panel, _WHOLE, [_CENTRE], f"{panel}: gain of the whole band")

    def axes(self, panel: str) -> Axes:
        if panel in _PANELS:
            return Axes(_BANDWIDTH, log_x=True)
        return Axes(_BANDWIDTH, "Gain in mean sum rate (%)", log_x=True)
