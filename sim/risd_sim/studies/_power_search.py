"""Power mode against the searches that lab scripts use, for one receiver and one-bit elements."""

import math
from collections.abc import Callable, Iterator
from itertools import count, islice
from typing import Annotated

import numpy as np
from pydantic import Field

from risd.model import Real, States
from risd_sim.channels import ReceiverSettings, Room, RoomSettings, gaussian_links
from risd_sim.studies._bench import ONE_BIT, LearningBench, strongest_pattern
from risd_sim.studies._study import Axes, Draw, Point, Sample, Study, Sweep

#: A rival's answer after each reading that it takes.
Answers = Iterator[States]
_Noise = Annotated[float, Field(ge=0, le=30)]
# The steepest slope down a column, in radians an element, of a line of sight in the room.
_STEEPEST = 0.9


def one_at_a_time(rig: LearningBench, rng: np.random.Generator) -> Answers:
    """Flip each element in turn, and keep the flip if it beats the best reading so far."""
    best = _random(rig, rng)
    highest = _read(rig, best)
    for flip in count():
        yield best
        probe = _flipped(best, flip)
        if (reading := _read(rig, probe)) > highest:
            best, highest = probe, reading


def one_at_a_time_reread(rig: LearningBench, rng: np.random.Generator) -> Answers:
    """The same, but read both patterns each time, so that one high reading cannot end it."""
    best = _random(rig, rng)
    for flip in count():
        before = _read(rig, best)
        yield best
        probe = _flipped(best, flip)
        if _read(rig, probe) > before:
            best = probe
        yield best


def best_of_random(rig: LearningBench, rng: np.random.Generator) -> Answers:
    highest = -np.inf
    while True:
        probe = _random(rig, rng)
        if (reading := _read(rig, probe)) > highest:
            best, highest = probe, reading
        yield best


def conditional_mean(rig: LearningBench, rng: np.random.Generator) -> Answers:
    """Read random patterns, and give each element the state in which the mean power was higher."""
    every = np.arange(rig.channel.elements)
    power, readings = np.zeros((2, 2, len(every)))
    while True:
        probe = _random(rig, rng)
        power[probe, every] += 10 ** (_read(rig, probe) / 10)
        readings[probe, every] += 1
        yield (power / np.maximum(readings, 1)).argmax(axis=0).astype(np.int16)


def sweep(
    rig: LearningBench, shape: tuple[int, int], readings: int, rng: np.random.Generator
) -> States:
    """Read a codebook of steered beams, and spend the last third of the readings around the best.

    It is told the room's range of elevations, and leaves out mirror images, which one bit cannot
    tell apart. The second stage also tries the beam's focus and phase.
    """
    row, column = (axis - axis.mean() for axis in np.indices(shape).reshape(2, -1))
    terms = np.array([column, row, column**2 + row**2 / 2, np.ones(len(row))])

    def beam(numbers: Real) -> States:
        return (np.cos(numbers @ terms) < 0).astype(np.int16)

    def best_of(book: list[Real]) -> Real:
        return max(book, key=lambda numbers: _read(rig, beam(numbers)))

    first = 2 * readings // 3
    downs = max(1, round(math.sqrt(first * 2 * _STEEPEST / math.pi * shape[0] / shape[1])))
    acrosses = max(1, first // downs)
    spacing = np.array([math.pi / acrosses, 2 * _STEEPEST / downs])
    cells = np.indices((acrosses, downs)).reshape(2, -1).T + 0.5
    best = best_of([np.array([*slopes, 0, 0]) for slopes in cells * spacing - [0, _STEEPEST]])
    spread = np.array([*np.maximum(spacing / 3, 0.5 / np.array(shape[::-1])), 0.015, 1])
    for tries in np.diff(np.linspace(len(cells), readings, 4).astype(int)):
        best = best_of([best, *(best + spread * rng.standard_normal((max(tries - 1, 0), 4)))])
        spread *= 0.6
    return beam(best)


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
    readings: Sweep[Annotated[int, Field(ge=32, le=1 << 15)]] = Field(
        default=[32, 64, 128, 256, 512, 1024]
    )
    reading_noise_db: Sweep[_Noise] = Field(default=[0.0, 0.5, 2.0])
    room_rician_db: list[Annotated[float, Field(ge=-100, le=100)]] = Field(default=[10.0, 3.0])
    room_noise_db: _Noise = 0.5

    def measure(self, draw: Draw) -> Iterator[Sample]:
        rng, shape = draw.rng(), (self.rows, self.columns)
        links = gaussian_links(rng, self.rows * self.columns)
        seed = int(rng.integers(1 << 31))
        cases = [(f"Reading noise {noise:g} dB", links, noise) for noise in self.reading_noise_db]
        for rician in self.room_rician_db:
            room = Room(RoomSettings(rician_db=rician), shape, seed=seed)
            cases.append((f"Room, Rician factor {rician:g} dB", room.at(), self.room_noise_db))
        for panel, channel, noise in cases:
            rig = LearningBench(channel, shape, ReceiverSettings(reading_noise_db=noise), seed=seed)
            optimum_db = rig.power_db(strongest_pattern(channel, ONE_BIT))
            for series, readings, states in self._answers(rig, rng):
                yield Point(panel, series, readings), (rig.power_db(states) - optimum_db).item()

    def axes(self, panel: str) -> Axes:
        return Axes("Readings", "Power against the exact optimum (dB)", log_x=True, shared=True)

    def _answers(
        self, rig: LearningBench, rng: np.random.Generator
    ) -> Iterator[tuple[str, int, States]]:
        # These two plan for their budget, so each point is a run of its own.
        for readings in self.readings:
            best = rig.learn("power", patterns=readings).best()
            assert best is not None
            yield "power mode", readings, best
        for readings in self.readings:
            yield "codebook sweep", readings, sweep(rig, (self.rows, self.columns), readings, rng)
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
