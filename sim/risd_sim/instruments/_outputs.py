"""Where an emulated receiver writes. All addresses are on loopback, and no write waits."""

import os
import socket
import threading
import tty
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import ServerConnection, serve

LOOPBACK = "127.0.0.1"


class Output(Protocol):
    """It can be opened again after it was closed, and then has the same `source`."""

    @property
    def source(self) -> str: ...
    def open(self) -> None: ...
    def write(self, data: bytes) -> None: ...
    def close(self) -> None: ...


class File:
    """A log that grows, or with `rewrite` one whose text is replaced in place."""

    def __init__(self, path: Path, *, rewrite: bool = False) -> None:
        self.source, self._rewrite = str(path), rewrite

    def open(self) -> None:
        self._fd = os.open(self.source, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644)

    def write(self, data: bytes) -> None:
        if self._rewrite:
            os.ftruncate(self._fd, 0)
            os.lseek(self._fd, 0, os.SEEK_SET)
        os.write(self._fd, data)

    def close(self) -> None:
        os.close(self._fd)
        Path(self.source).unlink(missing_ok=True)


class Pty:
    def __init__(self, link: Path) -> None:
        self.source = str(link)

    def open(self) -> None:
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        os.symlink(os.ttyname(self._theirs), self.source)

    def write(self, data: bytes) -> None:
        with suppress(BlockingIOError):
            os.write(self._ours, data)

    def close(self) -> None:
        Path(self.source).unlink(missing_ok=True)
        os.close(self._ours)
        os.close(self._theirs)


class Tcp:
    def __init__(self, port: int) -> None:
        self.port = port
        self.clients: list[socket.socket] = []

    @property
    def source(self) -> str:
        return f"tcp://{LOOPBACK}:{self.port}"

    def open(self) -> None:
        self.listener = socket.create_server((LOOPBACK, self.port))
        self.listener.setblocking(False)
        self.port = self.listener.getsockname()[1]

    def accept(self) -> None:
        with suppress(BlockingIOError, ConnectionError):
            client = self.listener.accept()[0]
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.setblocking(False)
            self.clients.append(client)

    def write(self, data: bytes) -> None:
        self.accept()
        for client in self.clients.copy():
            try:
                client.sendall(data)
            except OSError:
                self.drop(client)

    def drop(self, client: socket.socket) -> None:
        self.clients.remove(client)
        client.close()

    def close(self) -> None:
        self.listener.close()
        for client in self.clients.copy():
            self.drop(client)


class Udp:
    def __init__(self, port: int) -> None:
        if not port:
            with socket.socket(type=socket.SOCK_DGRAM) as probe:
                probe.bind((LOOPBACK, 0))
                port = probe.getsockname()[1]
        self.source, self._port = f"udp://{LOOPBACK}:{port}", port

    def open(self) -> None:
        self._socket = socket.socket(type=socket.SOCK_DGRAM)

    def write(self, data: bytes) -> None:
        self._socket.sendto(data, (LOOPBACK, self._port))

    def close(self) -> None:
        self._socket.close()


class WebSocket:
    """Sends only to clients that have subscribed, as the gNB does."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._subscribers: list[ServerConnection] = []

    @property
    def source(self) -> str:
        return f"ws://{LOOPBACK}:{self._port}"

    def open(self) -> None:
        self._server = serve(self._greet, LOOPBACK, self._port, close_timeout=0.1)
        self._port = self._server.socket.getsockname()[1]
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def write(self, data: bytes) -> None:
        for client in self._subscribers.copy():
            with suppress(ConnectionClosed):
                client.send(data.decode(errors="replace"))

    def close(self) -> None:
        for client in self._subscribers.copy():
            client.close()
        self._server.shutdown()

    def _greet(self, client: ServerConnection) -> None:
        with suppress(ConnectionClosed):
            if str(client.recv()).replace(" ", "") != '{"cmd":"metrics_subscribe"}':
                client.send('{"error":"Unknown command type"}')
                return
            client.send('{"cmd":"metrics_subscribe"}')
            self._subscribers.append(client)
            try:
                client.recv()
            finally:
                self._subscribers.remove(client)
