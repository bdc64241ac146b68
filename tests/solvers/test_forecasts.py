"""Expected rates against simulation, for one moment and for a schedule."""

import pickle

import numpy as np
import pytest

from risd import Alphabet, Channel, InputError, solve
from risd.model import EffectiveForecast, Forecast
from risd.solvers import precode, precode_schedule
from risd_sim.channels import Cell, MovingCell
from tests.support.solving import cascade, effective, gaussian, rates, rayleigh

ALL = ["lo-risma", "sum-rate", "fair", "mrt", "zf", "mmse", "wmmse"]
TWO_BITS = Alphabet.uniform(2)
CELL = Cell()


def mean_rates(forecast, phi, W, noise, draws=1500):
    """Draw channels about a narrowband forecast."""
    rng = np.random.default_rng(0)
    N, M, K = forecast.elements, forecast.antennas, forecast.users
    spread = np.broadcast_to(np.sqrt(forecast.reflected_error), (N, K)).T * phi
    if forecast.G is None:
        reflected = np.linalg.norm(spread, axis=1)[:, None] * gaussian(rng, draws, K, M)
    else:
        reflected = (spread * gaussian(rng, draws, K, N)) @ forecast.G
    direct = np.sqrt(forecast.direct_error)[:, None] * gaussian(rng, draws, K, M)
    heard = np.abs((forecast.effective(phi) + reflected + direct) @ W) ** 2
    own = heard.diagonal(axis1=1, axis2=2)
    return np.log2(1 + own / (heard.sum(axis=2) - own + noise)).mean(axis=0)


@pytest.mark.parametrize("solver", ["lo-risma", "sum-rate", "zf"])
@pytest.mark.parametrize("cascaded", [False, True])
@pytest.mark.parametrize("by_element", [False, True])
def test_expected_rates_are_what_the_true_channels_give(solver, cascaded, by_element):
    channel = rayleigh(0, 60, 8, 6)
    channel.G[:30] *= 5
    if cascaded:
        channel = Channel.from_cascade(cascade(channel), channel.h_d)
    reflected = np.geomspace(1e-3, 1e-2, 6)
    if by_element:
        reflected = reflected * (np.arange(60) >= 30)[:, None]
    forecast = Forecast(channel, reflected, np.geomspace(3e-3, 1e-3, 6))
    found = solve(forecast, TWO_BITS, 3, 1e-6, solver)
    true = mean_rates(forecast, found.phi, found.W, 1e-6)
    # The log of the mean interference errs on the safe side.
    assert found.expected_rates == pytest.approx(true - 0.2, abs=0.25)
    assert found.sum_rate > 1.5 * true.sum()


@pytest.mark.parametrize("solver", ["sum-rate", "wmmse"])
def test_a_strong_user_with_a_poor_forecast_gives_way(solver):
    gains = []
    for seed in range(5):
        h_d = gaussian(np.random.default_rng(seed), 3, 6) * [3, 3, 3, 1, 1, 1]
        channel = Channel(np.zeros((1, 3)), np.zeros((1, 6)), h_d)
        forecast = Forecast(channel, np.zeros(6), [9, 9, 9, 1e-4, 1e-4, 1e-4])
        aware, blind = (solve(c, TWO_BITS, 1, 1e-4, solver) for c in (forecast, channel))
        assert aware.rates == pytest.approx(rates(h_d.conj().T, aware.W, 1e-4))
        gains.append([mean_rates(forecast, s.phi, s.W, 1e-4).sum() for s in (aware, blind)])
    assert np.divide(*np.sum(gains, axis=0)) > 1.5


def test_a_lone_user_loses_nothing_to_an_error():
    forecast = Forecast(rayleigh(0, 60, 4, 1), [0.1], [0.1])
    found = solve(forecast, TWO_BITS, 1, 1e-3)
    true = mean_rates(forecast, found.phi, found.W, 1e-3)
    assert found.expected_rates == pytest.approx(true, rel=0.01)


@pytest.mark.parametrize("solver", ALL)
def test_a_band_expects_the_mean_of_its_subcarriers(solver):
    carriers, errors = [rayleigh(seed, 20, 3, 3) for seed in range(3)], np.full((2, 3), 0.01)
    band = precode(Forecast(Channel.wideband(carriers), *errors), np.ones(20), 2, 0.1, solver)
    each = []
    for channel, W in zip(carriers, band.W, strict=True):
        leaks = 0.01 * ((np.abs(channel.G @ W) ** 2).sum(axis=0) + (np.abs(W) ** 2).sum(axis=0))
        each.append(rates(effective(channel, band.phi), W, 0.1 + leaks.sum() - leaks))
    assert band.expected_rates == pytest.approx(np.mean(each, axis=0))


@pytest.mark.parametrize("solver", [*ALL, "lo-risma-sdr"])
def test_without_an_error_the_expected_rates_are_the_rates(solver):
    channel = rayleigh(0, 4, 2, 2)
    plain = precode(channel, np.ones(4), 1, 1, solver)
    exact = precode(Forecast(channel, [0, 0], [0, 0]), np.ones(4), 1, 1, solver)
    assert np.array_equal(plain.expected_rates, plain.rates)
    assert exact.expected_rates == pytest.approx(plain.rates)


def test_forecasts_and_their_solutions_can_be_pickled():
    forecast = pickle.loads(pickle.dumps(Forecast(rayleigh(0, 9, 2, 2), [1, 2], [3, 4])))
    found = solve(forecast, TWO_BITS, 1, 1)
    assert (pickle.loads(pickle.dumps(found)).expected_rates < found.rates).all()


