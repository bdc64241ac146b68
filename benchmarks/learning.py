"""How close the sounding and power modes come to the optimum, and how long they hold the loop.

Unless a line says otherwise there are 256 one-bit elements, one receiver, one antenna and default
settings. Power mode has 0.5 dB of reading noise, and sounding an SNR of 10 dB. Rooms have the
states of an OpenSourceRIS. Figures are medians over seeds that the learners were not developed on.

With no arguments it takes 3 seeds and about three minutes. docs/learning.md quotes `--seeds 31`.
"""

import _timing  # noqa: F401  # isort: skip

import argparse
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from risd import Alphabet, Aperture, Channel, solve
from risd.learning import SoundingSettings, make_learner
from risd.model import user_rates
from risd.surfaces import measured_alphabet
from risd_sim.channels import (
    Receiver,
    ReceiverSettings,
    Room,
    RoomSettings,
    gaussian_links,
    mean_power,
)
from risd_sim.loop import ClosedLoop, MeasuringReceiver
from risd_sim.studies import ONE_BIT, strongest_pattern

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.learning import follow_walkers

Keys = dict[str, Any]
FIRST_SEED = 1000
BOARD = measured_alphabet(5.53)
NOISE: dict[str, Keys] = {"power": {"reading_noise_db": 0.5}, "sounding": {"snr_db": 10}}
ROUGH: Keys = {"nonlinearity_db": -14, "drift_db": 0.2, "drift_deg": 10, "loss": 0.05}
READING_S = 0.022


@dataclass
class Link:
    """A channel, the states that risd is told of, and those that the surface really has."""

    channel: Channel
    alphabet: Alphabet
    truth: Alphabet
    side: int = 16


def gaussian(seed: int, side: int = 16, **sizes: int) -> Link:
    channel = gaussian_links(np.random.default_rng([seed, 1]), side**2, **sizes)
    return Link(channel, ONE_BIT, ONE_BIT, side)


def room(seed: int, side: int = 16, users: int = 1, antennas: int = 1, **keys: float) -> Link:
    place = Room(RoomSettings(**keys), (side, side), BOARD, seed, users=users, antennas=antennas)
    return Link(place.at(), BOARD, BOARD, side)


def inexact_room(seed: int) -> Link:
    """Each of eight states is off by a Gaussian 20° and 2 dB."""
    told, rng = Alphabet.uniform(3, off=False), np.random.default_rng([seed, 2])
    errors = 10 ** (rng.normal(0, 2, 8) / 20) * np.exp(1j * np.radians(rng.normal(0, 20, 8)))
    truth = Alphabet.measured(np.array(told.values) * errors)
    return Link(Room(RoomSettings(), (10, 10), truth, seed).at(), told, truth, 10)


class Run:
    """A learner and its receivers, with no daemon between them."""

    def __init__(self, link: Link, mode: str, seed: int, faults: Keys, **keys: Any) -> None:
        self.link, self.mode, self.values = link, mode, np.array(link.truth.values)
        self.receiver = Receiver(ReceiverSettings(**NOISE[mode] | faults), seed, link.truth)
        aperture, shapes = Aperture([(link.alphabet, link.side**2)]), {"": (link.side, link.side)}
        self.learner = make_learner(mode, SoundingSettings(**keys), aperture, shapes, seed + 1)
        self.seconds: list[float] = []
        self.round()

    def round(self) -> None:
        learner, rounds = self.learner, self.learner.status().rounds
        while learner.is_probing and learner.status().rounds == rounds:
            probe, now = learner.ask(), READING_S * len(self.seconds)
            if reading := self.receiver.measure(self.link.channel, self.values[probe], now):
                began = time.process_time()
                learner.tell(probe, reading.power_db if self.mode == "power" else reading.E)
                self.seconds.append(time.process_time() - began)

    def states(self) -> np.ndarray:
        if (channel := self.learner.channel) is not None:
            return self.learner.tie(solve(channel, self.link.alphabet, 1, 1, "sum-rate").states)
        return self.learner.best()

    def power_db(self, states: np.ndarray) -> np.ndarray:
        E = self.receiver.truth(self.link.channel, self.values[states])
        return 10 * np.log10((np.abs(E) ** 2).sum(axis=1))

    def short_db(self) -> float:
        best = strongest_pattern(self.link.channel, self.link.truth)
        return (self.power_db(best) - self.power_db(self.states())).item()

    def warning(self) -> str:
        return self.learner.status().warning or ""


