"""`risd board`, against boards that are real processes."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import serial
from serial.tools.list_ports_common import ListPortInfo

from risd.cli import _board
from risd.cli._main import main
from risd.cli._patterns import make_pattern
from risd.cli._surface_choice import checked
from risd.surfaces import _board as driving
from risd.surfaces._layout import board_order
from risd.surfaces.conformance import _conform
from risd.surfaces.conformance._rules import RULES
from risd.surfaces.drivers._opensourceris import measured_alphabet
from risd.surfaces.link import _advice, _discovery
from tests.support.boards import PATIENCE, simulated_board

STATES = [[0, 1, 2, 3], [4, 0, 1, 2], [3, 3, 4, 4]]
FLAT = np.ravel(STATES).tolist()
CSV = "0,1,2,3\n4,0,1,2\n3,3,4,4\n"


@pytest.fixture(scope="module")
def far(tmp_path_factory):
    link = tmp_path_factory.mktemp("port") / "board"
    with simulated_board(link, rows=3, columns=4, identity="[red]east") as process:
        yield process


@pytest.fixture(scope="module")
def open_source(tmp_path_factory):
    link = tmp_path_factory.mktemp("port") / "board"
    with simulated_board(link, model="opensourceris", boot_ms=0, usb_latency_ms=16) as process:
        yield process


@pytest.fixture
def board(monkeypatch, capsys):
    """Run `risd board`, and check its exit code."""

    def run(*words, code=0):
        monkeypatch.setattr(sys, "argv", ["risd", "board", *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            main()
        output = capsys.readouterr()
        assert (ending.value.code or 0) == code, output
        return output

    return run


def test_info_prints_a_table_that_works_as_a_configuration(board, far, tmp_path):
    text = board("info", far.port, "--key", "rotation=90", "--key", "dead=[{row=3}]").out
    assert text.startswith("# 3 × 4, 2 bits, with off state, identity [red]east\n")
    (table,) = tomllib.loads(text)["surface"]
    assert (table["rows"], table["columns"], table["dead"]) == (4, 3, [{"row": 3}])
    (config := tmp_path / "risd.toml").write_text(text + "hold_ms = 100\n")
    board("set", "board", "rows", "--config", config)
    assert far.states == [0, 1, 0, 1] * 3
    with pytest.raises(AssertionError, match="kept us waiting"):
        far.wait_for_states([4] * 12, timeout=0.2)
    assert (
        "has no surface 'west'; it has board"
        in board("get", "west", "--config", config, code=1).err
    )


@pytest.mark.parametrize(
    ("pattern", "states"),
    [
        ("off", [4] * 12),
        ("3", [3] * 12),
        ("chequer", [0, 1, 0, 1, 1, 0, 1, 0, 0, 1, 0, 1]),
        ("0x1b06f0 F7C0", FLAT),
    ],
)
def test_set(board, far, pattern, states):
    assert "confirmed" in board("set", far.port, pattern).out
    assert far.states == states


def test_what_get_prints_and_saves_can_be_set(board, far, tmp_path):
    board("set", far.port, "0x1b06f0f7c0")
    drawing = board("get", far.port).out.splitlines()
    assert drawing[:3] == [" 0 1 2 3", " · 0 1 2", " 3 3 · ·"]
    assert drawing[-1] == "0x1b06f0f7c0"
    board("get", far.port, "--out", saved := tmp_path / "pattern.csv")
    assert saved.read_text() == CSV
    board("set", far.port, "0")
    board("set", far.port, saved)
    assert far.states == FLAT


@pytest.mark.parametrize(
    "data",
    [
        CSV.replace(",", ";").replace("\n", "\r\n").encode("utf-8-sig"),
        CSV.replace(",", "\t").encode("utf-16"),
        f"# seen from the front\n\n{STATES}".encode(),
        "\n".join(f"{state:.18e}" for state in FLAT).encode(),
        b"0X1B06F0\nF7C0\n",
    ],
    ids=["Excel", "UTF-16", "JSON", "savetxt", "hex"],
)
def test_pattern_files_as_people_save_them(data, tmp_path):
    (path := tmp_path / "pattern").write_bytes(data)
    settings = checked({"name": "east", "driver": "none", "rows": 3, "columns": 4})
    assert make_pattern(str(path), settings).tolist() == FLAT


@pytest.mark.parametrize("shape", [(2, 3), (3, 3), (4, 4), (4, 8), (10, 10), (16, 16), (16, 48)])
def test_the_orientation_pattern_looks_different_in_every_mounting(shape):
    settings = checked({"name": "east", "driver": "none", "rows": shape[0], "columns": shape[1]})
    states = make_pattern("orientation", settings)
    orders = [board_order(*shape, turn, flip) for turn in (0, 90, 180, 270) for flip in (0, 1)]
    assert len({str(states[order].tolist()) for order in orders}) == 8


def test_the_makers_own_hex_works_on_an_opensourceris(board, open_source):
    board("set", open_source.port, "!0x" + "FF00" * 16, "--driver", "opensourceris")
    assert open_source.states == ([1] * 8 + [0] * 8) * 16


def test_steer_makes_a_phase_ramp(board, far):
    out = board("steer", far.port, "--to", "-30", "--frequency-ghz", 5).out
    # At half a wavelength, each column to the right is a quarter of a wavelength farther away.
    assert (np.diff(np.reshape(far.states, (3, 4))) % 4 == 1).all()
    assert "At 5 GHz and a pitch of 30 × 30 mm, expect 0.0 dB" in out


@pytest.mark.parametrize("ghz", [5.53, 5.85])
def test_steer_takes_the_measured_states_of_its_frequency(board, open_source, ghz):
    words = "--driver", "opensourceris", "--to", "33,17", "--frequency-ghz", ghz
    out = board("steer", open_source.port, *words).out
    # If the paths' phases are spread evenly, two states give their distance over π.
    expected = 20 * np.log10(abs(np.subtract(*measured_alphabet(ghz).values)) / np.pi)
    gain = float(re.search(r"20 × 13 mm, expect (\S+) dB", out)[1])
    assert gain == pytest.approx(expected, abs=0.3)


def test_the_commands_of_the_first_steps_and_of_steering_work(
    board, open_source, tmp_path, monkeypatch
):
    page = (Path(__file__).parents[2] / "docs/hardware.md").read_text(encoding="utf-8")
    page = page.partition("## OpenRIS")[0].replace("$PORT", open_source.port)
    commands = re.findall(r"^risd board ([^#\n]*)", page, re.M)
    monkeypatch.chdir(tmp_path)
    for command in commands:
        words, _, file = command.partition(" > ")
        out = board(*words.split(), *["--count", 2] * words.startswith("ping")).out
        if file:
            Path(file).write_text(out)
    assert len(commands) == 6
    assert "At 5.5 GHz" in out


def test_ping_names_a_latency_timer_and_changes_nothing(board, open_source):
    latches = len(open_source.latched)
    output = board("ping", open_source.port, "--driver", "opensourceris", "--count", 30)
    assert float(re.search(r"^30 answered, \d+ lost.* least (\S+) ms", output.out)[1]) > 22
    assert "16 ms latency timer" in output.err
    assert open_source.states
    assert len(open_source.latched) == latches


def test_conform_lists_each_rule_and_fails_if_one_does(board, far, monkeypatch):
    monkeypatch.setattr(_conform, "RULES", [RULES[9], RULES[21]])
    lines = board("conform", far.port).out.splitlines()
    assert lines[0] == "B10  passed   SET latches a pattern"
    assert lines[2] == "1 passed, 0 failed, 1 skipped"
    # Someone who presses Enter but not reset has a board that seems to forget nothing.
    monkeypatch.setattr(_board.typer, "prompt", lambda *_, **__: "")
    assert "B22  FAILED " in board("conform", far.port, "--reset", code=1).out


def test_list_gives_lasting_names_and_hints(board, tmp_path, monkeypatch):
    def adapter(device, vid, product, serial_number, socket):
        (tmp_path / device).touch()
        port = ListPortInfo(str(tmp_path / device))
        port.vid, port.pid, port.product = vid, 0x6015, product
        port.serial_number, port.location = serial_number, socket
        for folder, name in (("by-id", f"usb-{vid}-{serial_number}"), ("by-path", socket)):
            (link := tmp_path / folder / name).parent.mkdir(exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(port.device)
        return port

    ports = [adapter("ttyUSB0", 0x0403, "Open Source RIS", "D3", "1-1")]
    ports += [adapter(f"ttyUSB{n}", 0x1A86, "CH340\x1b[2J", None, f"1-{n + 1}") for n in (1, 2)]
    (tmp_path / "sys/ttyUSB0").mkdir(parents=True)
    (tmp_path / "sys/ttyUSB0/latency_timer").write_text("16\n")
    monkeypatch.setattr(_advice, "_USB_SERIAL", tmp_path / "sys")
    monkeypatch.setattr(_discovery, "_LINKS", tmp_path)
    monkeypatch.setattr(_discovery, "comports", lambda: ports)
    out = board("list").out.replace(str(tmp_path), "")
    names = [line for line in out.splitlines() if not line.startswith(" ")]
    assert names == ["/by-id/usb-1027-D3", "/by-path/1-2", "/by-path/1-3"]
    assert "--driver opensourceris\n    its latency timer is 16 ms" in out
    assert "\x1b" not in out
    ports.clear()
    assert "No serial port was found" in board("list").out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["info", "--baud", 9600], r"no answer on .*; check the baud rate \(9600\)"),
        (["info", "--driver", "opensourceris"], r"check .* the driver \(opensourceris\)"),
        (["info", "--driver", "opensource"], "there is no driver 'opensource'; those installed"),
        (["info", "--key", "rows=4", "--key", "columns=3"], "is 3 × 4, .* say 4 × 3, .*; correct"),
        (["info", "--key", "identity=17"], r"is '\[red\]east', but the settings ask for '17'"),
        (["info", "--key", "rows"], "--key takes KEY=VALUE"),
        (["info", "--key", "rotaton=90"], "rotaton: unknown key"),
        (["set", "5"], "'5' is no state; this surface has 0 to 4"),
        (["set", "0x1b"], "has 10 hex digits, not 2"),
        (["set", "0x1g"], "'g' is not a hex digit"),
        (["set", "checker"], r"'checker' is no pattern \(No such file.*chequer"),
        (["set", "off", "--key", "off=false"], "has no off state"),
        (["get", "--out", "/dev/null/x.csv"], "cannot be written"),
        (["steer", "--to", 30], "give the carrier's frequency"),
        (["steer", "--to", "left"], "'left' is no direction"),
        (["steer", "--to", 120], "not in front of the surface"),
        (["steer", "--to", "0,0,-1"], "more than 0 metres"),
        (["steer", "--to", 0, "--frequency-ghz", 5, "--pitch-mm", 0], "'0' is no pitch"),
    ],
)
def test_bad_input_gets_one_line_and_changes_no_element(board, far, words, message, monkeypatch):
    monkeypatch.setattr(driving, "_LONGEST_BOOT", 0.2 if "check " in message else PATIENCE)
    before = far.states
    (line,) = board(words[0], far.port, *words[1:], code=1).err.splitlines()
    assert re.search(message, line)
    assert far.states == before


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"0 1 2\n" * 4, "3 rows of 4 elements, but the file has 12 states in 4 lines"),
        (b"0 1 2 3\n0 1 x 3\n", "line 2: 'x' is no state"),
        (b"0.5 " * 12, "line 1: '0.5' is no state"),
        (b"", "has 0 states in 0 lines"),
        (b"PK\3\4", "not a pattern file"),
    ],
)
def test_a_bad_pattern_file_is_explained(board, far, tmp_path, data, message):
    (path := tmp_path / "pattern").write_bytes(data)
    assert message in board("set", far.port, path, code=1).err


def test_ports_that_cannot_be_used(board, far, tmp_path, monkeypatch):
    assert "does not exist; plug the board in" in board("info", tmp_path / "gone", code=1).err
    assert "is not a serial port" in board("info", os.devnull, code=1).err
    with serial.Serial(far.port, exclusive=True):
        for command in ("info", "conform"):
            assert "is held by another program" in board(command, far.port, code=1).err
    monkeypatch.setattr(driving, "_LONGEST_BOOT", 0.4)
    assert "echoes what it is sent" in board("info", "loop://", code=1).err


def test_a_missing_permission_names_the_group():
    script = """if True:
        import ctypes, os, sys
        import risd.cli._main
        sys.argv = ["risd", "board", "info", port := os.ttyname(os.openpty()[1])]
        os.chmod(port, 0)

        # Root may open anything, so it is nobody for this one call, in this one thread.
        # Any longer, and it could not import from a folder that only root may read.
        def open_as_nobody(path, *arguments, open=os.open, become=ctypes.CDLL(None).setfsuid):
            before = become(65534 if path == port else os.geteuid())
            try:
                return open(path, *arguments)
            finally:
                become(before)

        os.open = open_as_nobody
        risd.cli._main.main()
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=PATIENCE)
    assert done.returncode == 1
    assert re.fullmatch(rb"risd: no permission to open .*udev rule.*dialout.*\n", done.stderr)


def test_openris_says_what_it_cannot_do(board):
    with simulated_board(model="openris") as far:
        words = far.port, "--driver", "openris"
        assert "cannot say what it is" in board("info", *words).out
        assert "cannot read a pattern back" in board("get", *words, code=1).err
        assert "no request that changes nothing" in board("ping", *words, code=1).err
