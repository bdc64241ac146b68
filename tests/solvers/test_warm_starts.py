"""Solving interval after interval: starts, jumps, budgets and fairness."""

import copy
import itertools
import pickle

import numpy as np
import pytest

from risd import Alphabet, Channel, Solution, solve
from risd.solvers import _search, _sum_rate, _wmmse
from risd.solvers._solve import precode
from risd_sim.channels._cell import Cell
from tests.support.solving import effective, nudged, rates, rayleigh, some_users

CELL, TWO_BITS = Cell(), Alphabet.uniform(2)
steering = pytest.mark.parametrize("solver", ["lo-risma", "sum-rate", "fair"])


def draw(seed):
    return CELL.draw(np.random.default_rng(seed))


def run(channel, solver, start=None, **options):
    return solve(channel, TWO_BITS, *CELL.radio, solver, start=start, **options)


def fair_rates(channel, intervals, start=None, **options):
    """Return each interval's rates, and the last solution."""
    history = []
    for _ in range(intervals):
        start = run(channel, "fair", start, **options)
        history.append(start.rates)
    return np.array(history), start


@pytest.mark.parametrize("solver", ["lo-risma", "sum-rate"])
def test_a_start_saves_work_and_switching_and_costs_no_rate(solver):
    moved = [nudged(draw(seed), 0.01) for seed in range(10)]
    before = [run(draw(seed), solver) for seed in range(10)]
    warm = [run(channel, solver, start) for channel, start in zip(moved, before, strict=True)]
    cold = [run(channel, solver) for channel in moved]
    assert all(found._warm for found in warm)
    assert sum(s.iterations for s in warm) < 0.5 * sum(s.iterations for s in cold)
    assert sum(s.sum_rate for s in warm) > 0.99 * sum(s.sum_rate for s in cold)
    assert np.mean([a.states != b.states for a, b in zip(warm, before, strict=True)]) < 0.1


@steering
def test_a_jump_restarts_the_search(solver):
    assert not run(draw(1), solver, run(draw(0), solver))._warm


def test_sum_rate_is_never_worse_than_the_start_it_is_given():
    for seed, budget in itertools.product(range(10), [0, None]):
        start = run(draw(seed), "lo-risma")
        assert run(draw(seed), "sum-rate", start, budget=budget).sum_rate >= start.sum_rate


@steering
def test_any_solution_may_be_a_start(solver):
    channel = rayleigh(0, 60, 3, 4)
    fresh = solve(channel, TWO_BITS, 1, 1, solver)
    starts = [
        solve(channel, Alphabet.continuous(), 1, 1, "sum-rate"),
        solve(channel, Alphabet.uniform(8), 1, 1, "fair"),
        solve(channel, TWO_BITS, 1, 1, "wmmse"),
        *(
            solve(other, TWO_BITS, 1, 1, "fair")
            for other in (
                rayleigh(0, 50, 3, 4),
                rayleigh(0, 60, 5, 4),
                rayleigh(0, 60, 3, 7),
                Channel.wideband([channel, channel]),
            )
        ),
        Solution(None, np.full(60, np.nan), fresh.W, fresh.rates),
        Solution(None, np.ones(60), fresh.W, fresh.rates),
    ]
    for start in starts:
        found = solve(channel, TWO_BITS, 1, 1, solver, start=start)
        assert found.rates == pytest.approx(rates(effective(channel, found.phi), found.W, 1))
        assert found.sum_rate > 0.9 * fresh.sum_rate
        assert precode(channel, fresh.phi, 1, 1, solver, start=start).sum_rate > 0


@pytest.mark.parametrize("solver", ["lo-risma", "sum-rate", "wmmse"])
def test_the_search_ends_within_its_budget_and_more_time_gives_more(solver, monkeypatch):
    # On this clock, the work between two readings takes one second.
    clock = itertools.count()
    monkeypatch.setattr(_search, "perf_counter", lambda: next(clock))
    channel, reached = draw(0), []
    for budget in (0, 10, 16, 30, 1000):
        began = next(clock)
        found = run(channel, solver, budget=budget)
        assert next(clock) - began <= max(budget + 4, 12)
        real = rates(effective(channel, found.phi), found.W, CELL.radio.noise)
        assert found.rates == pytest.approx(real)
        reached.append(found)
    assert reached[0].iterations < reached[-1].iterations
    assert reached[0].sum_rate < reached[-1].sum_rate == run(channel, solver).sum_rate


@pytest.mark.parametrize("solver", ["sum-rate", "fair", "wmmse"])
def test_a_precoder_for_many_users_keeps_to_its_budget(solver, monkeypatch):
    # On this clock, only the rounds of the kernels take time: one second each.
    rounds = []
    monkeypatch.setattr(_search, "perf_counter", lambda: sum(rounds))
    for module, name in ((_sum_rate, "schedule"), (_wmmse, "wmmse_rounds")):
        kernel = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, run=kernel: rounds.append(a[-1]) or run(*a))
    channel, reached = rayleigh(0, 9, 32, 100), []
    for budget in (4, 15, 30):
        rounds.clear()
        found = precode(channel, np.ones(9), 1, 1e-3, solver, budget=budget)
        assert budget / 2 <= sum(rounds) <= budget
        assert found.rates == pytest.approx(rates(effective(channel, found.phi), found.W, 1e-3))
        reached.append(found.sum_rate)
    assert reached[0] < reached[1] < reached[2]