@pytest.mark.parametrize("error", [[1], [1, -1], [1, np.nan], [1, 1j], [[1, 1], [1]], "ab"])
def test_a_bad_variance_is_refused(error):
    with pytest.raises(InputError, match="reflected_error must be finite variances"):
        Forecast(rayleigh(0, 9, 2, 2), error, [0, 0])


def walked(seed, solver, times, users=12, **options):
    walk = MovingCell(Cell(users=users), 1.0, seed=seed)
    start = solve(walk.at(0.005), TWO_BITS, *CELL.radio, solver)
    forecast = EffectiveForecast.of([walk.at(t) for t in times], times, start.phi)
    return (
        walk,
        start,
        precode_schedule(forecast, *CELL.radio, solver, start=start, **options),
    )


@pytest.mark.parametrize("solver", ["lo-risma", "sum-rate", "wmmse", "zf"])
def test_a_schedule_promises_what_a_walk_gives(solver):
    walk, start, plan = walked(0, solver, np.arange(13) * 1e-3, until=0.0095)
    moments = (np.arange(120) + 0.5) * 1e-4
    E = [walk.at(t).effective(start.phi) for t in moments]
    noise = CELL.radio.noise
    slotted = np.array([rates(e, plan.precoder(t), noise) for t, e in zip(moments, E, strict=True)])
    assert plan.rates == pytest.approx(slotted.reshape(12, 10, -1).mean(axis=1), abs=0.2)
    held = np.mean([rates(e, plan.interval_W, noise) for e in E[:95]], axis=0)
    assert plan.interval_rates == pytest.approx(held, abs=0.1)
    powers = np.linalg.norm([*plan.W, plan.interval_W], axis=(1, 2)) ** 2
    assert powers == pytest.approx(CELL.radio.tx_power)
    assert powers.max() <= CELL.radio.tx_power


@pytest.mark.parametrize("solver", ["lo-risma", "sum-rate"])
def test_spare_antennas_widen_the_nulls_for_a_slot_and_for_the_interval(solver):
    walk, start, plan = walked(4, solver, np.arange(11) * 1e-3, users=3)
    moments = (np.arange(80) + 0.5) / 8000
    E = [walk.at(t).effective(start.phi) for t in moments]
    middles = [precode(walk.at(t + 5e-4), start.phi, *CELL.radio, solver).W for t in plan.at]

    def mean(precoders):
        return sum(rates(e, W, CELL.radio.noise) for e, W in zip(E, precoders, strict=True)) / 80

    slotted, held = mean(plan.W.repeat(8, axis=0)), mean([plan.interval_W] * 80)
    plain = mean(np.repeat(middles, 8, axis=0))
    assert slotted.sum() > plain.sum()
    assert slotted.min() > 1.1 * plain.min()
    assert held.sum() > 1.2 * mean([start.W] * 80).sum()
    assert plan.rates.sum() / 10 == pytest.approx(slotted.sum(), rel=0.05)
    assert plan.interval_rates == pytest.approx(held, rel=0.05)


@pytest.mark.parametrize("solver", ALL)
@pytest.mark.parametrize("form", ["factored", "cascaded", "wideband"])
def test_the_slots_of_a_still_forecast_are_those_of_precode(solver, form):
    channel = rayleigh(0, 30, 3, 4)
    if form == "cascaded":
        channel = Channel.from_cascade(cascade(channel), channel.h_d)
    elif form == "wideband":
        channel = Channel.wideband([channel, rayleigh(1, 30, 3, 4)])
    forecast, start = Forecast(channel, np.full(4, 0.01), np.full(4, 0.1)), None
    for _ in range(5):
        start = solve(forecast, TWO_BITS, 2, 1, solver, start=start)
    kept = pickle.dumps(start)
    one = precode(forecast, start.phi, 2, 1, solver, start=start)
    forecast = EffectiveForecast.of([forecast] * 4, [0, 1, 2, 5], start.phi)
    plan = precode_schedule(forecast, 2, 1, solver, start=start)
    assert plan.at.tolist() == [0, 1, 2]
    assert plan.W.shape == (3, *one.W.shape) == (3, *plan.interval_W.shape)
    assert plan.rates == pytest.approx(np.array([one.expected_rates] * 3), abs=1e-6)
    assert pickle.dumps(start) == kept


def test_fair_averages_the_rates_that_are_expected():
    forecast = Forecast(rayleigh(0, 9, 2, 3), [0.3, 0, 0], [0.3, 0, 0])
    first = solve(forecast, TWO_BITS, 1, 1e-4, "fair", [5, 1, 1])
    means = solve(forecast, TWO_BITS, 1, 1e-4, "fair", start=first).trail.means
    assert first.expected_rates[0] < first.rates[0] / 2
    assert means == pytest.approx((first.expected_rates + first.expected_rates.mean()) / 2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"times": np.array([0.0, 0.0])}, "rising times"),
        ({"times": np.array([0, np.inf])}, "NaN or infinity"),
        ({"E": np.ones((3, 2, 2))}, "one E for each"),
        ({"E": np.full((2, 2, 2), np.nan)}, "NaN or infinity"),
        ({"direct_error": np.full((2, 2), np.nan)}, "NaN or infinity"),
        ({"direct_error": np.ones((2, 3))}, "do not agree"),
        ({"phi": np.ones(5)}, "do not agree"),
    ],
)
def test_a_bad_forecast_names_the_cause(change, cause):
    forecast = EffectiveForecast.of([rayleigh(0, 4, 2, 2)] * 2, [0, 1], np.ones(4))
    with pytest.raises(InputError, match=cause):
        precode_schedule(forecast._replace(**change), 1, 1)
