import tracemalloc

import numpy as np
import pytest

import risd
from risd import Channel, InputError
from risd.model import EffectiveForecast
from risd.prediction import Predictor, _tracks
from tests.support.fading import PERIOD, Waves, error_db, gaussian

LEAD = 0.007
TIMES = PERIOD * np.arange(60)
LATER = TIMES[-1] + LEAD
EVEN, WITH_A_GAP = np.arange(-12, 12), np.r_[-13:-1, 2:14]
TAPS = [Waves(seed=seed, elements=4, antennas=3, users=2) for seed in range(5)]


def fed(report, times=TIMES, **more):
    predictor = Predictor()
    for time in times:
        predictor.add(report(time), time, **more)
        predictor.learn()
    return predictor


def column(channel, users):
    return Channel(channel.G, channel.h_r[:, users], channel.h_d[:, users])


@pytest.mark.parametrize(
    ("doppler", "noise_db", "random_phase", "most_db"),
    [
        (11.7, -200, False, -55),
        (11.7, -200, True, -50),
        (11.7, -30, False, -21),
        (11.7, -30, True, -21),
        (25, -200, False, -35),
        (25, -200, True, -30),
        (0, -20, False, -27),
        (0, -20, True, -27),
    ],
)
def test_it_forecasts_and_filters(doppler, noise_db, random_phase, most_db):
    waves = Waves(doppler)
    predictor = fed(lambda t: waves.report(t, noise_db, random_phase))
    assert error_db(predictor.at(LATER), waves(LATER), random_phase) < most_db


def band(time, subcarriers):
    """Return a channel of five taps."""
    taps = np.exp(-2j * np.pi * subcarriers[:, None] * np.arange(5) / 40)
    h_r, h_d = (np.tensordot(taps, [getattr(w(time), x) for w in TAPS], 1) for x in ("h_r", "h_d"))
    return Channel.unchecked(np.array([TAPS[0].G] * len(taps)), h_r, None, h_d)


def shape_error_db(forecast, truth, subcarriers):
    """Return the worst user's error at the best phase, gain and delay, by a dense search."""
    f, x = (c.effective(np.ones(c.elements)) for c in (forecast, truth))
    ramps = np.exp(2j * np.pi * np.linspace(-0.15, 0.15, 3001)[:, None] * subcarriers)
    overlap = abs(ramps @ np.vecdot(f, x)).max(axis=0) ** 2
    return 10 * np.log10(1 - np.min(overlap / np.vecdot(f, f).sum(0) / np.vecdot(x, x).sum(0)).real)


@pytest.mark.parametrize("cascaded", [False, True])
@pytest.mark.parametrize(
    ("delays", "gains_db", "subcarriers"),
    [
        ([0.02], [0], WITH_A_GAP),
        ([0], [1.5], EVEN),
        ([0.005], [0.5], EVEN),
        ([0] * 19 + [0.05], [0] * 12 + [10], EVEN),
    ],
    ids=["delay", "gain", "both", "steps"],
)
def test_a_delay_and_a_gain_in_each_report_cost_little(delays, gains_db, subcarriers, cascaded):
    def errors(delays, gains_db):
        rng, predictor, found, levels = np.random.default_rng(0), Predictor(), [], []
        for step in range(110):
            true = band(time := step * PERIOD, subcarriers)
            draws = rng.normal(size=(2, 2)) if len(delays) == 1 else rng.choice([-1, 1], (2, 2))
            delay, gain_db = draws * [[x[step % len(x)]] for x in (delays, gains_db)]
            turns = rng.random(2) + subcarriers[:, None, None] * delay
            factor = np.exp(2j * np.pi * turns) * 10 ** (gain_db / 20)
            h_r, h_d = (factor * (h + 0.07 * gaussian(rng, *h.shape)) for h in (true.h_r, true.h_d))
            report = Channel.unchecked(true.G, h_r, None, h_d)
            if cascaded:
                report = Channel.unchecked(None, None, report.cascaded(), h_d)
            predictor.add(report, time)
            if step >= 80:
                forecast, true = predictor.at(time + LEAD), band(time + LEAD, subcarriers)
                found.append(shape_error_db(forecast, true, subcarriers))
                levels.append(np.linalg.norm(forecast.h_d) / np.linalg.norm(true.h_d))
        assert np.median(levels) == pytest.approx(1, abs=0.1)
        return np.mean(found)

    assert errors(delays, gains_db) < errors([0], [0]) + 1.5 < -19


