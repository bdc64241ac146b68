"""Bare ZeroMQ sockets, and a TCP relay that can fall silent."""

import select
import socket
import threading
from contextlib import contextmanager

import zmq

from tests.support.daemon import PATIENCE


@contextmanager
def raw_socket(kind):
    with zmq.Context() as context, context.socket(kind) as raw:
        raw.linger, raw.rcvtimeo = 0, PATIENCE * 1000
        yield raw


@contextmanager
def raw_publisher(endpoint):
    """An XPUB to which the daemon has subscribed."""
    with raw_socket(zmq.XPUB) as raw:
        raw.set(zmq.XPUB_VERBOSE, 1)
        raw.bind(endpoint)
        await_subscription(raw)
        yield raw


def await_subscription(publisher):
    while publisher.recv() != b"\1csi":
        pass


class Relay:
    """Passes TCP on to a loopback port. After `freeze`, open connections carry nothing more."""

    def __init__(self, target):
        self._target = ("127.0.0.1", target)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._peers, self._frozen, self._running = {}, [], True
        self._lock = threading.Lock()
        self._thread = threading.Thread(target=self._pass_on)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        for end in (self._listener, *self._peers, *self._frozen):
            end.close()

    def freeze(self):
        with self._lock:
            self._frozen += self._peers
            self._peers = {}

    def _pass_on(self):
        while self._running:
            ready = select.select([self._listener, *self._peers], [], [], 0.05)[0]
            with self._lock:
                for end in ready:
                    if end is self._listener:
                        near, far = end.accept()[0], socket.create_connection(self._target)
                        self._peers |= {near: far, far: near}
                    elif end in self._peers:
                        self._forward(end)

    def _forward(self, end):
        try:
            if data := end.recv(1 << 16):
                self._peers[end].sendall(data)
                return
        except ConnectionError:
            pass
        self._peers.pop(self._peers[end]).close()
        self._peers.pop(end).close()
