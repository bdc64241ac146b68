"""What `risd.Tracker` achieves from end-to-end reports, and what it costs.

    python benchmarks/tracking.py [SEEDS] [hall] [others] [in-turn] [cost] [hour]

Rates are on a simulated clock, so they do not depend on the machine. Each precoder is scored on the
true channel, under the pattern that was shown, at a random moment of its interval. Seeds count
from 1,000; the tracker's constants were chosen on those under 100.
"""

from _timing import unit  # isort: skip

import itertools
import resource
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

import risd
from risd.model import dbm_to_watts
from risd.solvers import achieved_rates
from risd_sim.channels import (
    Cell,
    ChannelEstimator,
    Gnb,
    GnbSettings,
    Hall,
    HallSettings,
    MovingCell,
    Radio,
    ReportSettings,
)
from risd_sim.raytrace import TracedWalk, load_trace

ALPHABET = risd.Alphabet.uniform(2, off=False)
VALUES = np.array(ALPHABET.values)
FIRST_SEED = 1000
PERIOD, DELAY = 0.01, 0.0026
SRS_FAULTS = {"staggered": True, "random_phase": True, "jitter_ns": 10, "gain_jitter_db": 0.5}


def hall(**settings):
    scene = HallSettings(**settings)
    return lambda seed: (Hall(scene, seed), scene.shapes, scene.radio)


def street(seed):
    radio = Radio(dbm_to_watts(30), dbm_to_watts(-94))
    return TracedWalk(load_trace(Path("street")), 1.0, seed), [(16, 16)] * 2, radio


def cell(speed_mps):
    return lambda seed: (MovingCell(Cell(), speed_mps, seed=seed), [(10, 10)] * 4, Cell().radio)


class Tracked:
    def __init__(self, shapes, radio, gnb, seed):
        self.tracker, self._gnb = risd.Tracker(shapes, ALPHABET, *radio, seed=seed), gnb
        self.states = self.tracker.ask(0)

    def report(self, channel, now):
        self.tracker.tell(
            self.states, self._gnb.report(channel.effective(VALUES[self.states])), now
        )
        self.states = self.tracker.ask(now + DELAY + PERIOD / 2)

    def precode(self, moment):
        return self.tracker.precode(self.states, moment)


class Fixed:
    """The same reports under the tracker's first pattern, with risd's prediction."""

    def __init__(self, states, radio, gnb):
        self.states, self._radio, self._gnb = states, radio, gnb
        self._predictor, self._last = risd.Predictor(), None

    def report(self, channel, now):
        E = self._gnb.report(channel.effective(VALUES[self.states]))
        nothing = (np.zeros((1, size)) for size in reversed(E.shape))
        self._predictor.add(risd.Channel(*nothing, E.conj().T), now)

    def precode(self, moment):
        forecast = self._predictor.at(moment)
        self._last = risd.precode(forecast, [0], *self._radio, "sum-rate", start=self._last)
        return self._last


class EveryElement:
    """Reports of every element's channel with -20 dB of error, with risd's prediction."""

    def __init__(self, radio, any_phase, seed):
        self._radio, self._predictor, self._best = radio, risd.Predictor(), None
        faults = ReportSettings(error_db=-20.0, random_phase=any_phase)
        self._estimator = ChannelEstimator(faults, seed)

    def report(self, channel, now):
        self._predictor.add(self._estimator.sample(channel, now).channel, now)
        forecast = self._predictor.at(now + DELAY + PERIOD / 2)
        self._best = risd.solve(forecast, ALPHABET, *self._radio, "sum-rate", start=self._best)
        self.states = self._best.states

    def precode(self, moment):
        forecast, best = self._predictor.at(moment), self._best
        return risd.precode(forecast, best.phi, *self._radio, "sum-rate", start=best)


