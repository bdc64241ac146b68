"""What users stored with the second release opens whole. These files are never rewritten.

    risd codebook --azimuth -20,20 [--random 94]    codebook.csv, codebook.json
    risd sweep codebook.csv, on the emulated VNA    log.csv
    risd fit log.csv                                fit.npz, fit.mat
    risd run, with [recording]                      recording-csi.mcap, recording-power.mcap
    risd ctl save, in power mode                    channel-power.npz
    a line of sight and its image in the ground     trace.npz

The last four are of `describe.channel()` on a surface of 2 × 2.
"""

import re
import shutil

import numpy as np
import pytest

import risd
from risd.config import load_config
from risd.files import read_codebook, read_fit
from risd_sim.raytrace import TracedWalk, load_trace
from tests.released import describe
from tests.released.describe import run
from tests.released.test_stored import read_result, read_rows

STORED = describe.STORED / "2"
CONFIG = STORED / "config-bench.toml"


def bits(pattern):
    return [int(bit) for bit in f"{int(pattern, 16):0256b}"]


@pytest.mark.parametrize(("name", "count"), [("codebook.csv", 96), ("codebook.json", 2)])
def test_a_codebook(name, count):
    entries = read_codebook(STORED / name, load_config(CONFIG).surface)
    assert [(e.id, e.description, e.states.tolist()) for e in entries] == [
        (row["id"], row["description"], bits(row["pattern"]))
        for row in read_rows(STORED / "codebook.csv")[:count]
    ]


@pytest.mark.parametrize("name", ["fit.npz", "fit.mat"])
def test_a_fit_gives_its_pattern_and_its_channel(name):
    released = read_result(STORED / "fit.npz")
    assert read_fit(STORED / name).tolist() == released["states"].tolist()
    [channel] = risd.load_channels(STORED / name)
    phi = np.array(load_config(CONFIG).surface[0].alphabet.values)[released["states"]]
    power_db = 20 * np.log10(abs(channel.effective(phi).item()))
    assert power_db == pytest.approx(released["power_db"], abs=1)


def test_a_log_is_fitted_to_the_same_variables_and_much_the_same_pattern(tmp_path):
    said = run("risd", "fit", STORED / "log.csv", "-c", CONFIG, "--out", tmp_path / "fit.npz")
    assert "96 readings of 95 patterns" in said
    released, today = read_result(STORED / "fit.npz"), read_result(tmp_path / "fit.npz")
    for key, value in released.items():
        assert (today[key].shape, today[key].dtype.kind) == (value.shape, value.dtype.kind), key
    assert (today["states"] == released["states"]).mean() > 0.85


def test_a_log_resumes_and_keeps_its_rows(tmp_path):
    (tmp_path / "lab.py").write_text("def read():\n    return 1e-3j\n")
    (config := tmp_path / "risd.toml").write_text(
        '[[surface]]\nname = "board"\ndriver = "none"\nrows = 16\ncolumns = 16\nbits = 1\n'
        'off = false\n[[receiver]]\nname = "vna"\nkind = "python"\ncall = "lab.py:read"\n'
    )
    log = shutil.copyfile(STORED / "log.csv", tmp_path / "log.csv")
    run("risd", "sweep", STORED / "codebook.csv", "-c", config, "--out", log, "--repeats", 2)
    released, rows = read_rows(STORED / "log.csv"), read_rows(log)
    assert rows[:96] == released
    assert [row["id"] for row in rows[96:192] if row["sweep"] == "1"] == [r["id"] for r in released]


def test_a_recording_with_times_is_replayed_and_scored():
    shown = run("risd", "replay", STORED / "recording-csi.mcap", "--no-deadline")
    assert "of 12 decisions" in shown
    recorded, replayed = map(float, re.search(r"[Ss]um rate.*?([\d.]+) +([\d.]+)", shown).groups())
    assert recorded == 5.90
    assert replayed > 0.98 * recorded
    assert "over 11 intervals" in shown


def test_a_recording_of_measurements_gives_every_reading():
    said = run("risd", "fit", STORED / "recording-power.mcap", "-c", STORED / "surface.toml")
    assert "32 readings of 27 patterns" in said


def test_a_channel_saved_in_power_mode():
    [saved] = risd.load_channels(STORED / "channel-power.npz")
    stored = read_result(STORED / "channel-power.npz")
    np.testing.assert_allclose(saved.cascade, stored["cascade"][0])
    assert "sum rate" in run("risd", "solve", STORED / "channel-power.npz")


def test_a_trace():
    channel = TracedWalk(load_trace(STORED / "trace.npz")).along([0.5])
    np.testing.assert_allclose(channel.G, read_result(STORED / "trace.npz")["G"])
    # Two waves from the base station at (8, −9, 4) to the walker at (4, 1.25, 1), off the ground.
    wavelength, lengths = 0.299792458 / 3.5, np.hypot(np.hypot(4, 10.25), np.array([3, 5]))
    waves = np.array([1, -0.6]) * np.exp(-2j * np.pi * lengths / wavelength) / lengths
    direct = channel.effective(np.zeros(32))[0, 1]
    assert direct == pytest.approx(waves.sum() * wavelength / (4 * np.pi), rel=0.02)
