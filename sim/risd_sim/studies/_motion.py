"""The rate that moving users really get from the closed loop, with and without prediction."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Annotated

from pydantic import Field

from risd.common import SolverError
from risd_sim.channels import Cell, ReportSettings
from risd_sim.raytrace import load_trace
from risd_sim.studies._comparison import NO_SURFACE, SteeringSolver
from risd_sim.studies._study import Axes, Draw, Point, Sample, Study, Sweep
from risd_sim.studies._walk import Walk, World

Speed = Annotated[float, Field(gt=0, le=1000)]
ErrorDb = Annotated[float, Field(ge=-200, le=40)]
Interval = Annotated[float, Field(ge=1, le=10_000)]

_AXES = {
    "speed": Axes("Speed of the users (m/s)", log_x=True, shared=True),
    "error": Axes("Error of a report (dB)", shared=True),
    "interval": Axes("Interval (ms)", log_x=True, shared=True),
}
_SERIES = "as reported", "predicted", "promised", "predicted, one W", "predicted" + NO_SURFACE


class Motion(Study):
    """Each panel sweeps one of speed, error and interval, and keeps the others at their usual."""

    title = "What moving users get"

    cell: Cell
    #: The scenario's trace, whose walkers take the place of the cell's.
    trace: str | None = None
    solver: SteeringSolver = "sum-rate"
    speeds_mps: Sweep[Speed] = Field(default=[0.1, 0.3, 1.0, 3.0, 10.0])
    errors_db: Sweep[ErrorDb] = Field(default=[-60.0, -40.0, -30.0, -20.0, -10.0])
    intervals_ms: Sweep[Interval] = Field(default=[5.0, 10.0, 20.0, 40.0])
    speed_mps: Speed = 1.0
    error_db: ErrorDb = -30.0
    interval_ms: Interval = 10.0
    random_phase: bool = True
    loss: float = Field(default=0.0, ge=0, le=1)
    delay_ms: float = Field(default=1.5, ge=0, le=60_000)
    #: Reports that are left for the predictor to settle, and those that are scored after them.
    unscored: int = Field(default=30, ge=0, le=100_000)
    scored: int = Field(default=30, ge=1, le=100_000)

    def measure(self, draw: Draw) -> Iterator[Sample]:
        site = self.cell if self.trace is None else load_trace(Path(self.trace))
        seed = int(draw.rng().integers(1 << 31))
        world = lru_cache(maxsize=1)(lambda speed: World.of(site, speed, seed))

        @cache
        def rates(speed: float, error_db: float, interval_ms: float) -> list[float | SolverError]:
            return self._rates(world(speed), seed, error_db, interval_ms)

        speed, error, interval = self.speed_mps, self.error_db, self.interval_ms
        sweeps = {
            f"By speed: {error:g} dB, {interval:g} ms": {
                x: (x, error, interval) for x in self.speeds_mps
            },
            f"By error: {speed:g} m/s, {interval:g} ms": {
                x: (speed, x, interval) for x in self.errors_db
            },
            f"By interval: {speed:g} m/s, {error:g} dB": {
                x: (speed, error, x) for x in self.intervals_ms
            },
        }
        for panel, sweep in sweeps.items():
            for x, conditions in sweep.items():
                for series, rate in zip(_SERIES, rates(*conditions), strict=True):
                    yield Point(panel, series, x), rate

    def axes(self, panel: str) -> Axes:
        return _AXES[panel.removeprefix("By ").partition(":")[0]]

    def _rates(
        self, world: World, seed: int, error_db: float, interval_ms: float
    ) -> list[float | SolverError]:
        faults = self.model_dump(include={"random_phase", "loss", "delay_ms"})
        reports = ReportSettings(error_db=error_db, **faults)
        solver = self.located(self.solver)
        walk = Walk(world, reports, seed, solver, interval_ms, self.unscored, self.scored)
        # With no surface, the best that there is: the precoder of `sum-rate`, as well predicted.
        precoder = "in-turn" if solver == "in-turn" else "sum-rate"
        bare = replace(walk, world=world.without_surfaces(), solver=precoder)
        try:
            plain, predicted = walk.rates(predict=False), walk.rates(predict=True)
            rival = bare.rates(predict=True).achieved
        except SolverError as error:
            return [error] * len(_SERIES)
        return [plain.achieved, *predicted[:3], rival]
