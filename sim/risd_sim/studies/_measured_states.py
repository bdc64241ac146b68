"""What knowing the OpenSourceRIS board's measured states gains over taking them for ±1."""

from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import AfterValidator, Field

from risd.model import Alphabet
from risd.solvers import achieved_rates, precode, solve
from risd.surfaces import measured_alphabet
from risd_sim.studies._both_sites import BothSites
from risd_sim.studies._study import Axes, Draw, Point, Sample, Sweep

_SIDE = 16
_ASSUMED, _REFITTED, _TURNED = "±1", "±1, precoder refitted", "±1 turned, precoder refitted"


def _in_band(frequency_ghz: float) -> float:
    measured_alphabet(frequency_ghz)
    return frequency_ghz


class MeasuredStates(BothSites):
    title = "OpenSourceRIS: its measured states against an assumed ±1"
    favourite = "measured states"
    rivals: ClassVar = [_REFITTED, _TURNED]
    rate_axes = Axes("Frequency (GHz)")

    frequencies_ghz: Sweep[Annotated[float, AfterValidator(_in_band)]] = Field(
        default=[5.2, 5.53, 5.85]
    )

    def measure(self, draw: Draw) -> Iterator[Sample]:
        """Score every scheme on what the board really reflects."""
        for panel, site in self.sites.items():
            channel = site.but(rows=_SIDE, columns=_SIDE).draw(draw.rng())
            setting = *site.radio, self.located(self.solver)
            bare = solve(channel, Alphabet.continuous(), *site.radio, "wmmse")
            assumed = solve(channel, Alphabet.uniform(1, off=False), *setting)
            for frequency in self.frequencies_ghz:
                real = measured_alphabet(frequency)
                values = np.array(real.values)
                # The strongest rival knows the board's common phase, and errs only in its shape.
                axis = np.exp(1j * np.angle(values[0] - values[1]))
                turned = solve(channel, Alphabet.measured([axis, -axis]), *setting)
                phi = values[assumed.states]
                rates = {
                    self.favourite: solve(channel, real, *setting).rates,
                    _TURNED: precode(channel, values[turned.states], *setting).rates,
                    # A base station that measures the end-to-end channel repairs its own half.
                    _REFITTED: precode(channel, phi, *setting).rates,
                    _ASSUMED: achieved_rates(
                        self.solver, channel.effective(phi), assumed.W, site.radio.noise
                    ),
                    "wmmse": bare.rates,
                }
                for series, each in rates.items():
                    yield Point(panel, series, frequency), float(each.sum())
