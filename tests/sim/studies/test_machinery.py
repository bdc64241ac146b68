"""Intervals, resuming and refusing, on a study whose answers are known."""

import re
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from risd import InputError, RisdError, SolverError
from risd_sim.channels import load_scenario
from risd_sim.studies import local_workers, run_studies, set_up
from risd_sim.studies._store import open_store
from risd_sim.studies._study import Axes, Draw, Point, Study, crossing
from risd_sim.studies._summary import summarise
from risd_sim.studies._workers import _in_order
from tests.support.studies import read_table, run

A, B, RATIO = Point("p", "a", 1), Point("p", "b", 1), Point("q", "ratio", 1)
STORES = Path(__file__).parents[2] / "released/stored/studies.zip"
RELEASED = [
    name.removesuffix(".csv") for name in zipfile.ZipFile(STORES).namelist() if "csv" in name
]


class Normal(Study):
    title = "Normal numbers"
    centre: float = 10.0

    def measure(self, draw):
        shared, own = draw.rng().standard_normal(2)
        yield A, self.centre + shared
        yield B, 2 * (self.centre + shared) + 0.1 * own

    def derive(self, means):
        yield RATIO, means[B] / means[A]

    def axes(self, panel):
        return Axes("x")


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr("risd_sim.studies._plot.write_plot", lambda path, *_: path.touch())


@pytest.fixture
def measured(monkeypatch):
    """The numbers of the draws that get measured."""
    numbers, measure = [], Normal.measure
    monkeypatch.setattr(Normal, "measure", lambda s, d: numbers.append(d.number) or measure(s, d))
    return numbers


def summary(draws, seed=0):
    samples = ((n, *s) for n in range(draws) for s in Normal().measure(Draw(seed, n)))
    return {row.point: row for row in summarise(Normal(), samples, draws)}


def files(out):
    return {path.name: path.read_bytes() for path in out.iterdir()}


def test_interval_of_a_mean_is_students(tmp_path):
    values = [dict(Normal().measure(Draw(0, n)))[A] for n in range(12)]
    row = run(Normal(), tmp_path, 12)[A]
    assert float(row["mean"]) == pytest.approx(np.mean(values))
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (float(row["ci95_low"]), float(row["ci95_high"])) == pytest.approx(expected)


def test_intervals_of_means_and_ratios_cover_the_truth_95_times_in_100():
    rows = [summary(70, seed) for seed in range(150)]
    for point, truth in (A, 10), (RATIO, 2):
        assert 0.90 <= np.mean([abs(r[point].mean - truth) < r[point].margin for r in rows]) < 0.995


def test_one_draw_has_a_mean_but_no_interval(tmp_path):
    row = run(Normal(), tmp_path, 1)[RATIO]
    assert float(row["mean"]) == pytest.approx(2, abs=0.1)
    assert row["ci95_low"] == ""


def test_crossing_interpolates_and_never_extrapolates():
    points = {1: 0, 100: 10, 1000: 20}
    assert crossing(points, 5) == pytest.approx(10)
    assert crossing(points, 0) == 1
    assert np.isnan([crossing(points, -1), crossing(points, 21)]).all()


def test_more_draws_build_on_the_saved_ones(tmp_path, measured):
    run(Normal(), tmp_path / "twice", 3)
    resumed = run(Normal(), tmp_path / "twice", 5)
    assert measured == [0, 1, 2, 0, 3, 4]
    assert resumed == run(Normal(), tmp_path / "once", 5)


def test_fewer_draws_do_not_replace_a_finished_result(tmp_path, capsys):
    finished = run(Normal(), tmp_path, 5)
    assert run(Normal(), tmp_path, 2) == finished
    assert "keeping the finished result of 5 draws" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("study", "seed", "cause"),
    [(Normal(centre=3), 0, "centre was 10.0, and is now 3.0"), (Normal(), 1, "seed was 0")],
)
def test_other_settings_are_refused_and_nothing_changes(tmp_path, study, seed, cause):
    run(Normal(), tmp_path, 3)
    before = files(tmp_path)
    with pytest.raises(InputError, match=cause):
        run(study, tmp_path, 6, seed)
    assert files(tmp_path) == before


def test_changed_code_is_refused_and_nothing_changes(tmp_path, monkeypatch):
    run(Normal(), tmp_path, 3)
    before = files(tmp_path)
    monkeypatch.setattr(Normal, "measure", lambda *_: [(A, 1.0), (B, 2.0)])
    with pytest.raises(InputError, match="draw 0 no longer comes out as it is saved"):
        run(Normal(), tmp_path, 6)
    assert files(tmp_path) == before


