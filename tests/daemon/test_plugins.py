"""A user's solver in the real daemon and in replay, and who may name one."""

import socket
import uuid
from contextlib import suppress

import msgpack
import numpy as np
import pytest

from risd import InputError, RisdError
from risd.admin import Pause, SetSolver, ask
from risd.recording import recordings_at, replay
from tests.support.boards import simulated_board
from tests.support.daemon import PATIENCE, Daemon, random_channel, run_risd, surface

pytestmark = pytest.mark.slow

#: The number of users chooses how it behaves.
LAB = """
import pathlib, sys, time
import numpy as np

def solver(channel, alphabet, tx_power, noise, start):
    if channel.users == 3:
        return 1 / 0
    if channel.users == 4:
        return np.full(channel.elements, 99)
    if channel.users == 5:
        sys.exit(1)
    while channel.users == 6 and not pathlib.Path(__file__).with_name("wake").exists():
        time.sleep(0.01)
    return np.arange(channel.elements) % 4
"""
TRAP = "import pathlib\npathlib.Path(__file__).with_name('ran').touch()\ndef solver(*_): pass\n"
GOOD = [0, 1, 2, 3] * 4


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    (folder / "lab.py").write_text(LAB)
    (folder / "trap.py").write_text(TRAP)
    name = f"risd-test-{uuid.uuid4()}"
    control = {"solver": "lab.py:solver", "plugin_timeout_s": 3, "stale_s": 0.2, "holdover_s": 600}
    env = {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "900000"}
    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
        simulated_board(folder / "port", rows=4, columns=4, baud=0) as board,
    ):
        systemd.bind(f"\0{name}")
        tables = {"control": control, "recording": {"directory": "r"}}
        with Daemon(folder, [surface(port=board.port, hold_ms=2000)], env=env, **tables) as daemon:
            daemon.wait_for_status(lambda status: status["surfaces"][0]["state"] == "ready")
            daemon.folder, daemon.systemd, daemon.board = folder, systemd, board
            yield daemon


def test_decisions_and_the_status_name_it(lab):
    decision, status = lab.decide(random_channel()), lab.status()
    assert decision.states["east"].tolist() == GOOD
    assert decision.solver == status["solver"] == status["plugins"]["solver"] == "lab.py:solver"
    ask(lab.config, SetSolver("lo-risma"))
    assert lab.decide(random_channel()).solver == "lo-risma"
    ask(lab.config, SetSolver("lab.py:solver"))
    assert lab.decide(random_channel()).states["east"].tolist() == GOOD


@pytest.mark.parametrize(
    ("users", "cause", "frame"),
    [(3, "ZeroDivisionError", "return 1 / 0"), (4, "99", ""), (5, "SystemExit", "sys.exit(1)")],
)
def test_one_that_fails_is_reported_and_the_last_good_pattern_stays(lab, users, cause, frame):
    lab.decide(random_channel())
    decision = lab.decide(random_channel(users=users))
    assert (decision.states["east"].tolist(), decision.held) == (GOOD, ["east"])
    assert decision.W.shape == (2, users)
    entry = lab.wait_for_log("solver_failed", cause=cause, traceback=frame)
    assert "lab.py:solver" in entry["cause"]
    while (activity := lab.status()["activity"])["state"] != "failing":
        lab.decide(random_channel(users=users))
    assert activity["text"].startswith("The solver lab.py:solver is failing")
    assert not lab.decide(random_channel()).held


def test_one_that_hangs_stops_neither_board_nor_status_nor_watchdog(lab):
    lab.decide(random_channel())
    lab.systemd.setblocking(False)
    with suppress(BlockingIOError):
        while lab.systemd.recv(4096):
            pass
    lab.systemd.settimeout(PATIENCE)
    errors, latches = lab.status()["counters"]["solver_errors"], len(lab.board.latched)
    reports = lab.status()["counters"]["reports"]
    lab.publisher.send(random_channel(users=6))
    during = lab.wait_for_status(lambda status: status["counters"]["reports"] > reports)
    assert during["counters"]["solver_errors"] == errors
    with pytest.raises(RisdError, match="withdrawn"):
        ask(lab.config, Pause(), 0.1)
    for _ in range(2):
        while lab.systemd.recv(4096) != b"WATCHDOG=1":
            pass
    lab.wait_for_log("solver_failed", cause="plugin_timeout_s = 3", traceback="lab.py")
    decision = lab.decide(random_channel())
    assert (decision.applied, decision.held) == ({"east": True}, ["east"])
    assert len(lab.board.latched) == latches
    assert not lab.status()["paused"]
    (lab.folder / "wake").touch()
    while lab.decide(random_channel()).held:
        pass


def test_no_request_message_or_recording_can_name_code(lab, tmp_path):
    trap = f"{lab.folder}/trap.py:solver"
    for name in trap, "trap.py:solver", "trap:solver", f"{lab.folder}/lab.py:solver":
        with pytest.raises(RisdError, match="only the configuration may name a plug-in"):
            ask(lab.config, SetSolver(name))
    keys = dict.fromkeys(("solver", "learner", "call", "plugin"), trap)
    before = lab.status()["counters"]["messages_rejected"]
    body = {"version": 1, "pattern": 0, "power_db": 0, "users": trap} | keys
    lab.publisher._publish(b"measurement", msgpack.packb(body))
    lab.wait_for_status(lambda status: status["counters"]["messages_rejected"] > before)
    decision = lab.decide(random_channel(), users=[trap, "trap:solver"])
    assert decision.solver == "lab.py:solver"

    (path,) = recordings_at([lab.folder / "r"])
    lab.wait_for_status(lambda _: b"trap:solver" in path.read_bytes())
    forged = lab.folder / "forged.mcap"
    forged.write_bytes(path.read_bytes().replace(b"lab.py:solver", b"trap.py:solve"))
    shown = run_risd("replay", forged, cwd=lab.folder)
    assert "a recording may not name code" in " ".join(shown.stderr.split())
    assert not (lab.folder / "ran").exists()


def test_replay_takes_one_from_the_command_line(lab):
    lab.decide(random_channel())
    (lab.folder / "wake").touch()
    files = recordings_at([lab.folder / "r"])
    lab.wait_for_status(lambda _: b"sum_rate" in files[0].read_bytes())
    summary = replay(files, f"{lab.folder}/lab.py:solver", False, lambda: None).summary()
    assert summary["replayed"]["solver"] == "lab.py:solver"
    assert summary["same_states"] >= 1
    with pytest.raises(InputError, match="there is no file"):
        replay(files, "absent.py:solver", False, lambda: None)


def test_a_reload_takes_a_mended_file_and_refuses_a_broken_one(lab):
    (lab.folder / "lab.py").write_text("def solver(:\n")
    assert "SyntaxError" in lab.reload(expect="reload_refused")["cause"]
    assert lab.decide(random_channel()).states["east"].tolist() == GOOD
    (lab.folder / "lab.py").write_text(LAB.replace("% 4", "% 2"))
    lab.reload()
    assert np.max(lab.decide(random_channel()).states["east"]) == 1
    (lab.folder / "lab.py").write_text(LAB)
    lab.reload()
