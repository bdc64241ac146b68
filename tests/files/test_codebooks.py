"""Codebooks as labs save them, and the forms of a pattern on a command line."""

import csv
import json

import numpy as np
import pytest
import scipy.io

from risd import InputError
from risd.cli._patterns import configured_surfaces, make_pattern
from risd.files import CodebookEntry, read_codebook, write_codebook
from risd.surfaces import parse_surface
from tests.support.daemon import Daemon, random_channel, surface

EAST = parse_surface(
    {"name": "east", "driver": "none", "rows": 2, "columns": 8, "bits": 1, "off": False}
)
WEST = parse_surface({"name": "west", "driver": "none", "rows": 1, "columns": 3})
BITS = ["1111000000001010", "0000000100100011", "1000000000000001"]
STATES = [[int(bit) for bit in bits] for bits in BITS]
HEX = ["F00A", "0123", "8001"]


def table(form):
    rows = zip((4, 5, 9), HEX, BITS, strict=True)
    return "".join(
        form.format(id=id, hex=hex, bits=bits, spaced=" ".join(bits), wide=",".join(bits)) + "\n"
        for id, hex, bits in rows
    )


def objects(**forms):
    cells = {key: table(form).splitlines() for key, form in forms.items()}
    return [{key: column[i] for key, column in cells.items()} for i in range(3)]


WITH_IDS = {
    "plain.csv": table("{id},0x{hex}"),
    "board.csv": table("!0x{hex};beam at 2,5 deg;{id}"),
    "bare.csv": "Hex\tID\n" + table("{hex}\t{id}"),
    "title.csv": "Codebook of 3 May;;\n\nNr;Beschreibung;Muster\n" + table("{id};süd;0x{hex}"),
    "spaces.txt": table("{id}   0X{hex}"),
    "brackets.txt": table("!0x{hex} [{id}]"),
    "bits.csv": "id,pattern\n" + table("{id},{bits}"),
    "lists.csv": table('{id},"[{wide}]"'),
    "wide.csv": "id," + ",".join(f"e{i}" for i in range(16)) + "\n" + table("{id},{wide}"),
    "lab.json": json.dumps({"PATTERNS": objects(ID="{id}", DESC="x", HEX="0x{hex}")}),
    "by id.json": json.dumps(dict(zip("459", STATES, strict=True))),
    "lines.jsonl": "\n".join(map(json.dumps, objects(id="{id}", pattern="{hex}"))),
}
WITHOUT_IDS = {
    "hex.txt": table("0x{hex}"),
    "named.txt": "pattern\n" + table("{hex}"),
    "spaced.txt": table("{spaced}"),
    "wide.csv": table("{wide}"),
    "grids.json": json.dumps(np.reshape(STATES, (3, 2, 8)).tolist()),
}


