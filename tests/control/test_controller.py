"""The control logic alone, with a clock and boards that do just what each test says."""

import numpy as np
import pytest

from risd import Alphabet, InputError
from risd.control import ModeSettings, Planner, _planner, make_mode
from risd.control._controller import Controller
from risd.control._pacer import Pacer
from risd.control._settings import ControlSettings, RadioSettings
from risd.control._source import Source
from risd.control._state import ControlState
from risd.model._events import Measurement, Report
from risd.model._surfaces import SurfaceSet, SurfaceSpec
from tests.support.daemon import random_channel
from tests.support.messages import rates_by_formula, reflections

OFF = [4] * 8


class Board:
    """Confirms at once, unless it is `slow`."""

    def __init__(self, name):
        self.name, self.ready, self.slow, self.link_time = name, True, False, 0.001
        self.pending = self.staged = False
        self.wanted, self.in_force = None, np.array(OFF, np.int16)

    @property
    def applied(self):
        return self.ready and np.array_equal(self.wanted, self.in_force)

    def send(self, states, now, *, stage=False):
        self.wanted, self.pending = states, True
        self.staged = stage and not self.slow
        if not (stage or self.slow):
            self.confirm()

    def commit(self, now):
        self.staged = False
        if not self.slow:
            self.confirm()

    def confirm(self):
        self.in_force, self.pending = self.wanted, False


class Bench:
    def __init__(self, **settings):
        self.now, self.errors = 0.0, []
        self.east, self.west = boards = [Board("east"), Board("west")]
        surfaces = SurfaceSet(
            [SurfaceSpec(board.name, 2, 4, Alphabet.uniform(), {}, []) for board in boards]
        )
        control = ControlSettings(**settings)
        mode = make_mode(ModeSettings(control, RadioSettings(), None, 5, surfaces, None))
        self.state = ControlState(mode, Source(1, 30, 0), 0)
        planner = Planner(surfaces, control.solver)
        self.controller = Controller(
            control, planner, boards, self.state, lambda: self.now, self.errors.append
        )

    def report(self, seq, at=None):
        self.now = self.now if at is None else at
        self.channel = channel = random_channel(seed=seq)
        self.controller.take(Report(seq, channel.G, channel.h_r, None, channel.h_d), self.now)
        return self.step()

    def step(self):
        outcome = self.controller.step()
        return outcome and outcome.decision

    def wait(self):
        """Go from deadline to deadline, up to the next decision."""
        for _ in range(5):
            self.now = max(self.now, self.controller.deadline)
            if decision := self.step():
                return decision
        raise AssertionError("no decision came")

    def assert_truthful(self, decision):
        phi = reflections([*self.east.in_force, *self.west.in_force])
        expected = rates_by_formula(self.channel, phi, decision.W)
        np.testing.assert_allclose(decision.rates, expected, rtol=1e-6)


def test_a_report_is_served_at_once_when_an_interval_is_due_and_else_the_newest_waits():
    bench = Bench()
    assert bench.report(0, at=0.5).seq == 0
    assert bench.report(1, at=0.503) is None
    assert bench.report(2, at=0.506) is None
    assert (bench.wait().seq, bench.now) == (2, pytest.approx(0.51))
    assert bench.report(3, at=0.537).seq == 3


def test_a_flood_gets_one_decision_an_interval():
    bench = Bench()
    decisions = [bench.report(seq, at=seq / 1000) for seq in range(300)]
    assert 29 <= sum(decision is not None for decision in decisions) <= 31


def test_one_late_report_does_not_delay_all_later_ones():
    pacer, waits = Pacer(10), []
    for arrival in [8, *range(10, 400, 10)]:
        pacer.request(arrival)
        start = max(arrival, pacer.due)
        pacer.begin(start)
        waits.append(start - arrival)
    assert (waits[1], waits[-1]) == (8, 0)


def test_the_budget_leaves_time_for_the_slowest_link(monkeypatch):
    budgets, solve = [], _planner.solve

    def noting(*arguments, budget, **options):
        budgets.append(budget)
        return solve(*arguments, budget=budget, **options)

    monkeypatch.setattr(_planner, "solve", noting)
    bench = Bench()
    bench.report(0)
    bench.west.link_time = 0.006
    bench.report(1, at=0.02)
    assert 0.004 < budgets[0] < 0.009
    assert 0 < budgets[1] < 0.004


def test_the_pattern_number_changes_only_with_the_states():
    bench = Bench()
    first = bench.report(0)
    bench.state.paused = first.states
    paused = bench.report(1, at=0.1)
    bench.state.paused = {}
    assert first.pattern == paused.pattern != bench.report(1, at=0.2).pattern
    assert paused.held == ["east", "west"]