#: Label, the link for a seed, mode, the receiver's faults, keys of [sounding].
CASES: list[tuple[str, Callable[[int], Link], str, Keys, Keys]] = [
    ("room", room, "power", {}, {"patterns": 48}),
    ("room, direct link +12 dB", lambda s: room(s, direct_db=12), "power", {}, {"patterns": 48}),
    ("room", room, "power", {}, {}),
    ("room, 2 dB of noise", room, "power", {"reading_noise_db": 2}, {}),
    ("rich room", lambda s: room(s, rician_db=3), "power", {}, {"patterns": 64}),
    ("rich room", lambda s: room(s, rician_db=3), "power", {}, {"patterns": 256}),
    ("room, 100 inexact 3-bit", inexact_room, "power", {}, {"patterns": 64}),
    ("Gaussian", gaussian, "power", {}, {}),
    ("room", room, "sounding", {}, {"patterns": 32}),
    ("room", room, "sounding", {}, {}),
    ("Gaussian", gaussian, "sounding", {}, {}),
    ("Gaussian, rough", gaussian, "sounding", ROUGH, {}),
]


def rounds(seeds: range) -> None:
    print("One receiver               mode      readings  dB short  9 in 10  warned")
    for label, link, mode, faults, keys in CASES:
        runs = [Run(link(seed), mode, seed, faults, **keys) for seed in seeds]
        short = [run.short_db() for run in runs]
        print(
            f"{label:26} {mode:9} {np.median([len(run.seconds) for run in runs]):8.0f} "
            f"{np.median(short):9.2f} {np.quantile(short, 0.9, method='higher'):8.2f} "
            f"{sum(bool(run.warning()) for run in runs):7}"
        )


def false_alarms(seeds: range) -> None:
    many = range(seeds.start, seeds.start + max(len(seeds), 100 * (len(seeds) > 30)))
    print(f"Warnings in {len(many)} clean runs")
    for mode in NOISE:
        for direct_db in 0, 12:
            # The noise is kept where it is against the surface's own reflection.
            faults = {"snr_db": 10 + direct_db} if mode == "sounding" else {}
            runs = (Run(room(seed, direct_db=direct_db), mode, seed, faults) for seed in many)
            print(
                f"{mode}, room, direct link {direct_db:+} dB:", sum(bool(r.warning()) for r in runs)
            )


#: Label, the receiver's fault, a word of the warning that names it, and whether sounding has it.
FAULTS: list[tuple[str, Keys, str, bool]] = [
    ("gain steps by +6 dB", {"gain_step_db": 6}, "gain stepped", True),
    ("gain steps by -6 dB", {"gain_step_db": -6}, "gain stepped", True),
    ("noise floor at +10 dB", {"floor_db": 10}, "rest on a noise floor", False),
    ("clamped below +3 dB", {"clamp_db": 3}, "lowest value", False),
    ("clamped above +3 dB", {"ceiling_db": 3}, "highest value", False),
    ("smear", {"smear": 0.5}, "smeared", True),
    ("lag", {"lag": 1}, "lag", True),
    ("weak patterns read -inf", {"sensitivity_db": 0}, "heard nothing", True),
    ("weak patterns read nil", {"sensitivity_db": 0, "when_weak": "nan"}, "missing", True),
    ("transmitter off", {}, "transmitter", True),
]


