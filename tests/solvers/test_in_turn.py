"""The solver for users who are served one at a time, against brute force and its formula."""

import itertools

import numpy as np
import pytest

from risd import Alphabet, Aperture, Channel, precode, solve
from risd.model import EffectiveForecast, Forecast
from risd.solvers import achieved_rates, precode_schedule
from risd_sim.channels import Cell, MovingCell
from tests.support.solving import cascade, effective, nudged, rayleigh

TWO_BITS = Alphabet.uniform(2)
SMALL = [
    (10, Alphabet.uniform(1, off=False)),
    (5, TWO_BITS),
    (7, Alphabet.measured([0.55j, -0.8, 0.1])),
]


def shares(E, snr):
    """Return each user's rate for E (…, K, M)."""
    return np.log2(1 + snr * (abs(E) ** 2).sum(axis=-1)) / E.shape[-2]


@pytest.mark.parametrize(("N", "alphabet"), SMALL)
@pytest.mark.parametrize(("S", "M", "K"), [(1, 1, 1), (1, 1, 2), (1, 2, 3), (1, 4, 1), (3, 2, 5)])
@pytest.mark.parametrize("snr", [0.003, 10])
def test_a_small_surface_gets_the_best_of_all_patterns(N, alphabet, S, M, K, snr):
    patterns, reached = np.array(list(itertools.product(alphabet.values, repeat=N))), []
    for seed in range(100, 105):
        carriers = [rayleigh(10 * seed + s, N, M, K, direct=seed % 2) for s in range(S)]
        weights = np.random.default_rng(seed).uniform(0.2, 3, K)
        E = [np.einsum("pn,knm->pkm", patterns, cascade(c)) + c.h_d.conj().T for c in carriers]
        best = (shares(np.array(E), snr).mean(axis=0) @ weights).max()
        channel = Channel.wideband(carriers) if S > 1 else carriers[0]
        reached.append(
            solve(channel, alphabet, 2, 2 / snr, "in-turn", weights).rates @ weights / best
        )
    assert np.median(reached) == pytest.approx(1)
    assert 0.99 < min(reached) <= max(reached) < 1 + 1e-9


@pytest.mark.parametrize("alphabet", [TWO_BITS, Alphabet.continuous()])
def test_each_beam_has_the_full_power_and_rates_are_shares_of_the_time(alphabet):
    carriers = [nudged(rayleigh(0, 80, 3, 4), 0.5, seed) for seed in range(3)]
    for channel in carriers:
        channel.h_r[:, 3] = channel.h_d[:, 3] = 0
    band = Channel.wideband(carriers)
    found = solve(band, alphabet, 2, 50, "in-turn")
    E = np.array([effective(channel, found.phi) for channel in carriers])
    assert (abs(found.W) ** 2).sum(axis=1) == pytest.approx(np.tile([2, 2, 2, 0], (3, 1)))
    assert found.rates == pytest.approx(shares(E, 2 / 50).mean(axis=0))
    assert found.rates == pytest.approx(achieved_rates("in-turn", E, found.W, 50))
    cascades = Channel.wideband([Channel.from_cascade(cascade(c), c.h_d) for c in carriers])
    assert solve(cascades, alphabet, 2, 50, "in-turn").rates == pytest.approx(found.rates)


@pytest.mark.parametrize("count", [5, 40])
def test_faults_stay_and_the_units_do_not_matter(count):
    aperture = Aperture([(SMALL[0][1], count), (SMALL[2][1], count)], stuck={1: 1}, dead=[2])
    channel = rayleigh(0, 2 * count, 2, 3)
    found = solve(channel, aperture, 1, 1, "in-turn")
    assert found.states[[1, 2]].tolist() == [1, 0]
    assert np.array_equal(found.phi, aperture.phi(found.states))
    assert found.rates == pytest.approx(shares(effective(channel, found.phi), 1))
    faint = Channel(1e-60 * channel.G, channel.h_r, 1e-60 * channel.h_d)
    assert np.array_equal(solve(faint, aperture, 1, 1e-120, "in-turn").states, found.states)


def test_it_beats_the_patterns_of_the_other_solvers_at_its_own_objective():
    for seed in range(5):
        channel = rayleigh(seed, 100, 2, 4)
        ours = solve(channel, TWO_BITS, 1, 100, "in-turn").sum_rate
        for other in ("lo-risma", "sum-rate"):
            phi = solve(channel, TWO_BITS, 1, 100, other).phi
            assert ours > 1.02 * precode(channel, phi, 1, 100, "in-turn").sum_rate


def test_a_start_saves_work_and_a_loop_with_no_time_still_gets_there():
    channel, late = rayleigh(0, 200, 2, 3), None
    before = solve(nudged(channel, 0.03), TWO_BITS, 1, 100, "in-turn")
    cold, warm = (solve(channel, TWO_BITS, 1, 100, "in-turn", start=s) for s in (None, before))
    assert warm.iterations < cold.iterations / 5
    assert np.mean(warm.states != before.states) < 0.1
    for _ in range(10):
        late = solve(channel, TWO_BITS, 1, 100, "in-turn", start=late, budget=0)
    assert min(warm.sum_rate, late.sum_rate) > 0.97 * cold.sum_rate


def test_a_schedule_promises_what_a_walk_gives():
    cell, times = Cell(), np.arange(13) * 1e-3
    walk = MovingCell(cell, 3.0, seed=0)
    forecast = Forecast(walk.at(0.005), np.full(12, 1e-9), np.full(12, 1e-12))
    start = solve(forecast, TWO_BITS, *cell.radio, "in-turn")
    assert np.array_equal(start.expected_rates, start.rates)
    periods = EffectiveForecast.of([walk.at(t) for t in times], times, start.phi)
    plan = precode_schedule(periods, *cell.radio, "in-turn", start=start, until=0.0095)

    def rates(t, W):
        return achieved_rates("in-turn", walk.at(t).effective(start.phi), W, cell.radio.noise)

    moments = (np.arange(120) + 0.5) * 1e-4
    slotted = np.array([rates(t, plan.precoder(t)) for t in moments])
    assert plan.rates == pytest.approx(slotted.reshape(12, 10, -1).mean(axis=1), rel=0.002)
    whole = np.mean([rates(t, plan.interval_W) for t in moments[:95]], axis=0)
    assert plan.interval_rates == pytest.approx(whole, rel=0.002)
