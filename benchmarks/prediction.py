"""What prediction gains in the closed loop, and what it costs in time and memory.

Give a number of seeds to change the default of 2. Each takes about 15 s.
"""

import sys
import time
from dataclasses import replace
from functools import cache

import _timing
import numpy as np
import psutil
from _cell_rig import CELL, walk

from risd.prediction import Predictor, load_prediction
from risd.solvers import warm_up
from risd_sim.channels import ChannelEstimator, ReportSettings
from risd_sim.raytrace import STREET, load_trace
from risd_sim.studies import Walk, World

PERIOD, FIRST_SEED = 0.01, 1000
#: With the solve and the wire, a decision on a report as it is comes 2.6 ms after its sampling.
DELAY_MS = 1.5
ROUGH = {"error_db": -20, "random_phase": True}
#: Name, where, m/s, and the reports' faults or keys of [control].
#: "draws" is a new cell for each report.
ROWS = [
    ("1 m/s, exact", "cell", 1, {}),
    ("the same, synchronised", "cell", 1, {"control": {"synchronise": True}}),
    ("1 m/s, -30 dB, random phases", "cell", 1, {"error_db": -30, "random_phase": True}),
    ("1 m/s, -20 dB", "cell", 1, {"error_db": -20}),
    ("1 m/s, 20% lost, -20 dB, phases", "cell", 1, ROUGH | {"loss": 0.2}),
    ("3 m/s, -20 dB", "cell", 3, {"error_db": -20}),
    ("still, exact", "cell", 0, {}),
    ("still, -20 dB, random phases", "cell", 0, ROUGH),
    ("5 m/s, -30 dB", "cell", 5, {"error_db": -30}),
    ("8 m/s, -20 dB, random phases", "cell", 8, ROUGH),
    ("30 m/s, exact", "cell", 30, {}),
    ("unrelated draws, exact", "draws", 0, {}),
    ("street, 1 m/s, exact", "street", 1, {}),
    ("street, -20 dB, random phases", "street", 1, ROUGH),
]
#: The rows with which the rate with the future known is measured.
KNOWN = {("cell", 1), ("cell", 3)}


def world_of(place: str, speed: float, seed: int) -> World:
    world = World.of(load_trace(STREET) if place == "street" else CELL, speed, seed)
    if place != "draws":
        return world
    draw = cache(lambda number: CELL.draw(np.random.default_rng([seed, number])))
    return replace(world, at=lambda time: draw(int(time / PERIOD + 1e-6)))


def one_seed(seed: int) -> list[list[float]]:
    """Return for each row the rate as reported, the predicted `Rates`, and the future's."""
    found, last, known = [], None, np.nan
    for _, place, speed, keys in ROWS:
        if (place, speed) != last:
            world, last, known = world_of(place, speed, seed), (place, speed), np.nan
        faults = dict(keys)
        control = faults.pop("control", {})
        run = Walk(world, ReportSettings(delay_ms=DELAY_MS, **faults), seed, control=control)
        if last in KNOWN and np.isnan(known):
            known = run.rates(predict=True, future_known=True).achieved
        found.append(
            [
                run.rates(predict=False).achieved,
                *run.rates(predict=True),
                np.nan if control else known,
            ]
        )
    return found


def gains(seeds: int) -> None:
    print(f"Mean sum rates in bit/s/Hz over {seeds} seeds")
    print(f"{'':32} reported predicted  times  one W  promised, with one W  of the future's")
    means = np.mean([one_seed(FIRST_SEED + seed) for seed in range(seeds)], axis=0)
    for (name, *_), (plain, got, promised, one, its_promise, known) in zip(
        ROWS, means, strict=True
    ):
        share = "" if np.isnan(known) else f"{got / known:8.0%}"
        print(
            f"{name:32} {plain:8.1f} {got:9.1f} {got / plain:6.2f} {one / plain:6.2f}"
            f" {promised / got - 1:+9.0%} {its_promise / one - 1:+11.0%} {share}"
        )


def speed(name: str, **faults: object) -> None:
    """Print the mean, since the fits that `add` makes take turns."""
    estimator, predictor = ChannelEstimator(ReportSettings(**faults)), Predictor()
    reports = [estimator.sample(channel, 0).channel for channel in walk(400, PERIOD)]
    unit, taken, units = _timing.unit(reports[0]), [], []
    for step, report in enumerate(reports):
        began = time.thread_time()
        predictor.add(report, step * PERIOD)
        predictor.at((step + 0.7) * PERIOD)
        taken.append(time.thread_time() - began)
        if step % 16 == 0:
            units.append(_timing.median_seconds({"unit": unit}, rounds=1)["unit"])
    print(f"add and at, {name}: {np.mean(taken[50:]) / np.median(units):.1f} units")


def memory() -> None:
    channels, predictor, process = walk(50, PERIOD), Predictor(), psutil.Process()
    sizes = []
    for step in range(3001):
        predictor.add(channels[step % 50], step * PERIOD, range(step, step + CELL.users))
        predictor.at(step * PERIOD)
        if step in (0, 300, 3000):
            sizes.append(f"{process.memory_info().rss / 1e6:.0f} MB after {step}")
    print("With a user replaced in each report:", ", ".join(sizes))


if __name__ == "__main__":
    warm_up()
    load_prediction()
    memory()
    speed("exact reports")
    speed("-20 dB and random phases", **ROUGH)
    if seeds := int(sys.argv[1]) if len(sys.argv) > 1 else 2:
        gains(seeds)
