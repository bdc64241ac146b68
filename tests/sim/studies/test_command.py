"""`risd-sim study` as a real process: on one core, on several, on Dask, and killed."""

import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing

import psutil
import pytest
from distributed import LocalCluster

from risd import InputError, RisdError
from risd_sim.cli._study import command
from tests.support.studies import read_table

DRAWS = 30
SCENARIO = """
[cell]
rows = 4
columns = 4

[study.radius]
radii_m = [50, 150]
powers_dbm = [24]
solvers = ["risma", "lo-risma", "sum-rate"]
"""


def start(folder, *options):
    (folder / "scenario.toml").write_text(SCENARIO)
    words = f"-m risd_sim study radius --out out --scenario scenario.toml --draws {DRAWS}"
    return subprocess.Popen(
        [sys.executable, *words.split(), *options],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(folder, *options):
    """Run to the end, and return the messages and every value of every draw."""
    process = start(folder, *options)
    written, messages = process.communicate(timeout=600)
    assert (process.returncode, written) == (0, "out/radius.csv\nout/radius.png\n"), messages
    with closing(sqlite3.connect(folder / "out/radius.sqlite")) as database:
        values = database.execute("SELECT * FROM samples WHERE draw < ?", [DRAWS]).fetchall()
    return messages, (values, read_table(folder / "out/radius.csv"))


@pytest.fixture(scope="module")
def on_one_core(tmp_path_factory):
    _, (values, table) = finish(tmp_path_factory.mktemp("one"), "--jobs", "1")
    assert len(values) == DRAWS * 2 * 5
    return values, table


@pytest.mark.slow
def test_dask_gives_the_same_numbers(tmp_path, on_one_core):
    with LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        # The scheduler serves HTTP even with no dashboard, and would take a fixed port for it.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    ) as cluster:
        _, numbers = finish(tmp_path, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= DRAWS
    assert numbers == on_one_core


@pytest.mark.slow
def test_an_interrupted_and_a_killed_run_resume_to_the_same_numbers(tmp_path, on_one_core):
    for how, code in (signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL):
        # So many draws that the run cannot end before the signal comes.
        with start(tmp_path, "--jobs", "2", "--draws", "1000000") as process:
            next(line for line in process.stderr if "of 1000000 draws" in line)
            workers = psutil.Process(process.pid).children()
            process.send_signal(how)
            # The workers share this pipe, so it closes only when all of them have ended.
            rest = process.stderr.read()
        assert process.returncode == code
        assert len(workers) >= 2
        assert "Traceback" not in rest
    messages, numbers = finish(tmp_path, "--jobs", "2")
    assert "resuming from" in messages
    assert numbers == on_one_core


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"scheduler": " "}, "needs an address"), ({"scheduler": "x", "jobs": 2}, "not both")],
)
def test_contradictory_or_empty_workers_are_refused(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        command("bits", tmp_path, **options)


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("risd_sim.studies._workers._CLUSTER_TIMEOUT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(RisdError, match=f"no Dask scheduler answers at '{address}'"):
            command("bits", tmp_path, scheduler=address)
