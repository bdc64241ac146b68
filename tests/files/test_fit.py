"""`risd fit`, on logs of a channel that is known."""

import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io

from risd import Alphabet, Channel
from risd.cli._patterns import configured_surfaces, make_pattern
from risd.config import load_config
from risd.files import CodebookEntry, PatternCodec, PatternMeans, SweepLog
from risd.learning import Readings, judge
from risd.learning.offline._validation import _held_out
from risd.model import Decision, Measurement, SurfaceSet
from risd.recording import Header, Recorder, RecordingSettings
from risd_sim.studies import strongest_pattern
from tests.support.channel_files import make_set, save
from tests.support.daemon import START_PATIENCE

CONFIG = '[[surface]]\nname = "wall"\nport = "/dev/none"\nrows = 4\ncolumns = 6\noff = false\n'
FIT = "fit log.csv -c risd.toml --out best.npz"
PHASES = np.array([1, 1j, -1, -1j])
_row, _column = np.indices((4, 6)).reshape(2, -1)
CASCADE = np.exp(1j * (0.9 * _column - 0.4 * _row)) * 1e-4
DIRECT = 4e-4j


def field(states):
    return PHASES[states] @ CASCADE + DIRECT


def power_db(states):
    return 20 * np.log10(np.abs(field(states)))


def optimum():
    channel = Channel.from_cascade(CASCADE[None, :, None], [[np.conj(DIRECT)]])
    return strongest_pattern(channel, Alphabet.uniform(2, off=False))


def shortfall_db(path):
    with np.load(path) as out:
        return power_db(optimum()) - power_db(out["states"])


def random_states(count, high=4):
    return np.random.default_rng(3).integers(0, high, (count, 24), np.int16)


def write_log(folder, states, powers):
    rows = (f"{db:.2f};{' '.join(map(str, s))}\n" for s, db in zip(states, powers, strict=True))
    (folder / "log.csv").write_text("".join(rows).replace(".", ","))


@pytest.fixture(autouse=True)
def config(tmp_path):
    (tmp_path / "risd.toml").write_text(CONFIG)
    return tmp_path / "risd.toml"


def test_a_labs_log_gives_a_pattern_better_than_any_in_it(risd, tmp_path, config):
    states = random_states(120)
    noisy = power_db(states) + np.random.default_rng(4).normal(0, 0.3, 120)
    write_log(tmp_path, states, noisy)
    with (tmp_path / "log.csv").open("a") as file:
        file.write("-60,5;0 1 2\n")
    printed = risd(f"{FIT} --hold-out 1-30 --plot beam.svg")
    assert "1 damaged row skipped:\n    line 121" in printed
    assert "on 30 patterns" in printed
    assert shortfall_db(tmp_path / "best.npz") < 0.3
    with np.load(tmp_path / "best.npz") as out:
        assert (out["risd_fit"], out["origin"]) == (1, "fitted")
        assert out["power_db"] == pytest.approx(power_db(out["states"]), abs=1)
        assert out["power_db"] > noisy.max() + 3
        assert 0.15 < out["held_out_error_db"] < 1
        model = np.abs(PHASES[states] @ out["cascade"] + out["direct"])
        np.testing.assert_allclose(model, np.abs(field(states)), atol=1e-4)
        [wall] = configured_surfaces(config)
        assert make_pattern("best.npz", wall).tolist() == out["states"].tolist()
    assert "Beam, around the receiver" in (tmp_path / "beam.svg").read_text()


def test_a_gain_within_the_error_does_not_displace_a_measured_pattern(risd, tmp_path):
    states = np.vstack([random_states(120), optimum()])
    states[-1, 0] = (states[-1, 0] + 1) % 4
    noise = np.append(np.random.default_rng(4).normal(0, 1.5, 120), 0)
    write_log(tmp_path, states, power_db(states) + noise)
    assert "no gain beyond its error" in risd(f"{FIT} --hold-out 1-40")
    with np.load(tmp_path / "best.npz") as out:
        assert (out["states"].tolist(), "cascade" in out) == (states[-1].tolist(), True)


