"""Prediction in the control loop, on a simulated clock, judged by the channel that really was."""

from functools import partial

import numpy as np
import pytest
from pydantic import ValidationError

from risd import Channel
from risd.control import ControlSettings
from risd.control._forecaster import Forecaster
from risd.model import Snapshot, user_rates
from risd.prediction._horizon import slot_edges
from risd.prediction._publisher_clock import PublisherClock, Stamp
from risd.solvers import achieved_rates
from risd_sim.loop import ClosedLoop, Costs
from tests.support.fading import PERIOD, Waves

NOISE = 1e-3
BEGIN, COUNT = 0.1, 30
END = BEGIN + COUNT * PERIOD
QUICK = Costs(solve=1e-4, forecast=1e-4, schedule=3e-4)


def config(solver="sum-rate", **control):
    board = {"rows": 4, "columns": 4}
    return {
        "surface": [{"name": "east", "port": "a", **board}, {"name": "west", "port": "b", **board}],
        "radio": {"tx_power_dbm": 30, "noise_dbm": 0},
        "control": {"solver": solver, **control},
    }


def publish(loop, channel, clock=lambda time: time, delay=0.0, users=None, steps=COUNT, **fields):
    """Schedule one publisher's reports, of the columns `users` if given."""
    for time in BEGIN + PERIOD * np.arange(steps):
        c = channel(time)
        if users and c.G is not None:
            c = Channel(c.G, c.h_r[:, users], c.h_d[:, users])
        elif users:
            c = Channel.from_cascade(c.cascade[users], c.h_d[:, users])
        told = {"sampled_at": clock and clock(time), "users": users and tuple(users), **fields}
        loop.at(time + delay, partial(loop.report, c, **told))


def walked(channel, solver="sum-rate", control=None, **publisher):
    loop = ClosedLoop(config(solver, **control or {}), costs=QUICK)
    publish(loop, channel, **publisher)
    return finished(loop)


def finished(loop):
    loop.run(END - loop.now)
    assert loop.errors == loop.refusals == []
    return loop


def served(loop, channel, clock=lambda time: time, noise=NOISE, follows=True):
    """Return the mean rates (K,) that were achieved and promised in the last ten intervals."""
    both = []
    for time in np.linspace(END - 10 * PERIOD, END, 97, endpoint=False):
        decision = loop.decision(time)
        W, promised, order = decision.W, decision.rates, list(decision.users)
        if decision.schedule and follows:
            slot = max(decision.schedule.at.searchsorted(clock(time), "right") - 1, 0)
            W, promised = decision.schedule.W[slot], decision.schedule.rates[slot]
        E = channel(time).effective(loop.phi(time))[..., order, :]
        both.append(
            np.array([achieved_rates(decision.solver, E, W, noise), promised])[:, np.argsort(order)]
        )
    return np.mean(both, axis=0)


@pytest.fixture(scope="module")
def best():
    return served(walked(Waves()), Waves())[0]


@pytest.mark.parametrize("solver", ["lo-risma", "sum-rate", "fair", "wmmse", "zf"])
def test_every_solver_gains_and_promises_what_it_gives(solver):
    waves = Waves()
    plain = served(walked(waves, solver, clock=None), waves)[0].sum()
    loop = walked(waves, solver)
    for follows, gain in (True, 1.7), (False, 1.1):
        achieved, promised = served(loop, waves, follows=follows).sum(axis=1)
        assert achieved > gain * plain
        assert promised == pytest.approx(achieved, rel=0.1)


def test_users_in_turn_are_promised_their_shares_of_the_time():
    waves = Waves()
    achieved, promised = served(walked(waves, "in-turn"), waves)
    assert promised == pytest.approx(achieved, rel=0.02)
    assert achieved.sum() > served(walked(waves, "in-turn", clock=None), waves)[0].sum()


def test_every_decision_has_a_schedule_that_outlasts_its_interval():
    loop = walked(Waves(), control={"slots": 6}, clock=lambda time: time + 1000)
    assert len(loop.decisions) == COUNT
    for time, decision in loop.decisions:
        at, W, rates = decision.schedule.at, decision.schedule.W, decision.schedule.rates
        assert (at.shape, W.shape, rates.shape) == ((6,), (6, 4, 3), (6, 3))
        assert at[0] - 1000 == pytest.approx(time, abs=7e-4)
        assert np.diff(at) == pytest.approx(PERIOD / 5, rel=0.15)
        assert np.linalg.norm([*W, decision.W], axis=(1, 2)).max() <= 1


def test_without_stamps_nothing_changes_unless_prediction_is_forced(best):
    waves = Waves()
    plain, off = walked(waves, clock=None), walked(waves, control={"predict": False})
    for (_, one), (_, other) in zip(plain.decisions, off.decisions, strict=True):
        assert one.schedule is other.schedule is None
        assert np.array_equal(one.W, other.W)
    assert off.controller.state.mode.status().prediction is None
    forced = walked(waves, control={"predict": True}, clock=None)
    assert served(forced, waves)[0] == pytest.approx(best)


