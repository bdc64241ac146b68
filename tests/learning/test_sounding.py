"""What sounding learns, against the channel that gave the measurements."""

import contextlib
import itertools

import numpy as np
import pytest

from risd import Alphabet, Aperture, solve
from risd.learning.online._modes import SoundingSettings, make_learner
from risd.learning.online._probe_session import ProbeSession
from risd.learning.online.sounding._hadamard import Hadamard, is_order
from risd.model._rates import user_rates
from risd_sim.channels._fading import gaussian
from risd_sim.channels._receivers import gaussian_links
from risd_sim.studies._bench import ONE_BIT
from tests.support.learning import chosen, finish_round, rig_for, short_db

UNEQUAL = Alphabet.measured([0.55 * np.exp(-2.9j), 0.8 * np.exp(-1.1j)])
ALPHABETS = [ONE_BIT, UNEQUAL, Alphabet.measured([0, 1]), Alphabet.uniform(2), Alphabet.uniform(8)]


def solved_short_db(rig):
    return short_db(rig, solve(rig.learn("sounding").channel, ONE_BIT, 1, 1).states)


def test_512_patterns_at_10_db_end_within_0_7_db_of_the_optimum():
    rigs = [rig_for(seed, 16, snr_db=10) for seed in range(7)]
    assert np.median([solved_short_db(rig) for rig in rigs]) < 0.7
    assert max(rig.taken for rig in rigs) <= 512


def test_four_users_keep_nine_tenths_of_the_sum_rate():
    kept, sinr_db = [], []
    for seed in range(3):
        rig = rig_for(seed, 16, antennas=4, users=4, snr_db=30)
        perfect = solve(rig.channel, ONE_BIT, 1, 22)
        found = solve(rig.learn("sounding").channel, ONE_BIT, 1, 22)
        kept.append(user_rates(rig.truth(found.states), found.W, 22).sum() / perfect.sum_rate)
        sinr_db.append(10 * np.log10(2 ** perfect.rates.mean() - 1))
    assert np.median(sinr_db) == pytest.approx(20, abs=2)
    assert np.median(kept) > 0.9


