"""How good the answers are: against brute force, closed forms and the baselines."""

import itertools

import numpy as np
import pytest

from risd import Alphabet, Aperture, Channel, solve
from risd.solvers._solve import precode
from risd_sim.channels._cell import Cell
from tests.support.solving import effective, gaussian, rayleigh, water_filling

TWO_BITS, ANY_PHASE = Alphabet.uniform(2), Alphabet.continuous()


def mean_rate(cell, alphabet, solver, draws):
    channels = (cell.draw(np.random.default_rng(seed)) for seed in range(draws))
    return np.mean([solve(c, alphabet, *cell.radio, solver).sum_rate for c in channels])


@pytest.mark.parametrize(("radius", "gain"), [(100.0, 1.15), (150.0, 1.4)])
def test_lo_risma_has_the_papers_gain_over_mmse(radius, gain):
    cell = Cell(radius_m=radius)
    mmse = mean_rate(cell, TWO_BITS, "mmse", 200)
    assert mean_rate(cell, TWO_BITS, "lo-risma", 200) > gain * mmse
    assert mean_rate(cell, Alphabet.uniform(1), "lo-risma", 200) > mmse


def test_sum_rate_leaves_wmmse_far_behind():
    ours, rival = (mean_rate(Cell(), TWO_BITS, name, 40) for name in ("sum-rate", "wmmse"))
    assert ours > 1.7 * rival


@pytest.mark.parametrize("solver", ["lo-risma", "sum-rate"])
@pytest.mark.parametrize(
    "values",
    [
        (1, -1),
        TWO_BITS.values,
        (0, 1),
        (1, 0.5, -1, 1),
        (0.7j,),
        tuple(gaussian(np.random.default_rng(0), 6)),
    ],
)
def test_one_user_and_one_antenna_get_the_exact_optimum(solver, values):
    other = (0.9, -0.2 + 0.5j, -0.6j)
    surfaces = [(Alphabet.measured(values), 4), (Alphabet.measured(other), 3)]
    patterns = np.array(list(itertools.product(*[values] * 4, other, other, other[1:2])))
    for seed in range(30):
        channel = rayleigh(seed, 7, 1, 1, direct=seed % 2)
        if seed % 3 == 0:
            # Real whole numbers make many changes of state coincide.
            channel = Channel(
                *(np.round(2 * x.real) for x in (channel.G, channel.h_r, channel.h_d))
            )
        totals = patterns @ (channel.h_r.conj() * channel.G) + channel.h_d.conj()
        found = solve(channel, Aperture(surfaces, stuck={6: 1}), 1, 1, solver)
        assert found.sum_rate == pytest.approx(np.log2(1 + np.abs(totals).max() ** 2))


@pytest.mark.parametrize("solver", ["lo-risma", "sum-rate"])
@pytest.mark.parametrize("M", [1, 4])
def test_continuous_phases_add_up_along_a_line_of_sight(solver, M):
    rng = np.random.default_rng(0)
    arrival, departure, h_r = gaussian(rng, 200, 1), gaussian(rng, 1, M), gaussian(rng, 200, 1)
    channel = Channel(arrival * departure, h_r, 20j * departure.conj().T)
    best = (np.abs(arrival * h_r).sum() + 20) * np.linalg.norm(departure)
    found = solve(channel, ANY_PHASE, 1, 1, solver)
    assert np.linalg.norm(effective(channel, found.phi)) == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("noise", [8, 0.08])
def test_sum_rate_comes_close_to_exhaustive_search(noise):
    alphabet, shares = Alphabet.uniform(1, off=False), []
    for seed in range(12):
        channel = rayleigh(seed, 7, 2, 2)
        patterns = itertools.product(alphabet.values, repeat=7)
        best = max(precode(channel, phi, 1, noise, "wmmse").sum_rate for phi in patterns)
        shares.append(solve(channel, alphabet, 1, noise, "sum-rate").sum_rate / best)
    assert np.mean(shares) > 0.98


@pytest.mark.parametrize("solver", ["sum-rate", "wmmse"])
@pytest.mark.parametrize("tx_power", [0.01, 1, 30])
def test_orthogonal_users_get_water_filling(solver, tx_power):
    gains, weights = np.array([4, 1, 0.25, 2]), np.array([1, 3, 2, 0.2])
    basis = np.linalg.qr(gaussian(np.random.default_rng(0), 5, 4))[0]
    channel = Channel(np.zeros((1, 5)), np.zeros((1, 4)), basis * np.sqrt(gains))
    found = solve(channel, TWO_BITS, tx_power, 1, solver, weights)
    assert weights @ found.rates == pytest.approx(water_filling(gains, weights, tx_power), rel=1e-3)


@pytest.mark.parametrize("noise", [10, 0.3, 1e-3])
def test_the_precoder_of_sum_rate_keeps_up_with_wmmse(noise):
    weights = np.linspace(0.5, 1, 7)
    channels = [rayleigh(seed, 1, 4, 7) for seed in range(20)]
    ours, rival = (
        sum(weights @ precode(c, [0], 1, noise, solver, weights).rates for c in channels)
        for solver in ("sum-rate", "wmmse")
    )
    assert ours > 0.995 * rival


def test_weights_steer_the_surface_as_well_as_the_power():
    channel = rayleigh(0, 100, 1, 2, direct=False)
    for k in range(2):
        alone = solve(Channel(channel.G, channel.h_r[:, [k]]), ANY_PHASE, 1, 1, "sum-rate")
        found = solve(channel, ANY_PHASE, 1, 1, "sum-rate", 1e-9 * np.eye(2)[k])
        assert found.rates == pytest.approx(alone.sum_rate * np.eye(2)[k], rel=1e-3)


def test_a_baseline_switches_the_surface_off_if_it_can():
    channel = rayleigh(0, 4, 2, 2)
    assert solve(channel, TWO_BITS, 1, 1, "wmmse").states.tolist() == [4] * 4
    assert solve(channel, Alphabet.uniform(2, off=False), 1, 1, "mmse").states is None
