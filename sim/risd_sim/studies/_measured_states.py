"""What knowing the OpenSourceRIS board's measured states gains over taking them for ±1."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from risd.model._alphabet import Alphabet
from risd.model._rates import user_rates
from risd.solvers._solve import precode, solve
from risd.surfaces._opensourceris import measured_alphabet
from risd_sim.channels._cell import Cell
from risd_sim.channels._single_user import SingleUser
from risd_sim.studies._comparison import gains
from risd_sim.studies._study import Axes, Draw, Means, Point, Sample, Study, Sweep

_SIDE = 16
_PANELS = _ONE_USER, _CELL = "One user", "Cell"
_MEASURED, _ASSUMED, _REFITTED = "measured states", "±1", "±1, precoder refitted"


def _in_band(frequency_ghz: float) -> float:
    measured_alphabet(frequency_ghz)
    return frequency_ghz


class MeasuredStates(Study):
    title = "OpenSourceRIS: its measured states against an assumed ±1"

    cell: Cell = Cell()
    single_user: SingleUser = SingleUser()
    solver: Literal["sum-rate", "lo-risma"] = "sum-rate"
    frequencies_ghz: Sweep[Annotated[float, AfterValidator(_in_band)]] = Field(
        default=[5.2, 5.53, 5.85]
    )

    def measure(self, draw: Draw) -> Iterator[Sample]:
        """Score every scheme on what the board really reflects."""
        for panel, site in (_ONE_USER, self.single_user), (_CELL, self.cell):
            channel = site.but(rows=_SIDE, columns=_SIDE).draw(draw.rng())
            assumed = solve(channel, Alphabet.uniform(1, off=False), *site.radio, self.solver)
            assert assumed.states is not None
            bare = solve(channel, Alphabet.continuous(), *site.radio, "wmmse")
            for frequency in self.frequencies_ghz:
                real = measured_alphabet(frequency)
                phi = [real.values[state] for state in assumed.states]
                rates = {
                    "wmmse": bare.rates,
                    _MEASURED: solve(channel, real, *site.radio, self.solver).rates,
                    # A base station that measures the end-to-end channel repairs its own half.
                    _REFITTED: precode(channel, phi, *site.radio, self.solver).rates,
                    _ASSUMED: user_rates(channel.effective(phi), assumed.W, site.radio.noise),
                }
                for series, each in rates.items():
                    yield Point(panel, series, frequency), float(each.sum())

    def derive(self, means: Means) -> Iterator[tuple[Point, float]]:
        for panel in _PANELS:
            title = f"{panel}: gain of measured states"
            yield from gains(means, panel, _MEASURED, [_REFITTED], title)

    def axes(self, panel: str) -> Axes:
        if panel in _PANELS:
            return Axes("Frequency (GHz)")
        return Axes("Frequency (GHz)", "Gain in mean sum rate (%)")