def test_the_lead_makes_up_for_a_delay_that_the_daemon_cannot_see(best):
    waves = Waves()
    blind, told = (walked(waves, control={"lead_ms": ms}, delay=0.008) for ms in (0, 8))
    assert served(told, waves)[0].sum() > 0.95 * best.sum() > served(blind, waves)[0].sum() + 3


@pytest.mark.parametrize("rate", [0.1, 5])
def test_a_simulators_clock_may_run_at_its_own_pace(best, rate):
    def clock(time):
        return rate * time

    achieved = served(walked(Waves(), clock=clock), Waves(), clock)[0]
    assert achieved.sum() > 0.93 * best.sum()


@pytest.mark.parametrize("publishers", [[[0, 1, 2]], [[0], [1, 2]]])
def test_in_lockstep_a_schedule_is_on_the_publishers_clock_alone(publishers):
    waves, loop = Waves(), ClosedLoop(config(lockstep=True, lead_ms=3), costs=QUICK)
    for step, wait in enumerate(np.random.default_rng(0).uniform(0.02, 0.2, 12)):
        true = waves(sampled_at := step * PERIOD)
        for users in publishers:
            part = Channel(true.G, true.h_r[:, users], true.h_d[:, users])
            loop.report(part, users=tuple(users), sampled_at=sampled_at)
            loop.run(wait)
        at = loop.decision().schedule.at
        assert at[0] == pytest.approx(sampled_at + 0.003)
    assert at[-1] - at[0] == pytest.approx(PERIOD, rel=0.05)


def test_a_user_who_is_scaled_to_the_common_noise_has_its_error_scaled_too():
    waves, gains = Waves(), np.array([1, 10, 0.1])
    forecaster = Forecaster(ControlSettings())
    for time in PERIOD * np.arange(COUNT):
        forecaster.add(report := waves.report(time, -20), (0, 1, 2), time, time)
    snapshot, shares = Snapshot(0, report, (0, 1, 2), None, 30, 0), []
    for scale in (None, gains):
        found = forecaster.horizon(snapshot, scale, time)[1].channel(np.full(3, time + PERIOD))
        powers = [np.mean(abs(link) ** 2, axis=0) for link in (found.h_r, found.h_d)]
        shares.append(np.divide([found.reflected_error, found.direct_error], powers))
    assert shares[0].min() > 0.001
    assert shares[1] == pytest.approx(shares[0])


def test_publishers_have_their_own_clocks_noises_and_forms(best):
    waves, loop = Waves(), ClosedLoop(config(), costs=QUICK)

    def cascaded(time):
        return Channel.from_cascade(waves(time).cascaded(), waves(time).h_d)

    def louder(time):
        return Channel(waves.G, 10 * waves(time).h_r, 10 * waves(time).h_d)

    publish(loop, waves, users=[0])
    publish(loop, cascaded, lambda time: time + 1.8e9, users=[1])
    publish(loop, louder, lambda time: 3 * time - 7, users=[2], noise_dbm=20)
    achieved, promised = served(finished(loop), waves)
    assert achieved == pytest.approx(best, rel=0.1)
    assert achieved.sum() == pytest.approx(best.sum(), rel=0.03)
    assert promised == pytest.approx(achieved, rel=0.1)


@pytest.mark.parametrize(
    "clock",
    [
        None,
        lambda time: 5.0,
        lambda time: -time,
        lambda time: time % 0.07,
        lambda time: 1.8e18 + 1e9 * time,
        lambda time: 1.7e308 * np.cos(1e4 * time),
    ],
    ids=["none", "stuck", "backwards", "restarting", "nanoseconds", "random"],
)
@pytest.mark.parametrize("is_newest", [False, True])
def test_a_bad_clock_costs_only_its_own_users(clock, is_newest):
    waves, loop = Waves(), ClosedLoop(config("lo-risma"), costs=QUICK)
    publish(loop, waves, users=[0, 1], delay=1e-4 * (not is_newest))
    publish(loop, waves, clock, users=[2], delay=1e-4 * is_newest)
    achieved = served(finished(loop), waves, follows=False)[0]
    usual = served(walked(waves, "lo-risma"), waves, follows=False)[0]
    assert achieved[:2].sum() > 0.93 * usual[:2].sum()
    for _, decision in loop.decisions[1:]:
        assert np.isfinite(decision.schedule.at).all()
        assert (np.diff(decision.schedule.at) > 0).all()


def test_wideband_reports_get_a_schedule_for_each_subcarrier():
    bands = Waves(), Waves(seed=1)

    def channel(time):
        return Channel.wideband([waves(time) for waves in bands])

    loop = walked(channel)
    assert loop.decision().schedule.W.shape == (10, 2, 4, 3)
    assert (
        served(loop, channel)[0].sum() > 1.7 * served(walked(channel, clock=None), channel)[0].sum()
    )


