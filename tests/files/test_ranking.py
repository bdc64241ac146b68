"""Ranking a log's patterns by their readings alone."""

import math

import numpy as np
import pytest

from risd.files import Mean
from risd.learning.offline._ranking import isolated_peaks, rank_patterns


def means_of(readings):
    means = {key: Mean() for key in readings}
    for key, values in readings.items():
        for value in values:
            means[key].add(value)
    return means


def rayleigh_db(count, seed=0):
    return -70 + 10 * np.log10(np.random.default_rng(seed).exponential(size=count))


def test_a_lone_glitch_is_named_and_ranked_last_until_it_is_read_again():
    levels = rayleigh_db(300)
    readings = {i: [db] for i, db in enumerate(levels)} | {"a": [0.0], "b": [-1.0]}
    ranking = rank_patterns(means_of(readings))
    assert (ranking.order[0], ranking.order[-2:]) == (levels.argmax(), ["a", "b"])
    assert ranking.outliers == {"a": 0, "b": -1}
    assert rank_patterns(means_of(readings), lowest=True).order[0] == levels.argmin()

    ranking = rank_patterns(means_of(readings | {"a": [0.0, -75.0], "b": [-1.0, -2.0]}))
    assert (ranking.order[0], ranking.outliers) == ("b", {"a": 0})
    assert ranking.power_db["a"] == pytest.approx(-75)


def test_fading_alone_seldom_makes_an_outlier():
    alarms = [isolated_peaks(rayleigh_db(64, seed)).any() for seed in range(500)]
    assert np.mean(alarms) < 0.01


def test_a_pattern_that_is_seldom_heard_loses_to_a_steady_one():
    ranking = rank_patterns(means_of({"rare": [-79.0] + [-math.inf] * 9, "steady": [-80.0] * 10}))
    assert ranking.order == ["steady", "rare"]
    assert ranking.power_db["rare"] == pytest.approx(-89)


def test_a_glitch_leaves_the_mean_of_complex_repeats():
    [mean] = means_of({"a": [1e-3j, 1 + 0j, 3e-3j]}).values()
    assert (mean.gain, mean.used) == (pytest.approx(2e-3j), 2)
