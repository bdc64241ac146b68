"""Beams from geometry, scored by an array factor that is written out here."""

import itertools

import numpy as np
import pytest

from risd import InputError
from risd.files import read_codebook
from risd.model import Bearing
from risd.surfaces import parse_surface
from risd.surfaces._steering import shape_beam, steer_beam
from tests.released.describe import run

GHZ, HALF_MM = 5.0, 29.9792458
PITCH, AHEAD = (HALF_MM, HALF_MM), Bearing(0)


def surface(**keys):
    table = {"name": "a", "driver": "none", "rows": 16, "columns": 16, "bits": 3, "off": False}
    return parse_surface(table | keys)


def gain_db(settings, states, azimuths, source=0):
    """In the horizontal plane, with elements half a wavelength apart."""
    columns = np.array(settings.alphabet.values)[states].reshape(settings.rows, -1).sum(axis=0)
    sines = np.sin(np.radians(azimuths)) + np.sin(np.radians(source))
    field = np.exp(1j * np.pi * np.outer(sines, np.arange(settings.columns))) @ columns
    return 20 * np.log10(np.abs(field) / settings.size + 1e-12)


@pytest.mark.parametrize("azimuth", [-50, -7, 23])
def test_one_beam_is_the_best_of_all_patterns(azimuth):
    states = [{"db": -1, "deg": 10}, {"db": -4, "deg": 140}]
    settings = surface(rows=1, columns=10, bits=1, states=states)
    found, gain = steer_beam(settings, Bearing(12), Bearing(azimuth), GHZ, PITCH)
    every = itertools.product((0, 1), repeat=10)
    best = max(gain_db(settings, np.array(each), [azimuth], 12)[0] for each in every)
    assert gain == pytest.approx(gain_db(settings, found, [azimuth], 12)[0])
    assert gain == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize(("left", "null", "right", "source"), [(-30, 0, 30, 0), (5, 21, 48, -25)])
def test_two_beams_with_a_null_between(left, null, right, source):
    beams = [Bearing(left), Bearing(right)]
    found = shape_beam(surface(), Bearing(source), beams, GHZ, PITCH, nulls=[Bearing(null)])
    *gains, depth = gain_db(surface(), found.states, [left, right, null], source)
    assert min(gains) > -5
    assert depth < min(gains) - 40
    assert [least for least, _ in found.beams_db] == pytest.approx(gains)


@pytest.mark.parametrize("centre", [0, -25])
def test_a_wide_beam_is_flat(centre):
    found = shape_beam(surface(), AHEAD, [Bearing(centre)], GHZ, PITCH, width_deg=30)
    gains = gain_db(surface(), found.states, np.linspace(centre - 15, centre + 15, 301))
    assert np.ptp(gains) < 3
    # Spread evenly over four times the narrowest width, a beam has 6 dB less.
    assert gains.min() > -9
    assert found.beams_db[0] == pytest.approx((gains.min(), gains.max()), abs=0.3)


def test_a_null_allows_for_stuck_elements():
    settings = surface(stuck=[{"column": 3, "state": 5}])
    found = shape_beam(settings, AHEAD, [Bearing(20)], GHZ, PITCH, nulls=[Bearing(-10)])
    assert (found.states.reshape(16, 16)[:, 3] == 5).all()
    assert gain_db(settings, found.states, [-10])[0] < -45


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"nulls": [Bearing(70)]}, "null at 70° is within the beam"),
        ({"nulls": [Bearing(66)], "width_deg": 10}, "null at 66° is within the beam"),
        ({"width_deg": 50}, "cannot be 50° wide"),
        ({"width_deg": float("nan")}, "cannot be nan° wide"),
    ],
)
def test_what_cannot_be_shaped_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        shape_beam(surface(), AHEAD, [Bearing(70)], GHZ, PITCH, **options)


def test_the_command_adds_one_pattern_with_a_focus_in_metres(tmp_path):
    table = 'name = "a"\ndriver = "none"\nrows = 16\ncolumns = 16\nbits = 3\nfrequency_ghz = 5.0'
    (config := tmp_path / "risd.toml").write_text(f"[[surface]]\n{table}")
    book = tmp_path / "book.csv"
    said = run(
        "risd", "codebook", "-c", config, "--out", book, "--focus", "0.2,-0.1,0.6", "--null", "-30"
    )
    (entry,) = read_codebook(book, [surface(off=True)])
    row, column = np.indices((16, 16)).reshape(2, -1)
    mm = np.sqrt(
        ((column - 7.5) * HALF_MM - 200) ** 2 + ((7.5 - row) * HALF_MM + 100) ** 2 + 600**2
    )
    phi = np.array(surface(off=True).alphabet.values)[entry.states]
    assert abs(np.exp(-1j * np.pi * mm / HALF_MM) @ phi) > 0.9 * 256
    assert gain_db(surface(off=True), entry.states, [-30])[0] < -45
    assert entry.description.endswith("null -30")
    assert "null -30: -" in said
