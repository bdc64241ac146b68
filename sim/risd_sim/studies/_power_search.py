"""Power mode against the searches that lab scripts use, for one receiver and one-bit elements."""

from collections.abc import Callable, Iterator
from itertools import count, islice
from typing import Annotated

import numpy as np
from pydantic import Field

from risd.model import States
from risd_sim.channels import ReceiverSettings, gaussian_links
from risd_sim.studies._bench import ONE_BIT, LearningBench, strongest_pattern
from risd_sim.studies._study import Axes, Draw, Point, Sample, Study, Sweep

#: A rival's answer after each reading that it takes.
Answers = Iterator[States]


def one_at_a_time(rig: LearningBench, rng: np.random.Generator) -> Answers:
    """Flip each element in turn, and keep the flip if it beats the best reading so far."""
    best = _random(rig, rng)
    record = _read(rig, best)
    for flip in count():
        yield best
        trial = _flipped(best, flip)
        if (reading := _read(rig, trial)) > record:
            best, record = trial, reading


def one_at_a_time_reread(rig: LearningBench, rng: np.random.Generator) -> Answers:
    """The same, but read both patterns each time, so that one lucky reading cannot end it."""
    best = _random(rig, rng)
    for flip in count():
        before = _read(rig, best)
        yield best
        trial = _flipped(best, flip)
        if _read(rig, trial) > before:
            best = trial
        yield best


def best_of_random(rig: LearningBench, rng: np.random.Generator) -> Answers:
    record = -np.inf
    while True:
        trial = _random(rig, rng)
        if (reading := _read(rig, trial)) > record:
            best, record = trial, reading
        yield best


def conditional_mean(rig: LearningBench, rng: np.random.Generator) -> Answers:
    """Read random patterns, and give each element the state in which the mean power was higher."""
    every = np.arange(rig.channel.elements)
    power, readings = np.zeros((2, 2, len(every)))
    while True:
        trial = _random(rig, rng)
        power[trial, every] += 10 ** (_read(rig, trial) / 10)
        readings[trial, every] += 1
        yield (power / np.maximum(readings, 1)).argmax(axis=0).astype(np.int16)


RIVALS: dict[str, Callable[[LearningBench, np.random.Generator], Answers]] = {
    "conditional mean": conditional_mean,
    "one at a time": one_at_a_time,
    "one at a time, reread": one_at_a_time_reread,
    "best of random": best_of_random,
}


class PowerSearch(Study):
    title = "Finding a pattern from power readings alone"

    rows: int = Field(default=16, ge=1, le=64)
    columns: int = Field(default=16, ge=1, le=64)
    readings: Sweep[Annotated[int, Field(ge=64, le=1 << 15)]] = Field(
        default=[64, 128, 256, 512, 1024]
    )
    reading_noise_db: Sweep[Annotated[float, Field(ge=0, le=30)]] = Field(default=[0.0, 0.5, 2.0])

    def measure(self, draw: Draw) -> Iterator[Sample]:
        rng = draw.rng()
        channel = gaussian_links(rng, self.rows * self.columns)
        optimum, seed = strongest_pattern(channel, ONE_BIT), int(rng.integers(1 << 31))
        for noise in self.reading_noise_db:
            faults = ReceiverSettings(reading_noise_db=noise)
            rig = LearningBench(channel, (self.rows, self.columns), faults, seed=seed)
            for series, readings, states in self._answers(rig, rng):
                power = rig.power_db(states) - rig.power_db(optimum)
                yield Point(f"Reading noise {noise:g} dB", series, readings), power.item()

    def axes(self, panel: str) -> Axes:
        return Axes("Readings", "Power against the exact optimum (dB)", log_x=True, shared=True)

    def _answers(
        self, rig: LearningBench, rng: np.random.Generator
    ) -> Iterator[tuple[str, int, States]]:
        for readings in self.readings:
            # Power mode plans for its budget, so each point is a round of its own.
            best = rig.learn("power", patterns=readings).best
            assert best is not None
            yield "power mode", readings, best
        for name, rival in RIVALS.items():
            for readings, best in enumerate(islice(rival(rig, rng), self.readings[-1]), start=1):
                if readings in self.readings:
                    yield name, readings, best


def _read(rig: LearningBench, states: States) -> float:
    return float(rig.measure(states, "power").real.item())


def _random(rig: LearningBench, rng: np.random.Generator) -> States:
    return rng.integers(2, size=rig.channel.elements, dtype=np.int16)


def _flipped(states: States, flip: int) -> States:
    flipped = states.copy()
    flipped[flip % len(states)] ^= 1
    return flipped
