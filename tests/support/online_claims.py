"""One random scene on the closed loop, with its status and decisions held against the truth.

The claims are the status's `gain_db` in power mode, and a decision's `rates` in sounding. They are
scored when a learned pattern goes on the surface, every so often while a beam is followed, and when
a pause keeps a pattern. A followed beam's fading is nobody's claim, so that is scored by its mean
over the latest readings. The outcome of a case is its worst.
"""

import math
from functools import lru_cache

import numpy as np

from risd.model import LIGHT_MM_GHZ, Measurement, dbm_to_watts, user_rates
from risd_sim.loop import ClosedLoop
from tests.support.claims import CAUSES, SECONDS_A_READING, Outcome

COMMANDS = ("pause", "pin", "sound", "reload")
#: Words of the warnings that name a walker, or a surface that adds too little to be measured.
MOVING, WEAK = ("moved", "moves", "moving"), ("direct path",)
_WINDOW, _MOST_READINGS = 24, 900
# A followed beam is only meant to come within 4 dB: it leaves out the echoes and the direct path.
_FOLLOWING_DB = 3


class Case:
    def __init__(self, scene):
        self.scene, self._rng = scene, (rng := np.random.default_rng([scene.seed, 0xC1A3]))
        still = scene.room.at(0)
        scene.room.at = lru_cache(64)(scene.room.at) if scene.speed_mps else lambda _: still
        self.mode = "sounding" if scene.has_phase else "power"
        self.follow = bool(rng.random() < (0.2 if scene.speed_mps is None else 0.8))
        # Without a limit, a round on a large surface may take thousands of readings.
        is_limited = rng.random() < 0.5 or math.prod(scene.shape) > 128
        self.patterns = scene.count if is_limited else None
        self.commands = [COMMANDS[i] for i in rng.integers(4, size=rng.integers(4))]
        self.loop = ClosedLoop(self._tables(), seed=scene.seed)
        self.meter = scene.meter(min(scene.count, 200))
        #: The outcome of each check, and for each reading its time, and the claimed and true SNR.
        self.checks, self._times, self._claims = [], [], []
        self._round_began = self._following_since = self._scored_round = 0
        self.loop.listen(self._answer)

    def __str__(self):
        scene = self.scene
        return (
            f"Seed {scene.seed}: {self.mode}{', follow' * self.follow}, {scene.shape}, "
            f"{scene.alphabet_name}, {scene.users} receiver(s), direct {scene.direct_db}, "
            f"{self.patterns} patterns, {scene.speed_mps or 0:.1f} m/s, {scene.fault or 'no fault'}"
        )

    def play(self):
        """Give the commands at random moments, run until the learner settles, and score it."""
        loop = self.loop
        for command in self.commands:
            self._read(self._rng.integers(1, 120))
            self._give(command)
        settled = len(self.checks) + 1 + self.follow
        self._read(_MOST_READINGS, lambda: len(self.checks) >= settled or self._is_done())
        assert not loop.errors, loop.errors
        if not self._is_done() and not self.status.following:
            # It is still looking, and must say why.
            self._note(math.nan, math.inf if self.status.state == "searching" else 0)
        elif not self.checks:
            self._read(_WINDOW + 1, lambda: self.checks)
        wrong = [check for check in self.checks if check.is_wrong]
        silent = [check for check in wrong if check.is_silently_wrong]
        return (silent or wrong or [c for c in self.checks if c.warnings] or self.checks)[-1]

    @property
    def status(self):
        return self.loop.controller.state.mode.status().learning

    def _tables(self, **control):
        board = self.scene.table | {"driver": "risd", "port": "a", "baud": 3_000_000}
        return {
            "surface": [board],
            "control": {"mode": self.mode, "interval_ms": 1000 * SECONDS_A_READING} | control,
            "sounding": {"follow": self.follow, "patterns": self.patterns},
        }

    def _is_done(self):
        status = self.status
        return status.state == "holding" and self._scored_round == status.rounds

    def _read(self, count, until=lambda: False):
        end = len(self._times) + count
        self.loop.run(0.3 * count + 10, lambda: len(self._times) >= end or until())

    def _give(self, command):
        loop, was_following = self.loop, self._following_since and self.status.following
        if command == "reload":
            loop.reload(self._tables(stale_s=self._rng.uniform(1, 5)))
        elif command == "sound":
            loop.sound()
        else:
            last = self.meter.shown[-1]
            getattr(loop, command)()
            loop.run(0.1)
            if was_following:
                # The simulated world moves only with the readings, so the beam is still right.
                kept = self._mean_db([loop.surfaces["wall"].states()] * 8, self._times[-8:])
                dithered = self._mean_db([last] * 8, self._times[-8:])
                self._note(math.nan, float(np.mean(dithered - kept)))
            (loop.resume if command == "pause" else loop.unpin)()

    def _answer(self, decision):
        if decision.held:
            return
        status, states = self.status, self.loop.surfaces["wall"].states()
        reading = self.meter.measure(states)
        value = reading.E if self.mode == "sounding" else reading.power_db
        self.loop.after(0.002, lambda: self.loop.send(Measurement(decision.pattern, value)))
        self._times.append(self.meter.now)
        self._claims.append(self._snrs(decision, states))
        count = len(self._times)
        if status.probing and status.probes_done == 0:
            self._round_began = count - 1
        if not status.following:
            self._following_since = 0
        elif not self._following_since:
            self._following_since = count
        elif (count - self._following_since) % (2 * _WINDOW) == _WINDOW:
            self._score_following(status)
        if status.state == "holding" and self._scored_round != status.rounds:
            self._scored_round = status.rounds
            self._score_holding(status, states)

    def _snrs(self, decision, states):
        """Return the SNR that the decision's sum rate stands for, and the true one."""
        if decision.W is None or decision.phase != "tracking":
            return math.nan, math.nan
        phi, radio = np.array(self.scene.alphabet.values)[states], self.loop.config.radio
        # A receiver whose gain has stepped shows a link that differs by so much.
        gain = 10 ** (max(self.meter.step_db, 0) / 20)
        E = gain * self.scene.room.at(self.meter.now).effective(phi)
        true = user_rates(E, decision.W, dbm_to_watts(radio.noise_dbm)).sum()
        return 2**decision.sum_rate - 1, 2**true - 1

    def _score_holding(self, status, states):
        scene, now = self.scene, self.meter.now
        true_db = scene.true_db(states, now)
        if self.mode == "power":
            overclaim = np.max(status.gain_db - (true_db - scene.random_db(now)))
        else:
            overclaim = 10 * np.log10(np.divide(*self._claims[-1]))
        measured = scene.true_db(np.array(self.meter.shown[self._round_began :]), now)
        # The solver weighs several users in its own way.
        is_ranked = self.mode == "power" or scene.users == 1
        self._note(overclaim, is_ranked * (measured.mean(axis=1).max() - true_db.mean()))

    def _score_following(self, status):
        shown, times = self.meter.shown[-_WINDOW:], self._times[-_WINDOW:]
        true_db = self._mean_db(shown, times)
        # The mean of a random pattern, over enough of the walk for the direct path to fade.
        around = times[-1] + np.linspace(-1, 1, 12)
        random_db = _mean_of_powers([self.scene.random_db(max(t, 0)) for t in around])
        if self.mode == "sounding":
            overclaim = 10 * np.log10(np.divide(*np.nanmean(self._claims[-_WINDOW:], axis=0)))
        else:
            overclaim = np.max(status.gain_db - (true_db - random_db)) if status.gain_db else 0
        # The dithers are the beam itself, so the rivals are the patterns measured before the lock.
        rivals = np.array(self.meter.shown[: self._following_since][-256:-10])
        best = _mean_of_powers([self.scene.true_db(rivals, t) for t in times[::2]])
        self._note(overclaim, best.mean(axis=1).max() - true_db.mean() - _FOLLOWING_DB)

    def _mean_db(self, patterns, times):
        return _mean_of_powers(
            [self.scene.true_db(*pair) for pair in zip(patterns, times, strict=True)]
        )

    def _is_too_fast(self):
        """A round needs the channel to hold still, and following needs 25 readings to a beam."""
        room, metres = self.scene.room.settings, self.scene.speed_mps * SECONDS_A_READING
        width_mm = self.scene.shape[1] * room.pitch_mm[0]
        beam_m = (
            self.scene.room.receivers()[0].distance_m * LIGHT_MM_GHZ / room.frequency_ghz / width_mm
        )
        return not self.follow or beam_m / metres < 25

    def _note(self, overclaim_db, shortfall_db):
        scene, warning = self.scene, self.status.warning
        walks = scene.speed_mps is not None
        words = (
            *CAUSES.get(self.meter.fault, ()),
            *MOVING * walks,
            *WEAK * ((scene.direct_db or 0) >= 10),
        )
        self.checks.append(
            Outcome(
                scene,
                overclaim_db=float(overclaim_db),
                shortfall_db=float(shortfall_db),
                warnings=(warning,) if warning else (),
                names_cause=any(word in (warning or "") for word in words),
                had_fault=bool(self.meter.fault) or (walks and self._is_too_fast()),
            )
        )


def _mean_of_powers(levels_db):
    return 10 * np.log10(np.mean(10 ** (np.array(levels_db) / 10), axis=0))
