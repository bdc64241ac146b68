"""Sweeps over axes, and their logs and traces: resumed, refused and exported."""

import csv
import json
import resource
import signal
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import skrf
from pydantic import ValidationError

from risd import Bench, InputError
from risd.bench import Sweep
from risd.config import AxisSettings
from risd.files import CodebookEntry, ReadingLog, SweepRows, export_traces
from risd.files.sweeps import _export
from tests.support.lab import BOOK, Lab, sweep
from tests.support.pages import ROOT

VERSION_1 = """\
risd_sweep,time,position,sweep,id,pattern,receiver,power_db,phase_deg
1,2025-01-01T00:00:00.000+00:00,,0,0,0x{},rx0,-60.000,
"""


def rows(log):
    return list(csv.DictReader(log.read_text().splitlines()))


def logged(log):
    with SweepRows(log) as found:
        return [(r.position, r.id, r.power_db, found.trace(r)[1].tolist()) for r in found]


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.csv"


def test_axes_are_nested_and_each_moves_only_when_it_must(log):
    sweep(lab := Lab(tilt=[0, 1], turn=[-2.5, 0, -2.5]), log)
    turns = [("turn", -2.5), ("turn", 0), ("turn", -2.5)]
    assert lab.moves == [("tilt", 0), *turns, ("tilt", 1), *turns[1:]]
    assert [(r["tilt"], r["turn"], r["sweep"]) for r in rows(log)[:: len(BOOK)]] == [
        (tilt, *visit) for tilt in "01" for visit in (("-2.5", "0"), ("0", "0"), ("-2.5", "1"))
    ]
    for row in rows(log):
        field = lab.field(BOOK[int(row["id"])].states, [float(row["tilt"]), float(row["turn"])])
        assert float(row["power_db"]) == pytest.approx(20 * np.log10(abs(field[0])), abs=1e-3)
    sweep(lab := Lab(tilt=[1.0, 2], turn="-2.5:0:2.5"), log)
    assert lab.moves == [("tilt", 2), ("turn", -2.5), ("turn", 0)]


@pytest.mark.parametrize(
    ("move", "position", "command"),
    [("POS {}", 5.1e9, "POS 5100000000"), ("POS {:.1f}", 7, "POS 7.0"), ("P{:03d}", 7.0, "P007")],
)
def test_a_command_spells_its_position(move, position, command):
    axis = AxisSettings(name="turn", positions=[position], resource="GPIB::1", move=move)
    assert axis.command(position) == command


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"move": "POS"}, "put {}"),
        ({"move": "POS {:d}"}, "cannot spell 0.5"),
        ({"call": "lab.py:turn"}, "either call"),
        ({"resource": None}, "either call"),
        ({"name": "Sweep"}, "has a column"),
        ({"name": "=1+1"}, "letters"),
        ({"positions": []}, "at least 1"),
        ({"positions": [True]}, "list of numbers"),
        ({"positions": "0:9:-1"}, "steps on its way"),
    ],
)
def test_a_wrong_axis_is_refused(keys, cause):
    table = {"name": "turn", "positions": [0.5], "resource": "GPIB::1", "move": "POS {}"}
    with pytest.raises(ValidationError, match=cause):
        AxisSettings(**table | keys)


def test_a_sweep_resumes_wherever_its_two_files_were_cut(log):
    sweep(Lab(points=3, turn=[0, 1]), log)
    whole, traces, expected = log.read_bytes(), log.with_suffix(".traces").read_bytes(), logged(log)
    for length in range(0, len(whole), 53):
        # A trace is written before its row, so that file is cut after the last whole row's.
        kept = whole[:length].count(b"\n") - 1
        log.write_bytes(whole[:length])
        log.with_suffix(".traces").write_bytes(
            traces[: len(traces) - 72 * (8 - kept) + length % 72]
        )
        sweep(Lab(points=3, turn=[0, 1]), log)
        assert logged(log) == expected
        assert rows(log)[0]["setup"]


@pytest.mark.slow
def test_a_sweep_survives_kill_9(log):
    code = (
        "import sys, pathlib; from tests.support.lab import *\n"
        "sweep(Lab(points=201), pathlib.Path(sys.argv[1]), repeats=10**5)"
    )
    with subprocess.Popen([sys.executable, "-c", code, log], cwd=ROOT) as process:
        while not log.exists() or log.stat().st_size < 5000:
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.005)
        process.kill()
    repeats = len(rows(log)) // len(BOOK) + 2
    sweep(lab := Lab(points=201), log, repeats)
    traces = [lab.trace(lab.field(entry.states)[0]) for entry in BOOK] * repeats
    assert np.array_equal([trace for *_, trace in logged(log)], traces)


