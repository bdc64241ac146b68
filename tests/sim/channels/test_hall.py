"""The hall and the gNB, against geometry and the statistics that their settings name."""

import itertools

import numpy as np
import pytest

from risd.common import InputError
from risd_sim.channels import Gnb, GnbSettings, Hall, HallSettings, Radio, gaussian, load_scenario

WAVELENGTH = 299_792_458 / 3.5e9
QUIET = {"noise_db": -200.0, "floor_db": -200.0}


def decibels(power):
    return 10 * np.log10(np.mean(power))


@pytest.mark.parametrize("subcarriers", [1, 5])
def test_both_routes_to_the_effective_channel_agree(subcarriers):
    hall = Hall(HallSettings(surfaces=2, rows=3, columns=5, subcarriers=subcarriers), seed=1)
    phi = gaussian(np.random.default_rng(0), 30)
    assert hall.at(0.7).is_wideband == (subcarriers > 1)
    np.testing.assert_allclose(hall.effective(0.7, phi), hall.at(0.7).effective(phi), rtol=1e-9)


def test_the_transmitter_is_where_the_feed_comes_from():
    hall = Hall()
    row, column = np.indices((16, 16)).reshape(2, -1) - 7.5
    half_mm = 500 * WAVELENGTH
    wave = np.exp(
        -1j * np.pi * hall.transmitter.detour_mm(column * half_mm, -row * half_mm) / half_mm
    )
    feed = hall.at(0).G[:, 0]
    assert abs(np.vdot(wave, feed)) ** 2 > 0.8 * 256 * np.vdot(feed, feed).real


def test_users_keep_their_speed_and_distance():
    hall = Hall(HallSettings(users=20, speed_mps=2.0))
    places = np.array([hall.positions(t) for t in np.arange(0, 30, 0.1)])
    ranges = np.linalg.norm(places, axis=-1)
    assert 5.99 < ranges.min() < ranges.max() < 13.01
    assert np.median(np.linalg.norm(np.diff(places, axis=0), axis=-1)) == pytest.approx(0.2)


@pytest.mark.parametrize(("direct", "level_db"), [("blocked", -40), ("shadowed", -20)])
def test_the_direct_link_is_so_far_under_a_perfect_beam(direct, level_db):
    hall = Hall(HallSettings(direct=direct, users=60, antennas=16))
    ranges = np.linalg.norm(hall.positions(0), axis=1)
    beam = 256 * (WAVELENGTH / (4 * np.pi)) ** 2 / (23 * ranges)
    assert decibels(np.abs(hall.at(0).h_d / beam) ** 2) == pytest.approx(level_db, abs=1)


def test_a_band_sees_the_length_of_the_line_of_sight():
    hall = Hall(HallSettings(subcarriers=256, bandwidth_mhz=1000.0, rows=2, columns=2))
    taps = np.abs(np.fft.ifft(hall.at(0).h_r.conj(), 2560, axis=0)).sum(axis=1)
    metres = taps.argmax(axis=0) * 0.0299792458
    np.testing.assert_allclose(metres, np.linalg.norm(hall.positions(0), axis=1), atol=0.1)


def test_a_scenario_sets_the_hall_and_the_gnb(tmp_path):
    path = tmp_path / "scenario.toml"
    path.write_text('[hall]\ndirect = "shadowed"\nspeed_mps = 2\n[gnb]\nperiod_ms = 80')
    scenario = load_scenario(path)
    assert (scenario.hall.direct, scenario.hall.speed_mps) == ("shadowed", 2)
    assert scenario.gnb.period_ms == 80
    path.write_text('[hall]\ndirect = "open"')
    with pytest.raises(InputError, match=r"hall\.direct"):
        load_scenario(path)


def test_staggered_users_sound_in_turn():
    gnb = Gnb(GnbSettings(period_ms=80, staggered=True), Radio(1, 1))
    times, heard = zip(*itertools.islice(gnb.occasions(2), 3), strict=True)
    assert times == pytest.approx((0, 0.04, 0.08))
    assert heard == ([0], [1], [0])
    assert np.isnan(gnb.report(np.ones((2, 3), complex), [1])).all(axis=1).tolist() == [True, False]


def test_noise_and_floor_have_their_levels():
    E = np.full((2, 4000), [[1e-3], [1e3]], complex)
    error = np.abs(Gnb(GnbSettings(), Radio(2, 2)).report(E) - E) ** 2
    assert [decibels(row) for row in error] == pytest.approx([-10, 30], abs=0.3)


def test_each_report_has_a_phase_delay_and_gain_of_its_own():
    faults = GnbSettings(random_phase=True, jitter_ns=10, gain_jitter_db=0.5, outliers=0.1, **QUIET)
    factors = Gnb(faults, Radio(1, 1), [0, 1e6]).report(np.ones((2, 4000, 1), complex))[..., 0]
    gains_db = 20 * np.log10(np.abs(factors[0]))
    assert np.mean(gains_db < -10) == pytest.approx(0.1, abs=0.02)
    assert gains_db[gains_db > -10].std() == pytest.approx(0.5, rel=0.1)
    assert abs(factors[0].mean()) < 0.05
    assert np.angle(factors[1] / factors[0]).std() / (2e6 * np.pi) == pytest.approx(1e-8, rel=0.1)


def test_power_control_levels_only_the_phones_that_can_reach_its_target():
    gnb = Gnb(GnbSettings(noise_db=0, power_control_db=40), Radio(1, 1))
    report = gnb.report(np.full((3, 1000), [[30], [1e3], [1e5]], complex))
    levels = [decibels(np.abs(row) ** 2) for row in report]
    assert levels == pytest.approx([29.5, 40, 40], abs=0.2)
