"""Random sequences of faults and commands, in every mode, against what must always hold.

`python -m tests.control.test_random_events COUNT [FIRST_SEED]` plays more of them. A failure prints
its seed and the events that led to it.
"""

import sys
from collections import Counter

import numpy as np
import pytest

from risd import solve
from risd.model import user_rates
from risd.surfaces import board_order
from tests.support.activity import ActivityReferee
from tests.support.random_testbed import MODES, USERS, RandomTestbed

EVENTS = 5
#: A board that loses power says so only when it is next asked, which may take some retries.
NOTICE_S = 2.0
#: No longer than this may a probe stay with nobody measuring it.
STRANDED_S = 11
#: Time enough for a round that was spoilt to end, be found out and be repeated.
RECOVERY_S = 60
SETTLED_S = 1.0


class Referee:
    """Watches a testbed from outside: what is published, and what the elements really do."""

    def __init__(self, testbed):
        self.testbed, self.loop = testbed, testbed.loop
        self.checks = Counter()
        self._last = None
        #: (surface, states) → whether that is a probe, by how it was first announced.
        self._is_probe = {}
        self._idle = {}
        self.loop.listen(self._hear)
        self.loop.every(1.0, self._check_for_stranded_probes)
        ActivityReferee(testbed, self.checks)

    def _hear(self, decision):
        for name, applied in decision.applied.items():
            if applied:
                self._check_applied(name, decision.states[name])
        if decision is not self._last:
            if decision.W is not None:
                self._check_precoder(decision)
            self._note_probes(decision)
            self._last = decision

    def _shown(self, name, time=np.inf):
        # A reload may have changed the daemon's idea of the mounting, but not the real one.
        return self.loop.surfaces[name].states(time, self.loop.boards[name].settings)

    def _check_applied(self, name, states):
        """The board shows `states`, or did until a loss of power too recent to be known."""
        self.checks["applied"] += 1
        if np.array_equal(self._shown(name), states):
            return
        latches, now = self.loop.surfaces[name].latches, self.loop.now
        lost = len(latches)
        while lost > 1 and latches[lost - 1].cause in ("boot", "unplug"):
            lost -= 1
        assert lost < len(latches), f"applied is false: {name} has latched another pattern"
        assert np.array_equal(self._shown(name, latches[lost - 1].time), states), (
            f"applied is false: {name} did not have this pattern"
        )
        since = latches[lost].time
        stalled = sum(max(0, min(end, now) - max(at, since)) for at, end in self.testbed.stalls)
        assert now - since - stalled < NOTICE_S, f"applied is false: {name} lost power long ago"

    def _check_precoder(self, decision):
        """`W` keeps to the power, and gives each user its rate with the states in force."""
        self.checks["W"] += 1
        loop, testbed = self.loop, self.testbed
        assert np.vdot(decision.W, decision.W).real < 1 + 1e-6, "W is too strong"
        # What a board that has not answered shows cannot be known, so there the best guess counts.
        for name, board in loop.boards.items():
            if board.known and not decision.applied[name]:
                self._check_applied(name, board.in_force)
        phi = np.concatenate(
            [loop.surfaces[name].reflection(board.in_force) for name, board in loop.boards.items()]
        )
        if loop.config.control.mode == "end-to-end":
            return  # Its rates are estimates, which test_end_to_end.py holds against the truth.
        if loop.config.control.mode != "csi":
            rates = user_rates(
                loop.controller.state.mode.snapshot().channel.effective(phi), decision.W, 1
            )
            assert decision.rates == pytest.approx(rates, abs=1e-6), "W is for other states"
            return
        if decision.schedule is not None:
            self._check_schedule(decision, phi)
            return
        for k, user in enumerate(decision.users):
            if user in USERS:
                # The report may be from before the user's last move.
                epochs = reversed(range(len(testbed.channels)))
                rows = (testbed.channel_of(user, epoch=e).effective(phi)[0] for e in epochs)
                errors = (_rate(row, decision.W, k) - decision.rates[k] for row in rows)
                assert any(abs(error) < 1e-6 for error in errors), "W is for other states"

    def _check_schedule(self, decision, phi):
        """A forecast may be modest, but promises users who never moved no more than is true."""
        testbed, schedule = self.testbed, decision.schedule
        assert (np.diff(schedule.at) > 0).all(), "a schedule's times do not rise"
        assert (abs(schedule.W) ** 2).sum(axis=(1, 2)).max() < 1 + 1e-6, "W is too strong"
        if len(testbed.channels) > 1:
            return
        self.checks["schedules"] += 1
        promises = (decision.W, decision.rates), (schedule.W[0], schedule.rates[0])
        for k, user in enumerate(decision.users):
            if user in USERS:
                row = testbed.channel_of(user).effective(phi)[0]
                excess = max(rates[k] - _rate(row, W, k) for W, rates in promises)
                assert excess < 0.01, "a schedule is for other states"

    def _note_probes(self, decision):
        learning = self.loop.controller.state.mode.status().learning
        is_learned = decision.phase == "tracking" and learning and not learning.probing
        for name, states in decision.states.items():
            is_probe = decision.phase == "probing" and name not in decision.held
            assert decision.applied[name] or not is_probe, "an unconfirmed probe is announced"
            # A round may well end with one of its probes as the best.
            is_final = is_learned and name not in decision.held
            for key in self._keys(name, states):
                self._is_probe[key] = self._is_probe.get(key, is_probe) and not is_final

    def _keys(self, name, states):
        """Name a pattern both as mounted and in the board's order, since a reload may turn it."""
        s = self.loop.boards[name].settings
        order = board_order(s.rows, s.columns, s.rotation, s.mirror)
        return (name, "mounted", states.tobytes()), (name, "board", states[order].tobytes())

    def _check_for_stranded_probes(self):
        """No board that can be reached and steered stays on a probe that nobody measures."""
        troubles = self.testbed.troubles
        for name, surface in self.loop.surfaces.items():
            shown = self._shown(name)
            keys = self._keys(name, shown)
            excused = troubles.keys() & {surface, "host", "pause", ("pin", name)}
            scene = keys[1], self.testbed.receiver.answered
            earlier, seconds = self._idle.get(name, (None, 0))
            seconds = seconds + 1 if scene == earlier and not excused else 0
            self._idle[name] = scene, seconds
            if seconds == STRANDED_S:
                self.checks["long waits"] += 1
                # One that was never announced is a probe that some other board did not take.
                is_probe = all(self._is_probe.get(key, True) for key in keys)
                assert not is_probe or shown.min() == shown.max(), "a probe is stranded"
                # From outside, a trial looks like any other tracking pattern.
                assert name not in self.loop.controller.state.displaced, "a trial is stranded"

    def complaint(self):
        """Say what is not yet as it should be without faults, if anything."""
        loop, testbed, decision = self.loop, self.testbed, self.loop.decision()
        source = loop.controller.state.source.state
        if decision is None or (decision.phase, source) != ("tracking", "tracking"):
            return "it is not tracking"
        if decision.held or not all(decision.applied.values()):
            return "a surface is left out"
        idle = [name for name, board in loop.boards.items() if not board.pending]
        if not all(np.array_equal(self._shown(n), loop.boards[n].wanted) for n in idle):
            return "a board shows another pattern"
        if not testbed.has_rounds:
            fresh = loop.now - loop.decisions[-1][0] < 1
            return "" if fresh and set(USERS) <= set(decision.users or ()) else "a user is left out"
        channel = testbed.receiver.channel
        best = solve(channel, loop.controller.planner.surfaces.aperture, 1, 1)
        share = abs(channel.effective(loop.phi()) / channel.effective(best.phi)).item()
        return "" if share > 0.25 else "the pattern is no beam"