@pytest.mark.parametrize("offset_hz", [50, -47, 440])
@pytest.mark.parametrize("doppler", [0, 11.7])
def test_a_steady_frequency_offset_costs_little(offset_hz, doppler):
    waves = Waves(doppler)

    def report(time):
        plain, turn = waves.report(time, -30), np.exp(2j * np.pi * offset_hz * time)
        return Channel(plain.G, turn * plain.h_r, turn * plain.h_d)

    forecast = fed(report).at(LATER)
    assert error_db(forecast, waves(LATER), any_phase=True) < (-21 if doppler else -32)
    assert forecast.reflected_error.max() < 0.01


def test_an_estimate_that_is_sent_again_counts_once_unless_it_never_changes():
    waves = Waves(3)
    fresh = fed(waves, 4 * TIMES[:15]).at(LATER)
    resent = fed(lambda t: waves(4 * TIMES[round(t / PERIOD) // 4])).at(LATER)
    assert error_db(resent, waves(LATER)) < -25
    assert resent.reflected_error == pytest.approx(fresh.reflected_error, rel=3)
    assert fed(lambda t: waves(0)).at(LATER).reflected_error.max() < 1e-4
    stops = fed(lambda t: waves(min(t, 0.05)), PERIOD * np.arange(90))
    assert stops.at(0.9).reflected_error.max() < 1e-4


@pytest.mark.parametrize(("doppler", "noise_db"), [(0, -20), (35, -30), (55, -200), (90, -30)])
def test_the_error_that_a_forecast_states_is_near_the_true_one(doppler, noise_db):
    waves = Waves(doppler, users=8, paths=100)
    forecast, true = fed(lambda t: waves.report(t, noise_db)).at(LATER), waves(LATER).h_r
    turn = np.exp(1j * np.angle(np.vecdot(forecast.h_r, true, axis=0)))
    ratio = forecast.reflected_error.mean() / np.mean(abs(turn * forecast.h_r - true) ** 2)
    assert 0.7 < ratio < 2.2


def test_it_comes_near_the_wiener_filter_that_knows_the_spectrum():
    from scipy.special import j0

    waves, noise = Waves(elements=64, paths=400), 0.01
    predictor = fed(lambda t: waves.report(t, -20))
    past = TIMES[-32:]
    r = j0(2 * np.pi * 11.7 * (LATER - past))
    R = j0(2 * np.pi * 11.7 * (past[:, None] - past)) + noise * np.eye(32)
    least = 1 - r @ np.linalg.solve(R, r)
    forecast = predictor.at(LATER)
    assert np.mean(abs(forecast.h_r - waves(LATER).h_r) ** 2) == pytest.approx(least, rel=0.25)
    assert forecast.reflected_error == pytest.approx(least, rel=0.25)


def test_elements_that_a_user_does_not_see_add_no_noise():
    waves = Waves(elements=64)
    waves.gains[0][16:] = 0
    forecast = fed(lambda t: waves.report(t, -20)).at(LATER)
    assert np.mean(abs(forecast.h_r[16:]) ** 2) < 0.001


@pytest.mark.parametrize("spacing", ["lost", "jittered", "slower", "faster", "epoch"])
def test_reports_need_not_be_evenly_spaced(spacing):
    rng, waves, origin = np.random.default_rng(1), Waves(6), 1.8e9 * (spacing == "epoch")
    times = {
        "lost": np.append(TIMES[:-2][rng.random(58) > 0.3], TIMES[-2:]),
        "jittered": TIMES + rng.uniform(-0.004, 0.004, 60),
        "slower": np.append(TIMES / 10, 0.059 + 3 * TIMES[1:]),
        "faster": np.append(4 * TIMES, 2.36 + TIMES[1:]),
        "epoch": TIMES,
    }[spacing]
    predictor = fed(lambda t: waves(t - origin), times + origin)
    assert error_db(predictor.at(origin + times[-1] + LEAD), waves(times[-1] + LEAD)) < -40


@pytest.mark.parametrize("form", ["cascaded", "wideband", "both"])
def test_every_form_of_channel(form):
    bands = [Waves(seed=seed, elements=8) for seed in range(3)]

    def channel(time):
        each = [waves(time) for waves in bands]
        if form != "wideband":
            each = [Channel.from_cascade(c.cascaded(), c.h_d) for c in each]
        return each[0] if form == "cascaded" else Channel.wideband(each)

    predictor, phi = fed(channel), np.exp(1j * np.arange(8))
    forecast = predictor.at(LATER)
    assert repr(forecast) == repr(channel(0))
    assert error_db(forecast, channel(LATER)) < -45
    times = LATER + np.array([0, 0.002])
    under = predictor.under_pattern(times, phi)
    for fast, plain in zip(
        under,
        EffectiveForecast.of([*map(predictor.at, times)], times, phi),
        strict=True,
    ):
        assert fast is plain is None or np.allclose(fast, plain, rtol=1e-9, atol=0)


def test_a_feed_that_moves_is_forecast_and_one_that_steps_is_taken_at_once():
    waves, feed = Waves(), Waves(seed=1, users=4)

    def channel(time):
        return Channel(feed(time).h_r, waves(time).h_r, waves(time).h_d)

    assert error_db(fed(channel).at(LATER), channel(LATER)) < -45
    predictor = fed(waves, TIMES[:-1])
    predictor.add(channel(TIMES[-1]), TIMES[-1])
    assert np.array_equal(predictor.at(LATER).G, channel(TIMES[-1]).G)


@pytest.mark.parametrize("count", [1, 2, 40])
def test_unrelated_reports_are_held_and_promise_little(count):
    draws = [Waves(seed=seed)(0) for seed in range(count)]
    draws = [Channel(draws[0].G, draw.h_r, draw.h_d) for draw in draws]
    forecast = fed(lambda t: draws[round(t / PERIOD)], TIMES[:count]).at(TIMES[count] - 0.003)
    assert error_db(forecast, draws[-1]) < -200
    best = risd.solve(forecast, risd.Alphabet.uniform(), 1, 1e-6, "sum-rate")
    assert best.expected_rates.sum() < 0.5 * best.sum_rate


def test_unrelated_reports_of_any_level_are_never_taken_for_one_with_a_gain():
    rng, predictor, G = np.random.default_rng(0), Predictor(), Waves().G
    for time in TIMES:
        levels = 10 ** rng.normal(size=(2, 12))
        draw = Channel(G, levels[0] * gaussian(rng, 32, 12), levels[1] * gaussian(rng, 4, 12))
        predictor.add(draw, time)
        forecast = predictor.at(time + LEAD)
        assert np.array_equal(forecast.h_r, draw.h_r)
        assert np.array_equal(forecast.h_d, draw.h_d)


def test_draws_about_a_fixed_mean_are_held_and_solved_for_as_they_are():
    mean, rng = Waves()(0), np.random.default_rng(0)
    predictor = Predictor()
    for time in TIMES[:30]:
        draw = Channel(*(x + 0.6 * gaussian(rng, *x.shape) for x in (mean.G, mean.h_r, mean.h_d)))
        predictor.add(draw, time)
        forecast = predictor.at(time + LEAD)
        assert error_db(forecast, draw) < -200
    plain, held = (
        risd.solve(c, risd.Alphabet.uniform(), 1, 1e-6, "sum-rate") for c in (draw, forecast)
    )
    assert np.array_equal(plain.W, held.W)


def test_a_link_that_jumps_is_followed_at_once_and_learned_again():
    before, after = Waves(), Waves(seed=1)
    after.G, after.gains[0] = before.G, 0.01 * after.gains[0]
    predictor = fed(before, TIMES[:40])
    predictor.add(after(TIMES[40]), TIMES[40])
    assert error_db(predictor.at(TIMES[40]), after(TIMES[40])) < -200
    for time in TIMES[41:]:
        predictor.add(after(time), time)
    assert error_db(predictor.at(LATER), after(LATER)) < -40


def test_repeated_and_overtaken_reports_change_nothing():
    waves = Waves()
    order = [*TIMES[:30], TIMES[29], *TIMES[31:33], TIMES[30], *TIMES[33:], TIMES[-1], TIMES[-1]]
    assert error_db(fed(waves, order).at(LATER), fed(waves, np.delete(TIMES, 30)).at(LATER)) < -200


@pytest.mark.parametrize("time", [0.0, 0.58, 0.59, 50.0, 1e300, -1e300])
def test_a_clock_that_restarts_sticks_or_leaps_costs_only_its_own_users(time):
    waves, other = Waves(), column(Waves(seed=1)(0), [0])
    predictor = fed(waves, users="abc")
    untouched = predictor.at(LATER, "ab")
    predictor.add(Channel(waves.G, other.h_r, other.h_d), time, "c")
    assert np.allclose(predictor.at(time).h_r, other.h_r)
    assert np.array_equal(predictor.at(LATER, "ab").h_r, untouched.h_r)


@pytest.mark.parametrize("size", [0, 1e-300, 1e-30, 1, 1e30, 1e300])
def test_one_users_nonsense_never_enters_anothers_forecast(size):
    waves, rng = Waves(), np.random.default_rng(0)

    def spoiled(time):
        channel = waves(time)
        if rng.random() < 0.3:
            channel.h_r[:, 1], channel.h_d[:, 1] = size * gaussian(rng, 32), size * gaussian(rng, 4)
        return channel

    predictor = fed(spoiled, users="abc")
    alone = fed(lambda t: column(waves(t), [2, 0]), users="ca").at(LATER)
    among, whole = predictor.at(LATER, "ca"), predictor.at(LATER)
    for name in "h_r", "h_d", "reflected_error", "direct_error":
        assert np.array_equal(getattr(among, name), getattr(alone, name))
        assert np.isfinite(getattr(whole, name)).all()


def test_users_report_apart_on_clocks_of_their_own():
    waves, predictor, offsets = Waves(), Predictor(), np.array([0, 1e6, -40])
    for step, time in enumerate(TIMES):
        for k in range(3) if step % 2 else range(2):
            predictor.add(column(waves(time), [k]), time + offsets[k], [k])
    assert error_db(predictor.at(LATER + offsets, [0, 1, 2]), waves(LATER)) < -30


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_the_unit_of_the_channel_does_not_matter(scale):
    waves = Waves()
    forecast = fed(lambda t: Channel(waves.G, scale * waves(t).h_r)).at(LATER)
    assert np.allclose(forecast.h_r / scale, waves(LATER).h_r, atol=0.01)
    assert not forecast.h_d.any()
    assert not forecast.direct_error.any()


def test_a_time_far_ahead_gives_a_channel_and_admits_its_error():
    forecast = fed(Waves(paths=400)).at(1e9)
    assert np.mean(abs(forecast.h_r) ** 2) > 0.02
    assert forecast.reflected_error.min() > 0.5


def test_memory_is_flat_while_users_come_and_go_and_one_who_stays_loses_nothing():
    waves, predictor, sizes = Waves(), Predictor(timeout=0.2), []
    tracemalloc.start()
    for step in range(300):
        predictor.add(waves(step * PERIOD), step * PERIOD, ["stays", step, -1 - step // 7])
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] < 1.02 * sizes[120]
    assert 0 not in predictor.users
    assert error_db(predictor.at(3.0, ["stays"]), column(waves(3.0), [0])) < -45


@pytest.mark.parametrize(("most_bytes", "most_db"), [(12_000, -30), (1000, 0)])
def test_large_channels_get_shorter_tracks(monkeypatch, most_bytes, most_db):
    monkeypatch.setattr(_tracks, "MAX_BYTES", most_bytes + 6 * _tracks.TRACK.itemsize)
    waves, predictor = Waves(), Predictor()
    for step, time in enumerate(TIMES):
        predictor.add(column(waves(time), [0] if step < 20 else [0, 1, 2]), time)
    assert sum(links.history.nbytes for links in predictor._tracks._links) <= most_bytes
    assert error_db(predictor.at(LATER), waves(LATER)) < most_db


def test_tracks_grow_back_when_a_crowd_has_left(monkeypatch):
    monkeypatch.setattr(_tracks, "MAX_BYTES", 1 << 20)
    waves, predictor = Waves(), Predictor()
    predictor.add(Waves(users=40)(0), -1, range(3, 43))
    predictor.forget(range(3, 42))
    for time in TIMES:
        predictor.add(waves(time), time)
    assert error_db(predictor.at(LATER), waves(LATER)) < -50
    assert np.allclose(predictor.at(0, [42]).h_r, Waves(users=40)(0).h_r[:, 39:])


def test_accuracy_compares_the_forecast_with_the_last_report():
    waves = Waves(paths=400)
    assert fed(waves, TIMES[:1]).accuracy() is None
    accuracy = fed(lambda t: waves.report(t, -30)).accuracy()
    # 2 (1 − J₀(2π · 11.7 Hz · 10 ms))
    assert accuracy.hold == pytest.approx(0.261, rel=0.2)
    assert 0.001 < accuracy.forecast < 0.015


def test_bad_arguments_are_refused_and_change_nothing():
    waves = Waves()
    with pytest.raises(InputError, match="add a report first"):
        Predictor().at(0)
    with pytest.raises(InputError, match="timeout"):
        Predictor(timeout=0)
    predictor = fed(waves)
    before, other = predictor.at(LATER), Waves(elements=5)(0)
    for time in np.nan, np.inf, "1", None, 1j, 10**400:
        with pytest.raises(InputError, match="finite number of seconds"):
            predictor.add(other, time)
        with pytest.raises(InputError, match="finite number of seconds"):
            predictor.at(time)
    for users in [1, 1, 2], [1, 2], 3, [[1], [2], [3]]:
        with pytest.raises(InputError, match="3 distinct ids"):
            predictor.add(other, 1, users)
    with pytest.raises(InputError, match=r"risd\.Channel"):
        predictor.add(other.h_r, 1)
    with pytest.raises(InputError, match="no recent report of user 'x'"):
        predictor.at(LATER, ["x"])
    assert np.array_equal(predictor.at(LATER).h_r, before.h_r)