@pytest.mark.parametrize("rows", [4, 20, 44])
def test_the_fit_is_least_squares_on_orthogonal_patterns(rows):
    assert is_order(rows)
    rng = np.random.default_rng(rows)
    design = Hadamard(rows, rows // 2, rng)
    X = np.array([[1, *(1 - 2 * design.choice(row))] for row in range(rows)])
    assert np.array_equal(X.T @ X, rows * np.eye(X.shape[1]))
    y = gaussian(rng, rows, 3)
    expected = np.linalg.lstsq(X, y)[0]
    mean, c, residual = design.fit(y)
    assert np.allclose(np.vstack([mean, c]), expected)
    assert np.allclose(residual, y - X @ expected)


@pytest.mark.parametrize("alphabet", ALPHABETS)
def test_without_noise_the_channel_is_exact(alphabet):
    rig = rig_for(side=5, antennas=3, users=2, alphabet=alphabet)
    learner = rig.learn("sounding")
    assert np.allclose(learner.channel.cascade, rig.channel.cascaded())
    assert np.allclose(learner.channel.h_d, rig.channel.h_d)
    assert learner.status().held_out_error_db < -100


def test_mixed_surfaces_with_faults_and_ragged_groups_are_predicted_exactly():
    rng = np.random.default_rng(0)
    surfaces = [(UNEQUAL, 15), (Alphabet.uniform(2), 8)]
    aperture = Aperture(surfaces, stuck={0: 1, 16: 3}, dead=[7])
    channel = gaussian_links(rng, 23, 2, 2)
    shapes = {"east": (3, 5), "west": (2, 4)}
    learner = make_learner("sounding", SoundingSettings(group=(2, 2)), aperture, shapes)
    while learner.is_probing:
        probe = learner.ask()
        assert (probe[0], probe[16]) == (1, 3)
        assert probe[1] == probe[5] == probe[6]
        assert probe[:15].max() < 2
        learner.tell(probe, channel.effective(aperture.phi(probe)))

    loose = solve(learner.channel, aperture, 1, 1).states
    phi = aperture.phi(learner.tie(loose))
    truth = channel.effective(phi)
    assert np.allclose(learner.channel.effective(aperture.phi(loose)), truth)
    assert np.allclose(learner.channel_to_save().effective(phi), truth)


def test_groups_take_fewer_patterns_and_reach_the_best_tied_pattern():
    rig = rig_for(side=6)
    states = chosen(rig, rig.learn("sounding", group=(2, 3)))
    tiles = itertools.product((0, 1), repeat=6)
    tied = [np.kron(np.reshape(t, (3, 2)), np.ones((2, 3), int)).ravel() for t in tiles]
    assert rig.power_db(states) == pytest.approx(max(map(rig.power_db, tied)))
    assert rig.taken < rig.learner("sounding").status().probes_planned


def test_many_receivers_are_fitted_over_several_calls():
    rig = rig_for(side=4, antennas=64, users=8)
    learner = rig.learn("sounding")
    assert rig.taken <= learner.status().probes_planned
    assert np.allclose(learner.channel.cascade, rig.channel.cascaded())


def test_the_held_out_error_shows_a_surface_that_is_not_linear():
    rigs = [rig_for(seed, 16, nonlinearity_db=-14) for seed in range(5)]
    errors = [rig.learn("sounding").status().held_out_error_db for rig in rigs]
    # Fitting 257 unknowns to 480 rows adds 257 / 480 of the error once more.
    coupling = 10**-1.4
    expected = 10 * np.log10(coupling * (1 + 257 / 480) / (1 + coupling))
    assert np.median(errors) == pytest.approx(expected, abs=1.5)


def test_loss_drift_and_coupling_together_cost_little():
    faults = {"loss": 0.05, "drift_db": 0.2, "drift_deg": 10, "nonlinearity_db": -14}
    rigs = [rig_for(seed, 16, snr_db=20, **faults) for seed in range(3)]
    assert np.median([short_db(rig, chosen(rig, rig.learn("sounding"))) for rig in rigs]) < 0.5


def test_a_phase_that_turns_several_times_in_a_round_is_undone():
    rig, turns = rig_for(side=16, snr_db=20), (np.exp(0.05j * t) for t in itertools.count())
    learner = finish_round(rig, rig.learner("sounding"), "sounding", lambda E: E * next(turns))
    assert learner.status().warning is None
    assert short_db(rig, chosen(rig, learner)) < 0.3


@pytest.mark.parametrize("factor", [0, 8, 1e300])
def test_a_few_outliers_do_no_harm(factor):
    rig, factors = rig_for(side=16, snr_db=30), itertools.cycle([factor] + [1] * 60)
    learner = finish_round(rig, rig.learner("sounding"), "sounding", lambda E: E * next(factors))
    assert short_db(rig, chosen(rig, learner)) < 0.2


def test_a_whole_design_shows_a_smear_that_noise_hides_from_the_quick_check():
    for smear in 0.3, 0:
        learners = [
            rig_for(seed, 16, snr_db=10, smear=smear).learn("sounding") for seed in range(3)
        ]
        assert {"smeared" in (each.status().warning or "") for each in learners} == {smear > 0}


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_of_the_measurements_does_not_matter(unit):
    rig = rig_for(side=4)
    learner = finish_round(rig, rig.learner("sounding"), "sounding", lambda E: E * unit)
    assert np.allclose(learner.channel.cascade / unit, rig.channel.cascaded())


@pytest.mark.parametrize("antennas", [1, 4])
def test_a_random_phase_is_named_and_gives_no_channel(antennas):
    for seed in range(5):
        learner = rig_for(seed, antennas=antennas, snr_db=10, random_phase=True).learn("sounding")
        assert "phase of E is random" in learner.status().warning
        assert 'mode = "power"' in learner.status().warning
        assert learner.channel is None
        assert learner.status().probing


def test_one_receiver_with_a_random_phase_does_not_stop_the_other():
    rig, rng = rig_for(users=2), np.random.default_rng(0)
    learner = rig.learner("sounding")
    finish_round(rig, learner, "sounding", lambda E: E * [[1], [np.exp(7j * rng.random())]])
    assert "at receiver 1;" in learner.status().warning
    assert np.allclose(learner.channel.cascade[0], rig.channel.cascaded()[0])


@pytest.mark.parametrize(("level", "noise"), [(0, 0), (1, 0), (1, 0.1), (0, 1)])
def test_a_receiver_that_cannot_see_the_surface_is_named_until_it_does(level, noise):
    rig, rng = rig_for(side=4), np.random.default_rng(0)
    learner = rig.learner("sounding")
    finish_round(rig, learner, "sounding", lambda _: level + noise * gaussian(rng, 1, 1))
    assert "do not follow the patterns" in learner.status().warning
    assert learner.status().held_out_error_db > -3
    assert learner.channel is None
    assert finish_round(rig, learner, "sounding").status().warning is None


def test_a_dead_surface_is_not_taken_for_a_receiver_that_lags():
    rig = rig_for(side=4, snr_db=40, drift_deg=30)
    rig.channel.G[:] = 0
    learner = rig.learner("sounding")
    warnings = [finish_round(rig, learner, "sounding").status().warning or "" for _ in range(20)]
    assert not any("lag" in text or "smear" in text for text in warnings)


def test_the_readings_between_a_step_of_gain_and_its_discovery_are_dropped():
    session, choices = ProbeSession(100), itertools.repeat(np.zeros(4, np.intp))

    def stages():
        yield from session.open(choices)
        yield from session.choose_reference()
        for count in range(1, 49):
            yield from session.read(next(choices))
            if count % 12 == 0:
                yield from session.check_gain()

    next(stage := stages())
    with contextlib.suppress(StopIteration):
        for count in itertools.count():
            stage.send(np.full((1, 1), 1 + (count >= 40), complex))
    kept = np.array([fields for fields in session.log if not np.isnan(fields).any()])
    assert np.allclose(kept, 1)
    assert len(kept) > 40


def test_a_surface_that_does_nothing_is_named():
    rig = rig_for(snr_db=20)
    rig.channel.G[32:] = 0
    shapes = {"east": (4, 8), "west": (4, 8)}
    learner = make_learner("sounding", SoundingSettings(), Aperture([(ONE_BIT, 64)]), shapes)
    assert finish_round(rig, learner, "sounding").status().warning.endswith("of surface west")


@pytest.mark.parametrize("patterns", [32, 100, 303, 304])
def test_the_budget_is_kept(patterns):
    rig = rig_for(side=16, snr_db=20)
    learner = rig.learn("sounding", patterns=patterns)
    assert patterns - 8 < rig.taken <= patterns
    assert learner.status().warning is None
    # From T of N random projections, a matched filter gets about T / (T + N) of the power.
    assert short_db(rig, chosen(rig, learner)) < 10 * np.log10(1 + 256 / patterns) + 2