@pytest.mark.parametrize("is_locked", [True, False])
def test_a_sweeps_log_with_phases(risd, tmp_path, config, is_locked):
    book = [CodebookEntry(str(i), "", states) for i, states in enumerate(random_states(90))]
    rng = np.random.default_rng(5)
    with SweepLog(tmp_path / "log.csv", configured_surfaces(config), book) as log:
        for entry in book:
            turn = 1 if is_locked else np.exp(2j * np.pi * rng.random())
            log.add(entry, receiver="desk", sweep=0, value=-50.0)
            log.add(entry, receiver="vna", sweep=0, value=complex(field(entry.states) * turn))
    printed = risd(f"{FIT} --where receiver=vna --hold-out 2-41")
    assert ("using the phases" in printed) == is_locked
    assert shortfall_db(tmp_path / "best.npz") < 0.3


def test_unlocked_phases_do_not_excuse_patterns_of_two_phases(risd, tmp_path):
    states = random_states(90, high=2) * 2
    fields = field(states) * np.exp(2j * np.pi * np.random.default_rng(5).random(90))
    rows = (
        f"{z.real},{z.imag},{' '.join(map(str, s))}\n" for z, s in zip(fields, states, strict=True)
    )
    (tmp_path / "log.csv").write_text("re,im,pattern\n" + "".join(rows))
    assert "takes only 2 of its 4 phases" in risd(FIT)


def test_patterns_by_column_promise_only_what_columns_can_do(risd, tmp_path):
    states = random_states(60)[:, _column]
    states[7] = random_states(1)
    write_log(tmp_path, states, power_db(states))
    assert "switch 4 × 1 elements together" in risd(FIT)
    with np.load(tmp_path / "best.npz") as out:
        assert out["power_db"] == pytest.approx(power_db(out["states"]), abs=0.3)
        assert out["power_db"] > power_db(states).max() - 0.01


def test_a_glitch_is_named_and_a_fine_pattern_is_not(risd, tmp_path):
    states = np.vstack([random_states(120), optimum()])
    powers = power_db(states)
    powers[40] = 0
    write_log(tmp_path, states, powers)
    assert "as an outlier: 0.00 dB for the pattern of line 41." in risd(f"{FIT} --hold-out 1-20")
    assert shortfall_db(tmp_path / "best.npz") < 0.1


def test_a_step_in_gain_is_found_and_taken_out(risd, tmp_path):
    states = random_states(120)
    noise = np.random.default_rng(4).normal(0, 0.3, 120)
    write_log(tmp_path, states, power_db(states) + noise - 6 * (np.arange(120) >= 80))
    found = re.search(r"gain changed by (\S+) dB near line 81", risd(f"{FIT} --hold-out 1-20"))
    assert float(found[1]) == pytest.approx(-6, abs=0.5)
    with np.load(tmp_path / "best.npz") as out:
        assert out["power_db"] == pytest.approx(power_db(optimum()) - 6, abs=0.7)


def test_whole_patterns_are_held_out_and_not_lines(risd, tmp_path):
    states = np.tile(random_states(60), (2, 1))
    write_log(tmp_path, states, np.tile(np.random.default_rng(6).normal(-60, 3, 60), 2))
    for lines, count in (("61-120", 60), ("96-120", 25)):
        printed = risd(f"{FIT} --hold-out {lines}")
        assert f"on {count} patterns" in printed
        assert "does not predict the held-out readings" in printed
    assert "too few patterns are held out" in risd(f"{FIT} --hold-out 1-3")
    assert "both inside and outside" in risd(f"{FIT} --hold-out 121-130", code=1)


def test_cross_validation_does_not_see_the_patterns_that_it_predicts(tmp_path):
    states = random_states(50)
    means, codec = PatternMeans(), PatternCodec(configured_surfaces(tmp_path / "risd.toml"))
    for pattern in states:
        means.add(codec.pack(pattern), complex(field(pattern)))
    readings, trained = Readings.of(means, codec), []

    def memorise(rows):
        trained.append(rows)
        known = {pattern.tobytes() for pattern in readings.states[rows]}
        return SimpleNamespace(predict=lambda test: [s.tobytes() in known for s in test])

    check = _held_out(memorise, readings, True)
    assert (len(check.predicted), check.predicted.sum()) == (50, 0)
    assert [rows.sum() for rows in trained] == [40] * 5


def test_a_mean_of_many_readings_weighs_more(config):
    states, rng = random_states(200), np.random.default_rng(7)
    counts = np.where(np.arange(200) < 40, 400, 1)
    noise = rng.normal(0, 2e-4, (200, 2)) @ [1, 1j] / counts**0.5
    means, codec = PatternMeans(), PatternCodec(configured_surfaces(config))
    for pattern, value, count in zip(states, field(states) + noise, counts, strict=True):
        for _ in range(count):
            means.add(codec.pack(pattern), complex(value))
    channel = judge(SurfaceSet(load_config(config).specs), Readings.of(means, codec)).channel
    assert np.abs(channel.fields(states)[:, 0] - field(states)).max() < 2e-5


