"""What power mode finds, against the channel that gave the readings."""

import itertools

import numpy as np
import pytest

from risd import Alphabet, Aperture
from risd.learning.model._design_matrix import DesignMatrix
from risd.learning.model._groups import Groups
from risd_sim.channels import ReceiverSettings, Room, RoomSettings
from risd_sim.channels._fading import gaussian
from risd_sim.studies._bench import ONE_BIT, LearningBench
from risd_sim.studies._power_search import PowerSearch
from risd_sim.studies._study import Draw, Point
from tests.support.learning import finish_round, over_random_db, rig_for, short_db

ROUGH = {"reading_noise_db": 0.5, "snr_db": 30, "nonlinearity_db": -14, "loss": 0.05}


def test_1024_readings_with_half_a_db_of_noise_end_within_1_5_db_of_the_optimum():
    rigs = [rig_for(seed, 16, reading_noise_db=0.5) for seed in range(2)]
    assert max(short_db(rig, rig.learn("power").best()) for rig in rigs) < 1.5
    assert max(rig.taken for rig in rigs) <= 1024


def test_a_short_round_on_links_without_paths_beats_the_best_of_as_many_random_patterns():
    rng, leads = np.random.default_rng(0), []
    for seed in range(15):
        rig = rig_for(seed, 16, reading_noise_db=0.5)
        best_random = min(short_db(rig, states) for states in rng.integers(2, size=(32, 256)))
        leads.append(best_random - short_db(rig, rig.learn("power", patterns=32).best()))
        assert rig.taken <= 32
    assert np.mean(leads) > 0.5


@pytest.mark.parametrize(
    "alphabet",
    [Alphabet.measured([0.5j, 0.8]), Alphabet.uniform(2), Alphabet.uniform(5, off=False)],
)
def test_any_alphabet_serves(alphabet):
    rig = rig_for(side=6, alphabet=alphabet, reading_noise_db=0.2)
    best = rig.learn("power", patterns=256).best()
    assert best.max() < len(alphabet.values)
    assert short_db(rig, best) < 0.5


def test_groups_reach_the_best_tied_pattern():
    rig = rig_for(side=6)
    tiles = itertools.product((0, 1), repeat=6)
    tied = [np.kron(np.reshape(t, (3, 2)), np.ones((2, 3), int)).ravel() for t in tiles]
    best = rig.learn("power", group=(2, 3)).best()
    assert rig.power_db(best) == pytest.approx(max(map(rig.power_db, tied)))


def test_two_receivers_reach_the_best_sum_of_decibels():
    every = np.array(list(itertools.product((0, 1), repeat=9)))
    for seed in range(3):
        rig = rig_for(seed, side=3, users=2)
        # A far receiver counts as much as a near one.
        learner = finish_round(rig, rig.learner("power"), "power", lambda db: db - [0, 70])
        assert rig.power_db(learner.best()).sum() > max(rig.power_db(s).sum() for s in every) - 0.2


def test_a_null_goes_deeper_than_the_linear_model_is_good():
    rigs = [rig_for(seed, **ROUGH) for seed in range(5)]
    depths = [over_random_db(rig, rig.learn("power", goal="suppress").best()) for rig in rigs]
    assert np.median(depths) < -22


def test_one_receiver_is_raised_while_another_is_suppressed():
    rig = rig_for(side=12, users=2, **ROUGH)
    learner = rig.learn("power", goal=["raise", "suppress"])
    raised, suppressed = over_random_db(rig, learner.best())
    assert raised > 10
    assert suppressed < -20
    assert learner.status().gain_db[0] == pytest.approx(raised, abs=2)
    assert learner.status().gain_db[1] < -20
    assert learner.status().warning is None


def test_estimates_with_a_random_phase_serve_as_readings():
    rig = rig_for(snr_db=25, random_phase=True, drift_db=0.2)
    assert short_db(rig, finish_round(rig, rig.learner("power"), "sounding").best()) < 0.5


