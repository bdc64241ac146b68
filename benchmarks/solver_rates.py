"""Measure the rates that the loop solvers reach, with the time that they take.

    python benchmarks/solver_rates.py [--draws 200] [guo2020.npz]

The file holds G, h_r and h_d, draw first, and weights: the channels of Fig. 4(b) in Guo, Liang,
Chen and Larsson, IEEE Trans. Wireless Commun., 2020. Without it, that comparison is left out.
Every rate is worked out again from the pattern and the precoder, with NumPy.
"""

import _timing  # noqa: F401  # isort: skip

import argparse
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from risd import Alphabet, Channel, Solution, solve
from risd.model import Real, user_rates
from risd.solvers import precode, warm_up
from risd_sim.channels import Cell, Radio, gaussian

TWO_BITS, ANY_PHASE = Alphabet.uniform(2), Alphabet.continuous()
FAIR_INTERVALS = 200


class Table:
    """Prints a line for each way of solving the same channels."""

    def __init__(
        self, title: str, channels: Sequence[Channel], radio: Radio, worth: Real | None = None
    ) -> None:
        self.channels, self.radio = channels, radio
        self.worth = np.ones(channels[0].users) if worth is None else worth
        self.first = 0.0
        print(f"\n{title}, {len(channels)} draws")
        print(f"  {'':38}{'mean':>8} {'± s.e.':>7} {'× first':>8} {'median ms':>10}")

    def solver(self, label: str, solver: str, alphabet: Alphabet = TWO_BITS) -> None:
        self.line(label, lambda channel: solve(channel, alphabet, *self.radio, solver, self.worth))

    def line(self, label: str, job: Callable[[Channel], Solution]) -> None:
        values, seconds = [], []
        for channel in self.channels:
            began = time.thread_time()
            found = job(channel)
            seconds.append(time.thread_time() - began)
            values.append(self.worth @ true_rates(channel, found, self.radio))
        mean, error = float(np.mean(values)), np.std(values) / len(values) ** 0.5
        self.first = self.first or mean
        figures = f"{mean:8.3f} {error:7.3f} {mean / self.first:8.2f}"
        print(f"  {label:38}{figures} {1e3 * np.median(seconds):10.3f}")


def true_rates(channel: Channel, found: Solution, radio: Radio) -> Real:
    assert np.linalg.norm(found.W) ** 2 <= radio.tx_power
    return user_rates(channel.effective(found.phi), found.W, radio.noise)


def draws(cell: Cell, count: int) -> list[Channel]:
    return [cell.draw(np.random.default_rng(seed)) for seed in range(count)]


def compare_in(title: str, cell: Cell, count: int) -> None:
    table = Table(f"{title}: sum rate in bit/s/Hz", draws(cell, count), cell.radio)
    table.solver("mmse", "mmse")
    table.solver("lo-risma, 1 bit", "lo-risma", Alphabet.uniform(1))
    table.solver("lo-risma", "lo-risma")
    table.solver("wmmse", "wmmse")
    # These two tell what the choice of users gains from what the surface gains.
    random = np.random.default_rng(0).choice(TWO_BITS.values[:4], cell.elements)
    for label, phi in (("no surface", 0 * random), ("random surface", random)):
        job = partial(precode, phi=phi, solver="sum-rate", **cell.radio._asdict())
        table.line(f"precoder of sum-rate, {label}", job)
    table.solver("sum-rate", "sum-rate")


def fairness(cell: Cell, count: int) -> None:
    print(f"\nReference cell held still for {FAIR_INTERVALS} intervals, {count} draws")
    print(f"  {'':10}{'worst user':>12}{'sum':>9}{'median ms':>11}")
    for solver in ("lo-risma", "sum-rate", "fair"):
        means, seconds = [], []
        for channel in draws(cell, count):
            found, history = None, []
            for _ in range(FAIR_INTERVALS):
                began = time.thread_time()
                found = solve(channel, TWO_BITS, *cell.radio, solver, start=found)
                seconds.append(time.thread_time() - began)
                history.append(true_rates(channel, found, cell.radio))
            means.append(np.mean(history, axis=0))
        worst, total = np.min(means, axis=1).mean(), np.sum(means, axis=1).mean()
        print(f"  {solver:10}{worst:12.2f}{total:9.1f}{1e3 * np.median(seconds):11.3f}")


def gaussian_links(count: int) -> None:
    N, M, K, rng = 100, 10, 4, np.random.default_rng(0)

    def link(rows: int, columns: int, squared_norm: int) -> np.ndarray:
        drawn = gaussian(rng, rows, columns)
        return drawn * squared_norm**0.5 / np.linalg.norm(drawn)

    channels = [
        Channel(link(N, M, N * M), link(N, K, N * K), link(M, K, N * K)) for _ in range(count)
    ]
    title = "Gaussian links, N = 100, M = 10, K = 4, 5 dB: sum rate in bit/s/Hz"
    table = Table(title, channels, Radio(10**0.5, 1))
    table.solver("wmmse", "wmmse")
    table.solver("lo-risma, continuous", "lo-risma", ANY_PHASE)
    table.solver("sum-rate, continuous", "sum-rate", ANY_PHASE)


def published_channels(path: Path) -> None:
    with np.load(path) as file:
        channels = list(map(Channel, file["G"], file["h_r"], file["h_d"]))
        worth = file["weights"] * np.log(2)
    table = Table("Guo et al.: weighted rate in nats", channels, Radio(1, 1), worth)
    table.solver("wmmse", "wmmse")
    table.solver("sum-rate, 2 bits without off", "sum-rate", Alphabet.uniform(2, off=False))
    table.solver("sum-rate, continuous", "sum-rate", ANY_PHASE)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("guo2020", type=Path, nargs="?")
    parser.add_argument("--draws", type=int, default=200)
    options = parser.parse_args()
    warm_up()
    compare_in("Reference cell", Cell(), options.draws)
    compare_in("Radius 150 m", Cell(radius_m=150.0), options.draws)
    compare_in("K = 100, M = 32", Cell(users=100, antennas=32), options.draws // 10 or 1)
    fairness(Cell(), options.draws // 5 or 1)
    gaussian_links(options.draws)
    if options.guo2020:
        published_channels(options.guo2020)


if __name__ == "__main__":
    main()
