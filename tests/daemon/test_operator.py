"""What an operator sees and does: status, ctl, metrics and reloads."""

import json
import os
import socket
import urllib.request
from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from risd import load_channels
from tests.support.boards import simulated_board
from tests.support.daemon import PATIENCE, Daemon, free_port, random_channel, run_risd, surface
from tests.support.messages import rates_by_formula, reflections

pytestmark = pytest.mark.slow

ODD_NAME = '[bold]"wall"\\'
ODD_IDENTITY = "[red]x[/]"


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    folder = tmp_path_factory.mktemp("operator")
    with (
        simulated_board(folder / "east", rows=2, columns=4, baud=0, identity=ODD_IDENTITY) as board,
        Daemon(
            folder,
            [surface("east", board.port, 2, 4), surface(ODD_NAME, None, 2, 4)],
            control={"stale_s": 600},
            metrics={"port": free_port()},
        ) as daemon,
    ):
        daemon.wait_for_status(lambda status: status["surfaces"][0]["state"] == "ready")
        yield daemon, board


def ctl(daemon, *words):
    ended = daemon.run("ctl", *words)
    assert ended.returncode == 0, ended.stderr


def test_status_tells_the_state_and_keeps_text_as_text(cell):
    daemon, board = cell
    decision = daemon.decide(random_channel())
    status = json.loads(daemon.run("status", "--json").stdout)
    assert (status["source"]["state"], status["source"]["users"]) == ("tracking", 2)
    assert status["decision"]["sum_rate"] == pytest.approx(decision.sum_rate)
    assert status["surfaces"][0]["states"] == board.states
    text = daemon.run("status").stdout
    assert all(word in text for word in (ODD_NAME, ODD_IDENTITY, f"{decision.sum_rate:.2f}"))


def test_watching_draws_each_surface_in_colour(cell):
    daemon, _ = cell
    daemon.decide(random_channel())
    screen = daemon.on_a_terminal("status", "--watch", until=b"digits: states")
    assert b"48;2;" in screen


def test_metrics_can_be_scraped(cell):
    daemon, _ = cell
    daemon.decide(random_channel())
    now = daemon.status()
    daemon.wait_for_status(lambda status: status["uptime_s"] > now["uptime_s"] + 0.3)
    url = f"http://127.0.0.1:{daemon.tables['metrics']['port']}/metrics"
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
        families = text_string_to_metric_families(page.read().decode())
    values = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert values["risd_decisions_total",] == now["counters"]["decisions"]
    assert values["risd_latency_seconds_count",] == now["counters"]["decisions"]
    assert values["risd_board_state", "ready", ODD_NAME] == 1
    assert values["risd_source_state", "fallback"] == 0


def test_a_pause_freezes_the_surfaces_but_not_the_precoder(cell):
    daemon, board = cell
    before = daemon.decide(random_channel())
    ctl(daemon, "pause")
    channel = random_channel(seed=1)
    paused = daemon.decide(channel)
    assert board.states == before.states["east"].tolist()
    phi = reflections(np.concatenate(list(before.states.values())))
    assert paused.rates == pytest.approx(rates_by_formula(channel, phi, paused.W))
    assert run_risd("ctl", "--config", daemon.config, "resume").returncode == 0
    assert daemon.decide(channel).sum_rate > paused.sum_rate


def test_a_pinned_surface_is_solved_around(cell):
    daemon, board = cell
    pattern = [0, 1, 2, 3, 4, 3, 2, 1]
    ctl(daemon, "pin", "east", ",".join(map(str, pattern)))
    board.wait_for_states(pattern)
    decision = daemon.decide(random_channel(seed=2))
    assert (decision.held, decision.states["east"].tolist()) == (["east"], pattern)
    ctl(daemon, "unpin")
    assert daemon.decide(random_channel(seed=2)).held == []


