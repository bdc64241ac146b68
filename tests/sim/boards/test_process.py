"""`risd-sim board` and the C firmware as processes, behind real ptys and sockets."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest
import serial

import risd_protocol as rp
from tests.support.boards import PATIENCE, c_board, c_program, simulated_board
from tests.support.protocol import REFERENCE

COMMAND = [sys.executable, "-m", "risd_sim", "board"]
STATES, REST = [index % 5 for index in range(100)], [4] * 100
SET = rp.Set(1, REFERENCE.pack(STATES))
both_boards = pytest.mark.parametrize("start", [simulated_board, c_board])


@pytest.fixture
def link(tmp_path):
    return tmp_path / 'east "wall"'


def connect(board, baud=921_600):
    return serial.serial_for_url(board.port, baud, timeout=PATIENCE)


def receive(port):
    decoder = rp.Decoder()
    while not (found := decoder.feed(byte := port.read(1))):
        assert byte, "no reply"
    return found[0]


def ask(port, request):
    port.write(rp.encode(request))
    return receive(port)


def run(*words):
    command = [*COMMAND, *map(str, words)]
    return subprocess.run(command, input="", capture_output=True, text=True, timeout=PATIENCE)


@both_boards
def test_a_life_with_every_mishap(start, link):
    with start(link) as board:
        with connect(board) as port:
            assert ask(port, rp.Hello(0, 7)).geometry == REFERENCE
            before = time.monotonic()
            assert ask(port, SET) == rp.Ack(1, 7, False)
            assert before < board.wait_for_states(STATES)["time"] < time.monotonic()

            board.reboot()
            assert (ask(port, rp.Ping(2)), board.states) == (rp.Ack(2, 0, True), REST)

            board.stall()
            port.write(rp.encode(SET))
            assert (board.states, port.in_waiting) == (REST, 0)
            board.resume()
            assert (receive(port), board.states) == (rp.Ack(1, 0, False), STATES)

            old = os.readlink(link)
            board.stall()
            board.unplug()
            assert not link.is_symlink()
            with pytest.raises(serial.SerialException):
                ask(port, rp.Ping(3))
            board.plug()
            assert os.readlink(link) != old

        with connect(board) as port:
            assert ask(port, rp.Hello(4, 7, hold_ms=20)).resting
            since = len(board.events)
            ask(port, SET)
            board.wait_for(lambda event: event.get("states") == STATES, since=since)
            assert board.wait_for_states(REST)["cause"] == "hold"
        with pytest.raises(AssertionError, match="command"):
            board.command("explode")
    assert not link.is_symlink()


@both_boards
def test_the_largest_pattern_passes_both_ways(start, link):
    geometry = rp.Geometry(128, 128, 8, True)
    states = [index % 257 for index in range(16_384)]
    options = {"baud": 0} if start is simulated_board else {}
    with start(link, rows=128, columns=128, bits=8, **options) as board, connect(board) as port:
        assert ask(port, rp.Set(1, geometry.pack(states))) == rp.Ack(1, 0, False)
        assert board.states == geometry.unpack(ask(port, rp.Get(2)).pattern) == states


def test_options_and_line_faults(link):
    options = {"rows": 2, "columns": 3, "bits": 1, "off": False, "identity": "west"}
    with simulated_board(link, usb_latency_ms=16, **options) as board, connect(board) as port:
        before = time.monotonic()
        info = ask(port, rp.Hello(0, 7))
        assert time.monotonic() - before > 0.016
        assert (info.geometry, info.identity) == (rp.Geometry(2, 3, 1, False), "west")

        board.say(b"RING\r\n")
        assert ask(port, rp.Ping(1)) == rp.Garbage(6, b"RING\r\n")
        assert receive(port) == rp.Ack(1, 7, True)
        board.hear(rp.encode(rp.Ping(2)))
        assert receive(port) == rp.Ack(2, 7, True)

        board.fault(losses=1, direction="out")
        port.write(rp.encode(rp.Set(3, b"\xfc")))
        board.wait_for_states([1] * 6)
        assert (board.fault_counts()["losses"], port.in_waiting) == (14, 0)


def test_opening_the_port_can_reset_the_board(link):
    with simulated_board(link, reset_on_open=True, boot_text=r"boot\r\n") as board:
        since = len(board.events)
        # pyserial empties its input as it opens, which might swallow the text.
        with open(os.open(link, os.O_RDWR | os.O_NOCTTY), "rb") as port:
            board.wait_for(lambda event: event.get("cause") == "boot", since=since)
            assert port.readline() == b"boot\r\n"


def test_a_host_at_the_wrong_baud_rate_is_not_understood(link):
    with simulated_board(link) as board, connect(board, 115_200) as port:
        board.say(b"a line of plain text")
        assert port.read(20) != b"a line of plain text"
        port.write(rp.encode(SET))
        # The board has read its port by the time that it answers a second command.
        assert board.states == board.states == REST
        port.baudrate = 921_600
        assert ask(port, rp.Ping(2)) == rp.Ack(2, 0, True)


def test_a_stalled_port_fills_up(link):
    with simulated_board(link) as board, connect(board) as port:
        board.stall()
        port.write_timeout = 0.05
        with pytest.raises(serial.SerialTimeoutException):
            port.write(bytes(1 << 20))


def test_a_seeded_unplugging_ends_by_itself(link):
    with simulated_board(link, faults={"unplugs": 1, "outage_ms": 10}) as board:
        since = len(board.events)
        with connect(board) as port, suppress(serial.SerialException):
            port.write(rp.encode(SET))
            board.wait_for(lambda event: event.get("cause") == "boot", since=since)
        board.fault(unplugs=0)
        with connect(board) as port:
            assert ask(port, rp.Ping(2)) == rp.Ack(2, 0, True)
        assert [latch["cause"] for latch in board.latched] == ["boot", "set", "unplug", "boot"]


def test_tcp_keeps_its_port_when_replugged():
    with simulated_board() as board:
        with connect(board) as port:
            assert ask(port, SET) == rp.Ack(1, 0, False)
        with connect(board) as port:
            assert ask(port, rp.Ping(2)) == rp.Ack(2, 0, False)
        assert "Address already in use" in run("--tcp", board.port.rpartition(":")[2]).stderr
        board.unplug()
        board.plug()
        with connect(board) as port:
            assert ask(port, rp.Ping(3)) == rp.Ack(3, 0, True)


@pytest.mark.parametrize("kind", ["file", "folder", "link to a file", "dangling link"])
def test_what_is_at_the_link_is_never_replaced(kind, link, tmp_path):
    (tmp_path / "notes").write_text("precious")
    {
        "file": lambda: link.write_text("precious"),
        "folder": link.mkdir,
        "link to a file": lambda: link.symlink_to("notes"),
        "dangling link": lambda: link.symlink_to(tmp_path / "unplugged-adapter"),
    }[kind]()
    before = link.lstat()
    result = run("--link", link)
    assert (result.returncode, "something else is there" in result.stderr) == (1, True)
    assert link.lstat()[:7] == before[:7]
    assert (tmp_path / "notes").read_text() == "precious"


def test_the_c_board_leaves_a_file_alone_too(link):
    link.write_text("precious")
    command = [c_program("pty_board"), link, "1", "1", "1", "0", "a"]
    assert subprocess.run(command, capture_output=True, timeout=PATIENCE).returncode == 1
    assert link.read_text() == "precious"


@both_boards
def test_a_file_that_took_the_links_place_survives(start, link):
    with start(link):
        link.unlink()
        link.write_text("precious")
    assert link.read_text() == "precious"


def test_plugging_in_over_a_file_is_refused_and_can_be_tried_again(link):
    with simulated_board(link) as board:
        board.unplug()
        link.write_text("precious")
        with pytest.raises(AssertionError, match="something else is there"):
            board.plug()
        assert link.read_text() == "precious"
        link.unlink()
        board.plug()
        assert link.is_symlink()


def test_the_link_of_a_running_board_is_kept_and_that_of_a_killed_one_is_reused(link):
    with simulated_board(link) as first:
        target = os.readlink(link)
        assert run("--link", link).returncode == 1
        assert os.readlink(link) == target
        first.process.kill()
        first.process.wait()
    # The second board gets the number of the dead pty, unless another program has taken it.
    with (
        simulated_board(link.with_name("other")),
        simulated_board(link, identity="new") as board,
        connect(board) as port,
    ):
        assert ask(port, rp.Hello(0, 7)).identity == "new"


@pytest.mark.parametrize("how", ["SIGINT", "reader leaves"])
def test_it_ends_cleanly(how, link):
    with subprocess.Popen(
        [*COMMAND, "--link", link, "--events"],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert b'"ready"' in process.stdout.readline()
            process.send_signal(signal.SIGINT) if how == "SIGINT" else process.stdout.close()
            assert (process.wait(PATIENCE), process.stderr.read()) == (0, b"")
        finally:
            process.kill()
    assert not link.is_symlink()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "give either --link PATH or --tcp PORT"),
        ("--tcp 0 --bits 9", "bits must be from 1 to 8, not 9"),
        ("--tcp 0 --rows 129 --columns 128", "at most 16384 elements"),
        ("--tcp 0 --identity é", "printable ASCII"),
        (r"--tcp 0 --boot-text \x", "bad escape"),
        ("--link {}/missing/board", "No such file or directory"),
    ],
)
def test_bad_options(words, message, tmp_path):
    result = run(*(word.format(tmp_path) for word in words.split()))
    assert result.returncode == 1
    assert message in result.stderr
    assert result.stderr.count("\n") == 1
