"""Touchstone files, as instruments and solvers save them."""

import pickle

import numpy as np
import pytest

from risd import InputError
from risd.files import read_unit_cell

# At 5.25 GHz: half way from 0.5 at 170° to 0.7 at −170°.
FORMS = {
    "ma.s1p": "! Größe 1\n# GHz S MA R 50\n5 0.5 170\n5.5 0.7 -170 ! end\n",
    "db.S1P": "#  hz  s  db  r 50\n\n5e9\t-6.0206\t170\n5.5E+009\t-3.09804\t-170",
    "commas.s1p": "# MHz S RI R 50\n5000,0 -0,492404 0,086824\n5500,0 -0,689365 -0,121554\n",
    "noise.s2p": "# GHz S MA\n5 0.5 170 1 0 0 0 0 0\n5.5 0.7 -170 1 0 0 0 0 0\n5 1 0.1 20 0.3\n",
    "two.ts": (
        "[Version] 2.0\n# GHz S MA R 50\n[Number of Ports] 1\n[Number of Frequencies] 2\n"
        "[Network Data]\n5 0.5 170\n5.5 0.7 -170\n[End]\n"
    ),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_unit_cell_is_interpolated_across_the_wrap_of_its_phase(tmp_path, encoding):
    for name, text in FORMS.items():
        (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    values = read_unit_cell([tmp_path / name for name in FORMS], 5.25)
    np.testing.assert_allclose(values, -0.6, atol=1e-5)


def test_the_second_pair_of_a_two_port_is_s21(tmp_path):
    (tmp_path / "a.s2p").write_text(FORMS["noise.s2p"])
    found = [read_unit_cell([tmp_path / "a.s2p"], 5, name).item() for name in ("S21", "s12")]
    assert found == [1, 0]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"# GHz S MA\n5 0.5 170\n5.5 0.7\n", "line 3 has 2 numbers, not 3"),
        (b"# GHz S MA\n5 0.5 170\n5.5 O.7 1\n", "line 3: 'O.7' is not a number"),
        (b"# GHz S MA\n5 0.5 170\n5 0.7 1\n", "line 3: the frequencies must rise"),
        (b"# GHz S MA\n5 0.5 170\n5.2 0.7 1\n", "covers 5 to 5.2 GHz"),
        (b"# GHz S MA\n5 nan 170\n6 0.7 1\n", "NaN"),
        (b"# GHz S XY\n5 0.5 170\n6 0.7 1\n", "damaged"),
        (b"5 0.5 170\n6 0.7 1\n", "no option line"),
        (b"", "holds no S-parameters"),
        (pickle.dumps([1.0]), "line 1"),
    ],
    ids=range(9),
)
def test_a_damaged_file_is_refused_by_name_and_line(tmp_path, data, cause):
    (tmp_path / "on.s1p").write_bytes(data)
    with pytest.raises(InputError, match=r"on\.s1p: ") as caught:
        read_unit_cell([tmp_path / "on.s1p"], 5.25)
    assert cause in str(caught.value)
