"""The emulated laboratory, against formulas and against its own rebuilt truth."""

from contextlib import closing

import numpy as np
import pytest
import tomli_w

from risd.bench import Bench
from risd.common import InputError
from risd.model import LIGHT_MM_GHZ, Bearing, array_response
from risd.receivers import Instrument
from risd_sim.channels import RoomSettings
from risd_sim.cli._instrument import _dead_elements
from risd_sim.instruments import ANECHOIC, BoardInRoom, Panel
from tests.support.daemon import free_port
from tests.support.receivers import PATIENCE, emulated_bench


def test_an_anechoic_trace_has_the_delay_of_its_two_hops():
    board = BoardInRoom(RoomSettings(**ANECHOIC), seed=2)
    hertz = 5.53e9 + np.array([0, 1e6])
    # The difference leaves one element, next to the centre.
    one = board.received(np.eye(256, dtype=int)[119], hertz) - board.received([0] * 256, hertz)
    metres = -np.angle(one[1, 0] / one[0, 0]) / (2 * np.pi) * LIGHT_MM_GHZ
    true = board.room.transmitter.distance_m + board.room.receivers()[0].distance_m
    assert metres == pytest.approx(true, abs=0.03)


def test_the_turntable_shows_a_beam_where_it_was_aimed():
    room = RoomSettings(**ANECHOIC)
    board = BoardInRoom(room, 1, Panel(bits=3))
    ends = [board.room.transmitter, Bearing(25, 0)]
    path = array_response((16, 16), room.pitch_mm, room.frequency_ghz, ends).prod(axis=0)
    states = np.round(-np.angle(path) / (np.pi / 4)).astype(int) % 8
    powers = {}
    for azimuth in range(-60, 61, 5):
        board.turn(azimuth)
        powers[azimuth] = abs(board.received(states)[0, 0])
    assert max(powers, key=powers.get) == 25


def test_dead_elements_are_given_by_row_and_column():
    assert _dead_elements(["*,3", "1, 0"]) == tuple(sorted([16, *range(3, 256, 16)]))
    with pytest.raises(InputError, match="ROW,COLUMN"):
        _dead_elements(["16,0"])


def test_the_process_measures_what_its_rebuilt_truth_says(tmp_path):
    port = free_port()
    flags = (
        "--model zna --receivers 2 --points 5 --bits 2 --state-error 0.2 --dead 0,1 --noise-db 0"
    )
    truth = BoardInRoom(RoomSettings(), 4, Panel(2, 0.2, (1,)), receivers=2)
    truth.turn(30, -10)
    assert not np.allclose(truth.values, truth.alphabet.values, atol=0.05)
    states = np.random.default_rng(0).integers(4, size=256)
    with emulated_bench(tmp_path, *flags.split(), "--seed", 4, "--turntable", port) as (tables, _):
        with closing(Instrument(f"TCPIP::127.0.0.1::{port}::SOCKET", PATIENCE)) as turntable:
            turntable.complete("POS 30;TILT -10")
        tables["surface"][0]["timeout_ms"] = 5000
        tables["receiver"] = [table | {"trace": True} for table in tables["receiver"]]
        (tmp_path / "risd.toml").write_text(tomli_w.dumps(tables))
        with Bench(tmp_path / "risd.toml") as bench:
            for states[1] in 0, 2:
                traces = bench.measure(states).traces
                found = np.column_stack([traces[name].values for name in ("desk", "desk2")])
                states[1] = 0
                true = truth.received(states, np.linspace(5.43e9, 5.63e9, 5))
                assert found == pytest.approx(true, rel=1e-9)