def sum_rates(scene, any_phase, seed, seconds=2.9):
    """Return the achieved and promised rates (3, 2) from 1 s on: tracked, fixed, every element."""
    world, shapes, radio = scene(seed)
    gnbs = [Gnb(GnbSettings(random_phase=any_phase), radio, seed=seed) for _ in range(2)]
    tracked = Tracked(shapes, radio, gnbs[0], seed)
    rivals = [tracked, Fixed(tracked.states, radio, gnbs[1]), EveryElement(radio, any_phase, seed)]
    rng, scores = np.random.default_rng(seed), []
    for step in range(round(seconds / PERIOD)):
        now, channel = step * PERIOD, world.at(step * PERIOD)
        for rival in rivals:
            rival.report(channel, now)
        if now >= 1 and step % 3 == 0:
            moment = now + DELAY + PERIOD * rng.random()
            truth = world.at(moment)
            for rival in rivals:
                slot, E = rival.precode(moment), truth.effective(VALUES[rival.states])
                achieved = achieved_rates("sum-rate", E, slot.W, radio.noise)
                scores.append((achieved.sum(), slot.expected_rates.sum()))
    return np.reshape(scores, (-1, 3, 2)).mean(axis=0)


def print_rates(rows, seeds):
    print("sum-rate from 1 s to 2.9 s, in bit/s/Hz, and the tracker's over the others'")
    names = ("tracker", "fixed", "every", "/fixed", "/every", "lowest", "promise")
    print(f"  {'':34}", *(f"{name:>8}" for name in names))
    for name, scene, any_phase in rows:
        runs = np.array([sum_rates(scene, any_phase, seed) for seed in seeds])
        (ours, fixed, every), (promised, *_) = runs.mean(axis=0).T
        lowest = (runs[:, 0, 0] / runs[:, 2, 0]).min()
        print(
            f"  {name + ', any phase' * any_phase:34} {ours:8.1f} {fixed:8.1f} {every:8.1f}",
            f"{ours / fixed:8.3f} {ours / every:8.3f} {lowest:8.2f} {promised / ours - 1:+8.1%}",
            flush=True,
        )


HALLS = [
    ("Hall, blocked", hall(), False),
    ("Hall, blocked", hall(), True),
    ("Hall, shadowed", hall(direct="shadowed"), False),
    ("Hall, shadowed", hall(direct="shadowed"), True),
    ("Hall, blocked, 3 m/s", hall(speed_mps=3), False),
    ("Hall, shadowed, 3 m/s", hall(direct="shadowed", speed_mps=3), False),
    ("Hall, blocked, echoes at -9 dB", hall(echoes_db=-9), False),
]
OTHERS = [
    ("Street", street, False),
    ("Street", street, True),
    ("Reference cell", cell(1.0), False),
    ("Reference cell", cell(1.0), True),
    ("Reference cell, 3 m/s", cell(3.0), False),
]


def in_turn_rates(direct, speed_mps, faults, seed):
    """Return rates over each phone's reports 100 to 200: tracked, its promise, random, the best."""
    scene = HallSettings(direct=direct, speed_mps=speed_mps, antennas=2, subcarriers=8)
    world, radio = Hall(scene, seed), scene.radio
    gnb = Gnb(GnbSettings(**SRS_FAULTS, **faults), radio, scene.offsets_hz, seed)
    tracker = risd.Tracker(scene.shapes, ALPHABET, *radio, "in-turn", seed=seed)
    first = states = tracker.ask(0)
    gap, rng, scores = gnb.settings.period_ms / 3000, np.random.default_rng(seed), []
    for step, (now, heard) in enumerate(itertools.islice(gnb.occasions(3), 600)):
        tracker.tell(states, gnb.report(world.effective(now, VALUES[states]), heard), now)
        states = tracker.ask(now + DELAY + gap / 2)
        if step >= 300 and step % 20 == 0:
            moment = now + DELAY + gap * rng.random()
            slot, truth = tracker.precode(states, moment), world.at(moment)
            E = truth.effective(VALUES[states])
            random = risd.precode(truth, VALUES[first], *radio, "in-turn")
            best = risd.solve(truth, ALPHABET, *radio, "in-turn")
            ours = achieved_rates("in-turn", E, slot.W, radio.noise).sum()
            scores.append((ours, slot.expected_rates.sum(), random.sum_rate, best.sum_rate))
    return np.mean(scores, axis=0)


