"""Walk users past the closed loop, and score its decisions on the channel that really was."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, NamedTuple, Self

import numpy as np

from risd.common import SolverError
from risd.control import Numerics
from risd.model import Channel, Decision, EffectiveForecast, Forecast, Real, dbm_to_watts
from risd.prediction import Horizon
from risd_sim.channels import Cell, ChannelEstimator, MovingCell, ReportSettings
from risd_sim.emulator import BaseStation
from risd_sim.loop import ClosedLoop
from risd_sim.raytrace import Trace, TracedWalk

#: When the first report is sampled: the boards have long answered their greeting by then.
FIRST_REPORT_S = 1.0
_SCORES_AN_INTERVAL = 2


@dataclass(frozen=True)
class World:
    """The true channel at each time, and the `[[surface]]` and `[radio]` tables that go with it."""

    at: Callable[[float], Channel]
    surfaces: list[dict[str, Any]]
    radio: dict[str, float]

    @classmethod
    def of(cls, site: Cell | Trace, speed_mps: float, seed: int) -> Self:
        """Walks in one world ask for the same moments, so it remembers them."""
        if isinstance(site, Cell):
            at = MovingCell(site, speed_mps, seed=seed).at
            shapes = [(site.rows, site.columns, 2)] * site.surfaces
            radio = {"tx_power_dbm": site.tx_power_dbm, "noise_dbm": site.noise_dbm}
        else:
            at, layout = TracedWalk(site, speed_mps, seed).at, site.layout
            shapes = [(each.rows, each.columns, each.bits) for each in layout.surface]
            radio = {
                "tx_power_dbm": layout.base_station.tx_power_dbm,
                "noise_dbm": layout.noise_dbm,
            }
        surfaces = [
            {"name": f"s{n}", "port": f"s{n}", "rows": rows, "columns": columns, "bits": bits}
            for n, (rows, columns, bits) in enumerate(shapes)
        ]
        return cls(lru_cache(maxsize=512)(at), surfaces, radio)

    def without_surfaces(self) -> "World":
        def at(time: float) -> Channel:
            whole = self.at(time)
            assert whole.G is not None
            assert whole.h_r is not None
            return Channel.unchecked(whole.G, np.zeros_like(whole.h_r), None, whole.h_d)

        return World(at, self.surfaces, self.radio)


class Rates(NamedTuple):
    """Mean sum rates in bit/s/Hz, with the schedule and with the one precoder."""

    achieved: float
    promised: float
    achieved_with_one: float
    promised_with_one: float


@dataclass(frozen=True)
class Walk:
    """One run. Reports come once an interval, and the first `unscored` of them are not scored."""

    world: World
    reports: ReportSettings
    seed: int
    solver: str = "sum-rate"
    interval_ms: float = 10
    unscored: int = 30
    scored: int = 70
    #: Further keys of `[control]`.
    control: dict[str, Any] = field(default_factory=dict)

    def rates(self, *, predict: bool, future_known: bool = False) -> Rates:
        """With `future_known`, the true channel takes the place of every forecast."""
        world, interval = self.world, self.interval_ms / 1e3
        control = {"solver": self.solver, "interval_ms": self.interval_ms, "predict": predict}
        control |= {"lead_ms": self.reports.delay_ms, **self.control}
        loop = ClosedLoop({"surface": world.surfaces, "radio": world.radio, "control": control})
        if future_known:
            _reveal(loop.controller.planner.numerics, world)
        noise = dbm_to_watts(world.radio["noise_dbm"])
        stations = BaseStation(noise), BaseStation(noise, follows_schedule=False)
        for station in stations:
            loop.listen(partial(_hear, station, loop))
        estimator, scores = ChannelEstimator(self.reports, self.seed), []

        def report(time: float) -> None:
            if estimate := estimator.sample(world.at(time), time):
                loop.at(estimate.due, partial(loop.report, estimate.channel, sampled_at=time))

        def score(time: float) -> None:
            served = [each.serve(time, world.at(time), loop.phi()) for each in stations]
            scores.append([rates.sum() for service in served for rates in service])

        count = self.unscored + self.scored
        for time in (FIRST_REPORT_S + interval * np.arange(count)).tolist():
            loop.at(time, partial(report, time))
        for time in (FIRST_REPORT_S + interval * self._moments()).tolist():
            loop.at(time, partial(score, time))
        loop.run(FIRST_REPORT_S + interval * count - loop.now)
        if loop.errors:
            raise SolverError(str(loop.errors[0][1]))
        return Rates(*np.mean(scores, axis=0).tolist())

    def _moments(self) -> Real:
        """Return the moments to score, in intervals. They cover every part of one evenly."""
        rng, count = np.random.default_rng([self.seed, 2]), _SCORES_AN_INTERVAL * self.scored
        within = (rng.permutation(count) + rng.random()) / count
        return np.asarray(self.unscored + np.arange(count) // _SCORES_AN_INTERVAL + within)


def _hear(station: BaseStation, loop: ClosedLoop, decision: Decision) -> None:
    station.hear(decision, loop.now)


def _reveal(numerics: Numerics, world: World) -> None:
    """Give the solvers the true channel wherever they would get a forecast, at the same cost."""
    forecast, precode_schedule, origin = numerics.forecast, numerics.precode_schedule, 0.0

    def true_channel(horizon: Horizon, times: Real) -> Forecast:
        nonlocal origin
        forecast(horizon, times)
        origin = horizon.times[0]
        true = world.at(times[0])
        return Forecast(true, np.zeros(true.users), np.zeros(true.users))

    def true_schedule(given: EffectiveForecast, *arguments: Any, **options: Any) -> Any:
        channels = [world.at(origin + time) for time in given.times]
        true = EffectiveForecast.of(channels, given.times, given.phi)
        return precode_schedule(true, *arguments, **options)

    vars(numerics).update(forecast=true_channel, precode_schedule=true_schedule)
