import csv
import subprocess
import sys

import numpy as np
import pytest

from risd.bench import Backend, Bench, Comparison, summarise
from risd.receivers import ReceiverSettings
from risd.surfaces import parse_surface
from risd_sim import RoomBench
from tests.released.describe import run

LAB = """
import time
import numpy as np

class Still:
    def __init__(self, shapes, alphabet):
        self.states, self.told = np.zeros(shapes[0], int).ravel(), 0
    def ask(self):
        return self.states
    def tell(self, states, power_db):
        self.told += 1
    def best(self):
        return self.states

class Twin(Still):
    pass

class Raises(Still):
    def tell(self, states, power_db):
        1 / 0

class Hangs(Still):
    def ask(self):
        time.sleep(60)

class Nonsense(Still):
    def best(self):
        return self.states + 7
"""


class Drifting(Backend):
    """Gains 0.1 dB with each reading, whatever the pattern."""

    surfaces = (parse_surface({"name": "a", "driver": "none", "rows": 2, "columns": 2}),)
    receivers = (ReceiverSettings(name="b", kind="drifting"),)
    count = 0

    def show(self, states):
        pass

    def read(self):
        self.count += 1
        return [0.1 * self.count]


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "=lab.py").write_text(LAB)
    return tmp_path / "=lab.py"


def results_of(comparison, benches):
    steps = (comparison.run(bench, repeat) for repeat, bench in enumerate(benches))
    return [result for repeat in steps for found in repeat for result in found]


def test_drift_favours_nobody(lab):
    comparison = Comparison([f"{lab}:Still", f"{lab}:Twin"], 32, 30)
    results = results_of(comparison, [Bench(Drifting())] * 2)
    # Run one after the other, the two would be over 3 dB apart.
    first, second = summarise(results, comparison.labels)
    assert first.power_db == pytest.approx(second.power_db)
    assert np.abs(first.relative_db - second.relative_db).max() < 0.11
    assert not first.is_against_optimum


def test_a_result_is_a_new_reading_of_the_best_pattern_and_is_held_against_the_truth(lab):
    comparison, bench = Comparison(["risd", f"{lab}:Still"], 64, 30), RoomBench(seed=5, noise_db=1)
    results = results_of(comparison, [bench])
    still = [result for result in results if result.learner == "=lab.py:Still"]
    truth = bench.true_power_db(np.zeros(256))
    assert all(result.true_power_db == truth for result in still)
    assert 0.5 < np.std([result.power_db - truth for result in still]) < 1.5
    ours, theirs = summarise(results, comparison.labels)
    assert theirs.relative_db[1] == pytest.approx((truth - bench.optimum_db()).item())
    assert theirs.needed is None
    assert -3 < ours.relative_db[1, -1] <= 0


def test_the_command_writes_a_tidy_table_and_a_plot(lab, tmp_path):
    words = "compare", "codebook", f"{lab}:Still", "--room", "rich", "--readings", 32
    said = run("risd", *words, "--repeats", 2, "--out", tmp_path / "table.csv")
    with (tmp_path / "table.csv").open() as file:
        rows = list(csv.DictReader(file))
    finals = [row for row in rows if row["readings"] == "32"]
    assert sorted((row["repeat"], row["learner"]) for row in finals) == [
        (repeat, learner) for repeat in "01" for learner in ("'=lab.py:Still", "codebook")
    ]
    assert len({row["optimum_db"] for row in rows}) == 2
    assert "over 32" in said
    assert (tmp_path / "table.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_learners_that_fail_are_named_and_the_others_go_on(lab, tmp_path):
    names = [f"{lab}:{name}" for name in ("Raises", "Hangs", "Nonsense")]
    words = "--room", "ordinary", "--readings", "32", "--repeats", "1", "--timeout-s", "3"
    command = [sys.executable, "-m", "risd", "compare", "random", *names, *words]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    for cause in "1 / 0", "time.sleep(60)", "Nonsense's best() has 7 at element 0":
        assert cause in done.stderr
    assert "\nrandom " in done.stdout
