"""Publishers that are many, slow, dead, flooding or strangers."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
import zmq

from risd import Publisher, Subscriber
from tests.support.daemon import PATIENCE, Daemon, free_port, random_channel, run_risd, surface
from tests.support.messages import as_json, packed
from tests.support.sockets import Relay, await_subscription, raw_publisher, raw_socket

pytestmark = pytest.mark.slow

CHANNEL = random_channel()

TEN_USERS = """
import sys
from risd import Publisher
from tests.support.daemon import random_channel

with Publisher(sys.argv[1]) as publisher:
    assert publisher.wait_for_subscriber(60)
    for user in range(10):
        publisher.send(random_channel(users=1), users=[f"{sys.argv[2]}/{user}"])
    sys.stdin.read()
"""


def served(daemon, send):
    """Repeat `send` until a decision comes of it, as a publisher that keeps going would."""
    while daemon.subscriber.receive(0):
        pass
    for _ in range(10 * PATIENCE):
        send()
        if decision := daemon.subscriber.receive(0.1):
            return decision
    raise AssertionError(f"no report was served: {daemon.logs[-5:]}")


def test_a_hundred_users_from_ten_processes_are_served_together(tmp_path, pytestconfig):
    endpoints = [f"tcp://127.0.0.1:{port}" for port in {free_port() for _ in range(12)}][:10]
    csi = {"endpoints": endpoints, "user_timeout_s": 600}
    with Daemon(tmp_path, csi=csi) as daemon, ExitStack() as publishers:
        daemon.listen()
        for number, endpoint in enumerate(endpoints):
            command = [sys.executable, "-c", TEN_USERS, endpoint, str(number)]
            process = subprocess.Popen(command, stdin=subprocess.PIPE, cwd=pytestconfig.rootpath)
            publishers.enter_context(process)
        decision = daemon.wait_for_decision(lambda decision: len(decision.users) == 100, 120)
        assert set(decision.users) == {f"{n}/{user}" for n in range(10) for user in range(10)}
        assert decision.W.shape == (2, 100)


def test_a_slow_publisher_is_served_beside_a_fast_one_until_it_expires(tmp_path):
    one = random_channel(users=1)
    with (
        Daemon(tmp_path, csi={"bind": True, "user_timeout_s": 600}) as daemon,
        Publisher(daemon.csi, bind=False) as slow,
    ):
        assert slow.wait_for_subscriber(PATIENCE)
        daemon.decide(one, users=["fast"])
        for burst in range(10):
            for _ in range(20):
                daemon.publisher.send(one, users=["fast"])
            if burst == 5:
                slow.send(one, users=["slow"])
        daemon.wait_for_decision(lambda decision: decision.users == ("fast", "slow"))
        daemon.reload(csi={"user_timeout_s": 0.001})
        daemon.wait_for_status(lambda status: status["source"]["age_s"] > 0.002)
        assert served(daemon, lambda: daemon.publisher.send(one, users=["fast"]))
        daemon.wait_for_status(lambda status: status["source"]["users"] == 1)


def test_a_link_that_falls_silent_without_closing_shows_as_holdover_and_mends(tmp_path):
    port = free_port()
    with Publisher(f"tcp://127.0.0.1:{port}") as publisher, Relay(port) as relay:
        csi = {"endpoints": [f"tcp://127.0.0.1:{relay.port}"], "reconnect_s": 0.5}
        with Daemon(tmp_path, csi=csi, control={"stale_s": 0.2}) as daemon:
            served(daemon, lambda: publisher.send(CHANNEL))
            relay.freeze()
            daemon.wait_for_status(lambda status: status["source"]["state"] == "holdover")
            assert served(daemon, lambda: publisher.send(CHANNEL)).source == "tracking"


def test_reports_are_used_again_after_an_oversized_one_and_after_a_wrong_socket(tmp_path):
    with Daemon(tmp_path, csi={"max_message_mb": 0.01}) as daemon:
        with raw_publisher(daemon.csi) as publisher:
            publisher.send_multipart([b"csi", bytes(20_000)])
            daemon.wait_for_log("link", cause="max_message_mb")
            await_subscription(publisher)
            assert served(daemon, lambda: publisher.send_multipart([b"csi", packed()])).seq == 0
        since = len(daemon.logs)
        with raw_socket(zmq.PUSH) as wrong:
            wrong.bind(daemon.csi)
            daemon.wait_for_log("link", cause="not a PUB socket", since=since)
        assert served(daemon, lambda: daemon.publisher.send(CHANNEL)).W is not None


def test_a_daemon_that_stalls_under_a_flood_goes_on_with_fresh_reports(tmp_path):
    with Daemon(tmp_path, csi={"max_age_ms": 60_000}) as daemon:
        daemon.decide(CHANNEL)
        daemon.process.send_signal(signal.SIGSTOP)
        for _ in range(5000):
            flooded = daemon.publisher.send(CHANNEL)
        daemon.process.send_signal(signal.SIGCONT)
        while served(daemon, lambda: daemon.publisher.send(CHANNEL)).seq <= flooded:
            pass
        counters = daemon.status()["counters"]
        assert counters["decisions"] < counters["reports"] < 2500


def test_a_backlog_is_thinned_without_losing_a_slow_user_or_g(tmp_path):
    channel = random_channel(1024, 8, 12)
    names = [f"fast {user}" for user in range(12)]
    fast = as_json(channel, G=None, users=names)
    slow = as_json(random_channel(1024, 8, 1), G=None, users=["slow"])
    with (
        Daemon(tmp_path, [surface(rows=32, columns=32)], csi={"user_timeout_s": 600}) as daemon,
        raw_publisher(daemon.csi) as publisher,
    ):
        daemon.listen()
        daemon.process.send_signal(signal.SIGSTOP)
        last = as_json(channel, G=None, users=names, seq=1)
        for payload in [
            *[fast] * 30,
            as_json(channel, users=names),
            fast,
            slow,
            *[fast] * 30,
            last,
        ]:
            publisher.send_multipart([b"csi", payload])
        daemon.process.send_signal(signal.SIGCONT)
        assert daemon.wait_for_decision(lambda decision: decision.seq == 1).W.shape == (8, 13)
        assert daemon.status()["source"]["skipped"] > 0


def test_an_oversized_report_behind_a_backlog_does_not_abort_the_daemon(tmp_path):
    # Each has users of its own, so that none is passed over and the backlog lasts.
    body = as_json(random_channel(4096, 8, 1))[1:]
    tables = {"csi": {"max_message_mb": 2}}
    with (
        Daemon(tmp_path, [surface(rows=64, columns=64)], **tables) as daemon,
        raw_publisher(daemon.csi) as publisher,
    ):
        for user in range(60):
            publisher.send_multipart([b"csi", b'{"users": [%d],' % user + body])
        publisher.send_multipart([b"csi", bytes(3 << 20)])
        daemon.wait_for_log("link", cause="max_message_mb")
        await_subscription(publisher)


def test_an_old_report_is_refused_and_a_flood_of_bad_ones_makes_few_log_lines(tmp_path):
    tables = {"csi": {"max_age_ms": 500}, "log": {"summary_s": 1}}
    with Daemon(tmp_path, **tables) as daemon, raw_publisher(daemon.csi) as publisher:
        for _ in range(200):
            publisher.send_multipart([b"csi", packed(time=time.time() - 10)])
        daemon.wait_for_log("message_rejected", cause="over csi.max_age_ms = 500")
        daemon.wait_for_log("summary", suppressed="message_rejected")
        events = [entry["event"] for entry in daemon.logs]
        assert events.count("message_rejected") <= 5 * (events.count("summary") + 1)


STEPPING_CLOCK = """
import itertools, time
from risd.cli._main import main

