"""Compare lo-risma with the paper's relaxation, in error, rate and time, on the same draws.

    python benchmarks/reference_solvers.py [--draws 20] [--sides 2 3]

Each draw is the reference cell with four square surfaces of that side.
"""

from _timing import median_seconds  # isort: skip

import argparse
import time
from functools import partial

import numpy as np
from scipy.stats import ttest_rel

from risd import Alphabet, Channel, Solution, solve
from risd.model import unit_scale
from risd_sim.channels import Cell


def error_drop(channel: Channel, found: Solution, tx_power: float) -> float:
    """Return K(1 + σ²) − SMSE at unit scale. The constant would hide any difference."""
    EW = unit_scale(channel, tx_power) * channel.effective(found.phi) @ found.W
    return float(2 * np.trace(EW).real - np.linalg.norm(EW) ** 2)


def compare(cell: Cell, seed: int) -> list[list[float]]:
    """Return the drop in error, rate, iterations and seconds of lo-risma, then of the SDR."""
    channel = cell.draw(np.random.default_rng(seed))
    job = partial(solve, channel, Alphabet.uniform(2), *cell.radio)
    # Too slow to repeat, and slow enough that once will do. CPU time leaves out a busy machine.
    began = time.process_time()
    relaxed = job("lo-risma-sdr"), time.process_time() - began
    fast = job("lo-risma"), median_seconds({"lo-risma": job})["lo-risma"]
    return [
        [error_drop(channel, found, cell.radio.tx_power), found.sum_rate, found.iterations, seconds]
        for found, seconds in (fast, relaxed)
    ]


def difference(ours: np.ndarray, theirs: np.ndarray) -> str:
    low, high = ttest_rel(ours, theirs).confidence_interval()
    return f"{ours.mean():.4g} against {theirs.mean():.4g}, a lead of {low:.2g} to {high:.2g} (95%)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--sides", type=int, nargs="+", default=[2, 3])
    options = parser.parse_args()
    compare(Cell(rows=1, columns=1), 0)  # Imports and compiles.
    for side in options.sides:
        cell = Cell(rows=side, columns=side)
        results = np.array([compare(cell, seed) for seed in range(options.draws)])
        drop, rate, iterations, seconds = results.T
        speed = seconds[1] / seconds[0]
        print(f"N = {cell.elements}, {options.draws} draws: lo-risma against lo-risma-sdr")
        print(f"  K(1 + σ²) − SMSE   {difference(*drop)}")
        print(f"  no worse on        {np.sum(drop[0] >= drop[1])} draws")
        print(f"  sum rate           {difference(*rate)}")
        print("  median iterations  {:g} against {:g}".format(*np.median(iterations, axis=1)))
        print("  median seconds     {:.2g} against {:.2g}".format(*np.median(seconds, axis=1)))
        print(f"  times faster       median {np.median(speed):,.0f}, least {speed.min():,.0f}")


if __name__ == "__main__":
    main()