def read(tmp_path, name, text, encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return read_codebook(tmp_path / name, [EAST])


@pytest.mark.parametrize(("forms", "ids"), [(WITH_IDS, "459"), (WITHOUT_IDS, "123")])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_codebooks_as_people_save_them(tmp_path, forms, ids, encoding):
    for name, text in forms.items():
        book = read(tmp_path, name, text.replace("\n", "\r\n"), encoding)
        found = {entry.id: entry.states.tolist() for entry in book}
        assert found == dict(zip(ids, STATES, strict=True)), name


REFUSED = {
    "entry '5' (wall, line 2): the pattern is empty": "4,door,0xF00A\n5,wall,\n9,desk,0x8001\n",
    "entry '4' (door, line 1): it has 2 cells": "4,door\n5,wall,0x0123\n9,desk,0x8001\n",
    "entry '9' (line 3): a pattern for 2 × 8, 1 bit, no off state has 4 hex digits, not 3": (
        "4,0xF00A\n5,0x0123\n9,0x801\n"
    ),
    "… and 4 more of 9 entries": "0xF00A00\n" * 9,
    "an earlier entry has the same id": "id,hex\n7,0xF00A\n07,0x0123\n",
    "ids may be in column 1 or 2": "1,4,0xF00A\n2,5,0x0123\n",
    "has no column of patterns": "1,0,1\n0,0,1\n",
    "'2' is no state; this surface has 0 to 1. If these count from 1": "1,2," * 7 + "2,1\n",
    "is one list of numbers": json.dumps([0, 1] * 800),
    "more of the first 1000 entries": "0xF00A00\n" * 1100,
    "needs a newer risd": "risd_codebook,id,pattern\n2,1,0xF00A\n",
    "holds no patterns": "id,pattern\n",
    "entry 'b' (wall): it has no pattern": '[{"id": "b", "desc": "wall", "hex": null}]',
    "'2' is no state": json.dumps([[2] * 16]),
}


@pytest.mark.parametrize(("cause", "text"), REFUSED.items(), ids=range(len(REFUSED)))
def test_a_bad_entry_is_refused_by_name(tmp_path, cause, text):
    with pytest.raises(InputError) as caught:
        read(tmp_path, "book", text)
    assert cause in str(caught.value)


@pytest.mark.parametrize("name", ["book.csv", "book.json", "book.mat"])
def test_what_is_written_comes_back_and_holds_no_formula(tmp_path, name):
    names = ["=1+1", "-30", "@x", "'quoted", "a;=b", "#7", "+SUM(A1)", 'süd, "x"']
    states = np.array([*STATES[0], 4, 0, 3], np.int16)
    write_codebook(tmp_path / name, [CodebookEntry(n, n, states) for n in names], [EAST, WEST])
    book = read_codebook(tmp_path / name, [EAST, WEST])
    assert [(e.id, e.description, e.states.tolist()) for e in book] == [
        (n, n, states.tolist()) for n in names
    ]
    if name == "book.csv":
        lines = (tmp_path / name).read_text().splitlines()
        cells = [c for mark in ",;" for row in csv.reader(lines, delimiter=mark) for c in row]
        assert {cell for cell in cells if cell[0] in "=+-@"} == {"-30"}


def test_a_control_character_in_an_id_is_escaped(tmp_path):
    entry = CodebookEntry("a\x1b[2J\0", "", np.array(STATES[0], np.int16))
    write_codebook(tmp_path / "book.csv", [entry], [EAST])
    assert not {0, 0x1B} & set((tmp_path / "book.csv").read_bytes())
    assert read_codebook(tmp_path / "book.csv", [EAST])[0].id == r"a\x1b[2J\x00"


@pytest.mark.parametrize("form", ["!0x{hex} !0x{hex} [{id}]", "{id},0x{hex},0x{hex}"])
def test_a_column_of_hex_for_each_surface(tmp_path, form):
    (tmp_path / "book.txt").write_text(table(form))
    book = read_codebook(tmp_path / "book.txt", [EAST, EAST])
    assert {e.id: e.states.tolist() for e in book} == {
        id: 2 * states for id, states in zip("459", STATES, strict=True)
    }


def test_columns_that_are_named_after_the_surfaces_are_taken_by_name(tmp_path):
    (tmp_path / "book.csv").write_text("id,other,east\n1,0x0123,0xF00A\n")
    [entry] = read_codebook(
        tmp_path / "book.csv", [EAST, EAST.model_copy(update={"name": "other"})]
    )
    assert entry.states.tolist() == STATES[0] + STATES[1]


def test_codebooks_as_arrays(tmp_path):
    flat = np.array(STATES, float)
    grids = np.moveaxis(flat.reshape(3, 2, 8), 0, 2)
    cells = np.empty(3, object)
    cells[:] = list(flat.reshape(3, 2, 8))
    for book in (flat, flat.T, flat.astype(bool), grids, cells):
        scipy.io.savemat(tmp_path / "book.mat", {"cb": book, "id": [4, 5, 9], "f": 5.5e9})
        found = {e.id: e.states.tolist() for e in read_codebook(tmp_path / "book.mat", [EAST])}
        assert found == dict(zip("459", STATES, strict=True))
    np.save(tmp_path / "book.npy", flat.reshape(3, 2, 8).astype(bool))
    assert [e.states.tolist() for e in read_codebook(tmp_path / "book.npy", [EAST])] == STATES
    for cause, variables in {
        "entry '1': '2' is no state": {"cb": flat + 1},
        "'nan' is no state": {"cb": flat * np.nan},
        "cb is complex": {"cb": flat * 1j},
        "cb is square": {"cb": np.eye(16)},
        "several arrays may hold": {"a": flat, "b": flat},
        "has no array of patterns × 16": {"cb": flat[:, 1:]},
        "but it has 3 patterns": {"cb": flat, "id": [1, 2]},
    }.items():
        scipy.io.savemat(tmp_path / "book.mat", variables)
        with pytest.raises(InputError, match=f"book.mat: .*{cause}"):
            read_codebook(tmp_path / "book.mat", [EAST])


def test_every_form_of_a_pattern(tmp_path):
    book = tmp_path / "a:b.csv"
    book.write_text("id,description,pattern\n3,door,0x0123\n7,desk,0xF00A\n")
    (tmp_path / "one.csv").write_text(",".join(BITS[0]))
    forms = ["0xf00a", "!0xF0 0A", BITS[0], ",".join(BITS[0]), str(STATES[0])]
    for form in [*forms, f"{book}:7", f"{book}:desk", f"{tmp_path}/one.csv"]:
        assert make_pattern(form, EAST).tolist() == STATES[0], form
    for form, cause in {
        f"{book}:8": "has no entry '8'; it has 3, 7",
        f"{book}": "For an entry of a codebook",
        "0,1,1": "has 16 states, not 3",
    }.items():
        with pytest.raises(InputError, match=cause):
            make_pattern(form, EAST)


def test_one_surface_takes_its_part_of_a_codebook_for_all(tmp_path):
    (config := tmp_path / "risd.toml").write_text(
        '[[surface]]\nname = "east"\ndriver = "none"\nrows = 2\ncolumns = 8\n'
        "bits = 1\noff = false\n"
        '[[surface]]\nname = "west"\ndriver = "none"\nrows = 1\ncolumns = 3\n'
    )
    entry = CodebookEntry("1", "", np.array([*STATES[0], 4, 0, 3], np.int16))
    write_codebook(tmp_path / "book.csv", [entry], [EAST, WEST])
    assert make_pattern(f"{tmp_path}/book.csv:1", WEST, config).tolist() == [4, 0, 3]
    assert make_pattern(f"{tmp_path}/book.csv:1", EAST, config).tolist() == STATES[0]


WALL = '[[surface]]\nname = "wall"\ndriver = "none"\nrows = 4\ncolumns = 16\nfrequency_ghz = 5.0\n'


def test_each_steered_beam_points_where_its_name_says(risd, tmp_path):
    (tmp_path / "risd.toml").write_text(WALL + "pitch_mm = 25\n")
    risd("codebook -c risd.toml --out book.csv --azimuth 40:-40:20 --from 10")
    book = read_codebook(tmp_path / "book.csv", configured_surfaces(tmp_path / "risd.toml"))
    angles = np.arange(-89, 90)
    sines = np.sin(np.radians(angles)) + np.sin(np.radians(10))
    waves = np.exp(2j * np.pi * 25 / 59.958 * np.outer(sines, np.tile(np.arange(16), 4)))
    for entry, azimuth in zip(book, [40, 20, 0, -20, -40], strict=True):
        assert entry.description == f"azimuth {azimuth} elevation 0"
        phi = np.array([1, 1j, -1, -1j, 0])[entry.states]
        assert angles[np.abs(waves @ phi).argmax()] == pytest.approx(azimuth, abs=1)


def test_random_and_named_patterns_and_what_is_refused(risd, tmp_path):
    (tmp_path / "risd.toml").write_text(WALL.replace("frequency_ghz = 5.0", ""))
    line = "codebook -c risd.toml --out book.json"
    assert "Saved 41 patterns" in risd(f"{line} --random 40 --pattern off")
    first = (tmp_path / "book.json").read_bytes()
    off, *drawn = read_codebook(tmp_path / "book.json", configured_surfaces(tmp_path / "risd.toml"))
    assert set(off.states) == {4}
    counts = np.bincount(np.concatenate([entry.states for entry in drawn]))
    assert counts == pytest.approx([640] * 4, rel=0.15)
    for options, cause in {
        "--random 3": "exists already",
        "--force": "needs the carrier's frequency",
        "--force --azimuth -60:5:60x": "takes FROM:TO:STEP",
        "--force --azimuth 0:5:60": "the step is too long",
        "--force --azimuth 0:95:5": "not in front of the surface",
        "--force --random 999999": "over the limit",
    }.items():
        assert cause in risd(f"{line} {options}", code=1)
    assert (tmp_path / "book.json").read_bytes() == first


def test_a_daemon_is_pinned_to_a_codebooks_entry(risd, tmp_path):
    (tmp_path / "book.csv").write_text("id;hex\n3;0x0123\n7;0xF00A\n")
    with Daemon(tmp_path, [surface("east", None, 2, 8, bits=1, off=False)]) as daemon:
        for form, states in (("book.csv:7", STATES[0]), ("!0x0123", STATES[1])):
            risd(f"ctl -c {daemon.config} pin east {form}")
            assert daemon.decide(random_channel()).states["east"].tolist() == states
        assert "there are east" in risd(f"ctl -c {daemon.config} pin west rows", code=1)
