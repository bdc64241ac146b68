"""CSV and JSON, as programs and spreadsheets write them."""

import json

import numpy as np
import pytest

from risd import InputError, load_channels
from risd.common import read_toml
from tests.support.channel_files import assert_same, make_set, refusal, save, without_direct

G = np.array([[1.5 + 2j, -0.25 - 1e-3j], [3 - 4.5j, 0.5 + 0.75j], [-2 + 0.5j, 1 + 1j]])
CELLS = "1.5+2i,-0.25-1e-3i\n3-4.5i,0.5+0.75i\n-2+0.5i,1+1i\n"
PAIRS = "1.5,2,-0.25,-1e-3\n3,-4.5,0.5,0.75\n-2,0.5,1,1\n"
HEADER = "re1,im1,re2,im2\n"
LONG = "antenna,element,re,im\n" + "".join(
    f"{m + 1},{n + 1},{z.real},{z.imag}\n" for (n, m), z in reversed(list(np.ndenumerate(G)))
)


@pytest.fixture
def files(tmp_path):
    """Write `G.csv` beside an h_r that fits it."""

    def write(text, encoding="utf-8"):
        (tmp_path / "G.csv").write_bytes(text.encode(encoding))
        np.save(tmp_path / "h_r.npy", np.ones((3, 5), complex))
        return [tmp_path / "G.csv", tmp_path / "h_r.npy"]

    return write


def german(text):
    return text.replace(",", ";").replace(".", ",")


def quoted(text):
    return "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines())


def numbered(text, base):
    return "".join(f"{i},{line}\n" for i, line in enumerate(text.splitlines(), base))


