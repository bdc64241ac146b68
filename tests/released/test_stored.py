"""What users stored with release 0.1.0 opens whole. The files in `stored` are never rewritten.

They come from `describe.channel()` on a surface of 2 × 2, by these commands:

    risd run, with [recording]      recording.mcap, of three reports
    risd ctl save channel.npz
    risd solve channel.npz --out    result.npz, result.mat, result.csv
    risd-sim study power-scaling --scenario study.toml --draws 3
"""

import csv
import re
import shutil

import numpy as np
import pytest
import scipy.io

import risd
from tests.released.describe import STORED, channel, run


def read_rows(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def read_result(path):
    if path.suffix == ".csv":
        [row] = read_rows(path)
        return {
            key: np.array(text if key == "solver" else float(text)) for key, text in row.items()
        }
    if path.suffix == ".mat":
        return {key: v for key, v in scipy.io.loadmat(path).items() if not key.startswith("_")}
    with np.load(path) as arrays:
        return dict(arrays)


def test_a_saved_channel():
    [saved] = risd.load_channels(STORED / "channel.npz")
    for link in ("G", "h_r", "h_d"):
        np.testing.assert_allclose(getattr(saved, link), getattr(channel(), link))


def test_a_recording():
    shown = run("risd", "replay", STORED / "recording.mcap", "--no-deadline")
    assert re.search(r"of 3 decisions", shown)
    recorded, replayed = map(float, re.search(r"[Ss]um rate.*?([\d.]+) +([\d.]+)", shown).groups())
    assert recorded == 7.28
    assert replayed > 0.98 * recorded


@pytest.mark.parametrize("name", ["result.npz", "result.mat", "result.csv"])
def test_a_result_is_known_as_one_and_is_replaced_by_one_with_the_same_variables(name, tmp_path):
    out = tmp_path / name
    shutil.copyfile(STORED / name, out)
    run("risd", "solve", STORED / "channel.npz", "--out", out)
    released, today = read_result(STORED / name), read_result(out)
    for key, value in released.items():
        assert (today[key].shape, today[key].dtype.kind) == (value.shape, value.dtype.kind), key
    for key in ("solver", "tx_power_dbm", "noise_dbm"):
        assert today[key] == released[key]
    assert today["sum_rate"] > 0.98 * released["sum_rate"]


def test_a_stored_result_means_what_it_meant():
    result = read_result(STORED / "result.npz")
    values = np.array(risd.Alphabet.uniform(2).values)
    np.testing.assert_allclose(values, result["alphabet"], atol=1e-12)
    np.testing.assert_allclose(values[result["states"]], result["phi"], atol=1e-12)
    power = np.abs(channel().effective(result["phi"][0]) @ result["W"][0]) ** 2
    signal = np.diag(power)
    rates = np.log2(1 + signal / (power.sum(axis=1) - signal + 1e-11))
    np.testing.assert_allclose(rates, result["rates"][0])


def test_a_study_gives_its_table_again_and_resumes(tmp_path):
    shutil.copyfile(STORED / "power-scaling.sqlite", tmp_path / "power-scaling.sqlite")
    words = "study", "power-scaling", "--scenario", STORED / "study.toml", "--out", tmp_path
    run("risd-sim", *words, "--jobs", 1, "--draws", 3)
    table = tmp_path / "power-scaling.csv"
    for released, today in zip(read_rows(STORED / table.name), read_rows(table), strict=True):
        for key, text in released.items():
            assert today[key] == text or float(today[key]) == pytest.approx(float(text))
    run("risd-sim", *words, "--jobs", 1, "--draws", 4)
    assert {row["draws"] for row in read_rows(table)} == {"4"}
