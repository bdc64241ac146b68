"""Time `risd.solve`, in units and in microseconds, with the rate that each time buys.

    python benchmarks/solver_speed.py [--draws 40]

A unit is one NumPy evaluation of E on the same channel. Each time is a median over draws, and
each rate a mean. A warm solve starts from the solution for the channel before it moved by 1%.
"""

from _timing import median_seconds, unit  # isort: skip

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np

from risd import Alphabet, Channel, Solution, solve
from risd.solvers import precode, warm_up
from risd_sim.channels import Cell, gaussian

TWO_BITS = Alphabet.uniform(2)
WARM_UP = """
from risd.solvers._solve import warm_up
warm_up()
print(*(int(line.split()[1]) * 1024 for line in open("/proc/self/status") if "VmHWM" in line))
"""


def nudged(channel: Channel, share: float, rng: np.random.Generator) -> Channel:
    links = channel.G, channel.h_r, channel.h_d
    return Channel(*(link * (1 + share * gaussian(rng, *link.shape)) for link in links))


def filled(channel: Channel, rng: np.random.Generator) -> Channel:
    """Let every surface reach every user, 30 dB below the user's own."""
    scatter = gaussian(rng, *channel.h_r.shape) * np.abs(channel.h_r).max(axis=0) * 10**-1.5
    return Channel(channel.G, channel.h_r + scatter, channel.h_d)


def jobs(cell: Cell, before: Channel, after: Channel) -> dict[str, Callable[[], Solution]]:
    found = {}
    for solver in ("lo-risma", "sum-rate", "fair"):
        start = solve(before, TWO_BITS, *cell.radio, solver)
        job = partial(solve, after, TWO_BITS, *cell.radio, solver)
        if solver != "fair":
            found[f"{solver}, cold"] = job
        found[f"{solver}, warm"] = partial(job, start=start)
        if solver == "lo-risma":
            found["precode for lo-risma"] = partial(precode, after, start.phi, *cell.radio)
    return found


def speed(
    title: str, cell: Cell, count: int, *, dense: bool = False, cascade: bool = False
) -> None:
    rows: dict[str, list[tuple[float, float, float]]] = {}
    for seed in range(count):
        rng = np.random.default_rng(seed)
        before = filled(cell.draw(rng), rng) if dense else cell.draw(rng)
        pair = [before, nudged(before, 0.01, rng)]
        if cascade:
            pair = [Channel.from_cascade(each.cascaded(), each.h_d) for each in pair]
        timed = jobs(cell, *pair)
        seconds = median_seconds({"unit": unit(before), **timed}, rounds=2)
        for name, job in timed.items():
            row = seconds[name] / seconds["unit"], 1e6 * seconds[name], job().sum_rate
            rows.setdefault(name, []).append(row)
    print(f"\n{title}, {count} draws\n  {'':22}{'units':>8}{'µs':>9}{'bit/s/Hz':>10}")
    for name, figures in rows.items():
        units, microseconds, _ = np.median(figures, axis=0)
        print(f"  {name:22}{units:8.1f}{microseconds:9.0f}{np.mean(figures, axis=0)[2]:10.1f}")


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
        timed = {
            str(c.elements): partial(solve, c.draw(np.random.default_rng(seed)), TWO_BITS, *c.radio)
            for c in cells
        }
        seconds = median_seconds(timed, rounds=3)
        rows.append([(seconds[N], peak_bytes(job), job().sum_rate) for N, job in timed.items()])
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
    speed("Reference cell", Cell(), count)
    speed("Every surface reaches every user", Cell(), count, dense=True)
    speed("Reference cell as a cascade", Cell(), count, cascade=True)
    speed("K = 100, M = 32", Cell(users=100, antennas=32), count // 5 or 1)
    growth(count // 2 or 1)
    budgets(count)
    start_up()


if __name__ == "__main__":
    main()