def test_after_a_timeout_the_precoder_is_for_the_states_that_were_last_confirmed():
    bench = Bench()
    earlier = bench.report(0)
    bench.west.slow = True
    assert bench.report(1, at=0.1) is None
    bench.west.pending = False
    decision = bench.step()
    assert decision.applied == {"east": True, "west": False}
    assert bench.west.in_force.tolist() == earlier.states["west"].tolist()
    bench.assert_truthful(decision)


def test_a_slow_board_does_not_hold_back_a_quick_one():
    bench = Bench()
    bench.west.slow = True
    assert bench.report(0) is None
    assert (bench.report(1, at=0.011).seq, bench.step().seq) == (0, 1)
    for seq in range(2, 5):
        decision = bench.report(seq, at=seq * 0.011)
        assert (decision.seq, decision.held) == (seq, ["west"])
        assert decision.applied == {"east": True, "west": False}
        bench.assert_truthful(decision)


@pytest.mark.parametrize(("gap", "waits"), [(0.01, False), (0.1, True)])
def test_a_board_is_waited_for_only_if_it_can_answer_before_the_next_report(gap, waits):
    bench = Bench()
    bench.report(0)
    bench.west.slow, bench.west.link_time = True, 0.06
    assert (bench.report(1, at=gap) is None) == waits


def test_a_start_without_a_channel_uses_up_no_interval():
    bench = Bench(interval_ms=2000)
    assert bench.step() is None
    assert bench.report(0, at=0.1).seq == 0


def test_a_silent_board_that_falls_back_by_itself_brings_a_new_precoder():
    bench = Bench()
    bench.report(0)
    bench.west.ready = False
    bench.step()
    bench.wait()
    bench.west.in_force = np.array(OFF, np.int16)
    bench.step()
    bench.assert_truthful(bench.wait())


def test_a_pause_outlasts_a_reboot_that_cleared_the_board():
    bench = Bench()
    bench.state.paused = paused = bench.report(0).states
    bench.west.in_force = np.array(OFF, np.int16)
    bench.report(1, at=0.1)
    assert bench.west.in_force.tolist() == paused["west"].tolist()


def test_a_late_confirmation_brings_a_new_decision_without_a_new_report():
    bench = Bench()
    bench.west.slow = True
    bench.report(0)
    bench.west.pending = False
    assert not bench.step().applied["west"]
    bench.west.slow = False
    bench.west.confirm()
    bench.step()
    decision = bench.wait()
    assert all(decision.applied.values())
    assert bench.now < 0.1
    bench.assert_truthful(decision)


def test_an_absent_board_is_worked_around():
    bench = Bench()
    bench.west.ready = False
    decision = bench.report(0)
    assert (decision.held, decision.applied) == (["west"], {"east": True, "west": False})
    assert decision.states["west"].tolist() == OFF
    bench.assert_truthful(decision)


def test_synchronised_boards_switch_only_once_all_have_staged():
    bench = Bench(synchronise=True)
    bench.west.slow = True
    assert bench.report(0) is None
    assert bench.east.in_force.tolist() == OFF
    bench.west.slow, bench.west.staged = False, True
    assert bench.step().applied == {"east": True, "west": True}


@pytest.mark.parametrize(
    ("fallback", "east", "west"),
    [("off", OFF, OFF), ({"east": 1}, [1] * 8, OFF), ("keep", None, None)],
)
def test_silence_leads_through_holdover_to_the_fallback_pattern(fallback, east, west):
    bench = Bench(fallback=fallback)
    last = bench.report(0, at=2)
    bench.now = 3.5
    assert (bench.step(), bench.state.source.state) == (None, "holdover")
    decision = bench.wait()
    assert (bench.now, decision.source, decision.W, decision.seq) == (33, "fallback", None, None)
    assert bench.east.in_force.tolist() == (east or last.states["east"].tolist())
    assert bench.west.in_force.tolist() == (west or last.states["west"].tolist())
    assert bench.report(1, at=40).source == "tracking"


def test_a_solver_error_costs_one_interval(monkeypatch):
    bench = Bench()
    with monkeypatch.context() as patch:
        patch.setattr(bench.controller.planner.numerics, "solve", lambda *_, **__: 1 / 0)
        assert bench.report(0) is None
    assert [type(error) for error in bench.errors] == [ZeroDivisionError]
    assert bench.report(1, at=0.01).seq == 1
    assert bench.state.counters["solver_errors"] == 1


def test_a_measurement_in_csi_mode_names_the_mode():
    with pytest.raises(InputError, match='mode = "csi"'):
        Bench().controller.take(Measurement(0, np.zeros(1)), 0)
