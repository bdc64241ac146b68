"""From reports to boards and decisions, through the real daemon."""

import signal
import subprocess
import sys
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

from risd import Channel
from tests.support.boards import simulated_board
from tests.support.daemon import PATIENCE, Daemon, free_port, random_channel, surface
from tests.support.messages import (
    MALFORMED,
    as_json,
    from_bytes,
    packed,
    rates_by_formula,
    reflections,
)
from tests.support.sockets import raw_publisher, raw_socket

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    """A daemon on loopback TCP, with two boards on ptys."""
    folder = tmp_path_factory.mktemp("cell")
    with (
        simulated_board(folder / "east", rows=2, columns=4) as east,
        simulated_board(folder / "west", rows=4, columns=2, baud=115_200) as west,
        Daemon(
            folder,
            [surface("east", east.port, 2, 4), surface("west", west.port, 4, 2, baud=115_200)],
            csi={"endpoints": [f"tcp://127.0.0.1:{free_port()}"]},
            decisions={"endpoint": f"tcp://127.0.0.1:{free_port()}"},
        ) as daemon,
    ):
        daemon.wait_for_status(
            lambda status: all(s["state"] == "ready" for s in status["surfaces"])
        )
        yield daemon, east, west


def silent_user():
    channel = random_channel()
    return Channel(channel.G, channel.h_r * [1, 0], channel.h_d * [1, 0])


@pytest.mark.parametrize(
    "channel",
    [
        random_channel(),
        random_channel(antennas=2, users=5),
        random_channel(antennas=1, users=1),
        random_channel(antennas=1, users=3),
        Channel(random_channel().G, random_channel().h_r),
        silent_user(),
        Channel(np.zeros((16, 2)), np.zeros((16, 2))),
    ],
    ids=["plain", "K > M", "K = M = 1", "M = 1", "no direct link", "a zero user", "all zero"],
)
def test_the_boards_latch_the_decision_and_its_rates_follow_from_them(cell, channel):
    daemon, east, west = cell
    decision = daemon.decide(channel)
    assert decision.applied == {"east": True, "west": True}
    assert [east.states, west.states] == [states.tolist() for states in decision.states.values()]
    expected = rates_by_formula(channel, reflections(east.states + west.states), decision.W)
    np.testing.assert_allclose(decision.rates, expected, rtol=1e-6, atol=1e-9)
    assert np.sum(np.abs(decision.W) ** 2) <= 10**-0.6 * (1 + 1e-6)


def test_a_report_may_bring_its_own_powers_and_ids(cell):
    daemon, east, west = cell
    channel = random_channel(seed=1)
    daemon.decide(channel)
    decision = daemon.decide(channel, users=[0, 1], tx_power_dbm=0, noise_dbm=-100)
    assert np.sum(np.abs(decision.W) ** 2) == pytest.approx(1e-3)
    phi = reflections(east.states + west.states)
    assert decision.rates == pytest.approx(rates_by_formula(channel, phi, decision.W, -100))


def test_subcarriers_share_the_pattern_and_each_has_its_precoder(cell):
    daemon, east, west = cell
    subcarriers = [random_channel(seed=seed) for seed in range(3)]
    decision = daemon.decide(Channel.wideband(subcarriers))
    phi = reflections(east.states + west.states)
    each = [rates_by_formula(c, phi, W) for c, W in zip(subcarriers, decision.W, strict=True)]
    assert decision.rates == pytest.approx(np.mean(each, axis=0))


def test_each_malformed_report_is_counted_and_logged_and_the_next_good_one_is_served(tmp_path):
    with (
        Daemon(tmp_path) as daemon,
        raw_publisher(daemon.csi) as publisher,
        raw_socket(zmq.SUB) as subscriber,
    ):
        subscriber.subscribe(b"decision")
        subscriber.connect(daemon.decisions)
        daemon.wait_for_status(lambda status: status["subscribers"])
        faults = [([b"csi", payload], cause) for payload, cause in MALFORMED.values()]
        faults += [([b"csi" + packed()], "has one"), ([b"csi", packed(), b""], "has more")]
        faults += [([b"csi", packed(random_channel(9))], "9 elements, but the surfaces have 16")]
        for seq, (parts, cause) in enumerate(faults):
            since = len(daemon.logs)
            publisher.send_multipart([b"csi-of-another-cell", packed(seq=-1)])
            publisher.send_multipart(parts)
            daemon.wait_for_log("message_rejected", cause=cause, since=since)
            publisher.send_multipart([b"csi", (packed, as_json)[seq % 2](seq=seq)])
            decision = msgpack.unpackb(subscriber.recv_multipart()[1])
            assert (decision["seq"], from_bytes(decision["W"]).shape) == (seq, (2, 2))
        assert daemon.status()["counters"]["messages_rejected"] == len(faults)
    assert not [entry for entry in daemon.logs if entry["event"] == "not JSON"]


def test_the_example_clients_work_and_ctrl_c_ends_the_daemon_cleanly(tmp_path):
    def example(name, *flags):
        return subprocess.Popen([sys.executable, EXAMPLES / name, *flags], stdout=subprocess.PIPE)

    with Daemon(tmp_path, [surface(rows=8, columns=8)]) as daemon:
        with example("subscriber.py", "--endpoint", daemon.decisions, "--decisions=1") as listener:
            daemon.wait_for_status(lambda status: status["subscribers"])
            with example("publisher.py", "--endpoint", daemon.csi, "--reports=9") as publisher:
                assert b"Sent 9 reports" in publisher.communicate(timeout=PATIENCE)[0]
            assert b"W (4, 2)" in listener.communicate(timeout=PATIENCE)[0]
        daemon.process.send_signal(signal.SIGINT)
        assert daemon.process.wait(PATIENCE) == 0
        assert not Path(daemon.tables["control"]["socket"]).exists()
