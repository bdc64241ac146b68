"""What `risd sweep` claims of its best pattern, against the simulator's truth."""

import math

import numpy as np
import pytest

from risd.bench._best import choose_best
from risd.common import RisdError
from risd.files import CodebookEntry
from tests.support.claims import Tally, draw_scene
from tests.support.sweeps import sweep_outcome

BOOK = [CodebookEntry(str(n), "", np.array([n])) for n in range(300)]
TRUE_DB = np.random.default_rng(0).normal(-70, 3, len(BOOK))
BEST = int(TRUE_DB.argmax())


def read_true(entry):
    return TRUE_DB[int(entry.id)]


def test_few_claims_are_silently_wrong_and_few_warnings_needless(tmp_path):
    scenes = (draw_scene(seed, shape=(8, 8), count=64) for seed in range(30))
    tally = Tally(sweep_outcome(scene, tmp_path / f"{scene.seed}.csv") for scene in scenes)
    assert not tally.silently_wrong
    assert len(tally.false_alarms) <= 1 < len(tally.went_well) / 10


@pytest.mark.parametrize("glitch_db", [0, TRUE_DB[BEST] + 4])
def test_an_outlier_is_named_and_not_chosen(glitch_db):
    logged = TRUE_DB.copy()
    logged[200] = glitch_db
    best = choose_best(BOOK, enumerate(logged), read_true)
    assert (best.entry.id, best.power_db) == (str(BEST), TRUE_DB[BEST])
    [warning] = best.warnings
    assert "pattern 200 is an outlier" in warning


def test_a_lone_peak_that_is_real_is_chosen_with_no_warning():
    true_db = np.where(np.arange(len(BOOK)) == 7, -30, TRUE_DB)
    best = choose_best(BOOK, enumerate(true_db), lambda entry: true_db[int(entry.id)])
    assert (best.entry.id, best.power_db, best.warnings) == ("7", -30, [])


@pytest.mark.parametrize("step_db", [-6, 6])
@pytest.mark.parametrize("at", [15, 150, 297])
def test_a_change_of_gain_is_named_and_no_lead_is_claimed(at, step_db):
    logged = TRUE_DB + step_db * (np.arange(len(BOOK)) >= at)
    best = choose_best(BOOK, enumerate(logged), lambda entry: read_true(entry) + step_db)
    assert math.isnan(best.lead_db)
    assert "gain has changed" in best.warnings[-1]


@pytest.mark.parametrize("is_read_again", [False, True])
def test_a_pattern_that_is_seldom_heard_loses_to_a_steady_one(is_read_again):
    seldom = iter([-79, *[-math.inf] * 9] * 5)

    def read(entry):
        return next(seldom) if entry.id == "0" else -80

    logged = [(n, read(BOOK[n])) for _ in range(10) for n in (0, 1)]
    best = choose_best(BOOK, logged, read if is_read_again else None)
    assert (best.entry.id, best.power_db, best.warnings) == ("1", -80, [])


def test_a_level_that_drifts_while_it_is_read_again_is_named():
    drift = iter(0.4 * np.arange(1000))
    best = choose_best(BOOK, enumerate(TRUE_DB), lambda entry: read_true(entry) - next(drift))
    assert "moved" in best.warnings[-1]


def test_with_no_receiver_the_log_decides_and_that_is_said():
    def fail(entry):
        raise RisdError("desk is absent")

    best = choose_best(BOOK, enumerate(TRUE_DB), fail)
    assert best.entry.id == str(BEST)
    [warning] = best.warnings
    assert warning.endswith("could not be read once more: desk is absent")
