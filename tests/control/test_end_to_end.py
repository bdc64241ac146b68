"""The end-to-end mode on the closed loop, judged by what the users really get."""

import numpy as np
import pytest

from risd import solve
from risd.model import Measurement
from risd.solvers import achieved_rates
from risd_sim.channels import Hall, HallSettings
from risd_sim.loop import ClosedLoop, SoundingGnb

USERS = ("a", "b", "c")


class Scene:
    def __init__(self, users=2, speed_mps=0.0, control=None, surfaces=1, **gnb):
        settings = HallSettings(
            direct="blocked", users=users, speed_mps=speed_mps, surfaces=surfaces, rows=8
        )
        self.hall, self.radio = Hall(settings, 3), settings.radio
        shape = {"rows": 8, "columns": 16, "off": False}
        self.tables = {
            "surface": [{"name": n, "port": n} | shape for n in ("east", "west")[:surfaces]],
            "control": {"mode": "end-to-end", "solver": "in-turn", "slots": 2} | (control or {}),
            "radio": {"tx_power_dbm": 20, "noise_dbm": -90},
            "csi": {"user_timeout_s": 0.5},
        }
        self.loop = ClosedLoop(self.tables)
        channel = self.hall.at if speed_mps else self.hall.at(0)
        self.gnb = SoundingGnb(self.loop, channel, USERS[:users], **gnb)
        self.state = self.loop.controller.state

    def share(self):
        """The true rate now, against that of the best pattern for the true channel."""
        loop, channel = self.loop, self.hall.at(self.loop.now)
        decision, aperture = loop.decision(), loop.controller.planner.surfaces.aperture
        published_at = loop.decisions[-1][0]
        places = [USERS.index(user) for user in decision.users]
        E = channel.effective(loop.phi(published_at))[places]
        rates = achieved_rates("in-turn", E, decision.W, self.radio.noise)
        return rates.sum() / solve(channel, aperture, *self.radio, "in-turn").sum_rate

    def E(self):
        return self.hall.at(self.loop.now).effective(self.loop.phi())


def test_it_announces_a_pattern_before_anyone_is_heard_and_repeats_it():
    scene, heard = Scene(), []
    scene.gnb.silent = set(USERS)
    scene.loop.listen(heard.append)
    scene.loop.run(0.6)
    assert len(heard) == 3
    assert (heard[-1].W, heard[-1].applied) == (None, {"east": True})
    assert scene.loop.activity.state == "waiting"
    assert len(set(heard[-1].states["east"])) == 4
    np.testing.assert_array_equal(heard[-1].states["east"], scene.loop.surfaces["east"].states())


@pytest.mark.parametrize(
    "gnb",
    [
        {},
        {"delay": 0.025},
        {"sends_time": False},
        {"sends_time": False, "delay": 0.012},
        {"staggered": True},
        {"staggered": True, "sends_time": False, "delay": 0.001},
        {"staggered": True, "period_ms": 20, "delay": 0.004},
    ],
    ids=str,
)
def test_the_tracker_gets_true_patterns_and_most_measurements_of_every_user(gnb, monkeypatch):
    scene, told = Scene(users=3, **gnb), []
    loop, tracker = scene.loop, scene.state.mode._tracker
    tell, sent, send = tracker.tell, [], loop.send
    monkeypatch.setattr(tracker, "tell", lambda *given: (told.append(given), tell(*given)))
    monkeypatch.setattr(loop, "send", lambda message: (sent.append(message), send(message)))
    loop.sound()  # Steer at once.
    loop.run(0.25)
    taken_at = {id(message.value): message.sampled_at - 1000 for message in sent}
    for states, E, _, _ in told:
        np.testing.assert_array_equal(states, loop.surfaces["east"].states(taken_at[id(E)]))
    for user in USERS:
        used, all_ = (sum(user in e[-1] for e in told), sum(user in m.users for m in sent))
        assert used > 0.6 * all_
    assert len({states.tobytes() for states, *_ in told}) >= 5
    assert scene.state.counters["measurements_ignored"] == scene.state.ignored.total()


