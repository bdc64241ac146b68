"""What both modes share: tracking, probing again, suspects, and input that does not fit."""

import numpy as np
import pytest
from pydantic import ValidationError

from risd import Alphabet, Aperture, InputError
from risd.learning.online._modes import SoundingSettings, make_learner
from risd_sim.channels._fading import gaussian
from risd_sim.studies._bench import ONE_BIT
from tests.support.learning import chosen, finish_round, in_sight, rig_for, short_db

both_modes = pytest.mark.parametrize("mode", ["sounding", "power"])
ROUGH = {"snr_db": 15, "reading_noise_db": 0.5, "nonlinearity_db": -14, "drift_deg": 5}


def track(rig, learner, mode, states, most, spoil=lambda measurement: measurement):
    """Return how many measurements it took to start a round, or None if `most` did not."""
    for taken in range(1, most + 1):
        learner.tell(states, spoil(rig.measure(states, mode)))
        if learner.is_probing:
            return taken
    return None


@both_modes
def test_a_steady_channel_is_tracked_and_a_new_one_is_learned(mode):
    rig = rig_for(**ROUGH)
    learner = rig.learn(mode)
    states = chosen(rig, learner)
    assert track(rig, learner, mode, states, 1000) is None

    rig.channel = rig_for(seed=1).channel
    assert track(rig, learner, mode, states, 12)
    assert np.array_equal(chosen(rig, learner), states), "the old answer stands during the round"
    finish_round(rig, learner, mode)
    status = learner.status()
    assert (status.probing, status.rounds, status.mismatches) == (False, 2, 1)
    assert short_db(rig, chosen(rig, learner)) < 1.5


def test_a_null_is_tracked_until_it_fills():
    rig = rig_for(snr_db=30, reading_noise_db=0.5)
    learner = rig.learn("power", goal="suppress")
    assert track(rig, learner, "power", learner.best(), 500) is None
    rig.channel.h_d += 4
    assert track(rig, learner, "power", learner.best(), 12)


@pytest.mark.parametrize(("mismatch_db", "noticed"), [(-10, False), (-20, True)])
def test_the_tolerance_decides_whether_a_small_change_counts(mismatch_db, noticed):
    rig = rig_for()
    learner = rig.learn("sounding", mismatch_db=mismatch_db)
    states = chosen(rig, learner)
    assert track(rig, learner, "sounding", states, 20, lambda E: 1j * E) is None
    assert bool(track(rig, learner, "sounding", states, 20, lambda E: 0.8 * E)) == noticed


@both_modes
def test_short_dropouts_start_no_round(mode):
    rig = rig_for(side=4)
    learner = rig.learn(mode)
    states = chosen(rig, learner)
    for _ in range(5):
        assert track(rig, learner, mode, states, 5, lambda measurement: 0 * measurement) is None
        assert track(rig, learner, mode, states, 10) is None


def test_rounds_that_never_help_come_ever_more_seldom():
    rig = rig_for(side=4)
    learner, waits = rig.learner("sounding"), []
    for _ in range(3):
        states = chosen(rig, finish_round(rig, learner, "sounding"))
        waits.append(track(rig, learner, "sounding", states, 1000, lambda E: E / 10))
    assert waits[0] < waits[1] / 2 < waits[2] / 4


@both_modes
def test_only_measurements_of_the_probe_count(mode):
    clean, rig = rig_for(side=5), rig_for(side=5)
    learner = rig.learner(mode)
    for probe, measurement in rig.probes(learner, mode):
        done = learner.status().probes_done
        learner.tell(1 - probe, 5 * measurement)
        assert np.array_equal(learner.ask(), probe)
        learner.tell(probe, measurement)
        assert learner.status().probes_done == done + 1
    assert learner.status() == clean.learn(mode).status()


@both_modes
def test_a_restart_forgets_the_unfinished_round(mode):
    rig = rig_for(side=4)
    learner = rig.learner(mode)
    for _ in range(40):
        learner.tell(learner.ask(), rig.measure(1 - learner.ask(), mode))
    learner.restart()
    assert learner.status().probes_done == 0
    assert short_db(rig, chosen(rig, finish_round(rig, learner, mode))) < 0.05


@both_modes
def test_a_stray_shape_is_refused_and_a_lasting_one_starts_afresh(mode):
    one, two = rig_for(side=4), rig_for(side=4, users=2)
    learner = one.learn(mode)
    states = chosen(one, learner)
    for _ in range(7):
        with pytest.raises(InputError, match=r"shape \(2,.*earlier ones had \(1,"):
            learner.tell(states, two.measure(states, mode))
    assert learner.is_holding
    learner.tell(states, two.measure(states, mode))
    finish_round(two, learner, mode)
    assert (learner.channel.users if mode == "sounding" else len(learner.status().gain_db)) == 2


