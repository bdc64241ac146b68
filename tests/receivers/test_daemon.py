"""The real daemon with `[[receiver]]` tables."""

import time
import tomllib
import urllib.request

import numpy as np
import pytest
import tomli_w

from risd.common import ConfigError
from risd.config import load_config
from risd_sim.channels import RoomSettings
from risd_sim.instruments import BoardInRoom, Flaws, dbm, serve
from risd_sim.studies import strongest_pattern
from tests.support.daemon import PATIENCE, Daemon, free_port, surface
from tests.support.receivers import Link, emulated_bench

pytestmark = pytest.mark.slow

PATTERNS = 96
LOG = {"name": "log", "kind": "lines", "source": "power.log"}


def load(folder, **tables):
    (folder / "risd.toml").write_text(tomli_w.dumps({"surface": [surface()]} | tables))
    return load_config(folder / "risd.toml")


def test_a_receiver_chooses_the_power_mode_and_its_table_means_the_same_when_printed(tmp_path):
    vna = {"name": "vna", "kind": "scpi", "model": "pna", "resource": "GPIB::16"}
    config = load(tmp_path, receiver=[LOG | {"model": "oai"}, vna])
    assert config.control.mode == "power"
    assert config.receiver[0].source == str(tmp_path / "power.log")
    (elsewhere := tmp_path / "elsewhere").mkdir()
    assert load(elsewhere, **tomllib.loads(config.as_toml())).receiver == config.receiver
    [warning] = load(tmp_path, receiver=[LOG], control={"mode": "csi"}).warnings()
    assert "none is started" in warning


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"receiver": [LOG, LOG]}, "receiver: two receivers have the name 'log'"),
        ({"receiver": LOG}, "two pairs of brackets"),
        ({"receiver": [{"name": "x"}]}, r"receiver\[0\].kind: this key is required"),
        ({"receiver": [LOG | {"query": "X?"}]}, r"receiver\[0\].query: unknown key"),
        ({"receiver": [LOG], "control": {"mode": "sounding"}}, "it reads only power"),
    ],
)
def test_a_bad_table_is_refused_by_its_key(tables, cause, tmp_path):
    with pytest.raises(ConfigError, match=cause):
        load(tmp_path, **tables)


def test_one_file_steers_the_emulated_board_and_more_receivers_join(tmp_path):
    port = free_port()
    with (
        emulated_bench(tmp_path, "--period-ms", 0, "--noise-db", 0.2) as (tables, _),
        Daemon(
            tmp_path,
            [tables["surface"][0] | {"timeout_ms": 5000}],
            receiver=tables["receiver"],
            sounding={"patterns": PATTERNS},
            metrics={"port": port},
            recording={"directory": "recordings"},
        ) as daemon,
    ):
        daemon.wait_for_log("receiver", name="desk", state="ready")
        daemon.wait_for_log("learned")
        status = daemon.wait_for_status(
            lambda status: status["counters"]["measurements"] > PATTERNS
        )
        room = BoardInRoom(RoomSettings(), 0)
        channel, values = room.channel(0), np.array(room.alphabet.values)
        found, best = (
            dbm(channel.effective(values[states])[0, 0])
            for states in (
                status["surfaces"][0]["states"],
                strongest_pattern(channel, room.alphabet),
            )
        )
        assert best - found < 1.5
        assert status["receivers"][0]["power_db"] == pytest.approx(found, abs=1)

        daemon.reload(receiver=[*tables["receiver"], LOG])
        daemon.wait_for_log("receiver", name="log", state="absent", cause="power.log")
        with serve("lines", Link(), tmp_path, Flaws(), model="file"):
            daemon.wait_for_log("receiver", name="log", state="ready")
            desk, _ = daemon.wait_for_status(lambda s: s["receivers"][1]["counters"]["measured"])[
                "receivers"
            ]
            assert desk["counters"]["connects"] == 1
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                f"http://127.0.0.1:{port}"
            ) as reply:
                assert b'risd_receiver_state{receiver="desk",state="ready"} 1' in reply.read()

        # A publisher's user comes third, beside one receiver that reads and one that has gone.
        daemon.listen()
        end = time.monotonic() + 2 * PATIENCE
        daemon.reload(receiver=[*tables["receiver"], LOG | {"timeout_s": 0.1}])
        while len(daemon.status()["learning"]["gain_db"] or ()) != 3:
            assert time.monotonic() < end, daemon.logs[-5:]
            decision = daemon.subscriber.receive(PATIENCE, newest=True)
            power = dbm(channel.effective(values[decision.states["board"]])[0, 0])
            daemon.publisher.send_measurement(decision.pattern, power_db=[power])
    [recording] = (tmp_path / "recordings").iterdir()
    assert b"measurement" in recording.read_bytes()
