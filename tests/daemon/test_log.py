"""What an administrator reads, and how the daemon ends when it cannot start."""

import errno
import json
import os
import socket
import sys
import tempfile
from contextlib import closing

import pytest
import tomli_w

from risd.common import ConfigError, InputError
from risd.config._config import LogSettings, load_config
from risd.daemon._runtime import Runtime
from risd.daemon._systemd import starting
from risd.daemon.telemetry._log import Log
from tests.support.boards import simulated_board
from tests.support.daemon import START_PATIENCE, Daemon, random_channel, run_risd, surface

pytestmark = pytest.mark.slow

FAULT = {"surface": "east", "state": "silent", "cause": "no\nanswer", "frames": ["sent 01"]}


def written(capfd, entries, **settings):
    with closing(Log(LogSettings(**settings))) as log:
        for level, event, fields in entries:
            log.write(level, event, **fields)
    return capfd.readouterr().err.splitlines()


@pytest.fixture
def journal(capfd, monkeypatch):
    """Return a function that makes standard error the journal, as systemd says that it is."""
    return lambda: monkeypatch.setenv("JOURNAL_STREAM", "{0.st_dev}:{0.st_ino}".format(os.fstat(2)))


def test_the_journal_gets_sentences_with_priorities(capfd, journal):
    journal()
    entries = ("warning", "board", FAULT), ("info", "ready", {"mode": "csi"}), ("error", "x", {})
    assert written(capfd, entries, format="text") == [
        r"<4>board east: silent: no\nanswer",
        "<7>frames east (frames=['sent 01'])",
        "<6>ready (mode=csi)",
        "<3>x",
    ]


def test_json_stays_json_in_the_journal(capfd, journal):
    journal()
    fault, frames = written(capfd, [("warning", "board", FAULT)])
    assert (fault[:3], json.loads(fault[3:])["state"]) == ("<4>", "silent")
    assert (frames[:3], json.loads(frames[3:])["frames"]) == ("<7>", ["sent 01"])


@pytest.mark.parametrize("format", ["json", "text"])
def test_a_child_of_a_service_that_logs_elsewhere_writes_no_priorities(capfd, monkeypatch, format):
    monkeypatch.setenv("JOURNAL_STREAM", "0:0")
    entries = ("info", "ready", {}), ("warning", "board", FAULT)
    first, *_ = written(capfd, entries, format=format, level="warning")
    assert "silent" in first
    assert not first.startswith("<")


def test_the_last_line_about_a_flapping_cable_is_true(capfd):
    states = []
    with closing(Log(LogSettings())) as log:
        log.listener = lambda entry: states.append(entry["state"])
        log.write("info", "board", surface="east", state="ready")
        for state in ["absent", "ready"] * 20:
            log.write("info", "board", surface="east", state=state)
        assert states[-1] == "absent"
        log.catch_up(settled_s=3600)
        assert len(states) == 10
        log.catch_up(settled_s=0)
        assert states[10:] == ["ready"]
        assert log.reset_limits() == {"board": 30}
        log.write("info", "board", surface="east", state="absent")
    assert states[10:] == ["ready", "absent"]


def test_compiling_is_announced_and_later_on_does_not_hold_up_control(tmp_path):
    script = f"""if True:
        import os, time, risd.cli, risd.solvers
        real = risd.solvers.warm_up
        def warm_up(on_compile, solvers, **options):
            on_compile()
            while "fair" in solvers and not os.path.exists("{tmp_path}/compiled"):
                time.sleep(0.01)
            real(None, solvers, **options)
        risd.solvers.warm_up = warm_up
        risd.cli.main()
    """
    with Daemon(tmp_path, command=(sys.executable, "-c", script)) as daemon:
        daemon.wait_for_log("compiling")
        since = len(daemon.logs)
        daemon.reload(control={"solver": "fair"}, expect="compiling")
        assert daemon.decide(random_channel()).solver == "lo-risma"
        (tmp_path / "compiled").touch()
        daemon.wait_for_log("reloaded", since=since, timeout=START_PATIENCE)
        assert daemon.decide(random_channel()).solver == "fair"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Return a function that opens what `risd run` would, given some TOML, and closes it again."""

    def start(text):
        tables = {
            "csi": 'endpoints = ["ipc://csi"]',
            "decisions": 'endpoint = "ipc://decisions"',
            "control": f'socket = "{folder}/control"',
        }
        text += "".join(f"\n[{k}]\n{keys}" for k, keys in tables.items() if f"[{k}]" not in text)
        text += '\n[[surface]]\nname = "a"\ndriver = "none"\nrows = 1\ncolumns = 1'
        (path := tmp_path / "risd.toml").write_text(text)
        config = load_config(path)
        with starting():
            Runtime(path, config, lambda: 0.0, print).close()

    monkeypatch.chdir(tmp_path)
    with tempfile.TemporaryDirectory(prefix="risd-") as folder:
        yield start


@pytest.mark.parametrize(
    "text",
    [
        '[decisions]\nendpoint = "ipc://no/folder"',
        '[decisions]\nendpoint = "ipc://risd.toml"',
        f'[csi]\nbind = true\nendpoints = ["ipc://{"long" * 50}"]',
        '[control]\nsocket = "no/folder"',
        '[control]\nsocket = "risd.toml"',
    ],
)
def test_a_fault_that_no_restart_cures_is_one_of_the_configuration(start, text):
    with pytest.raises(ConfigError, match=r"cannot (bind|listen)"):
        start(text)


def test_such_a_fault_ends_the_daemon_with_78(tmp_path):
    tables = {"control": {"socket": "no/folder"}, "surface": [surface()]}
    (tmp_path / "risd.toml").write_text(tomli_w.dumps(tables))
    assert run_risd("run", "--config", tmp_path / "risd.toml").returncode == 78


def test_no_restart_cures_a_port_that_only_root_may_use(start, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr("risd.daemon._metrics.start_http_server", refuse)
    with pytest.raises(ConfigError, match="metrics: cannot listen"):
        start("[metrics]\nport = 80")


@pytest.mark.parametrize(
    "text", ["[metrics]\nport = {}", '[decisions]\nendpoint = "tcp://127.0.0.1:{}"']
)
def test_a_port_that_is_taken_is_worth_a_restart(start, text):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError) as refusal:
        start(text.format(taken.getsockname()[1]))
    assert "in use" in str(refusal.value)
    assert not isinstance(refusal.value, ConfigError)


def test_a_daemon_ends_its_news_of_boards_and_recordings_with_the_truth(tmp_path):
    (tmp_path / "file").touch()
    with (
        simulated_board(tmp_path / "east", rows=4, columns=4, baud=0) as board,
        Daemon(tmp_path, [surface(port=board.port)], recording={"directory": "file/r"}) as daemon,
    ):
        daemon.wait_for_log("recording", state="failing")
        daemon.reload(recording={"directory": "file/other"})
        daemon.wait_for_log("recording", state="failing", cause="other")
        del daemon.tables["recording"]
        daemon.reload()
        daemon.wait_for_log("recording", state="off")
        assert "writing" not in [entry.get("state") for entry in daemon.logs]

        for _ in range(5):
            since = len(daemon.logs)
            board.unplug()
            assert "frames" not in daemon.wait_for_log("board", state="absent", since=since)
            board.plug()
            daemon.wait_for_log("board", state="ready", since=since)