def test_sounding_starts_afresh_when_fewer_antennas_return_with_the_transmitter_off():
    four, two = rig_for(side=4, antennas=4), rig_for(side=4, antennas=2)
    learner = four.learn("sounding")
    learner.restart()
    finish_round(two, learner, "sounding", lambda E: 0 * E)
    assert "transmitter is on" in learner.status().warning
    assert finish_round(two, learner, "sounding").channel.antennas == 2


@pytest.mark.parametrize("shape", [(2, 3), (5, 2, 3)])
def test_power_mode_takes_any_channel_by_its_power(shape):
    by_power, by_field = (rig_for(side=4, users=2) for _ in range(2))
    spread = gaussian(np.random.default_rng(0), *shape)
    power = (np.abs(spread) ** 2).sum(axis=-1).reshape(-1, 2).mean(axis=0)
    first, second = by_power.learn("power"), by_field.learner("power")
    finish_round(
        by_field, second, "power", lambda db: spread * (10 ** (db / 10) / power)[:, None] ** 0.5
    )
    assert np.array_equal(first.best(), second.best())
    assert np.allclose(*(abs(each.channel_to_save().h_d) for each in (first, second)), rtol=0.01)


@pytest.mark.parametrize(
    ("mode", "keys", "measurement", "cause"),
    [
        ("sounding", {}, np.zeros(1), 'use mode = "power"'),
        ("sounding", {}, np.full((1, 1), np.inf + 0j), "E holds infinity"),
        ("sounding", {}, np.zeros((0, 1), complex), "E is empty"),
        ("sounding", {}, np.zeros((1024, 256), complex), "over the limit of 128 MiB"),
        ("power", {}, np.array([np.inf]), "power_db holds infinity"),
        ("power", {}, np.zeros(2, complex), "needs power_db"),
        ("power", {}, np.zeros(33), "at most 32 receivers"),
        ("power", {"goal": ["raise"] * 2}, np.zeros(3), "3 readings, but sounding.goal lists 2"),
    ],
)
def test_a_measurement_that_cannot_be_used_is_explained(mode, keys, measurement, cause):
    learner = rig_for(side=4).learner(mode, **keys)
    probe = learner.ask()
    with pytest.raises(InputError, match=cause):
        learner.tell(probe, measurement)
    assert np.array_equal(learner.ask(), probe)


@pytest.mark.parametrize(
    ("mode", "aperture", "keys", "cause"),
    [
        ("sounding", Aperture([(Alphabet.continuous(), 4)]), {}, "discrete states"),
        ("sounding", Aperture([(ONE_BIT, 1)], stuck={0: 1}), {}, "no element can switch"),
        ("sounding", Aperture([(ONE_BIT, 4)]), {"goal": "suppress"}, '"power" only'),
        ("power", Aperture([(ONE_BIT, 4)]), {"patterns": 31}, "at least 32"),
        ("power", Aperture([(ONE_BIT, 16384)]), {}, r"1,024 MiB.*sounding\.group"),
    ],
)
def test_settings_that_cannot_work_are_refused_at_once(mode, aperture, keys, cause):
    with pytest.raises(InputError, match=cause):
        make_learner(mode, SoundingSettings(**keys), aperture, {"east": (1, aperture.elements)})


@pytest.mark.parametrize("goal", ["lower", [], ["raise", 1]])
def test_an_unknown_goal_gets_one_error(goal):
    with pytest.raises(ValidationError, match=r'(?s)^1 validation error.*"raise", "suppress"'):
        SoundingSettings(goal=goal)


@pytest.mark.parametrize(
    ("mode", "faults"), [("sounding", {"snr_db": 10}), ("power", {"reading_noise_db": 0.5})]
)
def test_a_dead_column_is_named(mode, faults):
    rig = rig_for(side=16, **faults)
    rig.channel = in_sight(0)
    rig.channel.G[5::16] = 0
    status = rig.learn(mode).status()
    assert (status.suspect_columns, status.suspect_elements) == ({"surface": [5]}, {})


def test_dead_elements_are_named_beside_a_dead_column():
    rig = rig_for(side=16, snr_db=30)
    rig.channel = in_sight(0)
    rig.channel.G[[3, 77, *range(15, 256, 16)]] = 0
    status = rig.learn("sounding").status()
    assert status.suspect_elements == {"surface": [3, 77]}
    assert status.suspect_columns == {"surface": [15]}


@pytest.mark.parametrize("snr_db", [5, 20, 40])
def test_elements_in_a_fade_are_no_suspects(snr_db):
    for seed in range(15):
        status = rig_for(seed, snr_db=snr_db).learn("sounding").status()
        assert (status.suspect_elements, status.suspect_columns) == ({}, {})
