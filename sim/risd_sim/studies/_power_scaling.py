"""The N² law of received power, for one antenna, one user and Rayleigh links."""

from collections.abc import Iterator
from math import pi, sqrt
from typing import Annotated

import numpy as np
from pydantic import Field

from risd.common import MAX_ELEMENTS
from risd.model import Alphabet, Channel
from risd.solvers import solve
from risd_sim.channels import Law, SingleUser, gaussian
from risd_sim.studies._study import Axes, Draw, Means, Point, Sample, Study, Sweep

_POWER, _RATIO = "Received power", "Relative to the paper's formula"


class PowerScaling(Study):
    title = "Received power against the number of elements"

    single_user: SingleUser = SingleUser()
    elements: Sweep[Annotated[int, Field(ge=1, le=MAX_ELEMENTS)]] = Field(
        default=[4**n for n in range(6)]
    )

    def measure(self, draw: Draw) -> Iterator[Sample]:
        P, noise = self.single_user.radio
        feed, reflected, direct = np.sqrt(self._gains())
        rng = draw.rng()
        for N in self.elements:
            G, h_r = feed * gaussian(rng, N, 1), reflected * gaussian(rng, N, 1)
            channel = Channel(G, h_r, direct * gaussian(rng, 1, 1))
            best = solve(channel, Alphabet.continuous(), P, noise, "single-ccp").phi
            for series, phi in ("single-ccp", best), ("surface not steered", np.ones(N)):
                yield Point(_POWER, series, N), P * abs(channel.effective(phi).item()) ** 2

    def derive(self, means: Means) -> Iterator[tuple[Point, float]]:
        P = self.single_user.radio.tx_power
        feed, reflected, direct = self._gains()
        both = feed * reflected
        for N in self.elements:
            printed = P * (pi**2 / 16 * both * N**2 + direct)
            # E[(|h_d| + Σ|h_n||g_n|)²] also holds each term's variance and a cross term.
            exact = printed + P * N * ((1 - pi**2 / 16) * both + pi / 4 * sqrt(pi * direct * both))
            yield Point(_POWER, "paper's formula", N), printed
            yield Point(_RATIO, "single-ccp", N), means[Point(_POWER, "single-ccp", N)] / printed
            yield Point(_RATIO, "exact mean", N), exact / printed

    def axes(self, panel: str) -> Axes:
        if panel == _POWER:
            return Axes("Elements N", "Mean received power (W)", log_x=True, log_y=True)
        return Axes("Elements N", "Ratio of powers", log_x=True)

    def _gains(self) -> list[float]:
        """Return the mean power gains of the feed, the reflected link and the direct link."""
        site = self.single_user
        geometry = site.locate(site.place_users(np.random.default_rng(0)))
        links = (
            (site.feed_exponent, geometry.surfaces),
            (site.reflected_exponent, geometry.from_surface),
            (site.direct_exponent, geometry.users),
        )
        return [Law(0, beta).amplitudes(np.abs(path))[1].item() ** 2 for beta, path in links]
