"""What solving for the whole band gains over solving for its centre subcarrier."""

from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from risd.model import Alphabet, Channel
from risd.solvers import precode, solve
from risd_sim.channels import draw_wideband
from risd_sim.studies._both_sites import BothSites
from risd_sim.studies._comparison import BitCount
from risd_sim.studies._study import Axes, Draw, Point, Sample, Sweep

_CENTRE = "centre subcarrier"


class Wideband(BothSites):
    title = "One pattern for a whole band"
    favourite = "whole band"
    rivals: ClassVar = [_CENTRE]
    rate_axes = Axes("Bandwidth (MHz)", log_x=True)

    bits: BitCount = 2
    off: bool = True
    bandwidths_mhz: Sweep[Annotated[float, Field(gt=0, le=1e5)]] = Field(
        default=[0.2, 1.0, 5.0, 20.0, 100.0]
    )
    subcarriers: int = Field(default=15, ge=1, le=256)
    delay_spread_ns: float = Field(default=100.0, ge=0, le=1e6)

    def measure(self, draw: Draw) -> Iterator[Sample]:
        alphabet, S = Alphabet.uniform(self.bits, self.off), self.subcarriers
        solver = self.located(self.solver)
        for panel, site in self.sites.items():
            for bandwidth in self.bandwidths_mhz:
                offsets = (np.arange(S) - S // 2) / S * bandwidth * 1e6
                each = draw_wideband(site, draw.rng(), offsets, self.delay_spread_ns * 1e-9)
                band = Channel.wideband(each)
                centre = solve(each[S // 2], alphabet, *site.radio, solver)
                solutions = {
                    self.favourite: solve(band, alphabet, *site.radio, solver),
                    # Each subcarrier still gets its own precoder: only the pattern differs.
                    _CENTRE: precode(band, centre.phi, *site.radio, solver),
                    "wmmse": solve(band, alphabet, *site.radio, "wmmse"),
                }
                for series, solution in solutions.items():
                    yield Point(panel, series, bandwidth), solution.sum_rate
