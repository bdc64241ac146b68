"""The emulated receivers have the faults that their settings state, and the optimum is exact."""

import itertools

import numpy as np
import pytest

from risd import Alphabet
from risd_sim.channels._receivers import Receiver, ReceiverSettings, gaussian_links, mean_power
from risd_sim.studies._bench import ONE_BIT, strongest_pattern

RNG = np.random.default_rng(0)
CHANNEL = gaussian_links(RNG, 64, users=2)
PATTERNS = RNG.choice([1.0 + 0j, -1.0], (1500, 64))
EXACT = np.array([CHANNEL.effective(phi) for phi in PATTERNS])


def readings(**faults):
    receiver = Receiver(ReceiverSettings(**faults))
    return [receiver.measure(CHANNEL, phi, now=5.0) for phi in PATTERNS]


def power_db(E):
    return 10 * np.log10(np.mean(np.abs(E) ** 2, axis=(0, 2)))


def test_snr_is_against_each_receivers_mean_power_over_random_patterns():
    noise = np.array([reading.E for reading in readings(snr_db=10)]) - EXACT
    assert power_db(EXACT) - power_db(noise) == pytest.approx([10, 10], abs=0.4)


def test_coupling_is_against_the_reflection():
    error = np.array([reading.E for reading in readings(nonlinearity_db=-14)]) - EXACT
    assert power_db(error) - power_db(EXACT - EXACT.mean(axis=0)) == pytest.approx([-14] * 2, abs=1)


def test_reading_noise_is_in_db_and_a_random_phase_leaves_the_power():
    found = readings(reading_noise_db=0.5, random_phase=True)
    errors = [reading.power_db for reading in found] - 20 * np.log10(np.abs(EXACT[..., 0]))
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.5), abs=0.03)
    turns = [reading.E for reading in found] / EXACT
    assert np.allclose(np.abs(turns), 1)
    assert abs(turns.mean()) < 0.06


def test_some_are_lost_and_the_rest_come_late():
    delays = np.array([r.due - 5 for r in readings(loss=0.2, delay_ms=10) if r is not None])
    assert len(delays) / len(PATTERNS) == pytest.approx(0.8, abs=0.03)
    assert (delays.min(), delays.max()) == pytest.approx((0.005, 0.015), abs=1e-4)


def test_drift_grows_with_the_root_of_time():
    channel = gaussian_links(np.random.default_rng(1), 64, users=1000)
    receiver = Receiver(ReceiverSettings(drift_db=1, drift_deg=5))
    first, *_, last = (receiver.measure(channel, PATTERNS[0], t).E for t in (10, 10.5, 14))
    assert np.std(20 * np.log10(np.abs(last / first))) == pytest.approx(2, rel=0.1)
    assert np.std(np.angle(last / first, deg=True)) == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize(
    "alphabet", [ONE_BIT, Alphabet.uniform(2), Alphabet.measured([0.5j, 0.8, -0.3 - 0.6j])]
)
def test_the_optimum_and_the_mean_are_those_of_an_exhaustive_search(alphabet):
    values = np.array(alphabet.values)
    every = values[np.array(list(itertools.product(range(len(values)), repeat=6)))]
    for seed in range(20):
        channel = gaussian_links(np.random.default_rng(seed), 6)
        power = np.abs(every @ channel.cascaded()[0] + channel.h_d.conj()) ** 2
        best = channel.effective(values[strongest_pattern(channel, alphabet)])
        assert abs(best.item()) ** 2 == pytest.approx(power.max())
        assert mean_power(channel, values) == pytest.approx([power.mean()])


def shown_db(**faults):
    return np.array([reading.power_db for reading in readings(**faults)])


EXACT_DB = 20 * np.log10(np.abs(EXACT[..., 0]))
RANDOM_DB = 10 * np.log10(mean_power(CHANNEL, np.array([1, -1])))


def test_the_gain_steps_once():
    steps = shown_db(gain_step_db=-6, gain_step_after=40) - EXACT_DB
    assert np.allclose(steps[:40], 0)
    assert np.allclose(steps[40:], -6)


def test_a_floor_adds_power_and_a_clamp_and_a_ceiling_limit_it():
    added = 10 ** (shown_db(floor_db=10) / 10) - 10 ** (EXACT_DB / 10)
    assert np.allclose(added, 10 ** (RANDOM_DB / 10 + 1))
    limited = shown_db(clamp_db=-3, ceiling_db=3)
    assert np.allclose(limited, np.clip(EXACT_DB, RANDOM_DB - 3, RANDOM_DB + 3))


def test_lag_and_smear_show_the_pattern_before():
    assert np.allclose(shown_db(lag=1)[1:], EXACT_DB[:-1])
    smeared, power = readings(smear=0.5)[1:], 10 ** (EXACT_DB / 10)
    assert np.allclose([10 ** (r.power_db / 10) for r in smeared], (power[1:] + power[:-1]) / 2)
    assert np.allclose([r.E for r in smeared], (EXACT[1:] + EXACT[:-1]) / 2)


def test_weak_patterns_read_minus_infinity_or_nan_or_are_lost():
    weak = EXACT_DB < RANDOM_DB
    assert np.array_equal(np.isneginf(shown_db(sensitivity_db=0)), weak)
    assert np.array_equal(np.isnan(shown_db(sensitivity_db=0, when_weak="nan")), weak)
    lost = [reading is None for reading in readings(sensitivity_db=0, when_weak="nothing")]
    assert np.array_equal(lost, weak.all(axis=1))


def test_only_noise_is_heard_while_the_transmitter_is_off():
    found = np.array([reading.E for reading in readings(transmitter_off=(100, 1400))])
    assert power_db(found[100:1400]) == pytest.approx(RANDOM_DB - 30, abs=0.4)
    assert np.allclose(found[[99, 1400]], EXACT[[99, 1400]])
