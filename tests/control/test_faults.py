"""Faults that once stranded a probe or let one radio harm another's users, on the closed loop."""

import numpy as np
import pytest

from risd import Channel
from risd_sim.loop import ClosedLoop, Costs, MeasuringReceiver, ReportingRadio
from tests.support.daemon import random_channel

LINK = random_channel(elements=32, antennas=1, users=1)
CELL = random_channel(elements=32, antennas=4, users=3)
both_learning_modes = pytest.mark.parametrize("mode", ["sounding", "power"])


def config(mode="csi", solver="lo-risma", east=None, **tables):
    board = {"rows": 4, "columns": 4, "bits": 1, "off": solver == "wmmse"}
    return {
        "surface": [
            {"name": "east", "port": "a", **board, **(east or {})},
            {"name": "west", "port": "b", **board},
        ],
        "control": {"mode": mode, "solver": solver, "holdover_s": 2},
        **tables,
    }


def learning(loop):
    return loop.controller.state.mode.status().learning


def learned(mode, **tables):
    """Return a loop that has finished its first round, its receiver and the best pattern."""
    loop = ClosedLoop(config(mode, **tables))
    receiver = MeasuringReceiver(loop, LINK)
    finish_round(loop)
    return loop, receiver, loop.phi()


def finish_round(loop, seconds=30):
    rounds = learning(loop).rounds
    assert loop.run(seconds, until=lambda: learning(loop).rounds > rounds)
    loop.run(0.1)


def interrupt_round(loop, best):
    loop.sound()
    loop.run(0.1)
    assert loop.decision().phase == "probing"
    assert not np.array_equal(loop.phi(), best)


def power_db(phi):
    return 20 * np.log10(abs(LINK.effective(phi).item()))


def user(k, scale=1.0):
    return Channel(CELL.G, scale * CELL.h_r[:, [k]], scale * CELL.h_d[:, [k]])


def cell(solver="sum-rate", **tables):
    """Return a loop in which two radios have been served for a while, and their rates."""
    loop = ClosedLoop(config(solver=solver, **tables))
    for k in (0, 1):
        ReportingRadio(loop, user(k), users=(k,))
    loop.run(0.1)
    return loop, rates(loop)


def rates(loop):
    return dict(zip(loop.decision().users, loop.decision().rates, strict=True))


# A surface is never left on a probe that nobody is measuring.


@both_learning_modes
@pytest.mark.parametrize("cause", ["repeat_s", "the operator"])
def test_a_round_that_nobody_measures_gives_way_to_the_best_pattern(mode, cause):
    loop, receiver, best = learned(mode, sounding={"repeat_s": 1} if cause == "repeat_s" else {})
    receiver.silent = True
    if cause == "the operator":
        loop.sound()
    assert loop.run(2, until=lambda: not np.array_equal(loop.phi(), best))
    loop.run(8)
    assert np.array_equal(loop.phi(), best)
    assert loop.decision().phase == "tracking"
    assert "no measurement" in learning(loop).warning

    receiver.silent = False
    finish_round(loop, 5)
    assert "no measurement" not in (learning(loop).warning or "")


def test_a_receiver_that_answers_only_probes_is_asked_again():
    loop, receiver, best = learned("power")
    receiver.silent = True
    loop.sound()
    loop.run(20)
    loop.listen(lambda decision: setattr(receiver, "silent", decision.phase != "probing"))
    finish_round(loop, 60)
    assert power_db(loop.phi()) > power_db(best) - 1


@pytest.mark.parametrize("seconds", [8, 45])
def test_a_slow_receiver_is_given_the_time_that_it_needs(seconds):
    loop = ClosedLoop(config("power"))
    MeasuringReceiver(loop, LINK, delay_ms=1000 * seconds)
    assert loop.run(8 * seconds, until=lambda: learning(loop).probes_done == 4)


def test_before_the_first_round_the_boards_get_their_own_patterns_back():
    loop = ClosedLoop(config("power"))
    before = loop.phi()
    loop.run(10)
    assert np.array_equal(loop.phi(), before)
    # A receiver that stops at the first tracking decision must still be able to join.
    assert loop.decision().phase == "probing"
    MeasuringReceiver(loop, LINK)
    finish_round(loop)


@both_learning_modes
@pytest.mark.parametrize("steering", ["pause", "pin all", "pin one", "csi mode"])
def test_what_interrupts_a_round_does_not_keep_its_probe(mode, steering):
    loop, _, best = learned(mode)
    interrupt_round(loop, best)
    {
        "pause": loop.pause,
        "pin all": loop.pin,
        "pin one": lambda: loop.pin("east"),
        "csi mode": lambda: loop.reload(config()),
    }[steering]()
    loop.run(0.5)
    assert power_db(loop.phi()) >= power_db(best) - 1e-9