def test_a_log_explains_itself_and_is_a_plain_table(log):
    lab = Lab(receivers=2, turn=[5])
    lab.identities, lab.frequencies_hz = {"rx0": 'ACME,"VNA  7";=1'}, {"rx0": 5.5e9}
    sweep(lab, log, book=[CodebookEntry("=a\x1b\0", "beam, 30°", BOOK[0].states)])
    first, second = rows(log)
    assert (first["id"], first["description"]) == ("'=a\\x1b\\x00", "beam, 30°")
    assert (first["frequency_hz"], second["frequency_hz"]) == ("5500000000", "")
    assert json.loads(second["setup"])["receiver"]["name"] == "rx1"
    with SweepRows(log) as found:
        assert len(list(found)) == 2
    setup = found.setups["rx0"]
    assert (setup["identity"], setup["surfaces"][0]["rows"]) == (lab.identities["rx0"], 4)
    assert setup["risd"][0].isdecimal()
    assert [row.receiver for row in ReadingLog(log, lab.surfaces)] == ["rx0", "rx1"]


def changed(lab, table, **keys):
    setattr(lab, table, [getattr(lab, table)[0].model_copy(update=keys)])
    return lab


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda lab: changed(lab, "receivers", average=4), "rx0 had average = 1, and now has .* 4"),
        (lambda lab: changed(lab, "surfaces", mirror=True), "east had mirror = False"),
        (lambda lab: vars(lab).update(frequencies_hz={"rx0": 5.1e9}), "5.5 GHz, and is now at 5.1"),
        (lambda lab: vars(lab).update(identities={"rx0": "FSW"}), "was 'FSV', and is 'FSW'"),
        (lambda lab: vars(lab).update(axes=Lab(turn=[0]).axes), "were none, and are now turn"),
    ],
)
def test_a_log_refuses_other_settings_and_stays_as_it_was(change, cause, log):
    def lab():
        made = Lab()
        made.identities, made.frequencies_hz = {"rx0": "FSV"}, {"rx0": 5.5e9}
        return made

    sweep(lab(), log)
    sweep(changed(lab(), "receivers", timeout_s=9), log, repeats=2)
    before = log.read_bytes()
    change(other := lab())
    with pytest.raises(InputError, match=cause):
        sweep(other, log, repeats=3)
    assert log.read_bytes() == before


def test_a_sweep_adds_to_no_other_file(log):
    sweep(Lab(points=3), log)
    whole, other = log.read_bytes(), [CodebookEntry("1", "", BOOK[0].states)]
    for data, cause in {
        whole + b"2,2026": "id '1' has another pattern",
        b"my notes": "is not a log",
        whole.replace(b",", b";"): "is not a log",
        whole.replace(b"\n2,", b"\n3,"): "needs a newer risd",
    }.items():
        log.write_bytes(data)
        with pytest.raises(InputError, match=cause):
            sweep(Lab(points=3), log, book=other)
        assert log.read_bytes() == data
    log.write_bytes(whole)
    log.with_suffix(".traces").rename(log.with_name("moved"))
    with pytest.raises(InputError, match=r"log.traces cannot be read"):
        sweep(Lab(points=3), log, repeats=2)


def test_a_log_of_version_1_goes_on_as_one(log):
    log.write_text(old := VERSION_1.format(np.packbits(BOOK[0].states).tobytes().hex()))
    sweep(Lab(), log)
    assert log.read_text().startswith(old)
    assert [(len(row), row["risd_sweep"], row["id"]) for row in rows(log)] == [
        (9, "1", entry.id) for entry in BOOK
    ]
    with pytest.raises(InputError, match="no place for traces"):
        sweep(Lab(points=3), log, repeats=2)


