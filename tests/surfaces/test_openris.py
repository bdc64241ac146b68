"""The OpenRIS driver, and the emulator that it is held against."""

import select
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from pydantic import ValidationError

from risd.surfaces.drivers._registry import parse_surface
from risd_sim.boards._firmware import Build, Crash, HangUp, Latch, Send, Timing
from risd_sim.boards._openris import OpenRisFirmware
from tests.support.bench import Bench
from tests.support.boards import PATIENCE, simulated_board
from tests.support.driving import connect, driven, random_states, run_until, show

ZEROS = b";".join([b" ".join([b"0"] * 32)] * 16)
TABLE = {"name": "east", "driver": "openris", "port": "localhost"}


def shown(bench, columns=16):
    return np.reshape(bench.states, (16, columns))


@pytest.mark.parametrize(
    ("request_", "actions"),
    [
        (b"01" + ZEROS, [Latch, Send]),
        (b"00" + ZEROS, [Latch, Send]),
        (b"01" + ZEROS[:-1], []),
        (b"01" + ZEROS.replace(b" ", b"0", 1), [Send, HangUp]),
        (b"01" + ZEROS.replace(b" ", b"\n", 1), [Crash]),
        (b"04" + ZEROS, [Crash]),
    ],
    ids=["good", "tile 0", "a byte short", "a number short", "a newline", "tile 4"],
)
def test_the_emulator_is_as_unforgiving_as_the_server(request_, actions):
    assert list(map(type, OpenRisFirmware(Build(), Timing()).receive(request_, 0))) == actions


def test_a_reset_connection_ends_the_emulator():
    with simulated_board(model="openris") as far:
        with socket.create_connection(("127.0.0.1", int(far.port.rpartition(":")[2]))) as client:
            client.sendall(b"01" + ZEROS)
            assert select.select([client], [], [], PATIENCE)[0]
        assert far.process.wait(PATIENCE) == 1


def test_the_request_is_the_one_that_the_makers_matlab_client_sends():
    bench = Bench("openris", polarisation="second").connect()
    states = np.reshape(bench.show(), (16, 16))
    # That client mirrors its matrix, transposes it, spells each cell as two bits, and turns the
    # result by 180°. Its usual values, 1 and 2, are spelled 00 and 10.
    bits = np.zeros((16, 32), int)
    bits[:, ::2] = np.fliplr(states).T
    text = ";".join(" ".join(map(str, row)) for row in np.rot90(bits, 2))
    assert bench.line.written == [b"01" + text.encode()]


@pytest.mark.parametrize(
    ("polarisation", "rotation", "cell"),
    [("first", 0, 2), ("second", 0, 1), ("both", 0, 3), ("first", 90, 1), ("first", 180, 2)],
)
def test_the_polarisation_is_that_of_the_room_however_the_tile_is_turned(
    polarisation, rotation, cell
):
    bench = Bench("openris", polarisation=polarisation, rotation=rotation).connect()
    bench.show([1] * 256)
    assert bench.states == [cell] * 256


def test_each_tile_gets_its_share_in_its_own_orientation():
    tiles = [3, {"number": 1, "rotation": 90}, {"number": 2, "mirror": True}]
    bench = Bench("openris", build={"columns": 48}, tiles=tiles).connect()
    left, middle, right = np.hsplit(3 * np.reshape(bench.show(), (16, 48)), 3)
    one, two, three = np.hsplit(shown(bench, 48), 3)
    assert (three == left).all()
    assert (np.rot90(one, -1) == middle).all()
    assert (np.fliplr(two) == right).all()


def test_tiles_can_be_stacked():
    bench = Bench("openris", build={"columns": 32}, tiles=[1, 2], rows=32).connect()
    top, bottom = np.vsplit(3 * np.reshape(bench.show(), (32, 16)), 2)
    assert (shown(bench, 32) == np.hstack([top, bottom])).all()


def test_only_tiles_that_change_are_sent_and_all_must_answer():
    bench = Bench("openris", build={"columns": 48}, tiles=[1, 2, 3]).connect()
    states = bench.send()
    bench.run_until(lambda: len(bench.line.written) == 3)
    assert not bench.board.applied
    bench.run_until(lambda: bench.restored)
    states[20] ^= 1
    bench.show(states)
    assert [request[:2] for request in bench.line.written] == [b"01", b"02", b"03", b"02"]


def test_a_request_that_was_split_is_sent_again_on_a_new_connection():
    bench = Bench("openris").connect()
    bench.fault(losses=0.01, direction="in")
    bench.send()
    bench.fault(losses=0)
    bench.run_until(lambda: bench.restored, 0.8)
    assert bench.board.counters["connects"] == 2


def test_giving_up_on_a_late_reply_does_not_end_the_server():
    with (
        simulated_board(model="openris") as far,
        driven(driver="openris", port=far.port, timeout_ms=100) as board,
    ):
        connect(board)
        far.fault(late_replies=1, late_ms=250)
        board.send(random_states(board, 1), time.monotonic())
        run_until(lambda: board.state == "silent", board)
        far.fault(late_replies=0)
        show(board, states := random_states(board, 2))
        assert far.states == (3 * states).tolist()


def test_ending_with_a_reply_unread_does_not_end_the_server():
    script = """if True:
        import os, select, sys, time, numpy
        from risd.cli._surface_choice import checked
        from risd.bench._session import connected
        with connected(checked({"name": "a", "driver": "openris", "port": sys.argv[1]})) as board:
            board.send(numpy.ones(256), time.monotonic())
            select.select([board.fileno()], [], [])
        os._exit(0)
    """
    with simulated_board(model="openris") as far:
        subprocess.run([sys.executable, "-c", script, far.port], check=True, timeout=PATIENCE)
        with driven(driver="openris", port=far.port) as board:
            show(board, [0] * 256)
        assert far.states == [0] * 256


@pytest.mark.parametrize(
    ("port", "meaning"),
    [
        ("localhost", "tcp://localhost:13591"),
        ("localhost:13585", "tcp://localhost:13585"),
        ("socket://[::1]", "tcp://[::1]:13591"),
    ],
)
def test_the_port_number_has_a_default(port, meaning):
    assert parse_surface(TABLE | {"port": port}).port == meaning


def test_the_host_has_none():
    with pytest.raises(ValidationError, match="port\n  Field required"):
        parse_surface({"name": "east", "driver": "openris"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"port": "/dev/ttyUSB0"}, "reached over TCP"),
        ({"tiles": [4]}, "less than or equal to 3"),
        ({"tiles": [1, 1]}, "one tile twice"),
        ({"columns": 32}, "list each tile"),
        ({"frequency_ghz": 5.0}, "measured from 3.42 to 3.58 GHz"),
    ],
)
def test_settings_that_would_end_the_server_or_mislead_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        parse_surface(TABLE | keys)