@pytest.mark.parametrize("name", ["best.npz", "best.mat"])
def test_the_fitted_channel_is_solved_with_its_own_power_and_states(risd, tmp_path, name):
    states = random_states(80)
    write_log(tmp_path, states, power_db(states))
    risd(f"fit log.csv -c risd.toml --out {name} --hold-out 1-20")
    assert "the file's 4 states, 0 dBm" in risd(f"solve {name} --out solved.npz")
    with np.load(tmp_path / "solved.npz") as out:
        assert power_db(out["states"][0]) > power_db(optimum()) - 0.3
        snr_db = 10 * np.log10(2 ** out["sum_rate"][0] - 1)
        assert snr_db == pytest.approx(power_db(optimum()) + 80, abs=0.5)


def test_a_recording_credits_only_confirmed_and_current_patterns(risd, tmp_path, config):
    settings = RecordingSettings(directory=tmp_path / "run")
    recorder = Recorder(settings, Header(load_config(config).specs, 10))
    rest = {"seq": None, "phase": "probing", "source": "tracking", "solver": "lo-risma"}
    for number, states in enumerate(random_states(120)):
        is_applied = number % 6 > 0
        shown = {"states": {"wall": states}, "applied": {"wall": is_applied}}
        recorder.add((Decision(pattern=number, solve_us=0, latency_us=0, **shown, **rest), None))
        recorder.add(Measurement(max(number - 1, 0), np.array([0.0, 0.0])))
        recorder.add(Measurement(number, np.array([power_db(states) * is_applied, -70])))
    recorder.close()
    printed = risd("fit run -c risd.toml --out best.npz --hold-out 1-20")
    assert "100 readings of 100 patterns" in printed
    assert "--where receiver=2" in printed
    assert shortfall_db(tmp_path / "best.npz") < 0.3
    config.write_text(CONFIG.replace("rows = 4", "rows = 5"))
    assert "of other surfaces" in risd("fit run -c risd.toml", code=1)


@pytest.mark.parametrize(
    ("states", "is_noise", "reason"),
    [
        (np.tile(random_states(20), (5, 1)), False, "20 patterns are too few"),
        (random_states(80) * (np.arange(24) < 12), False, "only 12 of 24 elements ever change"),
        (random_states(80, high=2) * 2, False, "takes only 2 of its 4 phases"),
        (random_states(300), True, "does not predict the held-out readings"),
    ],
    ids=range(4),
)
def test_a_log_that_determines_no_channel(risd, tmp_path, states, is_noise, reason):
    powers = np.random.default_rng(6).normal(-60, 3, 300) if is_noise else power_db(states)
    write_log(tmp_path, states, powers)
    printed = risd("fit log.csv -c risd.toml --out best.mat")
    assert "cannot determine a channel" in printed
    assert reason in printed
    out = scipy.io.loadmat(tmp_path / "best.mat", squeeze_me=True)
    assert power_db(out["states"]) == pytest.approx(power_db(states[powers.argmax()]), abs=0.01)
    assert (out["origin"], "cascade" in out) == ("measured", False)
    assert "but no channel" in risd("solve best.mat", code=1)


def test_the_file_commands_need_nothing_of_linux(tmp_path):
    script = """
import os, select, sys
import matplotlib.figure, numba, pydantic, rich.console, scipy.linalg, typer, zmq
for name in ("fcntl", "termios", "tty", "pty", "grp", "pwd", "resource", "serial"):
    sys.modules[name] = None
del os.eventfd, os.pipe2, os.sched_getaffinity, os.getuid, select.poll
from risd.cli._main import main
for line in sys.argv[1:]:
    sys.argv = ["risd", *line.split()]
    try:
        main()
    except SystemExit as end:
        assert end.code == 0, line
"""
    save(tmp_path / "a.npz", make_set(T=1))
    write_log(tmp_path, random_states(9), power_db(random_states(9)))
    lines = ["inspect a.npz", "solve a.npz --solver mmse --out b.csv", "publish --help"]
    lines += ["codebook -c risd.toml --out book.csv --random 2", FIT, FIT]
    command = [sys.executable, "-c", script, *lines]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=START_PATIENCE)
    assert done.returncode == 0, done.stderr.decode()