def print_in_turn(seeds):
    print("in-turn, as shares of the best shared pattern's rate with its exact precoders")
    print(f"  {'':38}", *(f"{n:>8}" for n in ("blocked", "shadowed", "mean", "random", "promise")))
    for name, speed_mps, faults in (
        ("Still, every 80 ms", 0, {"period_ms": 80}),
        ("0.5 m/s, every 20 ms", 0.5, {"period_ms": 20}),
        ("0.5 m/s, every 80 ms", 0.5, {"period_ms": 80}),
        ("Still, 80 ms, power control at 20 dB", 0, {"period_ms": 80, "power_control_db": 20}),
    ):
        halls = [
            np.mean([in_turn_rates(direct, speed_mps, faults, seed) for seed in seeds], axis=0)
            for direct in ("blocked", "shadowed")
        ]
        ours, promised, random, best = np.transpose(halls)
        shares = (*(ours / best), (ours / best).mean(), (random / best).mean())
        error = promised.sum() / ours.sum() - 1
        print(f"  {name:38}", *(f"{x:8.3f}" for x in shares), f"{error:+8.1%}", flush=True)


def cost(reports=150, **settings):
    """Return the mean units of `tell`, `ask` and `precode` once it is steering, and the MB held."""
    scene = HallSettings(**settings)
    world, gnb = Hall(scene, FIRST_SEED), Gnb(GnbSettings(), scene.radio, scene.offsets_hz)
    one_unit, spent, units = unit(MovingCell(Cell()).at(0)), [], []
    tracemalloc.start()
    tracker = risd.Tracker(scene.shapes, ALPHABET, *scene.radio)
    states = tracker.ask(0)
    for step in range(reports):
        now = step * PERIOD
        E = gnb.report(world.effective(now, VALUES[states]))
        marks = [time.thread_time()]
        tracker.tell(states, E, now)
        marks.append(time.thread_time())
        states = tracker.ask(now + PERIOD)
        marks.append(time.thread_time())
        tracker.precode(states, now + PERIOD)
        spent.append(np.diff([*marks, time.thread_time()]))
        if step == 20:
            megabytes = tracemalloc.get_traced_memory()[0] / 1e6
            tracemalloc.stop()
        one_unit()
        began = time.thread_time()
        for _ in range(4):
            one_unit()
        units.append((time.thread_time() - began) / 4)
    return np.mean(spent[50:], axis=0) / np.median(units[50:]), megabytes


def print_cost(_):
    print(
        f"One report of all users, in units{'tell':>11}{'ask':>8}{'precode':>8}{'all':>8}{'MB':>8}"
    )
    cost(60)
    sizes = [{"users": 10}, {"users": 30}, {"surfaces": 2}, {"surfaces": 4}]
    sizes += [{"subcarriers": count} for count in (273, 1092, 3276)]
    for settings in [{"reports": 1000}, *sizes]:
        units, megabytes = cost(**settings)
        name = "".join(f"{n} {what}" for what, n in settings.items() if what != "reports")
        figures = "".join(f"{x:8.0f}" for x in (*units, units.sum()))
        print(f"  {name or 'The hall':34}{figures}{megabytes:8.1f}", flush=True)


def print_hour(_):
    print("An hour of in-turn at 0.5 m/s and 80 ms, in which a phone takes a new id every minute")
    scene = HallSettings(speed_mps=0.5, antennas=2, users=2)
    world, gnb = Hall(scene, FIRST_SEED), Gnb(GnbSettings(random_phase=True), scene.radio)
    tracker = risd.Tracker(scene.shapes, ALPHABET, *scene.radio, "in-turn")
    states, rates = tracker.ask(0), []
    for step in range(1, 45_001):
        now = step * 0.08
        E = world.effective(now, VALUES[states])
        tracker.tell(states, gnb.report(E), now, ["first", step // 750])
        states = tracker.ask(now + 0.08)
        rates.append(np.log2(1 + np.vecdot(E, E).real * np.divide(*scene.radio)).mean())
        if step % 7500 == 0:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(
                f"  {now / 60:2.0f} min {peak:6.1f} MB {np.mean(rates):5.2f} bit/s/Hz", flush=True
            )
            rates.clear()


PARTS = {
    "hour": print_hour,
    "cost": print_cost,
    "hall": partial(print_rates, HALLS),
    "others": partial(print_rates, OTHERS),
    "in-turn": print_in_turn,
}

if __name__ == "__main__":
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), 20)
    for part in [word for word in sys.argv[1:] if not word.isdigit()] or PARTS:
        PARTS[part](range(FIRST_SEED, FIRST_SEED + count))