def with_fault(link: Link, mode: str, seed: int, fault: Keys, step_after: int) -> Run:
    run = Run(link, mode, seed, fault | {"gain_step_after": step_after})
    if not fault:
        off = ReceiverSettings(**NOISE[mode], transmitter_off=(0, 1 << 30))
        run.receiver = Receiver(off, seed, link.truth)
        run.learner.restart()
        run.round()
    return run


def rough(seeds: range, link: Callable[[int], Link], middles: dict[str, int]) -> None:
    print(f"Rough receivers, {link.__name__:9} mode      dB short  named  within 1.5 dB or named")
    for label, fault, word, in_sounding in FAULTS:
        for mode in list(NOISE)[: 1 + in_sounding]:
            runs = (with_fault(link(seed), mode, seed, fault, middles[mode]) for seed in seeds)
            short, named = np.array([(r.short_db(), word in r.warning()) for r in runs]).T
            passed = ((short <= 1.5) | (named > 0)).sum()
            print(f"{label:26} {mode:9} {np.median(short):8.2f} {named.sum():6.0f} {passed:7}")


def walk(mode: str, speed: float, seed: int, seconds: float = 60) -> tuple[float, int, float]:
    """Return the mean dB short on the closed loop, the mismatches, and ms a reading."""
    place = Room(RoomSettings(speed_mps=speed), alphabet=BOARD, seed=seed)
    tables = {
        "surface": [{"name": "east", "port": "any", "driver": "opensourceris"}],
        "control": {"mode": mode, "interval_ms": 1000 * READING_S},
        "sounding": {"follow": True},
    }
    loop = ClosedLoop(tables, seed=seed)
    still = place.at()
    channel_at = place.at if speed else lambda _: still
    receiver = MeasuringReceiver(loop, channel_at, seed, **NOISE[mode])
    values, turns = np.array(BOARD.values), np.exp(2j * np.pi * np.arange(48) / 48)[:, None]
    short = []

    def score() -> None:
        channel = channel_at(loop.now)
        c, direct = channel.cascaded().ravel(), channel.h_d.conj().item()
        # With two states, trying 48 phases comes within 0.02 dB of the exact optimum.
        best = np.abs(
            values[((turns * c * (values[0] - values[1])).real < 0) * 1] @ c + direct
        ).max()
        short.append(20 * np.log10(best / abs(loop.phi() @ c + direct)))

    loop.every(0.1537, score)
    loop.run(seconds)
    status = loop.controller.state.mode.status().learning
    assert status is not None
    return float(np.mean(short)), status.mismatches, 1000 * seconds / receiver.readings


def walkers(seeds: range, mode: str) -> None:
    print(f"A minute of following, {mode:9} mean dB short  9 in 10  mismatches  ms a reading")
    for speed in 0.5, 0:
        found = np.array([walk(mode, speed, seed) for seed in seeds])
        short, _, period = np.median(found, axis=0)
        tail = np.quantile(found[:, 0], 0.9, method="higher")
        print(f"{speed:28} m/s {short:13.2f} {tail:8.2f} {found[:, 1].sum():11.0f} {period:13.1f}")


#: Label, shape, and the keys of `follow_walkers`. The first six have 25 readings to a beam or more.
SCENES: list[tuple[str, tuple[int, int], Keys]] = [
    ("three walkers", (16, 16), {"users": 3}),
    ("direct link +10 dB", (16, 16), {"direct_db": 10}),
    ("4 x 8", (4, 8), {}),
    ("1 x 32, 0.45 m/s", (1, 32), {"speed_mps": 0.45}),
    ("1 x 64, 0.23 m/s", (1, 64), {"speed_mps": 0.23}),
    ("64 x 64, 0.23 m/s", (64, 64), {"speed_mps": 0.23}),
    ("1 x 64", (1, 64), {}),
    ("64 x 64", (64, 64), {}),
]