def test_another_version_resumes_if_the_first_draw_is_the_same(tmp_path, monkeypatch):
    class Later(Normal):
        novelty: bool = False

    monkeypatch.setattr("risd_sim.studies._store.version", lambda _: "0.0.1")
    run(Normal(), tmp_path / "twice", 3)
    monkeypatch.setattr("risd_sim.studies._store.version", lambda _: "9.0")
    assert run(Later(), tmp_path / "twice", 5) == run(Normal(), tmp_path / "once", 5)


def test_changed_code_still_gives_the_saved_table_and_figure(tmp_path, monkeypatch, capsys):
    table = run(Normal(), tmp_path, 3)
    monkeypatch.setattr(Normal, "measure", lambda *_: [(A, 1.0), (B, 2.0)])
    assert run(Normal(), tmp_path, 3) == table
    assert "These are the saved draws" in capsys.readouterr().err
    for name in ("test.csv", "test.png"):
        (tmp_path / name).unlink()
    with pytest.raises(InputError, match="of the 3 saved draws"):
        run(Normal(), tmp_path, 100)
    assert read_table(tmp_path / "test.csv") == table
    assert (tmp_path / "test.png").exists()


def test_a_study_goes_on_under_its_saved_settings(tmp_path):
    run(Normal(centre=3), tmp_path / "twice", 3, seed=7)
    resumed = run(Normal(), tmp_path / "twice", 5, as_saved=True)
    assert resumed == run(Normal(centre=3), tmp_path / "once", 5, seed=7)


@pytest.mark.parametrize("name", RELEASED)
def test_the_store_of_each_released_study_gives_its_table(name, tmp_path, monkeypatch):
    with zipfile.ZipFile(STORES) as stores:
        stores.extract(f"{name}.sqlite", tmp_path)
        released = read_table(Path(stores.extract(f"{name}.csv", tmp_path / "released")))
    studies = set_up(name, load_scenario(None))
    monkeypatch.setattr(type(studies[name]), "measure", lambda *_: [])
    list(run_studies(studies, tmp_path, 2, 0, local_workers(1), as_saved=True))
    today = read_table(tmp_path / f"{name}.csv")
    assert {point: today[point]["mean"] for point in released} == {
        point: row["mean"] for point, row in released.items()
    }


def test_a_lack_of_memory_names_the_keys_to_lower(tmp_path, monkeypatch):
    [study] = set_up("antennas", load_scenario(None)).values()
    monkeypatch.setattr(type(study), "measure", lambda *_: np.empty(2**57))
    with pytest.raises(RisdError, match="out of memory") as refusal:
        run(study, tmp_path, 1)
    keys = "cell.rows cell.columns cell.surfaces study.test.antennas study.test.users"
    assert set(re.findall(r"\w+\.[\w.]+", str(refusal.value))) == set(keys.split())


@pytest.mark.parametrize(
    ("name", "cause"), [("test.csv", "would be overwritten"), ("test.sqlite", "not a database")]
)
def test_files_from_elsewhere_are_left_alone(tmp_path, name, cause):
    (tmp_path / name).write_text("my own results\n")
    with pytest.raises(RisdError, match=cause):
        run(Normal(), tmp_path, 2)
    assert files(tmp_path) == {name: b"my own results\n"}


def test_draws_in_a_later_format_are_refused(tmp_path):
    run(Normal(), tmp_path, 2)
    with closing(sqlite3.connect(tmp_path / "test.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="not a study that this version can resume"):
        run(Normal(), tmp_path, 3)


def test_two_runs_cannot_share_a_study(tmp_path):
    with open_store(tmp_path / "test.sqlite", []), pytest.raises(RisdError, match="in use"):
        run(Normal(), tmp_path, 2)


def test_a_failed_solve_is_counted_and_left_out(tmp_path, monkeypatch, capsys):
    def measure(_, draw):
        return [(A, SolverError("no luck") if draw.number == 1 else draw.number), (B, 1.0)]

    monkeypatch.setattr(Normal, "measure", measure)
    row = run(Normal(), tmp_path, 4)[A]
    assert (float(row["mean"]), row["draws"], row["failed"]) == (pytest.approx(5 / 3), "3", "1")
    assert "1 solves failed and are left out. The first: no luck" in capsys.readouterr().err


def test_only_a_few_draws_are_handed_out_ahead():
    submitted = []

    class Pending:
        def __init__(self, _, draw):
            submitted.append(draw)
            self.result = lambda: draw

    for taken, result in enumerate(_in_order(Pending, lambda: 2, Normal(), range(100))):
        assert result == taken
        assert len(submitted) <= taken + 9
    assert taken == 99
