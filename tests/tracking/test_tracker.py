"""The tracker in closed loop, judged on the true channel."""

import math

import numpy as np
import pytest

import risd
from risd.solvers import achieved_rates
from risd_sim.channels import Cell, Gnb, GnbSettings, Hall, HallSettings, MovingCell

TWO_BITS = risd.Alphabet.uniform(2, off=False)
SRS = {"staggered": True, "random_phase": True, "jitter_ns": 10, "gain_jitter_db": 0.5}


class Link:
    """A tracker, a hall and a gNB."""

    def __init__(self, solver="sum-rate", alphabet=TWO_BITS, gnb=None, scale=1.0, **hall):
        self.scene = scene = HallSettings(**hall)
        self.hall, self.solver, self.alphabet, self.scale = Hall(scene, 1), solver, alphabet, scale
        self.gnb = Gnb(GnbSettings(**gnb or {}), scene.radio, scene.offsets_hz)
        radio = scene.radio if scale == 1 else (scene.radio.tx_power, None)
        self.tracker = risd.Tracker(scene.shapes, alphabet, *radio, solver)
        self.states, self.now = self.tracker.ask(0), 0.0
        self._occasions = self.gnb.occasions(scene.users)

    def phi(self, states):
        if isinstance(self.alphabet, risd.Aperture):
            return self.alphabet.phi(states)
        return np.array(self.alphabet.values)[states] if self.alphabet.values else states

    def run(self, occasions, every=1, users=None, **asked):
        for step in range(occasions):
            self.now, heard = next(self._occasions)
            E = self.gnb.report(self.hall.effective(self.now, self.phi(self.states)), heard)
            self.tracker.tell(self.states, self.scale * E, self.now, users)
            if step % every == 0:
                self.states = self.tracker.ask(self.now + 0.005, **asked)
        return self

    def score(self, occasions=10):
        """Return the achieved rate over the best possible, and the promised over the achieved."""
        totals = np.zeros(3)
        for _ in range(occasions):
            time, radio = self.run(1).now + 0.005, self.scene.radio
            slot, truth = self.tracker.precode(self.states, time), self.hall.at(time)
            E = truth.effective(self.phi(self.states))
            rates = achieved_rates(
                "in-turn" * (self.solver == "in-turn") or None, E, slot.W, radio[1]
            )
            best = risd.solve(truth, self.alphabet, *radio, self.solver)
            totals += rates.sum(), best.sum_rate, slot.expected_rates.sum()
        return totals[0] / totals[1], totals[2] / totals[0]


@pytest.mark.parametrize(("direct", "any_phase"), [("blocked", False), ("shadowed", True)])
def test_walkers_get_most_of_the_best_rate_and_what_they_were_promised(direct, any_phase):
    link = Link(direct=direct, gnb={"random_phase": any_phase}).run(120)
    share, promise = link.score(20)
    assert share > 0.6  # A fixed pattern gives 0.3 to 0.4.
    assert promise == pytest.approx(1, abs=0.15)
    status = link.tracker.status()
    assert status.is_steering
    assert status.warning is None
    assert any(user.is_phase_locked for user in status.users) != any_phase


def test_a_path_has_the_slopes_and_doppler_shift_of_the_geometry():
    link = Link(users=1).run(100)
    before, after = (link.hall.at(link.now + t).cascaded()[0, :, 0] for t in (0, 1e-3))
    spectrum = np.abs(np.fft.fft2(before.reshape(16, 16), (360, 360)))
    down, across = np.unravel_index(spectrum.argmax(), spectrum.shape)
    path = link.tracker.status().users[0].directions[0]
    assert abs(math.remainder(path.across_deg - across, 360)) < 3
    assert abs(math.remainder(path.down_deg - down, 360)) < 3
    ranges = [np.linalg.norm(link.hall.positions(link.now + t)) for t in (0, 1e-3)]
    assert path.doppler_hz == pytest.approx((ranges[0] - ranges[1]) / 1e-3 / 0.0857, abs=1.5)
    learnt = link.tracker.forecast(link.now).cascade[0, :, 0]
    assert np.linalg.norm(learnt - after) < 0.7 * np.linalg.norm(after)


@pytest.mark.parametrize("every", [1, pytest.param(8, marks=pytest.mark.slow)])
def test_phones_in_turn_are_steered_from_faulty_srs_of_unknown_scale(every):
    faults = SRS | {"period_ms": 80, "outliers": 0.1}
    link = Link("in-turn", gnb=faults, scale=3e8, users=2, antennas=2, subcarriers=48, speed_mps=0)
    share, promise = link.run(90 * max(2, every), every).score(4)
    assert share > 0.8
    # The reports' noise, which stands for the data's, is 10 dB lower, but the floor adds to it.
    assert 1 < promise < 1.6