def hard_walks(seeds: range) -> None:
    seeds = seeds[:8]
    print(f"Following for 20 s, {len(seeds)} seeds   dB short at the end  within 4 dB  or warned")
    for label, shape, keys in SCENES:
        runs = [follow_walkers(shape, seed, 900, **keys) for seed in seeds]
        short = np.array([short for short, _ in runs])
        warned = np.array([bool(status.warning) for _, status in runs])
        print(
            f"{label:30} {np.median(short):19.2f} {(short < 4).sum():12} "
            f"{((short < 4) | warned).sum():10}",
            flush=True,
        )


def four_users(seed: int, faults: Keys) -> float:
    """Return the share of the sum rate for perfect CSI that sounding keeps, at an SINR of 20 dB."""
    link, noise = gaussian(seed, antennas=4, users=4), 1.0
    for _ in range(3):
        noise *= (2 ** solve(link.channel, ONE_BIT, 1, noise).rates.mean() - 1) / 100
    run = Run(link, "sounding", seed, {"snr_db": 30} | faults)
    assert run.learner.channel is not None
    found = solve(run.learner.channel, ONE_BIT, 1, noise)
    rates = user_rates(run.receiver.truth(link.channel, found.phi), found.W, noise)
    return rates.sum() / solve(link.channel, ONE_BIT, 1, noise).sum_rate


def several(seeds: range) -> None:
    seeds = seeds[:7]
    print(f"Several receivers, {len(seeds)} seeds")
    for label, faults in ("", {}), (", rough", ROUGH):
        kept = np.median([four_users(seed, faults) for seed in seeds])
        print(f"sounding, Gaussian, M = K = 4, 30 dB{label}: {kept:.1%} of the sum rate")
    for goal in ["suppress"], ["raise", "raise"], ["raise", "suppress"]:
        gains, readings = [], []
        for seed in seeds:
            link, faults = room(seed, users=len(goal)), {"snr_db": 30, "nonlinearity_db": -14}
            run = Run(link, "power", seed, faults, goal=goal)
            random_db = 10 * np.log10(mean_power(link.channel, run.values))
            gains.append(run.power_db(run.states()) - random_db)
            readings.append(len(run.seconds))
        shown = ", ".join(f"{gain:+.1f}" for gain in np.median(gains, axis=0))
        print(f"power, room, {goal}: {shown} dB over random, {np.median(readings):.0f} readings")


def costs(seeds: range) -> None:
    """Each call's time is the least of three runs, which leaves out the machine's other work."""
    print("A reading's CPU time     elements  readings  mean ms  longest ms  peak MB  dB short")
    for mode in NOISE:
        for link, side in (gaussian, 16), (room, 16), (room, 32), (room, 64):
            keys = {"patterns": 512} if side > 16 else {}
            runs = [Run(link(seeds[0], side), mode, 0, {}, **keys) for _ in range(3)]
            ms = 1e3 * np.min([run.seconds for run in runs], axis=0)
            tracemalloc.start()
            Run(runs[0].link, mode, 0, {}, **keys)
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(
                f"{mode:9} {link.__name__:14} {side**2:8} {len(ms):9} {ms.mean():8.2f} "
                f"{ms.max():11.2f} {peak:8.1f} {runs[0].short_db():9.2f}"
            )


PARTS: dict[str, Callable[[range], None]] = {
    "rounds": rounds,
    "false-alarms": false_alarms,
    "rough-room": lambda seeds: rough(seeds, room, {"power": 40, "sounding": 35}),
    "rough-gaussian": lambda seeds: rough(seeds, gaussian, {"power": 512, "sounding": 256}),
    "walker": lambda seeds: walkers(seeds, "power"),
    "walker-sounding": lambda seeds: walkers(seeds, "sounding"),
    "hard-walks": hard_walks,
    "several": several,
    "costs": costs,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(unknown)}")
    for part in options.parts or PARTS:
        PARTS[part](range(options.first_seed, options.first_seed + options.seeds))
        print(flush=True)