@both_learning_modes
@pytest.mark.parametrize("moment", [0, 0.005])
def test_learning_goes_on_without_a_board_that_is_unplugged_in_mid_round(mode, moment):
    loop, _, best = learned(mode)
    interrupt_round(loop, best)
    sent = loop.boards["west"].counters["sent"]
    loop.run(1, until=lambda: loop.boards["west"].counters["sent"] > sent)
    loop.after(moment, loop.surfaces["west"].unplug)
    loop.run(0.5)
    assert power_db(np.r_[loop.phi()[:16], best[16:]]) > power_db(best) - 1

    finish_round(loop)
    west = loop.phi()[16:]
    patterns = 1 - 2 * (np.arange(1 << 16)[:, None] >> np.arange(16) & 1)
    fixed = LINK.effective(np.r_[np.zeros(16), west]).item()
    optimum = np.abs(fixed + patterns @ LINK.cascaded()[0, :16, 0]).max()
    assert power_db(loop.phi()) > 20 * np.log10(optimum) - 1

    loop.surfaces["west"].plug()
    finish_round(loop)
    assert power_db(loop.phi()) > power_db(best) - 1


@both_learning_modes
def test_a_reboot_does_not_cost_the_round(mode):
    loop, _, best = learned(mode)
    interrupt_round(loop, best)
    done = learning(loop).probes_done
    loop.surfaces["west"].reboot()
    assert not loop.run(0.2, until=lambda: learning(loop).probes_done < done)
    assert learning(loop).probes_done > done


@both_learning_modes
@pytest.mark.parametrize(
    ("change", "is_learned_again"),
    [
        ({"rotation": 90}, True),
        ({"mirror": True}, True),
        ({"port": "c"}, True),
        ({"dead": [{"row": 3}]}, True),
        ({"timeout_ms": 500}, False),
    ],
)
def test_a_surface_that_is_mounted_otherwise_is_learned_again(mode, change, is_learned_again):
    loop, receiver, _ = learned(mode)
    receiver.silent = True
    loop.reload(config(mode, east=change))
    loop.run(0.5)
    assert (loop.decision().phase == "probing") == is_learned_again


@both_learning_modes
def test_a_probe_is_announced_only_once_every_board_shows_it(mode):
    loop = ClosedLoop(config(mode))
    MeasuringReceiver(loop, LINK)
    shown = []
    loop.listen(
        lambda decision: shown.extend(
            np.array_equal(states, loop.surfaces[name].states())
            for name, states in decision.states.items()
            if decision.phase == "probing"
        )
    )
    loop.after(0.05, lambda: loop.surfaces["west"].freeze(0.12))
    loop.run(0.5)
    assert loop.boards["west"].counters["timeouts"]
    assert len(shown) > 20
    assert all(shown)


@both_learning_modes
def test_a_measurement_is_not_credited_once_a_board_has_changed(mode):
    loop = ClosedLoop(config(mode) | {"control": {"mode": mode, "interval_ms": 1000}})
    receiver = MeasuringReceiver(loop, LINK, delay_ms=300)
    assert loop.run(5, until=lambda: receiver.readings == 2)
    loop.after(0.1, loop.surfaces["west"].reboot)
    loop.run(0.7)
    assert learning(loop).probes_done == 1
    assert loop.controller.state.counters["measurements_ignored"] == 1


# No radio can harm another's users.


