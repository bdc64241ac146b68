"""Seeded random scenes, and the score of what risd claims in them against the simulator's truth.

scene = draw_scene(seed)                      # keywords fix any field, as in users=1
patterns = scene.patterns()                   # (R, N), of the scene's family
meter = scene.meter(len(patterns))            # its receivers, with their faults
readings = [meter.measure(states) for states in patterns]
outcome = meter.score(chosen, claimed_db, warnings)
print(Tally(outcomes))
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from risd.model import LIGHT_MM_GHZ, Bearing, SurfaceSet, SurfaceSpec
from risd.surfaces import parse_surface
from risd_sim.channels import Receiver, ReceiverSettings, Room, RoomSettings, mean_power

#: Shape → how often it is drawn. Large ones are slow, and so rare.
SHAPES = {
    (1, 32): 3,
    (1, 64): 2,
    (4, 8): 3,
    (8, 8): 5,
    (10, 10): 3,
    (8, 16): 2,
    (16, 16): 5,
    (32, 32): 0.7,
    (64, 64): 0.3,
}
#: Name → the keys of `[[surface]]`.
ALPHABETS = {
    "1 bit": {"bits": 1, "off": False},
    "1 bit, unequal": {"states": [{"db": -4.8, "deg": 0.0}, {"db": -5.9, "deg": 140.0}]},
    "2 bits": {"bits": 2, "off": False},
    "2 bits and off": {"bits": 2, "off": True},
    "3 bits": {"bits": 3, "off": False},
}
FAMILIES = ("random", "beams", "columns", "rows", "tiles")
#: Fault → words, one of which a warning must hold to name it.
CAUSES = {"glitch": ("outlier",), "gain step": ("gain",)}
OVERCLAIM_DB, SHORTFALL_DB = 3.0, 1.0
SECONDS_A_READING = 0.022
_ELEMENT_GAIN = 2e-5


@dataclass(frozen=True)
class Scene:
    """One surface in a room.

    Attributes:
        direct_db: the direct path over a random pattern's reflection, or None for no such path.
        speed_mps: None for receivers that stand still.
        family, count: of the patterns that `patterns` draws.
        has_phase: whether the receivers give complex readings.
        fault: "", "glitch" or "gain step".
        fault_db: how far a glitch reads over the true level, or the size of the step.
        fault_at: when it comes, as a share of the run.
    """

    seed: int
    shape: tuple[int, int]
    alphabet_name: str
    direct_db: float | None
    rician_db: float
    users: int
    speed_mps: float | None
    family: str
    count: int
    has_phase: bool
    snr_db: float
    reading_noise_db: float
    fault: str
    fault_db: float
    fault_at: float

    @property
    def table(self):
        """The `[[surface]]` table, with no board behind it."""
        room, (rows, columns) = RoomSettings(), self.shape
        geometry = {"pitch_mm": list(room.pitch_mm), "frequency_ghz": room.frequency_ghz}
        keys = {"name": "wall", "driver": "none", "rows": rows, "columns": columns}
        return keys | geometry | ALPHABETS[self.alphabet_name]

    @cached_property
    def settings(self):
        return parse_surface(self.table)

    @cached_property
    def alphabet(self):
        return self.settings.alphabet

    @cached_property
    def surfaces(self):
        return SurfaceSet([SurfaceSpec("wall", *self.shape, self.alphabet, {}, [])])

    @cached_property
    def room(self):
        direct_db = -200 if self.direct_db is None else self.direct_db
        room = RoomSettings(direct_db=direct_db, rician_db=self.rician_db, speed_mps=self.speed_mps)
        return Room(
            room, self.shape, self.alphabet, self.seed, users=self.users, gain=_ELEMENT_GAIN
        )

    def true_db(self, states, t_seconds=0.0):
        """Return the power (…, K) that patterns (…, N) really give."""
        channel = self.room.at(t_seconds)
        phi = np.array(self.alphabet.values)[states]
        fields = phi @ channel.cascaded()[:, :, 0].T + channel.h_d[0].conj()
        return 20 * np.log10(np.maximum(np.abs(fields), 1e-30))

    def random_db(self, t_seconds=0.0):
        """Return the mean power (K,) over random patterns."""
        return 10 * np.log10(mean_power(self.room.at(t_seconds), np.array(self.alphabet.values)))

    def patterns(self):
        """Return up to `count` distinct patterns (R, N) of the scene's family."""
        rng = np.random.default_rng([self.seed, 0xC1A2])
        rows, columns = self.shape
        if self.family == "beams":
            drawn = self._beams()
        else:
            tile = {"random": (1, 1), "columns": (rows, 1), "rows": (1, columns), "tiles": (2, 4)}
            row, column = np.indices(self.shape).reshape(2, -1)
            down, across = tile[self.family]
            states = rng.integers(0, 2**self.settings.bits, (self.count, rows * columns), np.int16)
            drawn = states[:, (row - row % down) * columns + column - column % across]
        return drawn[np.sort(np.unique(drawn, axis=0, return_index=True)[1])]

    def meter(self, readings):
        """Return the receivers for a run of about so many readings, which places the fault."""
        return Meter(self, readings)

    def _beams(self):
        """Steer from the normal over ±60° of azimuth, and in a long sweep at three elevations."""
        room = RoomSettings()
        row, column = np.indices(self.shape).reshape(2, -1)
        x, y = (column - column.mean()) * room.pitch_mm[0], (row.mean() - row) * room.pitch_mm[1]
        elevations = (-15, 0, 15) if self.count > 240 else (0,)
        azimuths = np.linspace(-60, 60, min(121, self.count // len(elevations)))
        detours = np.array([Bearing(a, e).detour_mm(x, y) for e in elevations for a in azimuths])
        paths = np.exp(-2j * np.pi * detours * room.frequency_ghz / LIGHT_MM_GHZ)
        values = np.array(self.alphabet.values)
        return (paths[..., None] * values).real.argmax(axis=-1).astype(np.int16)


def draw_scene(seed, *, walking=0.0, **fixed):
    """Draw a scene, whose receivers walk with the probability `walking`. `fixed` sets fields."""
    rng = np.random.default_rng([seed, 0xC1A1])

    def one_of(choices, weights=None):
        shares = None if weights is None else np.array(weights) / sum(weights)
        return list(choices)[rng.choice(len(choices), p=shares)]

    shape = fixed.get("shape", one_of(SHAPES, list(SHAPES.values())))
    # On a single row, patterns by row are all alike, and those by column are random ones.
    family = one_of(FAMILIES if shape[0] > 1 else ("random", "beams", "tiles"))
    fault = fixed.get("fault", one_of(("", "glitch", "gain step"), (3, 1, 1)))
    step_db, glitch_db = one_of((-1, 1)) * rng.uniform(3, 10), rng.uniform(20, 70)
    scene = Scene(
        seed=seed,
        shape=shape,
        alphabet_name=one_of(ALPHABETS),
        direct_db=one_of((None, -10.0, 0.0, 10.0, 20.0)),
        rician_db=one_of((10.0, 10.0, 3.0)),
        users=one_of((1, 2, 3), (3, 1, 1)),
        speed_mps=one_of((None, rng.uniform(0.1, 1)), (1 - walking, walking)),
        family=family,
        count=one_of((64, 128, 300, 600), (2, 3, 3, 1)),
        has_phase=one_of((False, True), (2, 1)),
        snr_db=one_of((20.0, 30.0, 40.0)),
        reading_noise_db=one_of((0.05, 0.2, 0.5)),
        fault=fault,
        fault_db={"": 0.0, "glitch": glitch_db, "gain step": step_db}[fault],
        fault_at=rng.uniform(0.05, 0.98),
    )
    return replace(scene, **fixed)


class Meter:
    """A scene's receivers. It keeps what was measured, and its clock moves on with each reading."""

    def __init__(self, scene, readings):
        self.scene, self.now, self.shown = scene, 0.0, []
        self._fault_index = int(scene.fault_at * readings)
        self._step_db = scene.fault_db * (scene.fault == "gain step")
        faults = ReceiverSettings(
            snr_db=scene.snr_db,
            reading_noise_db=scene.reading_noise_db,
            gain_step_db=self._step_db,
            gain_step_after=self._fault_index + 1,
        )
        self._receiver = Receiver(faults, scene.seed, scene.alphabet)
        self._channel = scene.room.at(0)

    @property
    def fault(self):
        """The scene's fault, once it has come."""
        return self.scene.fault if len(self.shown) > self._fault_index else ""

    def measure(self, states):
        """Return a `Reading`, with E (K, 1) and power_db (K,)."""
        scene = self.scene
        self.now += SECONDS_A_READING
        channel = self._channel if scene.speed_mps is None else scene.room.at(self.now)
        reading = self._receiver.measure(channel, np.array(scene.alphabet.values)[states], self.now)
        if scene.fault == "glitch" and len(self.shown) == self._fault_index:
            E, power_db = reading.E * 10 ** (scene.fault_db / 20), reading.power_db + scene.fault_db
            reading = replace(reading, E=E, power_db=power_db)
        self.shown.append(np.array(states))
        return reading

    def score(self, states, claimed_db, warnings=(), *, receiver=0, causes=()):
        """Score the choice of `states` to raise `receiver`, said to give the level `claimed_db`.

        After a gain step a level has two scales, and may be right in either. For a claimed gain,
        add `scene.random_db` and `max(step_db, 0)` to it. A warning names the cause if it has a
        word of `CAUSES` for the scene's fault, or one of `causes`.
        """
        true_db = self.scene.true_db(states, self.now)[receiver]
        best_db = self.scene.true_db(np.array(self.shown), self.now)[:, receiver].max()
        words = (*CAUSES.get(self.fault, ()), *causes)
        return Outcome(
            self.scene,
            overclaim_db=float(claimed_db - true_db - max(self.step_db, 0)),
            shortfall_db=float(best_db - true_db),
            warnings=tuple(warnings),
            names_cause=any(word in text for text in warnings for word in words),
            had_fault=bool(self.fault),
        )

    @property
    def step_db(self):
        """How far the receivers' gain has stepped so far."""
        return self._step_db if self.fault else 0.0


@dataclass(frozen=True)
class Outcome:
    """`shortfall_db` is against the pattern that is truly the best of those that were measured."""

    scene: Scene
    overclaim_db: float
    shortfall_db: float
    warnings: tuple[str, ...]
    names_cause: bool
    had_fault: bool

    @property
    def is_wrong(self):
        # A claim of NaN is none.
        return self.overclaim_db > OVERCLAIM_DB or self.shortfall_db > SHORTFALL_DB

    @property
    def is_silently_wrong(self):
        return self.is_wrong and not self.names_cause

    @property
    def went_well(self):
        return not (self.is_wrong or self.had_fault)


class Tally:
    """The two shares that matter: wrong with no word of the cause, and warned of for nothing."""

    def __init__(self, outcomes):
        self.outcomes = list(outcomes)
        self.silently_wrong = [o for o in self.outcomes if o.is_silently_wrong]
        self.went_well = [o for o in self.outcomes if o.went_well]
        self.false_alarms = [o for o in self.went_well if o.warnings]

    def __str__(self):
        def share(part, whole):
            percent = 100 * len(part) / len(whole) if whole else math.nan
            return f"{len(part)} of {len(whole)} ({percent:.1f}%)"

        wrong = [o for o in self.outcomes if o.is_wrong]
        silent = share(self.silently_wrong, self.outcomes)
        return (
            f"Wrong, with no warning that names the cause: {silent}\n"
            f"Wrong, with a warning or without: {share(wrong, self.outcomes)}\n"
            f"Warnings where all went well: {share(self.false_alarms, self.went_well)}"
        )
