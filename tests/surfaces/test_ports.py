"""Local ports, their modem lines, and ports behind a URL."""

import errno
import fcntl
import os
import select
import socket
import struct
import termios
import threading
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest
import serial
from serial import rfc2217

from risd.cli._surface_choice import checked
from risd.surfaces import Connection, PortError
from risd.surfaces.conformance._conform import conform
from risd.surfaces.link import _advice, _connect
from tests.support.bench import Bench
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


def test_rts_drops_before_dtr_so_that_an_esp32_is_not_reset(far, uart):
    with driven(port=far.port, dtr=False, rts=False, **SQUARE) as board:
        connect(board)
    assert uart == [("rts", False), ("dtr", False), ("low latency", True)]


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
    monkeypatch.setattr(_advice, "_USB_SERIAL", tmp_path)
    with driven(port=far.port, **SQUARE) as board:
        connect(board)
        assert "latency timer is 16 ms" in board.take_events()[0].detail


@pytest.mark.parametrize(
    ("device", "timer", "blamed"),
    [
        ("ttyUSB0", 16, "adapter's 16 ms"),
        ("ttyUSB0", 1, "firmware"),
        ("ttyUSB0", None, "firmware"),
        ("ttyACM0", None, "firmware"),
        ("7", None, "adapter's 16 ms"),
    ],
)
def test_slow_replies_are_blamed_on_a_timer_only_where_there_can_be_one(
    tmp_path, monkeypatch, device, timer, blamed
):
    (tmp_path / device).mkdir()
    (tmp_path / "by-id").symlink_to(device)
    if timer:
        (tmp_path / device / "latency_timer").write_text(f"{timer}\n")
    monkeypatch.setattr(_advice, "_USB_SERIAL", tmp_path)
    assert blamed in _advice.cause_of_slow_replies(str(tmp_path / "by-id"))


def test_the_advice_on_slow_replies_is_the_one_for_the_open_device(far, monkeypatch):
    monkeypatch.setattr(_connect, "cause_of_slow_replies", lambda port: f"because of {port}")
    with closing(_connect.connect(checked({"name": "east", "port": far.port} | SQUARE))) as opened:
        monkeypatch.setattr(Connection, "slow_because", opened.slow_because)
    bench = Bench(timing={"usb_latency": 0.016}).connect()
    bench.run_for(5)
    assert bench.board.take_events()[0].detail.endswith(f"explains, because of {far.port}")


@pytest.mark.parametrize("form", ["{}", "spy://{}"])
@pytest.mark.parametrize(
    ("code", "group", "mode", "cure"),
    [
        (errno.EPERM, "dialout", 0o660, "DeviceAllow={} rw"),
        (errno.EACCES, "uucp", 0o660, "usermod -aG uucp $USER"),
        (errno.EACCES, "uucp", 0o660, "SupplementaryGroups=uucp"),
        (errno.EACCES, "root", 0o660, "udev rule"),
        (errno.EACCES, "tty", 0o620, "udev rule"),
    ],
)
def test_a_refused_port_gets_the_cure_that_fits(
    tmp_path, monkeypatch, form, code, group, mode, cure
):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    (device := tmp_path.resolve() / "ttyS1").touch()
    device.chmod(mode)
    settings = checked({"name": "east", "port": form.format(device)} | SQUARE)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "group", lambda _: group)
        patch.setattr(os, "open", refuse)
        with pytest.raises(PortError) as refusal:
            _connect.open_serial(settings)
    assert refusal.value.blocked
    assert cure.format(device) in str(refusal.value)
    assert ("usermod" in str(refusal.value)) == (group == "uucp")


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
            assert next(conform(port, reply_timeout=PATIENCE)).outcome == "passed"


def test_spy_records_the_traffic_and_keeps_it_through_a_reopening(far, tmp_path):
    log = tmp_path / "traffic.txt"
    with driven(port=f"spy://{far.port}?file={log}", **SQUARE, **PATIENT) as board:
        show(board, states := random_states(board, 2))
        assert far.states == states.tolist()
        far.unplug()
        before = log.read_text()
        run_until(lambda: not board.ready, board)
        far.plug()
        run_until(lambda: board.applied, board)
    assert log.read_text().startswith(before)
    assert log.read_text().count(" TX ") > before.count(" TX ") > 0


def test_a_spy_log_that_cannot_be_written_is_not_blamed_on_the_port(far, tmp_path):
    url = f"spy://{far.port}?file={tmp_path}/gone/log.txt"
    with pytest.raises(PortError, match=r"the log .*gone/log.txt cannot be written: No such"):
        _connect.open_serial(checked({"name": "east", "port": url} | SQUARE))
