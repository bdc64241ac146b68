"""Time `risd.solve`, in units and in microseconds, with the rate that each time buys.

    python benchmarks/solver_speed.py [--draws 40]

A unit is one NumPy evaluation of E on the same channel. Users walk at 1 m/s and report every
10 ms, and each warm solve starts from the one before. Each time is a median over the reports, in
CPU time, and each rate a mean. A forecast is made from reports with an error of -20 dB.
"""

from _timing import median_seconds, unit  # isort: skip

import argparse
import gc
import itertools
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from risd import Alphabet, Channel, Predictor, Solution, precode, solve
from risd.solvers import precode_schedule, warm_up
from risd_sim.channels import Cell, MovingCell, gaussian

TWO_BITS = Alphabet.uniform(2)
INTERVAL, REPORTS = 0.01, 40
WARM_UP = """
from risd.solvers import warm_up
warm_up()
print(*(int(line.split()[1]) * 1024 for line in open("/proc/self/status") if "VmHWM" in line))
"""


def noisy(channel: Channel, rng: np.random.Generator) -> Channel:
    """Add a white error, 20 dB below each user's link."""
    links = channel.h_r, channel.h_d
    sizes = (0.1 * np.sqrt(np.mean(np.abs(link) ** 2, axis=0)) for link in links)
    errors = (size * gaussian(rng, *link.shape) for size, link in zip(sizes, links, strict=True))
    return Channel(channel.G, *map(np.add, links, errors))


class Table:
    """Collects each job's times and rates."""

    def __init__(self) -> None:
        self._rows: dict[str, list[tuple[float, float, float]]] = {}

    def run(self, name: str, job: Callable[[], Any], truth: Channel, pause: float = 0) -> Any:
        """Time `job` once, as a loop would run it. The unit is timed with warm caches."""
        one_unit = [timed(unit(truth))[1] for _ in range(3)][-1]
        if pause:
            time.sleep(pause)
        found, seconds = timed(job)
        rates = found.expected_rates if isinstance(found, Solution) else found.rates.mean(axis=0)
        self._rows.setdefault(name, []).append((seconds / one_unit, 1e6 * seconds, rates.sum()))
        return found

    def show(self, title: str) -> None:
        print(f"\n{title}\n  {'':32}{'units':>8}{'µs':>9}{'bit/s/Hz':>10}")
        for name, figures in self._rows.items():
            units, microseconds, _ = np.median(figures, axis=0)
            print(f"  {name:32}{units:8.1f}{microseconds:9.0f}{np.mean(figures, axis=0)[2]:10.1f}")


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    began = time.thread_time()
    return job(), time.thread_time() - began


def walks(cell: Cell, count: int) -> Iterator[list[Channel]]:
    for seed in range(count):
        walk = MovingCell(cell, 1.0, seed=seed)
        yield [walk.at(INTERVAL * report) for report in range(REPORTS)]


def on_reports(title: str, cell: Cell, count: int, cascade: bool = False, pause: float = 0) -> None:
    table = Table()
    for truths, solver in itertools.product(walks(cell, count), ("lo-risma", "sum-rate", "fair")):
        found = None
        for report, truth in enumerate(truths):
            channel = Channel.from_cascade(truth.cascaded(), truth.h_d) if cascade else truth
            job = partial(solve, channel, TWO_BITS, *cell.radio, solver)
            if report % 10 == 0 and solver != "fair":
                table.run(f"{solver}, cold", job, truth, pause)
            if found is None:
                found = job()
                continue
            found = table.run(f"{solver}, warm", partial(job, start=found), truth, pause)
            if solver != "fair" and not pause:
                again = partial(precode, channel, found.phi, *cell.radio, solver, start=found)
                table.run(f"{solver}, precode", again, truth)
    table.show(f"{title}, {count} walks")