steps = itertools.cycle([1e6, -1e6, 0])
wall = time.time
time.time = lambda: wall() + next(steps)
time.time_ns = lambda: int(time.time() * 1e9)
main()
"""


def test_a_wall_clock_that_jumps_about_fires_no_timer(tmp_path):
    command = (sys.executable, "-c", STEPPING_CLOCK)
    tables = {"control": {"stale_s": 600}, "csi": {"user_timeout_s": 600}}
    with Daemon(tmp_path, command=command, **tables) as daemon:
        for user in range(10):
            decision = daemon.decide(random_channel(users=1), users=[user])
        assert len(decision.users) == 10
        status = daemon.wait_for_status(lambda status: status["source"]["age_s"] > 0.3)
        assert (status["source"]["state"], status["counters"]["decisions"]) == ("tracking", 10)
    assert "summary" not in [entry["event"] for entry in daemon.logs]


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name in ("daemon", "radio", "stranger"):
        assert run_risd("keygen", folder / name).returncode == 0

    def of(own, peer):
        secret, public = folder / f"{own}.key_secret", folder / f"{peer}.key"
        return {"secret_key": str(secret), "authorized_keys": [str(public)]}

    of.folder = folder
    return of


def test_keygen_keeps_the_secret_private_and_overwrites_nothing(keys):
    secret = keys.folder / "daemon.key_secret"
    before = secret.read_text()
    assert secret.stat().st_mode & 0o777 == 0o600
    assert "exists already" in run_risd("keygen", keys.folder / "daemon").stderr
    assert secret.read_text() == before


def test_a_refused_reload_does_not_need_the_old_key_files(tmp_path, keys):
    own = keys("daemon", "radio")
    old = shutil.copy(own["secret_key"], tmp_path)
    with Daemon(tmp_path, decisions=own | {"secret_key": old}) as daemon:
        os.remove(old)
        daemon.reload(decisions=own | {"endpoint": "ipc:///no/folder"}, expect="reload_refused")
        assert daemon.status()["pid"] == daemon.process.pid


@pytest.mark.parametrize("daemon_binds", [False, True])
def test_with_keys_only_the_listed_peers_report_or_listen(tmp_path, keys, daemon_binds):
    own, friend = keys("daemon", "radio"), keys("radio", "daemon")
    tables = {"csi": own | {"bind": daemon_binds}, "decisions": own | {"format": "json"}}
    with Daemon(tmp_path, **tables) as daemon, ExitStack() as stack:
        strangers = [
            stack.enter_context(Subscriber(daemon.decisions, **stranger))
            for stranger in ({}, keys("stranger", "daemon"))
        ]
        # A stranger knows the daemon's public key, and a publisher that binds admits the daemon.
        with Publisher(daemon.csi, bind=not daemon_binds, **keys("stranger", "daemon")) as forger:
            daemon.wait_for_log("link", cause="keys")
            assert not forger.wait_for_subscriber(0)
            forger.send(random_channel(users=5))
        listener = stack.enter_context(Subscriber(daemon.decisions, **friend))
        publisher = stack.enter_context(Publisher(daemon.csi, bind=not daemon_binds, **friend))
        daemon.wait_for_status(lambda status: status["subscribers"])
        assert publisher.wait_for_subscriber(PATIENCE)
        publisher.send(CHANNEL)
        assert listener.receive(PATIENCE).W.shape == (2, 2)
        assert [stranger.receive(0) for stranger in strangers] == [None, None]
        status = json.loads(daemon.run("status", "--json").stdout)
        assert (status["subscribers"], status["counters"]["reports"]) == (1, 1)