SAME = {
    "matlab": CELLS,
    "numpy": " (1.5+2j) (-0.25+-1e-3j)\n (3-4.5j) (0.5+0.75j)\n (-2+0.5j) (1+1j)\n",
    "display": "1.5 + 2i   -0.25 - 1e-3i\n3 - 4.5i   0.5 + 0.75i\n-2 + 0.5i   1 + 1i\n",
    "julia": CELLS.replace("i", "im").replace("+", " + "),
    "tabs": CELLS.replace(",", "\t"),
    "decimal comma": german(CELLS),
    "quoted decimal comma": quoted(CELLS).replace(".", ","),
    "declared separator": "sep=;\n" + CELLS.replace(",", ";"),
    "typeset minus": CELLS.replace("-", "−"),
    "old mac": CELLS.replace("\n", "\r"),
    "comments": "# run 3\n% by hand\n" + CELLS + "\n\n",
    "spreadsheet margins": ",,,\n" + "".join(f",{line},\n" for line in CELLS.split()),
    "title": "Run 3\n\na,b\n" + CELLS,
    "pandas": ",0,1\n" + numbered(CELLS, 0),
    "r": '"V1","V2"\n' + numbered(CELLS, 1),
    "pairs": HEADER + PAIRS,
    "pairs with units": HEADER + "V,V,V,V\n" + PAIRS,
    "pairs in german": german(HEADER + PAIRS),
    "imaginary first": "Im(a),Re(a),Im(b),Re(b)\n2,1.5,-1e-3,-.25\n-4.5,3,.75,.5\n.5,-2,1,1\n",
    "long": LONG,
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_dialects(files, text):
    np.testing.assert_array_equal(load_channels(files(text), conjugate={"G": False})[0].G, G)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_files_saved_on_windows(files, tmp_path, encoding):
    text = ("Kanäle\n" + german(HEADER + PAIRS)).replace("\n", "\r\n")
    np.testing.assert_array_equal(load_channels(files(text, encoding))[0].G, G)
    arrays = make_set()
    path = save(tmp_path / "a.json", arrays)
    path.write_bytes(path.read_text().replace("],", "],\r\n").encode(encoding))
    assert_same(load_channels(path), arrays)


REFUSED = {
    "csv=['interleaved']": PAIRS,
    "line 2: 'n/a' is not a number": CELLS.replace("3-4.5i", "n/a"),
    "line 2: a cell is empty": CELLS.replace("3-4.5i", ""),
    "line 1: '#NUM!' is not a number": CELLS.replace("1.5+2i", "#NUM!"),
    "line 3: '#DIV/0!'": HEADER + PAIRS.replace("\n3,", "\n#DIV/0!,"),
    "line 2: '####'": CELLS.replace("3-4.5i", "####"),
    "'(4.5)' is not a number": HEADER + PAIRS.replace("-4.5", "(4.5)"),
    "line 1: '1.5+2x'": CELLS.replace("1.5+2i,-0.25-1e-3i", "1.5+2x,-0.25-1e-3x"),
    "NaN": CELLS.replace("3-4.5i", "NaN"),
    "line 3 has 1 cells": CELLS.removesuffix(",1+1i\n"),
    "is truncated: line 3": CELLS.removesuffix("i\n").removesuffix("+1"),
    "may be another draw": CELLS + "\n" + CELLS,
    "magnitude or a phase": "mag1,phase1,mag2,phase2\n" + PAIRS,
    "'user1' is out of order": "user2,user1\n" + CELLS,
    "'b' has no values": "a,b,c\n" + CELLS.replace(",", ",,"),
    "one decimal mark": "1,5;2.5\n3,5;1\n",
    "may separate thousands": "1,250;2\n3,500;1\n",
    "may be one number or two": "1,5\n3,25\n",
    "may be column numbers": "0,1,2,3\n" + PAIRS,
    "may be row numbers": numbered(CELLS, 1),
    "do not give each of them once": LONG.removesuffix("1,1,1.5,2.0\n"),
    "holds no numbers": HEADER,
    "'re' but none for the imaginary part": "n,m,re\n0,0,1.5\n1,0,2.5\n",
    "'Im 1' but none for the real part": "Im 1,Im 2\n1.5,2\n2.5,3\n",
    "no column for an imaginary part": "n,m,value\n0,0,1.5\n1,0,2.5\n",
}


@pytest.mark.parametrize(("cause", "text"), REFUSED.items(), ids=REFUSED)
def test_what_is_broken_or_open_to_doubt(files, cause, text):
    message = refusal(files(text))
    assert "G.csv: " in message
    assert cause in message


@pytest.mark.parametrize(
    ("text", "csv"),
    [
        (PAIRS, "interleaved"),
        ("1.5,-0.25,2,-1e-3\n3,0.5,-4.5,0.75\n-2,1,0.5,1\n", "halves"),
        ("0,1,2,3\n" + PAIRS, ["header", "interleaved"]),
    ],
)
def test_options_settle_the_doubt(files, text, csv):
    np.testing.assert_array_equal(load_channels(files(text), csv=csv)[0].G, G)


def test_parts_in_two_files_and_draws_in_directories(tmp_path):
    arrays = make_set(T=3)
    files = []
    for draw in range(3):
        (tmp_path / str(draw)).mkdir()
        for name, values in arrays.items():
            for suffix, part in (("real", values.real), ("imag", values.imag)):
                files.append(tmp_path / str(draw) / f"{name}_{suffix}.csv")
                np.savetxt(files[-1], part[draw], delimiter=",")
    assert_same(load_channels(files), arrays)
    assert "Nothing would be read from" in refusal(files[:5])


def test_a_long_table_gives_its_own_axes(tmp_path):
    arrays = without_direct(make_set(T=3, N=3, M=3, K=3, S=3))
    for name, last in (("G", "m"), ("h_r", "k")):
        rows = (f"{t},{s},{n},{i},{z}" for (t, s, n, i), z in np.ndenumerate(arrays[name]))
        (tmp_path / f"{name}.csv").write_text("\n".join([f"t,s,n,{last},value", *rows]))
    assert_same(load_channels(tmp_path.glob("*.csv")), arrays)


@pytest.mark.parametrize("name", ["a.json", "a.jsonl"])
def test_json_with_an_object_for_each_draw(tmp_path, name):
    arrays = make_set()
    draws = [{n: v[t].astype(str).tolist() for n, v in arrays.items()} for t in range(7)]
    text = json.dumps(draws) if name == "a.json" else "\n".join(map(json.dumps, draws))
    (tmp_path / name).write_text(text)
    assert_same(load_channels(tmp_path / name), arrays)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"G": [[1, 2], [3]], "h_r": [[1], [2]]}', "not rectangular"),
        ('{"G": [[1], [null]], "h_r": [[1], [2]]}', "null"),
        ('{"G": [[1], [true]], "h_r": [[1], [2]]}', "not a number"),
        ('{"G": {"re": [[1], [2]], "im": [[1]]}, "h_r": [[1], [2]]}', "parts that differ"),
        ('{"G": [[1]], "G": [[2]]}', "twice"),
        ('{"G": [[1], [2', "truncated"),
        ('{"G": [[1],]}', "line 1 column"),
        ('{"G":\xa0[[1]]}', "has a no-break space"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_bad_json(tmp_path, text, cause):
    (tmp_path / "a.json").write_text(text)
    assert cause in refusal(tmp_path / "a.json")


def test_an_oversized_text_file(tmp_path):
    with (tmp_path / "G.csv").open("w") as file:
        file.write(CELLS * 100)
        file.truncate(1 << 30)
    assert "too large for a text file" in refusal(tmp_path / "G.csv")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("rows =\xa04", "no-break space"),
        ("\xa0\xa0rows = 4", "no-break space"),
        ("name = “east”", "left double quotation mark"),
        ("noise_dbm = −80", "minus sign"),
    ],
)
def test_a_character_that_only_looks_right_is_named_in_toml(tmp_path, line, cause):
    (tmp_path / "risd.toml").write_text(f"# für\xa0mich\n[radio]\n{line}\n")
    with pytest.raises(InputError, match=f"line 3.*That line has a {cause}"):
        read_toml(tmp_path / "risd.toml")