@pytest.mark.parametrize("snr_bels", [-10, 8, 18, 26, 30, 34])
def test_no_solver_ends_below_the_one_that_it_starts_from(snr_bels):
    for seed, (M, K) in enumerate([(4, 4), (8, 3), (3, 6), (6, 6)] * 2):
        found = {
            name: solve(rayleigh(seed, 60, M, K), TWO_BITS, 1, 10.0**-snr_bels, name).sum_rate
            for name in ("mmse", "wmmse", "lo-risma", "sum-rate")
        }
        assert found["wmmse"] >= found["mmse"] * (1 - 1e-9)
        assert found["sum-rate"] >= found["lo-risma"]


def test_a_solution_that_the_first_release_pickled_is_a_start():
    channel = draw(0)
    _, start = fair_rates(channel, 3)
    released = {
        name: getattr(start, name) for name in ("states", "phi", "W", "rates", "iterations")
    }
    released |= {"_warm": True, "_trail": copy.copy(start.trail)}
    del released["_trail"].weights, released["_trail"].waits
    released["_trail"] = pickle.loads(pickle.dumps(released["_trail"]))
    loaded = Solution.__new__(Solution)
    loaded.__setstate__((None, released))
    assert loaded.expected_rates is start.rates
    assert np.array_equal(run(channel, "fair", loaded).W, run(channel, "fair", start).W)


@pytest.mark.parametrize("solver", ["lo-risma", "sum-rate"])
def test_a_loop_that_never_has_time_still_gets_there(solver):
    channel, found = draw(0), None
    for _ in range(40):
        found = run(channel, solver, found, budget=0)
    assert found.sum_rate > 0.95 * run(channel, solver).sum_rate


def test_fair_serves_everyone_in_the_reference_cell():
    means = np.array([fair_rates(draw(seed), 100)[0].mean(axis=0) for seed in range(8)])
    plain = np.mean([run(draw(seed), "lo-risma").sum_rate for seed in range(8)])
    assert means.min(axis=1).mean() > 5
    assert means.sum(axis=1).mean() > 1.9 * plain


@pytest.mark.parametrize("weights", [[1, 1, 1], [1, 2, 5]])
def test_fair_shares_one_antenna_in_proportion_to_the_weights(weights):
    # When users can only take turns, proportional fairness sets the time shares by weight alone.
    channel = Channel(np.zeros((1, 1)), np.zeros((1, 3)), [[1e-1, 1e-3, 1e-4]])
    history, _ = fair_rates(channel, 600, weights=weights)
    assert (history[200:] > 0).mean(axis=0) == pytest.approx(weights / np.sum(weights), abs=0.02)


@pytest.mark.parametrize(("M", "K"), [(1, 2), (1, 4), (2, 4)])
def test_fair_turns_the_surface_to_each_of_some_equal_users_soon(M, K):
    links = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 256, 4)))
    channel, found, history = Channel(links[0, :, :M], links[1, :, :K]), None, []
    for _ in range(300):
        found = solve(channel, TWO_BITS, 1, 400, "fair", start=found)
        history.append(found.rates)
    means = np.mean(history, axis=0)
    assert means == pytest.approx(means.mean(), rel=0.1)
    assert means.sum() > 0.93 * solve(channel, TWO_BITS, 1, 400, "sum-rate").sum_rate
    for rates_of_one in np.transpose(history):
        assert np.diff(np.flatnonzero([1, *rates_of_one, 1])).max() <= 10 * K / M


def test_fair_follows_users_by_id_when_their_order_changes():
    channel, ids = draw(0), np.array(list("abcdefghijkl"))
    _, start = fair_rates(channel, 30, users=ids)
    order = np.random.default_rng(0).permutation(12)
    shuffled = run(some_users(channel, order), "fair", start, users=ids[order])
    assert shuffled._warm
    assert shuffled.rates == pytest.approx(run(channel, "fair", start, users=ids).rates[order])


def test_users_join_and_leave_without_upsetting_the_others():
    channel = Channel(np.zeros((1, 1)), np.zeros((1, 4)), [[1e-1, 1e-3, 1e-4, 1e-2]])
    _, start = fair_rates(some_users(channel, [0, 1, 2]), 200, users=[0, 1, 2])
    history, _ = fair_rates(some_users(channel, [3, 2, 0]), 60, start, users=[3, 2, 0])
    assert (history > 0).mean(axis=0) == pytest.approx(1 / 3, abs=0.1)


def test_a_user_without_a_channel_takes_nothing_from_the_others():
    channel = Channel(np.zeros((1, 1)), np.zeros((1, 3)), [[1e-1, 0, 1e-4]])
    history, _ = fair_rates(channel, 700)
    assert (history[-100:] > 0).mean(axis=0) == pytest.approx([0.5, 0, 0.5], abs=0.02)


def test_precode_serves_whom_fair_chose_for_that_interval():
    channel = draw(0)
    _, planned = fair_rates(channel, 20)
    again = precode(channel, planned.phi, *CELL.radio, "fair", start=planned)
    assert again.rates == pytest.approx(planned.rates, abs=0.05)
    assert np.array_equal(again.trail.means, planned.trail.means)