@pytest.mark.parametrize("outlier", [-1e300, 60, 1e300])
def test_a_few_outliers_do_no_harm(outlier):
    found, count = [], itertools.count()
    for seed in range(3):
        rig = rig_for(seed, reading_noise_db=0.5)
        learner = rig.learner("power")
        finish_round(
            rig, learner, "power", lambda db: db if next(count) % 30 else np.array([outlier])
        )
        found.append(short_db(rig, learner.best()))
    assert np.median(found) < 0.6


def test_the_held_out_error_rises_with_the_noise():
    def error_db(noise_db):
        rigs = [rig_for(seed, reading_noise_db=noise_db) for seed in range(3)]
        return np.median([rig.learn("power").status().held_out_error_db for rig in rigs])

    assert error_db(0.1) < -15
    assert error_db(3) > -8


@pytest.mark.parametrize("noise", [0, 0.5])
def test_a_receiver_that_cannot_see_the_surface_is_named(noise):
    rig = rig_for(users=2, reading_noise_db=noise)
    rig.channel.h_r[:, 1] = 0
    assert "under 1 dB at receiver 1;" in rig.learn("power").status().warning


@pytest.mark.parametrize("patterns", [32, 64, 128])
def test_a_step_of_gain_in_the_last_readings_is_not_credited_to_the_surface(patterns):
    for after in range(patterns - 8, patterns):
        rig = rig_for(after, 4, reading_noise_db=0.5, gain_step_db=6, gain_step_after=after)
        rig.channel.G[:] = 0
        status = rig.learn("power", patterns=patterns).status()
        assert status.gain_db[0] < 2
        assert "gain stepped" in status.warning


def test_a_strong_direct_path_is_not_taken_for_a_noise_floor():
    for seed in range(3):
        channel = Room(RoomSettings(direct_db=30), seed=seed).at()
        rig = LearningBench(channel, (16, 16), ReceiverSettings(reading_noise_db=0.5), seed=seed)
        assert "floor" not in (rig.learn("power", patterns=200).status().warning or "")


@pytest.mark.parametrize(("alphabet", "error"), [(ONE_BIT, 1e-5), (Alphabet.uniform(3), 0.01)])
def test_the_record_multiplies_like_the_matrix_that_it_stands_for(alphabet, error):
    rng = np.random.default_rng(0)
    groups = Groups(Aperture([(alphabet, 400)]), {"east": (20, 20)}, (1, 1))
    X = np.array([groups.chosen(groups.at_random(rng)) for _ in range(350)])
    record = DesignMatrix(groups, 500)
    record.append(X[:1])
    record.append(X[1:])
    c, y = gaussian(rng, 400, 2), gaussian(rng, 350, 2)
    for found, exact in (record.times(c), X @ c), (record.adjoint_times(y), X.conj().T @ y):
        assert np.linalg.norm(found - exact) < error * np.linalg.norm(exact)


def test_the_study_shows_that_noise_alone_defeats_flipping_one_element_at_a_time():
    study = PowerSearch(
        rows=10, columns=10, readings=[400], reading_noise_db=[0.0, 1.0], room_rician_db=[]
    )
    found = dict(study.measure(Draw(0, 0)))
    assert max(found.values()) < 1e-9

    def power(noise, series):
        return found[Point(f"Reading noise {noise} dB", series, 400)]

    assert min(power(0, "one at a time"), power(0, "one at a time, reread")) > -1.5
    assert power(1, "power mode") > power(1, "conditional mean") > power(1, "best of random")
    assert power(1, "power mode") > power(1, "one at a time") + 4


def test_the_study_shows_that_in_a_room_a_codebook_is_the_rival_to_beat():
    study = PowerSearch(readings=[64], reading_noise_db=[0.5], room_rician_db=[10])
    draws = [dict(study.measure(Draw(0, draw))) for draw in range(3)]
    ours, codebook, flipping = (
        np.median([found[Point("Room, Rician factor 10 dB", series, 64)] for found in draws])
        for series in ("power mode", "codebook sweep", "one at a time")
    )
    assert ours > codebook > flipping + 5
