"""Compare lo-risma with the paper's relaxation, in error, rate and time, on the same draws.

    python benchmarks/reference_solvers.py [--draws 20] [--sides 2 3]

Each draw is the reference cell with four square surfaces of that side.
"""

from _timing import median_seconds  # isort: skip

import argparse
import time
from functools import partial

import numpy as np

from risd import Alphabet, Channel, Solution, solve
from risd.model._scaling import unit_scale
from risd_sim.channels._cell import Cell


def error_drop(channel: Channel, found: Solution, tx_power: float) -> float:
    """Return K(1 + σ²) − SMSE at unit scale. The constant would hide any difference."""
    EW = unit_scale(channel, tx_power) * channel.effective(found.phi) @ found.W
    return float(2 * np.trace(EW).real - np.linalg.norm(EW) ** 2)


def compare(cell: Cell, seed: int) -> list[float]:
    channel = cell.draw(np.random.default_rng(seed))
    job = partial(solve, channel, Alphabet.uniform(2), *cell.radio)
    # Too slow to repeat, and slow enough that once will do. CPU time leaves out a busy machine.
    began = time.process_time()
    relaxed = job("lo-risma-sdr")
    seconds = time.process_time() - began
    fast = job("lo-risma")
    return [
        *(error_drop(channel, found, cell.radio.tx_power) for found in (fast, relaxed)),
        fast.sum_rate,
        relaxed.sum_rate,
        seconds / median_seconds({"lo-risma": job})["lo-risma"],
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--sides", type=int, nargs="+", default=[2, 3])
    options = parser.parse_args()
    compare(Cell(rows=1, columns=1), 0)  # Imports and compiles.
    for side in options.sides:
        cell = Cell(rows=side, columns=side)
        results = np.array([compare(cell, seed) for seed in range(options.draws)])
        drop, sdr_drop, rate, sdr_rate, _ = results.mean(axis=0)
        wins, speed = np.sum(results[:, 0] >= results[:, 1]), results[:, 4]
        print(f"N = {cell.elements}, {options.draws} draws: lo-risma against lo-risma-sdr")
        print(f"  K(1 + σ²) − SMSE  {drop:.4g} against {sdr_drop:.4g}; no worse on {wins} draws")
        print(f"  sum rate          {rate:.1f} against {sdr_rate:.1f} bit/s/Hz")
        print(f"  times faster      median {np.median(speed):,.0f}, least {speed.min():,.0f}")


if __name__ == "__main__":
    main()
