"""Logs of patterns and readings: a lab's own, and the one that a sweep writes."""

import cmath
import math

import numpy as np
import pytest

from risd import InputError
from risd.files import CodebookEntry, PatternCodec, PatternMeans, ReadingLog, SweepLog
from risd.surfaces import parse_surface

SURFACES = [
    parse_surface({"name": "a", "driver": "none", "rows": 4, "columns": 8, "bits": 1, "off": False})
]
CODEC = PatternCodec(SURFACES)
_rng = np.random.default_rng(5)
BOOK = [CodebookEntry(str(i + 1), "", _rng.integers(0, 2, 32, np.int16)) for i in range(6)]
POWERS = np.round(_rng.normal(-60, 5, 24), 2).tolist()
READINGS = [(CODEC.pack(BOOK[i % 6].states), power) for i, power in enumerate(POWERS)]


def table(form):
    rows = []
    for i, (pattern, db) in enumerate(READINGS):
        cells = {"i": i, "sweep": i // 6, "id": i % 6 + 1, "hex": pattern.hex(), "db": db}
        wide = ",".join(map(str, BOOK[i % 6].states))
        rows.append(form.format(**cells, wide=wide, angle=-27.5 + i // 12, mw=10 ** (db / 10)))
    return "\n".join(rows) + "\n"


@pytest.fixture
def log(tmp_path):
    def open_log(text, encoding="utf-8", **options):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return ReadingLog(tmp_path / "log.csv", SURFACES, **{"codebook": BOOK} | options)

    return open_log


def readings(log):
    return [(row.pattern, pytest.approx(row.value)) for row in log]


SAME = {
    "power first": table("{db},0x{hex}"),
    "bare hex": table("{hex}\t{db}"),
    "the board's own": table("{i} !0x{hex} {db}"),
    "decimal commas": table("{db};0x{hex}").replace(".", ","),
    "quoted decimal commas": table('"{db}",0x{hex}').replace(".", ","),
    "ids": table("{sweep};{id};5500000000.0;{db}"),
    "a turntable": table("79.2;{angle};{id};5500000000.0;{db}"),
    "numpy": table("{id:.6e} {db:.6e}"),
    "a state in each column": table("{db},{wide}"),
    "titles": "Messung süd;;\nHz;5.5e9\n\nZeit;Muster;Pegel\n" + table("12:00:{i};0x{hex};{db}"),
    "names": "Tx power,Noise (dBm),RxPower,Pattern ID\n" + table("{i},-9{id},{db},{id}"),
    "units": "pattern,power\n,dBm\n" + table("0x{hex},{db} dBm"),
    "linear": "hex,Power (mW)\n" + table("0x{hex},{mw}"),
    "pandas": ",0,1,2\n" + table("{i},0x{hex},5.5,{db}"),
    "appended": ("id,dBm\n" + table("{id},{db}")).replace("\n1,", "\nid,dBm\n1,"),
    "no last line end": table("0x{hex},{db}").rstrip(),
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_logs_as_people_save_them(log, text):
    for encoding, end in (
        ("utf-8", "\n"),
        ("utf-16", "\r\n"),
        ("cp1252", "\r\r\n"),
        ("utf-8", "\r"),
    ):
        found = log(text.replace("\n", end), encoding)
        assert readings(found) == READINGS
        assert found.damaged == 0


def test_complex_readings(log):
    for text in (
        "Im,id,Re\n-2,3,1.5\n",
        "id,S21\n3,1.5-2j\n",
        "id,dB,phase_deg\n3,7.9588,-53.13\n",
    ):
        [row] = log(text)
        assert row.value == pytest.approx(1.5 - 2j, abs=1e-4)


def test_damaged_rows_are_skipped_counted_and_named(log):
    lines = table("{id};5.5e9;{db}").splitlines()
    lines[0], lines[2], lines[3] = "1;5.5e9;", "8;5.5e9;-60.5", "#N/A;5.5e9;-60.5"
    lines[4], lines[5], lines[6] = "5;5.5e9;9.91e37", "6;5.5e9;-60.5;1;5.5e9;-61", "1;5.5e9;nan"
    lines[-1] = "6;5.5e9;-6"
    found = log("\n".join(lines))
    assert readings(found) == [READINGS[1], *READINGS[7:-1]]
    assert found.damaged == 7
    assert found.faults == [
        "line 1: a cell is empty",
        "line 3: the codebook has no id '8'",
        "line 4: the codebook has no id '#N/A'",
        "line 5: '9.91e37' is no power",
        "line 6: it has 6 cells, not 3",
    ]


@pytest.mark.parametrize(
    ("text", "option", "columns"),
    [
        (table("{mw:.3f}{id},0x{hex},{db}"), "--column power=3", {"power": "3"}),
        ("id,dBm A,dBm B\n" + table("{id},{db},{mw}"), "'power=dBm A'", {"power": "dbm a"}),
        (table("0x{hex},{mw}"), "--column linear=2", {"linear": "2"}),
        (table("{sweep},{id},{db}").replace("\n0,", "\n4,"), "--column id=2", {"id": "2"}),
        (table("0x0000000{id},0x{hex},{db}"), "--column pattern=2", {"pattern": "2"}),
        (table("0,{wide},{db}"), "--column pattern=2", {"pattern": "2"}),
    ],
    ids=range(6),
)
def test_ambiguous_columns_are_asked_about(log, text, option, columns):
    with pytest.raises(InputError) as caught:
        list(log(text))
    assert option in str(caught.value)
    assert readings(log(text, columns=columns)) == READINGS


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (table("{id},{db}"), {"codebook": None}, "add --codebook FILE"),
        (table("0x{hex}00,{db}"), {}, "line 1: a pattern for 4 × 8, 1 bit, no off state has 8 hex"),
        (table("0x{hex},79.2"), {}, "has no column of powers"),
        (table("79.2;{angle};{id};x{db}"), {}, "more than one column may hold the power"),
        (table("{id},{db}"), {"columns": {"power": "3"}}, "a number from 1 to 2"),
        (table("{angle},{id},{db}"), {"where": {"1": "4"}}, "column 1 has -27.5, -26.5"),
        ("risd_sweep,pattern,power_db\n" + table("3,0x{hex},{db}"), {}, "needs a newer risd"),
        ("id,Hz,power\n" + table("{id},{db}"), {}, "the header has 3 cells"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_says_why(log, text, options, cause):
    with pytest.raises(InputError) as caught:
        list(log(text, **options))
    assert cause in str(caught.value)


def test_a_first_row_with_a_stray_word_is_no_title(log):
    found = log(table("{angle};{id};{db}").replace("-27.5", "n/a\0", 1))
    assert readings(found) == READINGS


def test_rows_are_chosen_by_a_setting(log):
    found = log(table("{angle};{id};{db}").replace(".", ","))
    assert len(list(found)) == 24
    assert found.pooled == {"1": ["-27,5", "-26,5"]}
    assert readings(log(table("{angle};{id};{db}"), where={"1": "-26.50"})) == READINGS[12:]


def test_each_kind_of_reading_comes_back_for_its_receiver(tmp_path):
    path = tmp_path / "log.csv"
    with SweepLog(path, SURFACES, BOOK) as log:
        for entry, value in zip(BOOK, [None, math.nan, -math.inf, -50.0], strict=False):
            log.add(entry, receiver="desk", sweep=0, value=value)
            log.add(entry, receiver="vna", sweep=0, value=cmath.rect(1e-3, 2))
        assert len(path.read_text().splitlines()) == 9
        assert [log.has(e, receiver="desk", sweep=0) for e in BOOK[:4]] == [0, 0, 1, 1]
    every = ReadingLog(path, SURFACES)
    assert [row.value for row in every if row.receiver == "desk"] == [-math.inf, -50]
    assert (every.missed, every.damaged) == (2, 0)
    values = [row.value for row in ReadingLog(path, SURFACES, where={"receiver": "vna"})]
    assert values == pytest.approx([cmath.rect(1e-3, 2)] * 4, rel=1e-4)


def test_too_many_patterns_are_sampled_with_all_their_readings():
    means = PatternMeans()
    for value in (-60.0, -62.0):
        for number in range(3000):
            means.add(number.to_bytes(8192), value)
    assert means.is_sample
    assert 1300 < len(means.by_pattern) < 1700
    assert {(mean.count, mean.power_db) for mean in means.by_pattern.values()} == {(2, -61)}


def test_a_quoted_note_may_hold_line_breaks_and_a_stray_quote_costs_one_row(log):
    lines = ["note,pattern,dBm", *table("ok,0x{hex},{db}").splitlines()]
    lines[1] = lines[1].replace("ok", '"left, ""wide""\n\n# 2"')
    lines[3] = lines[3].replace("ok", '"5 inch')
    lines[5] = lines[5].replace("ok", '"desk"')
    found = log("\n".join(lines))
    assert readings(found) == READINGS[:2] + READINGS[3:]
    assert found.faults == ["line 6: it has 1 cells, not 3"]


def test_a_sweeps_axes_are_not_pooled_whatever_their_names(tmp_path):
    with SweepLog(tmp_path / "log.csv", SURFACES, BOOK, axes=["power"]) as log:
        for index, power in enumerate(POWERS[:12]):
            position = {"power": str(index // 6)}
            log.add(BOOK[index % 6], receiver="desk", sweep=0, position=position, value=power)
    first = ReadingLog(tmp_path / "log.csv", SURFACES)
    assert readings(first) == READINGS[:6]
    assert first.chosen == {"power": ("0", ["0", "1"])}


def test_a_log_of_version_1_is_read(log):
    header = "risd_sweep,time,position,sweep,id,pattern,receiver,power_db,phase_deg\n"
    found = log(header + table("1,2026-01-01T00:00:00+00:00,,{sweep},{id},0x{hex},desk,{db},"))
    assert readings(found) == READINGS
