import itertools

import numpy as np
import pytest

from risd import Alphabet, Aperture, InputError
from risd.learning import BASELINES, find_learner

ONE_BIT, TWO_BITS = Alphabet.uniform(1, off=False), Alphabet.uniform(2)


def learn(name, shapes, alphabet, level_db, readings):
    learner = find_learner(name)(shapes, alphabet)
    for _ in range(readings):
        states = learner.ask()
        learner.tell(states, level_db(states))
    return learner.best()


def link(cascade, alphabet, direct=0):
    values = np.array(alphabet.values)
    return lambda states: 20 * np.log10(abs(direct + cascade @ values[states]) + 1e-9)


def plane_wave(shape, across, down):
    row, column = np.indices(shape).reshape(2, -1)
    return np.exp(2j * np.pi * (across * column + down * row))


@pytest.mark.parametrize("name", ["greedy", "greedy-elements", "random"])
def test_a_small_surface_ends_at_the_best_of_all_patterns(name):
    level = link(np.random.default_rng(1).normal(size=(8, 2)) @ [1, 1j], ONE_BIT, direct=4)
    best = max(level(np.array(each)) for each in itertools.product((0, 1), repeat=8))
    assert level(learn(name, [(2, 4)], ONE_BIT, level, 400)) > best - 0.3


@pytest.mark.parametrize(
    ("name", "across", "down"),
    [
        ("greedy-columns", 0.31, 0),
        ("greedy-rows", 0, -0.2),
        ("greedy", 0.31, -0.2),
        ("codebook", -0.31, 0.2),
    ],
)
def test_a_plane_wave_is_found(name, across, down):
    level = link(plane_wave((8, 8), across, down), TWO_BITS)
    # Four phases lose 0.9 dB of the 64 elements' sum.
    assert level(learn(name, [(8, 8)], TWO_BITS, level, 200)) > 20 * np.log10(64) - 2.2


def test_random_search_beats_the_best_of_its_random_patterns():
    level = link(np.random.default_rng(2).normal(size=(64, 2)) @ [1, 1j], TWO_BITS, direct=12)
    tries = np.random.default_rng(3).integers(4, size=(320, 64))
    assert level(learn("random", [(8, 8)], TWO_BITS, level, 320)) > max(map(level, tries)) + 4


def test_the_codebook_follows_a_beam_that_moves():
    learner = find_learner("codebook")([(1, 16)], TWO_BITS)
    for across in np.linspace(0, 0.3, 1500):
        level = link(plane_wave((1, 16), across, 0), TWO_BITS)
        learner.tell(learner.ask(), level(learner.ask()))
    assert level(learner.best()) > 20 * np.log10(16) - 2


@pytest.mark.parametrize("name", BASELINES)
def test_unlike_surfaces_faults_and_missing_readings(name):
    aperture = Aperture([(ONE_BIT, 4), (TWO_BITS, 6)], stuck={5: 2}, dead=[0])
    learner = find_learner(name)([(2, 2), (3, 2)], aperture)
    for reading in [np.nan, -np.inf, [-50, np.nan], 1j, [0j, 1], 1e9, *range(60)]:
        states = learner.ask()
        assert (states >= 0).all()
        assert (states[:4] < 2).all()
        assert (states[4:] < 4).all()
        assert states[5] == 2
        learner.tell(states, reading)
    with pytest.raises(InputError, match="that it asked for"):
        learner.tell(learner.ask() + 1, 0)


@pytest.mark.parametrize("name", BASELINES)
def test_a_surface_with_nothing_to_switch_does_not_hang(name):
    learner = find_learner(name)([(1, 1)], Alphabet.measured([1]))
    for _ in range(40):
        learner.tell(learner.ask(), 0)
    assert learner.best().tolist() == [0]


def test_an_unknown_name_lists_the_known():
    with pytest.raises(InputError, match=r"there are risd, greedy, .*FILE.py:CLASS"):
        find_learner("gready")
