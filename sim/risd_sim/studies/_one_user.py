"""The paper's results for one user."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from risd.model import Alphabet
from risd_sim.channels import Dbm, Metres, SingleUser
from risd_sim.studies._comparison import BitCount, Solvers, sum_rate
from risd_sim.studies._study import Axes, Draw, Means, Point, Sample, Study, Sweep, crossing

SquareSide = Annotated[int, Field(ge=1, le=128)]
_RATE = "Rate (bit/s/Hz)"


class _OneUser(Study):
    single_user: SingleUser = SingleUser()
    solvers: Solvers = Field(default=["single-ccp", "mrt"])
    #: Phases are continuous unless this is given. Elements can then also be switched off.
    bits: BitCount | None = None

    @property
    def alphabet(self) -> Alphabet:
        return Alphabet.uniform(self.bits) if self.bits else Alphabet.continuous()


class Power(_OneUser):
    title = "One user: rate against transmit power"

    powers_dbm: Sweep[Dbm] = Field(default=[0.0, 6.0, 12.0, 18.0, 24.0, 30.0])
    distances_m: Sweep[Metres] = Field(default=[10.0, 20.0, 30.0, 50.0, 90.0, 150.0, 300.0, 1000.0])
    target_rate: float = Field(default=20.0, gt=0)

    def measure(self, draw: Draw) -> Iterator[Sample]:
        for distance in self.distances_m:
            channel = self.single_user.but(distance_m=distance).draw(draw.rng())
            for power in self.powers_dbm:
                site = self.single_user.but(tx_power_dbm=power)
                for solver in self.solvers:
                    point = Point(solver, f"d = {distance:.15g} m", power)
                    yield point, sum_rate(site, channel, self.located(solver), self.alphabet)

    def derive(self, means: Means) -> Iterator[tuple[Point, float]]:
        for solver in self.solvers:
            for power in self.powers_dbm:
                inwards = self.distances_m[::-1]
                rates = {d: means[Point(solver, f"d = {d:.15g} m", power)] for d in inwards}
                point = Point(f"Range at {self.target_rate:g} bit/s/Hz", solver, power)
                yield point, crossing(rates, self.target_rate)

    def axes(self, panel: str) -> Axes:
        if panel in self.solvers:
            return Axes("Transmit power (dBm)", _RATE, shared=True)
        return Axes("Transmit power (dBm)", "Distance (m)", log_y=True)


class Elements(_OneUser):
    title = "One user: rate against the size of a square surface"

    sides: Sweep[SquareSide] = Field(default=[1, 2, 3, 5, 7, 10, 14])
    distances_m: Sweep[Metres] = Field(default=[10.0, 30.0, 90.0])

    def measure(self, draw: Draw) -> Iterator[Sample]:
        for distance in self.distances_m:
            for side in self.sides:
                site = self.single_user.but(distance_m=distance, rows=side, columns=side)
                channel = site.draw(draw.rng())
                for solver in self.solvers:
                    point = Point(f"d = {distance:.15g} m", solver, site.elements)
                    yield point, sum_rate(site, channel, self.located(solver), self.alphabet)

    def axes(self, panel: str) -> Axes:
        return Axes("Elements N", _RATE, log_x=True, shared=True)
