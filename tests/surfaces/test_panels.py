"""Panels as they really are: mounted any way up, with measured states and broken elements."""

import itertools

import numpy as np
import pytest
from pydantic import ValidationError

from risd.common._settings import explain
from risd.model._geometry import Bearing
from risd.surfaces import Board
from risd.surfaces._steering import steer_beam, usual_pitch
from risd.surfaces.drivers._registry import parse_surface
from tests.support.bench import Bench

TABLE = {"name": "east", "port": "/dev/ttyUSB0", "rows": 2, "columns": 3}


# What someone sees who faces a board whose own numbering is 0 1 2 over 3 4 5.
@pytest.mark.parametrize(
    ("rotation", "mirror", "seen"),
    [
        (0, False, [[0, 1, 2], [3, 4, 5]]),
        (90, False, [[3, 0], [4, 1], [5, 2]]),
        (180, False, [[5, 4, 3], [2, 1, 0]]),
        (270, False, [[2, 5], [1, 4], [0, 3]]),
        (0, True, [[2, 1, 0], [5, 4, 3]]),
        (90, True, [[5, 2], [4, 1], [3, 0]]),
        (180, True, [[3, 4, 5], [0, 1, 2]]),
        (270, True, [[0, 3], [1, 4], [2, 5]]),
    ],
)
def test_each_mounting_is_undone_on_writing_and_on_reading_back(rotation, mirror, seen):
    shape = dict(zip(("rows", "columns"), np.shape(seen), strict=True))
    build = {"rows": 2, "columns": 3, "bits": 3}
    bench = Bench(build=build, bits=3, rotation=rotation, mirror=mirror, **shape).connect()
    states = bench.show(np.ravel(seen))
    assert bench.states == [0, 1, 2, 3, 4, 5]

    bench.board = Board(bench.board.settings, bench.line)
    bench.line.close()
    assert bench.connect().board.in_force.tolist() == states


def test_a_measured_table_stands_for_bits_and_off():
    settings = parse_surface(TABLE | {"states": [{"db": -6, "deg": 90}, {"db": 0, "deg": 180}, {}]})
    assert (settings.bits, settings.off) == (1, True)
    assert settings.alphabet.values == pytest.approx((0.5012j, -1, 0), abs=1e-4)


def test_faults_name_elements_rows_and_columns():
    stuck = [{"column": 2, "state": 1}, {"row": 0, "column": 0, "state": 4}]
    settings = parse_surface(TABLE | {"stuck": stuck, "dead": [{"row": 1}]})
    assert settings.stuck_elements == {0: 4, 2: 1, 5: 1}
    assert settings.dead_elements == [3, 4, 5]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rotation": 45}, "rotation: Input should be 0, 90, 180 or 270, not 45"),
        ({"colums": 3}, "colums: unknown key"),
        ({"pitch_mm": [20, -1]}, "pitch_mm: give millimetres above 0"),
        ({"verify": True}, "verify: unknown key"),
        ({"frequency_ghz": 0}, "frequency_ghz: Input should be greater than 0"),
        ({"rows": True}, "rows: Input should be a valid integer"),
        ({"rows": 200, "columns": 200}, "more than the limit of 16384 elements"),
        ({"states": [{"db": 0}] * 6}, "states has 6 entries, but bits = 2 and off = true make 5"),
        ({"states": [{"deg": 90}, {"db": 0}]}, "states[0]: a state with a phase needs db"),
        ({"stuck": [{"row": 2, "state": 0}]}, "names row 2, but rows run from 0 to 1"),
        ({"stuck": [{"row": 0, "state": 5}]}, "names state 5, but states run from 0 to 4"),
        ({"dead": [{}]}, "dead[0]: give a row, a column, or both"),
        ({"hold_ms": 5}, "hold_ms: give at least 100"),
        ({"port": "tcp://localhost"}, "port: a TCP port is written tcp://HOST:NUMBER"),
        ({"name": "a\nb"}, "name: a name cannot hold control characters"),
    ],
)
def test_bad_settings_are_named(keys, message):
    with pytest.raises(ValidationError) as caught:
        parse_surface(TABLE | keys)
    assert message in explain(caught.value)


def field(settings, states, source, target, ghz=5.0, pitch=(0.03, 0.03)):
    """Add up the waves between two points (right, up, out), in metres, by way of each element."""
    total, values = 0, settings.alphabet.values
    for element, state in enumerate(states):
        row, column = divmod(element, settings.columns)
        x, y = column - (settings.columns - 1) / 2, (settings.rows - 1) / 2 - row
        place = np.array([x * pitch[0], y * pitch[1], 0])
        metres = np.linalg.norm(source - place) + np.linalg.norm(target - place)
        value = values[settings.stuck_elements.get(element, state)]
        if element not in settings.dead_elements:
            total += value * np.exp(-2j * np.pi * metres * ghz / 0.299792458)
    return abs(total) / settings.size


def point(azimuth, elevation, metres=1e5):
    azimuth, elevation = np.radians([azimuth, elevation])
    across = np.cos(elevation)
    return metres * np.array(
        [np.sin(azimuth) * across, np.sin(elevation), np.cos(azimuth) * across]
    )


def test_a_steered_beam_peaks_where_it_was_aimed():
    settings = parse_surface(TABLE | {"rows": 8, "columns": 12})
    states, gain = steer_beam(settings, Bearing(-10, 5), Bearing(35, -20), 5.0, (30, 20))
    fields = {
        aim: field(settings, states, point(-10, 5), point(*aim), pitch=(0.03, 0.02))
        for aim in itertools.product(range(-55, 60, 10), range(-40, 50, 20))
    }
    assert max(fields, key=fields.get) == (35, -20)
    assert gain == pytest.approx(20 * np.log10(fields[35, -20]), abs=1e-3)
    # Two bits lose 0.91 dB on average.
    assert -1 < gain < 0


def test_steering_around_faults_is_as_good_as_trying_every_pattern():
    faults = {"stuck": [{"column": 0, "state": 1}], "dead": [{"row": 0, "column": 2}]}
    measured = [{"db": -5, "deg": -150}, {"db": -2, "deg": 10}]
    settings = parse_surface(TABLE | {"rows": 2, "columns": 4, "states": measured} | faults)
    states, _ = steer_beam(settings, Bearing(20, 0, 0.3), Bearing(-50, 10, 0.5), 5.0, (30, 30))
    ends = point(20, 0, 0.3), point(-50, 10, 0.5)
    best = max(field(settings, other, *ends) for other in itertools.product((0, 1), repeat=8))
    assert field(settings, states, *ends) == pytest.approx(best)


def test_the_pitch_turns_with_the_board():
    table = {"name": "east", "driver": "opensourceris", "port": "/dev/ttyUSB0"}
    assert usual_pitch(parse_surface(table), 5.5) == (20, 13)
    assert usual_pitch(parse_surface(table | {"rotation": 270}), 5.5) == (13, 20)
    assert usual_pitch(parse_surface(TABLE), 3.0) == pytest.approx((50, 50), rel=1e-3)