def _rate(row, W, k):
    power = np.abs(row @ W) ** 2
    return np.log2(1 + power[k] / (np.delete(power, k).sum() + 1))


def play(seed):
    """Play one sequence, and return how often each check was made."""
    testbed = RandomTestbed(seed)
    loop, referee = testbed.loop, Referee(testbed)
    try:
        loop.run(testbed.pick(0, 0.3, 3))
        for _ in range(EVENTS):
            # From the agenda, so that an event can also fall into a solve or a stall.
            loop.after(
                gap := testbed.pick(0.001, 0.02, 0.3, 2) * testbed.rng.random(), testbed.happen
            )
            loop.run(gap)
        loop.run(max(0, testbed.calm_at - loop.now))
        testbed.note("the faults have stopped")
        end, well_since = loop.now + RECOVERY_S, loop.now
        while loop.now < well_since + SETTLED_S:
            loop.run(0.5)
            if complaint := referee.complaint():
                assert loop.now < end, f"no recovery: {complaint}"
                well_since = loop.now
        assert not loop.errors, f"a solve failed: {loop.errors[0]}"
    except Exception as error:
        testbed.note("it fails")
        error.add_note("\n".join([f"Seed {seed}:", *testbed.story]))
        raise
    return referee.checks


@pytest.mark.parametrize("mode", MODES)
def test_random_events(mode):
    checks = sum(map(play, range(MODES.index(mode), 28, len(MODES))), Counter())
    assert checks["applied"] > 100
    assert sum(count for check, count in checks.items() if check.startswith("says")) > 50


def main(count, first=0):
    checks, failures = Counter(), {}
    for seed in range(first, first + count):
        try:
            checks += play(seed)
        except Exception as error:
            cause = str(error).partition("\n")[0]
            if cause not in failures:
                print(repr(error), *getattr(error, "__notes__", ()), sep="\n", flush=True)
            failures.setdefault(cause, []).append(seed)
        if (played := seed + 1 - first) % 100 == 0:
            print(f"{played} played, failures so far: {failures}", flush=True)
    print(f"{count} sequences, {sum(map(len, failures.values()))} failed. Checks: {dict(checks)}")
    for cause, seeds in failures.items():
        print(f"{len(seeds)} × {cause}: seeds {seeds[:10]}")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
