"""`risd sweep` and `risd receiver`, with a simulated board on a pty."""

import csv
import math
import signal
import subprocess

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from risd.bench import Hardware, _survey, measure_lag, survey
from risd.cli import _receiver, _sweep
from risd.common import InputError, RisdError
from risd.config import load_config, parse_positions
from risd.files import read_codebook
from risd_sim.instruments import Flaws, serve
from tests.support.daemon import RISD, free_port, surface
from tests.support.lab import write_config
from tests.support.receivers import Link, emulated_bench

pytestmark = pytest.mark.slow


def run(module, *words):
    app = typer.Typer()
    app.command()(module.command)
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def rows(log):
    with log.open(newline="") as file:
        return list(csv.DictReader(file))


def write_book(path, count, digits=64):
    rng = np.random.default_rng(1)
    entries = "".join(f"=p{n},0x{rng.bytes(digits // 2).hex()}\n" for n in range(count))
    path.write_text("id,pattern\n" + entries)
    return path


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    with emulated_bench(folder, "--period-ms", 1, "--noise-db", 0) as (tables, _):
        tables["surface"][0]["timeout_ms"] = 5000
        yield write_config(folder, **tables)


def test_a_sweep_goes_on_after_ctrl_c_and_leaves_the_best_pattern(config, tmp_path):
    book, log = write_book(tmp_path / "book.csv", 12), tmp_path / "log.csv"
    words = [book, "--config", config, "--out", log]
    with subprocess.Popen([*RISD, "sweep", *words, "--repeats", "9999"], stderr=-1) as process:
        while not log.exists() or len(rows(log)) < 3:
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.01)
        process.send_signal(signal.SIGINT)
        assert b"The same command goes on" in process.stderr.read()
    assert process.returncode == 130
    before = rows(log)
    repeats = len(before) // 12 + 2

    result = run(_sweep, *words, "--repeats", repeats, "--plot", tmp_path / "sweep.png")
    after = rows(log)
    assert after[: len(before)] == before
    assert [(row["sweep"], row["id"]) for row in after] == [
        (str(sweep), f"'=p{n}") for sweep in range(repeats) for n in range(12)
    ]
    powers = np.array([float(row["power_db"]) for row in after]).reshape(repeats, 12)
    assert np.ptp(powers, axis=0).max() == 0 < np.ptp(powers)
    assert f"Best for desk: =p{powers[0].argmax()}," in result.stdout
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")
    surfaces = load_config(config).surface
    with Hardware(surfaces, ()) as bench:
        bench.open()
        best = read_codebook(book, surfaces)[powers[0].argmax()]
        assert bench.boards[0].in_force.tolist() == best.states.tolist()


def test_a_turntable_moves_between_sweeps_and_a_missed_reading_is_taken_again(tmp_path):
    book, log = write_book(tmp_path / "book.csv", 2, digits=4), tmp_path / "log.csv"
    failures = [True]

    def gain(_):
        is_lost = table.position == 0 and table.readings == 0 < analyser.readings and failures
        if is_lost and analyser.readings > 2 and failures.pop():
            analyser._errors.append('-213,"Init ignored"')
            return 1
        return 10 ** ((table.position - 50) / 20)

    with (
        serve("scpi", Link(), tmp_path, model="turntable") as table,
        serve("scpi", gain, tmp_path, Flaws(period_ms=0)) as analyser,
    ):
        surfaces = [surface(bits=1, off=False)]
        config = write_config(tmp_path, surface=surfaces, receiver=[analyser.table])
        words = [book, "-c", config, "--out", log, "--plot", tmp_path / "sweep.svg"]
        moves = ["--turntable", table.table["resource"], "--move", "POS {}"]
        run(_sweep, *words, *moves, "--positions", "-7.5:7.5:7.5")
    assert not failures
    logged = [(float(row["position"]), float(row["power_db"])) for row in rows(log)]
    assert logged == [(place, place - 50) for place in (-7.5, 0, 7.5) for _ in range(2)]


def test_readings_that_never_come_are_logged_as_gaps_for_the_next_run(tmp_path):
    book, log = write_book(tmp_path / "book.csv", 2, digits=4), tmp_path / "log.csv"
    with serve("scpi", Link(), tmp_path) as analyser:
        away = {"name": "away", "kind": "lines", "source": "power.log", "timeout_s": 0.05}
        tables = {"surface": [surface(bits=1, off=False)], "receiver": [analyser.table, away]}
        tables["receiver"][0] |= {"timeout_s": 1}
        result = run(_sweep, book, "-c", write_config(tmp_path, **tables), "--out", log)
        assert "away is absent" in result.stderr
        assert "2 readings were missed" in result.stderr
        assert (result.exit_code, "no reading came from away" in result.stderr) == (1, True)
        with serve("lines", Link(-60), tmp_path, model="file"):
            away["timeout_s"] = 30
            run(_sweep, book, "-c", write_config(tmp_path, **tables), "--out", log)
    powers = [row["power_db"] for row in rows(log)]
    assert powers == ["-50.000"] * 2 + [""] * 2 + ["-60.000"] * 2


