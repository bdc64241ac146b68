"""Joint fits and calibration of a 16 × 16 surface in random rooms, against the simulator's truth.

python benchmarks/lab_fits.py [ROOMS]

The readings are complex, of random patterns, at 30 dB SNR.
"""

import sys

import numpy as np

from risd import Channel
from risd.files import PatternCodec, PatternMeans
from risd.learning import Readings, calibrate, choose_pattern, judge
from risd.model import SurfaceSet, SurfaceSpec
from risd.surfaces import parse_surface
from risd_sim.channels import Room, RoomSettings, gaussian
from risd_sim.studies import strongest_pattern

TABLE = {"name": "wall", "driver": "none", "rows": 16, "columns": 16, "off": False}


class Lab:
    def __init__(self, seed: int, bits: int, receivers: int) -> None:
        self.rng, self.settings = np.random.default_rng(seed), parse_surface(TABLE | {"bits": bits})
        alphabet = self.settings.alphabet
        self.surfaces = SurfaceSet([SurfaceSpec("wall", 16, 16, alphabet, {}, [])])
        self.channel = Room(RoomSettings(), alphabet=alphabet, seed=seed, users=receivers).at()
        self.values, self.works = np.array(alphabet.values), np.ones(256, bool)

    def fields(self, states):
        phi = self.values[states * self.works]
        return phi @ self.channel.cascaded()[..., 0].T + self.channel.h_d[0].conj()

    def sweep(self, count: int):
        """Return each receiver's verdict, and its mean power."""
        patterns = self.rng.integers(0, len(self.values), (count, 256), np.int16)
        fields, codec, verdicts = self.fields(patterns), PatternCodec([self.settings]), []
        power = (np.abs(fields) ** 2).mean(axis=0)
        for column in (fields + (power / 1000) ** 0.5 * gaussian(self.rng, *fields.shape)).T:
            means = PatternMeans()
            for states, value in zip(patterns, column.tolist(), strict=True):
                means.add(codec.pack(states), value)
            verdicts.append(judge(self.surfaces, Readings.of(means, codec)))
        return verdicts, power


def joint(seed: int) -> tuple[float, float]:
    """Return how far the raised receiver is under its best, and the other under random patterns."""
    lab = Lab(seed, 1 + seed % 2, 2)
    verdicts, power = lab.sweep(600)
    found = np.abs(lab.fields(choose_pattern(lab.surfaces, verdicts, [1, -1]).best.states)) ** 2
    first = Channel.from_cascade(lab.channel.cascaded()[:1], lab.channel.h_d[:, :1])
    best = abs(lab.fields(strongest_pattern(first, lab.settings.alphabet))[0]) ** 2
    return 10 * np.log10(best / found[0]), 10 * np.log10(power[1] / found[1])


def calibration(seed: int) -> tuple[float, int, int]:
    """Return the worst error in a ratio of differences, and the misses and false alarms."""
    lab = Lab(seed, 2 + seed % 2, 1)
    lab.values = lab.values * (1 + 0.1 * gaussian(lab.rng, len(lab.values)))
    lab.works[lab.rng.integers(16) :: 16] = False
    lab.works[lab.rng.choice(np.flatnonzero(lab.works), 4, replace=False)] = False
    [found] = calibrate(lab.surfaces, lab.sweep(1024)[0]).surfaces
    named = np.isin(np.arange(256), found.dead_elements)
    named |= np.isin(np.arange(256) % 16, found.dead_columns)
    ours, true = ((v[2:] - v[0]) / (v[1] - v[0]) for v in (found.values, lab.values))
    return np.abs(ours / true - 1).max(), (~named & ~lab.works).sum(), (named & lab.works).sum()


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 20)
    loss, depth = np.array([joint(seed) for seed in seeds]).T
    print(
        f"Joint, 600 readings, 1 or 2 bits: {np.median(loss):.2f} dB under the best (at worst "
        f"{loss.max():.2f}), and {np.median(depth):.1f} dB under random ({depth.min():.1f})"
        f"; within 1.5 dB and 20 dB down in {((loss < 1.5) & (depth > 20)).sum()} of {len(seeds)}",
        flush=True,
    )
    error, missed, false = np.array([calibration(seed) for seed in seeds]).T
    print(
        f"Calibration, 1,024 readings: ratios within {error[::2].max():.1%} for 2 bits, and "
        f"{error[1::2].max():.1%} for 3; within 2% in {(error < 0.02).sum()} of {len(seeds)}. "
        f"Of {20 * len(seeds)} dead elements {missed.sum():.0f} are missed, and "
        f"{false.sum():.0f} others are named"
    )