@pytest.mark.parametrize("solver", ["sum-rate", "lo-risma", "fair"])
def test_a_radios_noise_belongs_to_its_own_users(solver):
    loop, before = cell(solver)
    ReportingRadio(loop, user(2), users=(2,), noise_dbm=-30)
    loop.run(0.1)
    assert all(rates(loop)[k] > 0.75 * before[k] for k in before)

    power = np.abs(CELL.effective(loop.phi()) @ loop.decision().W) ** 2
    wanted, noise = np.diag(power), 10 ** (np.array([-80, -80, -30]) / 10 - 3)
    sinr = wanted / (power.sum(axis=1) - wanted + noise)
    np.testing.assert_allclose(loop.decision().rates, np.log2(1 + sinr), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("is_first", [False, True])
@pytest.mark.parametrize(
    ("channel", "keys", "cause"),
    [
        (user(2), {"tx_power_dbm": 250}, "radio.max_tx_power_dbm"),
        (user(2), {"tx_power_dbm": -250}, "tx_power_dbm"),
        (user(2), {"noise_dbm": -300}, "SNR"),
        (user(2, 1e40), {}, "SNR"),
        (user(2, 1e14), {}, "SNR"),
        (user(2, 1e300), {}, "SNR"),
        (Channel(1e40 * CELL.G, 1e-40 * CELL.h_r[:, [2]]), {}, "SNR"),
        (random_channel(elements=32, antennas=3, users=1), {}, "antennas"),
        (Channel.wideband([user(2)] * 2), {}, "subcarriers"),
    ],
)
def test_a_radio_that_reports_nonsense_is_refused_and_the_others_are_served(
    channel, keys, cause, is_first
):
    loop = ClosedLoop(config(solver="sum-rate"))
    loop.after(0.02 * (not is_first), lambda: ReportingRadio(loop, channel, users=(2,), **keys))
    for k in (0, 1):
        loop.after(0.02 * is_first, lambda k=k: ReportingRadio(loop, user(k), users=(k,)))
    loop.run(0.2)
    assert {k: rates(loop)[k] for k in (0, 1)} == pytest.approx(cell()[1], rel=0.1)
    assert np.linalg.norm(loop.decision().W) ** 2 == pytest.approx(10**-0.6)
    assert cause in loop.refusals[-1][1]
    assert loop.decisions[-1][0] > loop.now - 0.02


def test_the_number_of_antennas_settles_a_tie_between_two_radios():
    loop = ClosedLoop(config(radio={"antennas": 4}))
    ReportingRadio(loop, random_channel(elements=32, antennas=3, users=1), users=("wrong",))
    ReportingRadio(loop, user(0), delay=0.02, users=("right",))
    loop.run(0.1)
    assert loop.decision().users == ("right",)
    assert "radio.antennas" in loop.refusals[-1][1]


def test_lasting_solver_errors_lead_through_holdover_to_the_fallback(monkeypatch):
    loop, before = cell()
    with monkeypatch.context() as patch:
        patch.setattr(loop.controller.planner, "solve", lambda *_: 1 / 0)
        loop.run(1.5)
        assert loop.controller.state.source.state == "holdover"
        loop.run(2)
        assert (loop.decision().source, loop.decision().W) == ("fallback", None)
        assert not loop.surfaces["east"].states().any()
    loop.run(0.1)
    assert loop.decision().source == "tracking"
    assert rates(loop) == pytest.approx(before, rel=0.1)


def test_a_precoder_that_fails_leaves_no_older_one_standing(monkeypatch):
    loop, _ = cell()
    monkeypatch.setattr(loop.controller.planner, "precode", lambda *_: 1 / 0)
    loop.pin("east", 1)
    loop.run(0.05)
    assert (loop.decision().W, loop.decision().held) == (None, ["east"])


def test_a_second_precoder_has_a_budget_and_counts_in_the_figures(monkeypatch):
    stuck = config(solver="wmmse", east={"stuck": [{"row": 0, "column": 0, "state": 1}]})
    loop = ClosedLoop(stuck, costs=Costs(solve=0.001, precode=0.004))
    budgets, precode = [], loop.controller.planner.numerics.precode

    def noting(*arguments, **options):
        budgets.append(options.get("budget"))
        return precode(*arguments, **options)

    monkeypatch.setattr(loop.controller.planner.numerics, "precode", noting)
    sent_at = loop.now
    loop.report(CELL)
    loop.run(0.1)
    [(published_at, decision)] = loop.decisions
    assert 0 < budgets[0] < 0.009
    assert decision.solve_us == 5000
    assert decision.latency_us == round(1e6 * (published_at - sent_at))


# What the planner hands to the solver.


def crowded(solver, **keys):
    """Return the rates, interval by interval, of more users than antennas."""
    loop = ClosedLoop(config(solver=solver))
    ReportingRadio(loop, random_channel(elements=32, antennas=1, users=3), **keys)
    loop.run(0.5)
    return np.array([decision.rates for _, decision in loop.decisions])


@pytest.mark.parametrize("favourite", range(3))
def test_the_users_weights_reach_the_solver(favourite):
    weights = 1 + 99.0 * (np.arange(3) == favourite)
    assert crowded("sum-rate", weights=weights)[-1].argmax() == favourite


def test_fair_remembers_whom_it_has_served():
    assert crowded("sum-rate").mean(axis=0).min() < 0.1
    means = crowded("fair").mean(axis=0)
    assert means.min() > means.max() / 3


def test_sounding_keeps_each_group_in_one_state():
    loop, _, _ = learned("sounding", sounding={"group": [2, 2]})
    groups = loop.phi().reshape(2, 2, 2, 2, 2)
    assert (groups == groups[:, :, :1, :, :1]).all()
    assert len(np.unique(groups)) == 2