def test_a_full_disk_is_named_and_leaves_whole_rows(log):
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.getsignal(signal.SIGXFSZ)
    with Bench(Lab()) as bench, Sweep(bench, BOOK, log, repeats=100) as run:
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
        try:
            with pytest.raises(InputError, match=r"cannot write .*log.csv: File too large"):
                all(run.run())
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            signal.signal(signal.SIGXFSZ, handler)
        assert all(run.run())
    assert len(list(SweepRows(log))) == 100 * len(BOOK)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_arrays_hold_each_trace_with_what_it_is(suffix, log, monkeypatch):
    monkeypatch.setattr(_export, "_BLOCK_BYTES", 4000)
    sweep(lab := Lab(receivers=2, points=5, turn=[0, 1.5]), log)
    out = log.with_suffix(suffix)
    assert export_traces(log, out) == 16
    arrays = dict(np.load(out)) if suffix == ".npz" else scipy.io.loadmat(out, squeeze_me=True)
    assert arrays["risd_traces"] == 1
    assert np.array_equal(arrays["frequency_hz"], lab.frequency_hz)
    assert [text.strip() for text in arrays["description"][:8:2]] == [e.description for e in BOOK]
    assert json.loads(str(arrays["setup"]))["rx1"]["axes"][0]["name"] == "turn"
    assert "position" not in arrays
    for values, states, turn, name in zip(
        *(arrays[key] for key in ("values", "states", "turn", "receiver")), strict=True
    ):
        assert values == pytest.approx(lab.trace(lab.field(states, [turn])[int(name[-1])]))


def test_traces_of_different_lengths_are_padded(log):
    sweep(Lab(points=2), log)
    sweep(Lab(points=3), log, repeats=2)
    export_traces(log, out := log.with_suffix(".npz"))
    with np.load(out) as arrays:
        assert arrays["frequency_hz"][3:5].tolist()[1] == [5e9, 5.5e9, 6e9]
        assert np.isnan(arrays["values"]).sum(axis=1).tolist() == [1] * 4 + [0] * 4


def test_touchstone_files_open_in_scikit_rf_whatever_their_ids(log, tmp_path):
    ids = "../up", "a/b", "a:b", "7"
    book = [CodebookEntry(id, e.description, e.states) for id, e in zip(ids, BOOK, strict=True)]
    sweep(lab := Lab(points=5, turn=[-3]), log, book=book)
    export_traces(log, tmp_path / "out")
    names = ["_._up", "a_b", "line4_a_b", "7"]
    assert sorted(path.stem for path in (tmp_path / "out").iterdir()) == sorted(names)
    for name, entry in zip(names, book, strict=True):
        network = skrf.Network(tmp_path / "out" / f"{name}.s1p")
        assert np.array_equal(network.f, lab.frequency_hz)
        assert network.s[:, 0, 0] == pytest.approx(lab.trace(lab.field(entry.states, [-3])[0]))
        assert f"id: {entry.id}" in network.comments
    with pytest.raises(InputError, match="exists already"):
        export_traces(log, tmp_path / "out")


def test_a_log_that_a_spreadsheet_has_saved_still_exports(log):
    sweep(Lab(points=3, turn=[0.5]), log)
    expected = [row[1:] for row in logged(log)]
    header, *table = csv.reader(log.read_text().splitlines())
    with log.open("w", encoding="utf-16", newline="") as file:
        commas = ([c.replace(".", ",") for c in row[:-1]] + row[-1:] for row in table)
        csv.writer(file, delimiter=";", quoting=csv.QUOTE_ALL).writerows([header, *commas])
    assert [row[1:] for row in logged(log)] == expected


@pytest.mark.parametrize(
    ("suffix", "damage", "cause"),
    [
        (
            ".csv",
            lambda data: data.replace(b",rx0,-", b",rx0,x", 1),
            r"log.csv line 2: 'x.* not a number",
        ),
        (".csv", lambda data: data.replace(b",rx0,-", b",rx0,-1", 1), "line 2: .* another log's"),
        (".csv", lambda data: b"id,pattern\n", "is no log"),
        (".traces", lambda data: data[:-30], "line 5: .*log.traces is damaged"),
        (".traces", lambda data: data[:-9] + b"x" + data[-8:], "line 5: .*log.traces is damaged"),
        (".traces", lambda data: data.replace(b"traces 1", b"traces 2"), "needs a newer risd"),
    ],
)
def test_a_damaged_file_is_refused_by_name_and_line(suffix, damage, cause, log):
    sweep(Lab(points=3), log)
    log.with_suffix(suffix).write_bytes(damage(log.with_suffix(suffix).read_bytes()))
    with pytest.raises(InputError, match=cause):
        export_traces(log, log.with_suffix(".npz"))
    assert not log.with_suffix(".npz").exists()
