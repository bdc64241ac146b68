"""Backlogs, sleeping subscribers and endpoints that are taken, on real sockets."""

import socket
import tempfile
import time
from contextlib import closing

import numpy as np
import pytest
import zmq

from risd import Decision, InputError, Publisher, Subscriber
from risd.messages import SEND_QUEUE, DecisionSettings, Outbound, decode_decision, encode_event
from risd.messages._backlog import serve_newest
from tests.support.daemon import PATIENCE
from tests.support.sockets import raw_socket


@pytest.fixture
def endpoint():
    # A socket's path may have 107 characters, and pytest's folders can be longer.
    with tempfile.TemporaryDirectory(prefix="risd-") as folder:
        yield f"ipc://{folder}/socket"


@pytest.mark.parametrize(
    ("backlog", "taken", "skipped"),
    [
        ("a a b a - -", [2, 3, 4, 5], 2),
        ("a a A A", [3, 2, 1], 1),
        ("A A", [1, 0], 0),
        ("a b - A", [1, 2, 3, 0, 1], 0),
    ],
)
def test_the_newest_good_message_of_each_scope_is_served_in_order(backlog, taken, skipped):
    """A letter is a scope, and a capital is refused. Nothing replaces a dash."""
    messages, order = backlog.split(), []

    def take(index):
        order.append(index)
        return not messages[index].isupper()

    assert serve_newest([None if m == "-" else m.lower() for m in messages], take) == skipped
    assert order == taken


def decision(number):
    names = {"phase": "tracking", "source": "tracking", "solver": "lo-risma"}
    boards = {"states": {"east": np.zeros(400, np.int16)}, "applied": {"east": True}}
    return Decision(seq=number, pattern=1, solve_us=1, latency_us=2, **names, **boards)


def sleep_through(count, endpoint):
    """Publish decisions as the daemon does, but wait for room where it would drop them."""
    with raw_socket(zmq.XPUB) as daemon:
        daemon.sndhwm, daemon.sndtimeo, daemon.linger = SEND_QUEUE, PATIENCE * 1000, -1
        daemon.set(zmq.XPUB_NODROP, 1)
        daemon.bind(endpoint)
        daemon.recv()
        for number in range(count):
            daemon.send_multipart([b"decision", encode_event(decision(number))])


def test_a_subscriber_that_slept_gets_the_newest_decision(endpoint):
    with Subscriber(endpoint) as subscriber:
        sleep_through(7000, endpoint)
        assert subscriber.receive(PATIENCE).seq == 0
        # The last few may still be on their way through the kernel.
        seq = subscriber.receive(PATIENCE, newest=True).seq
        assert seq > 6000
        while seq < 6999:
            seq = subscriber.receive(PATIENCE, newest=True).seq
        assert subscriber.receive(0) is None


def test_a_subscriber_that_never_reads_keeps_only_the_newest(endpoint, monkeypatch):
    monkeypatch.setattr("risd.messages._clients._MOST_UNREAD", 10)
    with Subscriber(endpoint) as subscriber:
        sleep_through(100, endpoint)
        end, kept = time.monotonic() + PATIENCE, subscriber._unread.payloads
        while not kept or decode_decision(kept[-1]).seq != 99:
            assert time.monotonic() < end
            time.sleep(0.01)
        assert [subscriber.receive(0).seq for _ in range(10)] == list(range(90, 100))


def test_an_ipc_path_that_is_in_use_is_not_taken_over(endpoint):
    first = Outbound(DecisionSettings(endpoint=endpoint), None)
    with closing(first), Subscriber(endpoint) as subscriber:
        with pytest.raises(InputError, match=r"decisions\.endpoint: .* already in use"):
            Outbound(DecisionSettings(endpoint=endpoint), None)
        with pytest.raises(InputError, match="already in use"):
            Publisher(endpoint)
        assert any(first.publish(decision(1)) or subscriber.receive(0.1) for _ in range(300))


def test_an_ipc_path_that_a_killed_program_left_is_used_again(endpoint):
    with socket.socket(socket.AF_UNIX) as killed:
        killed.bind(endpoint.removeprefix("ipc://"))
    with Publisher(endpoint) as publisher, raw_socket(zmq.SUB) as daemon:
        daemon.subscribe(b"csi")
        daemon.connect(endpoint)
        assert publisher.wait_for_subscriber(PATIENCE)
