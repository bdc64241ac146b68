"""A user's own solver in a study."""

import sys

import pytest
from distributed import LocalCluster

from risd import InputError
from risd_sim.cli._study import command
from risd_sim.studies import _workers
from tests.support.studies import read_table

LAB = """
import risd

def same(channel, alphabet, tx_power, noise, start):
    return risd.solve(channel, alphabet, tx_power, noise, "lo-risma").states

def broken(*arguments):
    return {}["states"]
"""
SCENARIO = """
cell = {rows = 2, columns = 2}
study.bits = {bits = [1], solvers = ["lab.py:same", "lo-risma", "in-turn", "lab.py:broken"]}
"""


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "lab.py").write_text(LAB)
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    return tmp_path / "scenario.toml"


def check(out):
    rows = {
        p.series: row for p, row in read_table(out / "bits.csv").items() if p.panel == "Sum rate"
    }
    assert rows["lab.py:same"]["mean"] == rows["lo-risma"]["mean"] != rows["in-turn"]["mean"]
    assert (rows["lab.py:broken"]["draws"], rows["lab.py:same"]["failed"]) == ("0", "0")


def test_it_is_found_beside_the_scenario_and_never_by_saved_draws(scenario, tmp_path, capsys):
    command("bits", tmp_path / "out", 2, scenario=scenario, jobs=1)
    check(tmp_path / "out")
    assert 'return {}["states"]' in capsys.readouterr().err
    with pytest.raises(InputError, match="give the --scenario that names it"):
        command("bits", tmp_path / "out", 3, jobs=1, as_saved=True)
    (tmp_path / "lab.py").unlink()
    with pytest.raises(InputError, match="there is no file"):
        command("bits", tmp_path / "other", 2, scenario=scenario, jobs=1)


@pytest.mark.slow
def test_dask_workers_that_lack_the_file_are_sent_it(scenario, tmp_path, monkeypatch):
    def read_and_remove(study, read=_workers._sources):
        sources = read(study)
        (tmp_path / "lab.py").unlink()
        return sources

    monkeypatch.setattr(_workers, "_sources", read_and_remove)
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    ) as cluster:
        command("bits", tmp_path / "out", 4, scenario=scenario, scheduler=cluster.scheduler_address)
    check(tmp_path / "out")