@pytest.mark.parametrize("fault", ["freeze", "pin"])
def test_the_schedule_is_for_the_states_really_in_force(fault):
    waves, loop = Waves(), ClosedLoop(config(), costs=QUICK)
    publish(loop, waves)
    west = loop.surfaces["west"]
    action = partial(loop.pin, "west", 1) if fault == "pin" else partial(west.freeze, 9)
    loop.at(END - 0.125, action)
    finished(loop)
    after = [(time, d) for time, d in loop.decisions if time > END - 0.12]
    assert len(after) > 5
    for time, decision in after:
        schedule = decision.schedule
        E = waves(schedule.at[:2].mean()).effective(loop.phi(time))
        assert user_rates(E, schedule.W[0], NOISE).sum() > 0.9 * schedule.rates[0].sum() > 20


def test_the_schedule_is_worked_out_while_the_pattern_is_on_the_wire():
    loop = ClosedLoop(config(), costs=Costs(1e-3, 0, 0, 2e-3), timing={"usb_latency": 3e-3})
    publish(loop, Waves())
    time, decision = finished(loop).decisions[-1]
    sampled_at = END - PERIOD
    assert np.array_equal(
        loop.surfaces["east"].states(sampled_at + 0.0015), decision.states["east"]
    )
    assert (time - sampled_at, decision.solve_us) == (pytest.approx(0.0043, abs=2e-4), 3000)
    # With one report there is nothing to forecast, and no time is spent on slots.
    assert loop.decisions[0][1].solve_us == 1000


def test_reports_that_cannot_be_forecast_reach_the_boards_first_until_they_can():
    turn = BEGIN + (COUNT - 0.5) * PERIOD

    def channel(time):
        return Waves()(time if time > turn else 1e6 * time**2)

    loop = ClosedLoop(config(), costs=Costs(1e-3, 0, 2e-3, 0))
    publish(loop, channel, steps=2 * COUNT)

    def is_out_before_a_forecast(step):
        sampled_at = BEGIN + step * PERIOD
        loop.run(sampled_at + PERIOD / 2 - loop.now)
        decision, shown = loop.decision(), loop.surfaces["east"].states(sampled_at + 0.002)
        assert decision.schedule is not None
        return np.array_equal(shown, decision.states["east"])

    assert all(map(is_out_before_a_forecast, range(COUNT - 5, COUNT)))
    assert not any(map(is_out_before_a_forecast, range(2 * COUNT - 5, 2 * COUNT)))


def test_status_compares_with_holding_and_users_who_leave_are_forgotten():
    waves = Waves()
    loop = walked(waves)
    mode = loop.controller.state.mode
    status = mode.status().prediction
    assert status.users == 3
    assert status.forecast_error_db < -30 < -8 < status.hold_error_db < -4
    loop.run(6)
    loop.report(Channel(waves.G, waves(0).h_r[:, :1]), users=("new",), sampled_at=0.0)
    loop.run(0.1)
    [predictor] = mode._forecaster._users._predictors.values()
    assert list(predictor.users) == list(loop.decision().users) == ["new"]
    assert mode.status().prediction.forecast_error_db is None


def test_a_reload_keeps_the_history_or_turns_prediction_off(best):
    waves, loop = Waves(), ClosedLoop(config(slots=3), costs=QUICK)
    publish(loop, waves, steps=COUNT + 3)
    loop.at(END - 0.125, partial(loop.reload, config()))
    assert served(finished(loop), waves)[0].sum() > 0.9 * best.sum()
    loop.reload(config(predict=False))
    loop.run(0.03)
    assert loop.decision().schedule is None


def test_slots_reach_further_where_decisions_have_been_late():
    edges, until = slot_edges([1.0] * 8 + [2.0] * 2, 10)
    assert (np.diff(edges) > 0).all()
    assert np.diff(edges)[-2] > 2 * np.diff(edges)[0]
    assert 1.7 < edges[-2] <= 2
    assert until == pytest.approx(16 / 12)
    assert slot_edges([1.0], 1)[0].tolist() == [0, 1]


def test_a_late_report_is_known_for_one_and_an_overtaken_one_is_passed_over():
    clock = PublisherClock((Stamp(0, 50),))
    for n in range(1, 20):
        clock = clock.after(Stamp(n, 50 + n + 0.02 * (n % 2)))
    late = clock.after(Stamp(20, 71.5))
    assert sum(late.read(72)) == pytest.approx(22, abs=0.03)
    assert late.after(Stamp(18, 71.6)).read(72) == late.read(72)


@pytest.mark.parametrize(
    "keys", [{"predict": "yes"}, {"predict": 1}, {"slots": 0}, {"lead_ms": -1}]
)
def test_bad_settings_are_refused(keys):
    with pytest.raises(ValidationError, match=f"1 validation error.*\n{next(iter(keys))}"):
        ControlSettings(**keys)