def test_the_solver_can_be_changed_and_the_channel_saved(cell, tmp_path):
    daemon, _ = cell
    ctl(daemon, "solver", "sum-rate")
    assert daemon.decide(random_channel(seed=3)).solver == "sum-rate"
    ctl(daemon, "save", tmp_path / "now.npz")
    daemon.decide(random_channel(seed=4))
    assert "exists already" in daemon.run("ctl", "save", tmp_path / "now.npz").stderr
    (saved,) = load_channels(tmp_path / "now.npz")
    assert saved.h_r.tolist() == random_channel(seed=3).h_r.tolist()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["pin", "north"], "there is no surface 'north'"),
        (["pin", "east", "1,2"], "east has 8 elements, not 2"),
        (["solver", "risma"], "only its discrete states"),
        (["sound"], "control.mode"),
    ],
)
def test_a_refused_command_gives_its_cause(cell, words, cause):
    ended = cell[0].run("ctl", *words)
    assert ended.returncode == 1
    assert cause in ended.stderr


def test_the_socket_is_closed_to_others_and_outlasts_clients_that_misbehave(cell):
    daemon, _ = cell
    path = daemon.tables["control"]["socket"]
    assert os.stat(path).st_mode & 0o777 == 0o660
    with socket.socket(socket.AF_UNIX) as mute, socket.socket(socket.AF_UNIX) as garbling:
        mute.connect(path)
        garbling.connect(path)
        garbling.settimeout(PATIENCE)
        garbling.sendall(b"\xc1 not a request")
        garbling.shutdown(socket.SHUT_WR)
        assert b"does not know this request" in garbling.recv(4096)
        assert daemon.decide(random_channel()).W is not None


def test_a_second_daemon_leaves_the_first_alone(cell):
    daemon, _ = cell
    assert "already" in daemon.run("run").stderr
    assert daemon.status()["pid"] == daemon.process.pid


def test_the_default_socket_is_found_from_any_folder_and_with_a_broken_file(tmp_path):
    env = {"XDG_RUNTIME_DIR": None, "RUNTIME_DIRECTORY": None}
    with Daemon(tmp_path, control={"socket": None}, env=env) as daemon:
        daemon.config.write_text("[half edited")
        assert "waiting" in run_risd("status", "-c", "risd.toml", cwd=tmp_path).stdout
    assert "no daemon" in daemon.run("status").stderr


def test_a_reload_changes_what_differs_and_a_bad_one_changes_nothing(tmp_path):
    with (
        simulated_board(tmp_path / "east", rows=2, columns=4, baud=0) as board,
        socket.create_server(("127.0.0.1", 0)) as taken,
    ):
        east = surface("east", board.port, 2, 4)
        with Daemon(tmp_path, [east, surface("west", None, 2, 4)]) as daemon:
            daemon.decide(random_channel())
            daemon.reload(radio={"tx_power_dbm": 0})
            assert np.sum(np.abs(daemon.decide(random_channel()).W) ** 2) == pytest.approx(1e-3)

            refusal = daemon.reload(radio={"tx_power_dbm": 30, "typo": 1}, expect="reload_refused")
            assert "radio.typo: unknown key" in refusal["cause"]
            metrics = {"port": taken.getsockname()[1]}
            refusal = daemon.reload(radio={"typo": None}, metrics=metrics, expect="reload_refused")
            assert "metrics: cannot listen" in refusal["cause"]
            assert np.sum(np.abs(daemon.decide(random_channel()).W) ** 2) == pytest.approx(1e-3)

            del daemon.tables["metrics"]
            daemon.reload([east])
            assert daemon.publisher.wait_for_subscriber(PATIENCE)
            while daemon.status()["source"]["users"] == 0:
                daemon.publisher.send(random_channel(8))
                daemon.subscriber.receive(0.1)
            assert list(daemon.decide(random_channel(8)).states) == ["east"]
            assert daemon.status()["surfaces"][0]["counters"]["connects"] == 1
    assert not Path(daemon.tables["control"]["socket"]).exists()


def test_marking_an_element_dead_keeps_the_channel_and_the_pins(tmp_path):
    west = surface("west", None, 2, 4)
    with Daemon(tmp_path, [surface("east", None, 2, 4), west]) as daemon:
        ctl(daemon, "pin", "east", "1")
        daemon.decide(channel := random_channel())
        daemon.reload([surface("east", None, 2, 4, dead=[{"row": 0, "column": 0}]), west])
        decision = daemon.wait_for_decision()
        phi = reflections([4, *[1] * 7, *decision.states["west"]])
        assert decision.rates == pytest.approx(rates_by_formula(channel, phi, decision.W))