def on_forecasts(title: str, cell: Cell, count: int) -> None:
    table, rng = Table(), np.random.default_rng(0)
    for truths, solver in itertools.product(walks(cell, count), ("lo-risma", "sum-rate", "fair")):
        predictor, found = Predictor(), None
        for report, truth in enumerate(truths):
            now = INTERVAL * report
            predictor.add(noisy(truth, rng), now)
            forecast = predictor.at(now + 0.75 * INTERVAL)
            job = partial(solve, forecast, TWO_BITS, *cell.radio, solver, start=found)
            if report < REPORTS // 2:
                found = job()
                continue
            found = table.run(f"{solver}, warm", job, truth)
            forecast = predictor.under_pattern(
                now + INTERVAL * np.linspace(0.25, 1.25, 11), found.phi
            )
            slots = partial(precode_schedule, forecast, *cell.radio, solver, start=found)
            table.run(f"{solver}, schedule of 10 slots", slots, truth)
    table.show(f"{title}, {count} walks, expected rates")


def peak_bytes(job: Callable[[], object]) -> int:
    """numba allocates through Python, so this sees the kernels' arrays too."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(count: int) -> None:
    cells, rows = [Cell(), Cell(rows=32, columns=32)], []
    for seed in range(count):
        jobs = {
            str(c.elements): partial(solve, c.draw(np.random.default_rng(seed)), TWO_BITS, *c.radio)
            for c in cells
        }
        seconds = median_seconds(jobs, rounds=3)
        rows.append([(seconds[N], peak_bytes(job), job().sum_rate) for N, job in jobs.items()])
    print(f"\nlo-risma from cold as N grows, {count} draws\n  {'N':6}{'µs':>8}{'kB':>8}  bit/s/Hz")
    medians, means = np.median(rows, axis=0), np.mean(rows, axis=0)
    for cell, (seconds, size, _), rate in zip(cells, medians, means[:, 2], strict=True):
        print(f"  {cell.elements:<6}{1e6 * seconds:8.0f}{size / 1e3:8.0f}{rate:10.1f}")
    slower, larger, _ = medians[1] / medians[0]
    print(f"  {'ratio':6}{slower:8.1f}{larger:8.1f}")


def budgets(count: int) -> None:
    cell = Cell()
    channels = [cell.draw(np.random.default_rng(seed)) for seed in range(count)]
    print(f"\nFrom cold within a budget, {count} draws")
    print(f"  {'':10}{'budget µs':>10}{'median µs':>11}{'95% µs':>9}{'bit/s/Hz':>10}")
    for solver, steps in (("lo-risma", (0, 100, 200)), ("sum-rate", (0, 200, 500, 1000))):
        for budget in steps:
            taken, rates = [], []
            for channel in channels * 5:
                began = time.perf_counter()
                found = solve(channel, TWO_BITS, *cell.radio, solver, budget=1e-6 * budget)
                taken.append(1e6 * (time.perf_counter() - began))
                rates.append(found.sum_rate)
            median, late = np.percentile(taken, [50, 95])
            print(f"  {solver:10}{budget:10}{median:11.0f}{late:9.0f}{np.mean(rates):10.1f}")


def start_up() -> None:
    print("\nA new process that loads every kernel")
    with tempfile.TemporaryDirectory() as cache:
        for label in ("empty cache", "full cache"):
            began, before = time.monotonic(), os.times()
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            size = int(subprocess.check_output([sys.executable, "-c", WARM_UP], env=environment))
            seconds, cpu = time.monotonic() - began, sum(os.times()[2:4]) - sum(before[2:4])
            print(
                f"  {label:12}{seconds:5.1f} s ({cpu:.1f} s of CPU), {size / 1e6:.0f} MB resident"
            )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--draws", type=int, default=40)
    count = parser.parse_args().draws
    warm_up()
    few, crowd = count // 5 or 1, Cell(users=100, antennas=32)
    gc.disable()
    on_reports("Reference cell", Cell(), few)
    on_reports("Reference cell after a pause of 10 ms", Cell(), few // 2 or 1, pause=INTERVAL)
    on_reports("Reference cell as a cascade", Cell(), few, cascade=True)
    on_forecasts("Reference cell on forecasts", Cell(), few)
    on_reports("K = 100, M = 32", crowd, few // 2 or 1)
    on_forecasts("K = 100, M = 32 on forecasts", crowd, few // 4 or 1)
    growth(count // 2 or 1)
    budgets(count)
    start_up()


if __name__ == "__main__":
    main()