def test_axes_call_a_function_and_a_changed_key_is_refused(tmp_path):
    (tmp_path / "lab.py").write_text(
        "at = [0]\ndef turn(to):\n    at[0] = 1 / to\ndef read():\n    return -50.0 + at[0]\n"
    )
    book, log = write_book(tmp_path / "book.csv", 1, digits=4), tmp_path / "log.csv"
    meter = {"name": "desk", "kind": "python", "call": "lab.py:read"}
    tables = {"surface": [surface(bits=1, off=False)], "receiver": [meter]}
    tables["axis"] = [{"name": "x_mm", "positions": [1, 0], "call": "lab.py:turn"}]
    words = [book, "-c", write_config(tmp_path, **tables), "--out", log]
    with pytest.raises(RisdError, match=r"x_mm did not reach 0: ZeroDivisionError.* at lab.py:3"):
        run(_sweep, *words)
    assert "Best for desk at x_mm 0.5" in run(_sweep, *words, "--at", "x_mm=1,0.5").stdout
    assert [(row["x_mm"], row["power_db"]) for row in rows(log)] == [
        ("1", "-49.000"),
        ("0.5", "-48.000"),
    ]
    meter["average"] = 2
    with pytest.raises(InputError, match="desk had average = 1"):
        run(_sweep, book, "-c", write_config(tmp_path, **tables), "--out", log)


def test_a_bad_entry_is_refused_by_name_before_anything_is_written(config, tmp_path):
    book = write_book(tmp_path / "book.csv", 3)
    book.write_text(book.read_text() + "short,0xFF\n")
    with pytest.raises(InputError, match="short"):
        run(_sweep, book, "-c", config, "--out", tmp_path / "log.csv")
    assert not (tmp_path / "log.csv").exists()


@pytest.mark.parametrize("positions", ["0:10:0", "0:10:-1", "0;*RST", "0:1e9:1"])
def test_positions_are_numbers(positions):
    with pytest.raises(InputError, match="--positions"):
        parse_positions(positions, "--positions")


def test_risd_receiver_shows_noise_and_settings_and_names_who_is_mute(tmp_path, capsys):
    with serve("scpi", Link(-50), tmp_path, Flaws(noise_db=5, period_ms=0)) as analyser:
        config = write_config(tmp_path, receiver=[analyser.table])
        shown = run(_receiver, "-c", config, "--seconds", 0.2).stdout
    assert "not measured: there is no [[surface]]" in shown
    assert "average = 16" in shown
    assert "settle_ms" not in shown
    away = {"name": "away", "kind": "lines", "source": f"tcp://127.0.0.1:{free_port()}"}
    with pytest.raises(RisdError, match="no readings came from away"):
        _receiver.command(write_config(tmp_path, receiver=[away | {"timeout_s": 0.01}]))
    assert "Connection refused" in capsys.readouterr().out


@pytest.mark.parametrize(("lag", "contrast"), [(0, 10), (0.03, 10), (0.45, 4), (1.5, 20), (0, 0)])
def test_the_lag_is_found_through_noise_and_outliers(lag, contrast, tmp_path, monkeypatch):
    """On a simulated clock, with a reading every 20 ms."""
    rng, link = np.random.default_rng(2), [(-math.inf, 0)]
    now = 0.0

    def show(states):
        link.append((now, contrast * states.mean()))
        return now

    def listen(bench, worker, since, seconds):
        nonlocal now
        delays = np.arange(rng.uniform(0, 0.02), seconds, 0.02)
        levels = [next(db for at, db in link[::-1] if at <= now + d - lag) for d in delays]
        now += seconds
        outliers = 8 * (rng.random(len(delays)) < 0.01)
        return delays, levels + rng.normal(0, 0.3, len(delays)) + outliers

    monkeypatch.setattr(_survey, "_listen", listen)
    tables = {"surface": [surface(bits=1, off=False)], "receiver": [{"kind": "lines"}]}
    tables["receiver"][0] |= {"name": "desk", "source": "log"}
    with Hardware(load_config(write_config(tmp_path, **tables)).surface, ()) as bench:
        bench.show = show
        still = survey(bench, None, 2)
        found = measure_lag(bench, None, still)
    assert still.period == pytest.approx(0.02)
    if contrast:
        assert lag <= found <= lag + 0.02
        assert still.settings(found)["settle_ms"] >= 1250 * lag
    else:
        assert "no pattern changes the power" in found