@pytest.mark.slow
def test_rich_scatter_is_held_and_predicted():
    cell, radio = MovingCell(Cell(), seed=1), Cell().radio
    tracker, gnb = risd.Tracker([(10, 10)] * 4, TWO_BITS, *radio), Gnb(GnbSettings(), radio)
    first, predictor, rates = tracker.ask(0), risd.Predictor(), np.zeros(2)
    phi = np.array(TWO_BITS.values)[first]
    for step in range(70):
        now = step / 100
        E = gnb.report(cell.at(now).effective(phi))
        tracker.tell(first, E, now)
        predictor.add(risd.Channel(np.zeros((1, 8)), np.zeros((1, 12)), E.conj().T), now)
        assert (tracker.ask(now) == first).all()
        if step >= 50:
            truth = cell.at(now + 0.007).effective(phi)
            rival = risd.precode(predictor.at(now + 0.007), [0], *radio, "sum-rate")
            for i, slot in enumerate([tracker.precode(first, now + 0.007), rival]):
                rates[i] += achieved_rates("sum-rate", truth, slot.W, radio.noise).sum()
    assert rates[0] > 0.97 * rates[1]
    assert "forecast's error" in tracker.status().reason


def cophase(channel, alphabet, tx_power, noise, start):
    return (channel.cascaded()[0, :, :1] * alphabet.values).real.argmax(axis=1)


FAULTY = risd.Aperture(
    [(risd.Alphabet.uniform(1), 64), (risd.Alphabet.measured([0.9, 0.7j, -0.8]), 64)],
    stuck={3: 1},
    dead=[70],
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "alphabet"),
    [
        ("lo-risma", risd.Alphabet.uniform(1, off=False)),
        ("fair", risd.Alphabet.continuous()),
        ("sum-rate", FAULTY),
        (cophase, TWO_BITS),
    ],
)
def test_any_solver_and_alphabet_steers_two_surfaces(solver, alphabet):
    link = Link(solver, alphabet, users=1, surfaces=2, rows=8, columns=8, noise_dbm=-100)
    assert link.run(110).score(5)[0] > 0.75


def test_a_solver_without_a_surface_switches_it_off():
    link = Link("mmse", risd.Alphabet.uniform(), rows=4, columns=4, noise_dbm=-100)
    link.tracker.restart()
    assert (link.run(3).states == 4).all()


@pytest.mark.slow
def test_a_fixed_surface_stays_and_the_other_is_steered():
    link = Link(users=1, surfaces=2, rows=8, columns=8, noise_dbm=-100)
    pinned = np.arange(64) % 4
    link.run(90, fixed={0: pinned})
    assert (link.states[:64] == pinned).all()
    assert (link.tracker.best[:64] == pinned).all()
    cascade = link.hall.at(link.now).cascaded()[0, 64:, 0]
    assert abs(link.phi(link.tracker.best)[64:] @ cascade) > 0.6 * np.abs(cascade).sum()


@pytest.mark.slow
def test_weights_decide_who_is_served():
    link = Link(users=2, speed_mps=0)
    for favourite in (0, 1):
        link.tracker.weights = {favourite: 20.0}
        rates = link.tracker.precode(link.run(70).states, link.now).expected_rates
        assert rates[favourite] > 7


def test_a_schedule_agrees_with_single_precoders():
    link = Link(subcarriers=3).run(70)
    times = link.now + np.linspace(0.002, 0.012, 5)
    schedule = link.tracker.schedule(link.states, times)
    middle = link.tracker.precode(link.states, times[1:3].mean())
    assert schedule.W.shape == (4, *middle.W.shape) == (4, 3, 4, 3)
    assert schedule.rates[1].sum() == pytest.approx(middle.expected_rates.sum(), rel=0.05)


def test_users_come_and_go():
    link = Link("in-turn", users=2, speed_mps=0, gnb={"period_ms": 50})
    link.run(30, users=["a", "b"]).run(30, users=["a", "c"])
    assert link.tracker.users == ("a", "b", "c")
    link.run(70, users=["a", "c"])
    assert link.tracker.users == ("a", "c")
    assert link.tracker.precode(link.states, link.now).expected_rates.min() > 3
    link.tracker.forget(["a", "never heard"])
    assert link.tracker.precode(link.states, link.now).W.shape == (4, 1)


def test_power_control_that_leaves_nothing_is_named():
    faults = {"random_phase": True, "noise_db": -60, "power_control_db": 25}
    link = Link("in-turn", gnb=faults, users=1, antennas=1).run(140)
    assert "power control" in link.tracker.status().warning


def test_the_same_seed_gives_the_same_patterns():
    first, second = (Link(rows=4, columns=4).run(40).states for _ in range(2))
    assert (first == second).all()
