"""The paper's results for the multi-user cell."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from risd.model import Alphabet, Channel
from risd.solvers import find_solver, precode
from risd_sim.channels import Antennas, Cell, Dbm, Metres, Users
from risd_sim.studies._comparison import GAIN, NO_SURFACE, BitCount, CellSolvers, gains, sum_rate
from risd_sim.studies._study import Axes, Draw, Means, Point, Sample, Study, Sweep, crossing, curve

_RATES = "Sum rate"
_ANTENNAS = "Antennas M"
_TO_REACH, _TARGET = "To reach a target", "Target sum rate (bit/s/Hz)"


class _ManyUsers(Study):
    cell: Cell = Cell()
    #: The first is the one whose gains are shown.
    solvers: CellSolvers = Field(default=["risma", "lo-risma", "sum-rate", "mmse", "zf", "wmmse"])
    off: bool = True

    @property
    def baselines(self) -> list[str]:
        return [solver for solver in self.solvers if find_solver(solver).output == "off"]


class _FixedAlphabet(_ManyUsers):
    bits: BitCount = 2

    def compare(self, cell: Cell, channel: Channel, panel: str, x: float) -> Iterator[Sample]:
        alphabet = Alphabet.uniform(self.bits, self.off)
        for solver in self.solvers:
            yield Point(panel, solver, x), sum_rate(cell, channel, self.located(solver), alphabet)
        if "sum-rate" in self.solvers:
            # Its precoder chooses whom to serve, and beats wmmse. That is no merit of the surface.
            bare = precode(channel, np.zeros(channel.elements), *cell.radio, "sum-rate")
            yield Point(panel, "sum-rate" + NO_SURFACE, x), bare.sum_rate


class Radius(_FixedAlphabet):
    title = "Sum rate against the cell's radius"

    radii_m: Sweep[Metres] = Field(default=[25.0, 50.0, 75.0, 100.0, 150.0, 200.0])
    powers_dbm: Sweep[Dbm] = Field(default=[10.0, 24.0, 38.0])

    def measure(self, draw: Draw) -> Iterator[Sample]:
        for radius in self.radii_m:
            channel = self.cell.but(radius_m=radius).draw(draw.rng())
            for power in self.powers_dbm:
                cell = self.cell.but(tx_power_dbm=power)
                yield from self.compare(cell, channel, self._panel(power), radius)

    def derive(self, means: Means) -> Iterator[tuple[Point, float]]:
        first = self.solvers[0]
        for panel in map(self._panel, self.powers_dbm):
            yield from gains(
                means, panel, first, self.baselines, f"Gain of {first} over each, {panel}"
            )

    def axes(self, panel: str) -> Axes:
        if panel.startswith("Gain"):
            return Axes("Radius (m)", GAIN)
        return Axes("Radius (m)", shared=True)

    @staticmethod
    def _panel(power: float) -> str:
        return f"P = {power:.15g} dBm"


class AntennaSweep(_FixedAlphabet):
    title = "Sum rate against the base station's antennas"

    radius_m: Metres = 150.0
    antennas: Sweep[Antennas] = Field(default=[8, 16, 32, 64])
    users: Sweep[Users] = Field(default=[12, 50, 100])

    def measure(self, draw: Draw) -> Iterator[Sample]:
        for K in self.users:
            for M in self.antennas:
                cell = self.cell.but(radius_m=self.radius_m, users=K, antennas=M)
                panel = f"K = {K}, radius {self.radius_m:g} m"
                yield from self.compare(cell, cell.draw(draw.rng()), panel, M)

    def axes(self, panel: str) -> Axes:
        return Axes(_ANTENNAS)


class AntennasNeeded(_FixedAlphabet):
    title = "Antennas needed for the same mean sum rate"

    solvers: CellSolvers = Field(default=["risma", "mmse", "zf", "wmmse"])
    antennas: Sweep[Antennas] = Field(
        default=[2, 4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 40, 64, 128, 256]
    )
    #: The baselines are matched to the first solver's rate at each size up to this.
    match_up_to: Antennas = 28
    target_rates: Sweep[float] = Field(default=[80.0, 100.0, 120.0, 140.0, 160.0])

    def measure(self, draw: Draw) -> Iterator[Sample]:
        for M in self.antennas:
            cell = self.cell.but(antennas=M)
            yield from self.compare(cell, cell.draw(draw.rng()), _RATES, M)

    def derive(self, means: Means) -> Iterator[tuple[Point, float]]:
        first = self.solvers[0]
        curves = {solver: curve(means, _RATES, solver) for solver in self.solvers}
        for solver in self.baselines:
            for M, rate in curves[first].items():
                if self.match_up_to >= M:
                    yield Point(f"To match {first}", solver, M), crossing(curves[solver], rate)
        for target in self.target_rates:
            needed = {solver: crossing(rates, target) for solver, rates in curves.items()}
            for solver, M in needed.items():
                yield Point(_TO_REACH, solver, target), M
            for solver in self.baselines:
                saved = 100 * (1 - needed[first] / needed[solver])
                yield Point(f"Saved by {first} against each", solver, target), saved

    def axes(self, panel: str) -> Axes:
        if panel == _RATES:
            return Axes(_ANTENNAS, log_x=True)
        if panel.startswith("To match"):
            return Axes(f"Antennas of {self.solvers[0]}", "Antennas needed", log_y=True)
        if panel == _TO_REACH:
            return Axes(_TARGET, "Antennas needed", log_y=True)
        return Axes(_TARGET, "Antennas saved (%)")


class Bits(_ManyUsers):
    title = "Sum rate against the elements' phase resolution"

    solvers: CellSolvers = Field(
        default=["lo-risma", "risma", "risma-closed-form", "mmse", "zf", "wmmse"]
    )
    bits: Sweep[BitCount] = Field(default=[1, 2, 3, 4, 5, 6])

    def measure(self, draw: Draw) -> Iterator[Sample]:
        channel = self.cell.draw(draw.rng())
        for solver in self.solvers:
            rate = None
            for bits in self.bits:
                if rate is None or find_solver(solver).output == "alphabet":
                    alphabet = Alphabet.uniform(bits, self.off)
                    rate = sum_rate(self.cell, channel, self.located(solver), alphabet)
                yield Point(_RATES, solver, bits), rate

    def derive(self, means: Means) -> Iterator[tuple[Point, float]]:
        first, *others = self.solvers
        return gains(means, _RATES, first, others, f"Gain of {first} over each")

    def axes(self, panel: str) -> Axes:
        return Axes("Phase bits b") if panel == _RATES else Axes("Phase bits b", GAIN)
