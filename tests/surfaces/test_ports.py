"""Local ports, their modem lines, and ports behind a URL."""

import fcntl
import os
import select
import socket
import struct
import termios
import threading
from contextlib import closing, contextmanager, suppress
from types import SimpleNamespace

import pytest
import serial
from serial import rfc2217

from risd.cli._surface_choice import checked
from risd.surfaces.conformance._conform import conform
from risd.surfaces.link import _connect
from tests.support.boards import PATIENCE, simulated_board
from tests.support.driving import PATIENT, connect, driven, random_states, run_until, show

SQUARE = {"rows": 10, "columns": 10}
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:serial.rfc2217")


@pytest.fixture(scope="module")
def far(tmp_path_factory):
    with simulated_board(tmp_path_factory.mktemp("port") / "board", baud=0) as process:
        yield process


@pytest.fixture
def uart(monkeypatch):
    """Lend ptys what they lack, modem lines and a low-latency flag, and list what is set."""
    changes, ioctl = [], fcntl.ioctl

    def answer(descriptor, request, argument=0, *rest):
        if request in (termios.TIOCMBIS, termios.TIOCMBIC):
            line = {termios.TIOCM_DTR: "dtr", termios.TIOCM_RTS: "rts"}
            changes.append((line[struct.unpack("I", argument)[0]], request == termios.TIOCMBIS))
        elif request == termios.TIOCSSERIAL:
            changes.append(("low latency", bool(argument[4] & 0x2000)))
        elif request != termios.TIOCGSERIAL:
            return ioctl(descriptor, request, argument, *rest)
        return 0

    monkeypatch.setattr(fcntl, "ioctl", answer)
    return changes


@contextmanager
def terminal_server(device):
    """Serve one RFC 2217 client on loopback. Yields its URL, and the settings that it asked for."""
    settings = SimpleNamespace(
        baudrate=9600, bytesize=8, parity="N", stopbits=1, dtr=None, rts=None
    )
    settings.reset_input_buffer = settings.reset_output_buffer = lambda: None
    settings.cts = settings.dsr = settings.ri = settings.cd = False

    def serve():
        with suppress(OSError), listener.accept()[0] as client, serial.Serial(device) as port:
            manager = rfc2217.PortManager(settings, SimpleNamespace(write=client.sendall))
            while ready := select.select([client, port], [], [], PATIENCE)[0]:
                if port in ready:
                    client.sendall(b"".join(manager.escape(port.read(port.in_waiting or 1))))
                elif data := client.recv(4096):
                    port.write(b"".join(manager.filter(data)))
                else:
                    return

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE)
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield f"rfc2217://127.0.0.1:{listener.getsockname()[1]}", settings
        thread.join()


@pytest.mark.parametrize(("dtr", "rts"), [(True, True), (False, True), (True, False)])
def test_every_opening_sets_the_modem_lines_once_and_asks_for_low_latency(far, uart, dtr, rts):
    with driven(port=far.port, dtr=dtr, rts=rts, **SQUARE) as board:
        connect(board)
        far.unplug()
        run_until(lambda: not board.ready, board)
        far.plug()
        connect(board)
    assert uart == 2 * [("dtr", dtr), ("rts", rts), ("low latency", True)]


def test_closing_does_not_drop_dtr(far):
    with serial.Serial(far.port) as other:
        mode = termios.tcgetattr(other)
        mode[2] |= termios.HUPCL
        termios.tcsetattr(other, termios.TCSANOW, mode)
        with driven(port=far.port, **SQUARE) as board:
            connect(board)
        assert not termios.tcgetattr(other)[2] & termios.HUPCL


def test_a_latency_timer_that_stays_high_is_named(far, tmp_path, monkeypatch):
    folder = tmp_path / os.path.basename(os.path.realpath(far.port))
    folder.mkdir()
    (folder / "latency_timer").write_text("16\n")
    monkeypatch.setattr(_connect, "_USB_SERIAL", tmp_path)
    with driven(port=far.port, **SQUARE) as board:
        connect(board)
        assert "latency timer is 16 ms" in board.take_events()[0].detail


def test_a_port_is_taken_over_once_its_holder_lets_go(far):
    with driven(port=far.port, **SQUARE) as board:
        with serial.Serial(far.port, exclusive=True):
            run_until(lambda: board.state == "blocked", board)
        connect(board)
        with pytest.raises(serial.SerialException, match="lock"):
            serial.Serial(far.port, exclusive=True)


@pytest.mark.parametrize("scheme", ["tcp", "socket"])
def test_a_board_behind_tcp(scheme):
    with simulated_board(baud=0) as far:
        with driven(port=far.port.replace("socket", scheme), **SQUARE) as board:
            show(board, states := random_states(board))
        assert far.states == states.tolist()


def test_a_board_behind_rfc_2217_gets_its_baud_rate_and_modem_lines(far):
    with (
        terminal_server(far.port) as (url, asked),
        driven(port=url, baud=500_000, dtr=False, **SQUARE, **PATIENT) as board,
    ):
        show(board, states := random_states(board, 1))
        assert far.states == states.tolist()
        assert (asked.baudrate, asked.dtr, asked.rts) == (500_000, False, True)
        far.unplug()
        run_until(lambda: board.state == "absent", board)
    far.plug()


def test_conform_works_through_rfc_2217(far):
    with terminal_server(far.port) as (url, _):
        port = _connect.open_serial(checked({"name": "east", "port": url} | SQUARE))
        with closing(port):
            assert next(conform(port, patience=PATIENCE)).outcome == "passed"


def test_spy_records_the_traffic(far, tmp_path):
    log = tmp_path / "traffic.txt"
    with driven(port=f"spy://{far.port}?file={log}", **SQUARE, **PATIENT) as board:
        show(board, states := random_states(board, 2))
    assert far.states == states.tolist()
    assert " TX " in log.read_text()