def test_it_finds_the_users_and_keeps_its_promise_through_bad_measurements():
    scene = Scene(staggered=True, period_ms=20)
    loop = scene.loop

    def bad_ones():
        wrong = 100 * scene.E()[::-1]
        loop.send(Measurement(None, wrong, USERS[:2], time=loop.now - 5))
        loop.measure(E=wrong, users=USERS[:2], time=loop.now + 5)
        loop.measure(-7, E=wrong, users=USERS[:2])
        loop.measure(E=np.nan * wrong, time=loop.now)

    loop.after(0.1, lambda: loop.every(0.1, bad_ones))
    loop.run(1.95)
    assert loop.activity.text == "Steering 1 surface for 2 users"
    assert [scene.state.ignored[cause] for cause in ("late", "future", "unheard")] == [38, 19, 19]
    assert scene.share() > 0.8
    decision = loop.decision()
    assert decision.schedule.at[0] - 1000 == pytest.approx(loop.decisions[-1][0], abs=0.003)

    loop.pause()
    loop.run(0.1)
    kept, count = loop.phi(), len(loop.decisions)
    loop.run(0.2)
    assert np.array_equal(loop.phi(), kept)
    assert len(loop.decisions) > count + 10
    assert scene.share() > 0.8

    loop.resume()
    scene.gnb.silent = {"b"}
    loop.run(0.6)
    assert loop.decision().users == ("a",)
    assert list(scene.state.mode.status().lost_users) == ["b"]
    scene.gnb.silent = set(USERS)
    loop.run(1.1)
    assert (loop.activity.state, scene.state.displaced) == ("rejecting", {})
    assert not loop.errors


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        ({"power_db": [-50]}, "not power_db"),
        ({"E": np.ones((1, 5)) * 1e-5}, "antennas"),
        ({"E": np.ones((1, 4)) * 1e20}, "SNR over 200 dB"),
    ],
)
def test_a_measurement_that_does_not_fit_is_refused_and_changes_nothing(message, cause):
    scene = Scene()
    scene.loop.run(0.058)
    scene.loop.measure(**message, users=["stranger"], time=scene.loop.now)
    scene.loop.run(0.03)
    assert cause in scene.loop.refusals[0][1]
    assert scene.loop.decision().users == USERS[:2]


def test_nothing_counts_under_an_unconfirmed_pattern_but_the_other_boards_go_on():
    scene = Scene(surfaces=2, period_ms=40)
    loop, counters = scene.loop, scene.state.counters
    loop.sound()
    loop.run(0.1)
    loop.surfaces["west"].unplug()
    before = counters["measurements"]
    loop.run(0.9)
    assert counters["measurements"] == before
    assert scene.state.ignored["unconfirmed"] >= 20
    loop.run(0.3)
    east = loop.surfaces["east"].states()
    loop.run(0.2)
    assert loop.decision().held == ["west"]
    assert not np.array_equal(loop.surfaces["east"].states(), east)


def test_in_lockstep_a_schedule_begins_at_the_lead_however_long_the_host_took():
    scene = Scene(control={"lockstep": True, "lead_ms": 3})
    scene.gnb.silent, loop = set(USERS), scene.loop
    for step in range(6):
        loop.run(0.05 + 0.3 * (step % 2))
        loop.measure(loop.decision().pattern, E=scene.E(), sampled_at=5 + step * 0.02)
        loop.run(0.02)
        assert loop.decision().schedule.at[0] == pytest.approx(5.003 + step * 0.02, abs=1e-9)
    assert np.diff(loop.decision().schedule.at) == pytest.approx(0.01)


def test_a_second_clock_or_a_restarted_one_leaves_the_trackers_time_steady(monkeypatch):
    scene, times = Scene(), []
    scene.gnb.silent, loop = set(USERS), scene.loop
    tracker = scene.state.mode._tracker
    tell = tracker.tell
    monkeypatch.setattr(tracker, "tell", lambda *a: (times.append(a[2] - loop.now), tell(*a)))
    for step in range(30):
        loop.run(0.04)
        user, offset = ("b", -7e5) if step % 2 else ("a", 50 if step < 10 else 0)
        loop.measure(E=scene.E()[:1], users=[user], sampled_at=loop.now + offset, time=loop.now)
    assert len(times) == 29
    assert np.ptp(times) < 1e-6


def test_a_mode_with_rounds_takes_a_time_in_place_of_the_pattern():
    table = {"name": "east", "port": "a", "rows": 2, "columns": 2}
    loop = ClosedLoop({"surface": [table], "control": {"mode": "power"}})
    loop.run(0.03)
    first = loop.decision()
    loop.measure(power_db=-50, time=loop.decisions[0][0] - 1e-4)
    loop.run(0.01)
    assert (loop.decision(), loop.controller.state.ignored) == (first, {"switching": 1})
    loop.measure(power_db=-50, time=loop.now)
    loop.run(0.02)
    assert loop.decision().pattern > first.pattern
