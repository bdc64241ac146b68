"""Where an emulated receiver writes. All addresses are on loopback, and no write waits."""

import os
import socket
import threading
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import ServerConnection, serve

from risd_sim.boards import LOOPBACK


class Output(Protocol):
    """It can be plugged in again, and then has the same `name`."""

    @property
    def name(self) -> str: ...
    def plug(self) -> None: ...
    def write(self, data: bytes) -> object: ...
    def unplug(self) -> None: ...


class File:
    """A log that grows, or with `rewrite` one whose text is written over, and never shortened."""

    def __init__(self, path: Path, *, rewrite: bool = False) -> None:
        self.name, self._rewrite = str(path), rewrite

    def plug(self) -> None:
        self._fd = os.open(self.name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644)

    def write(self, data: bytes) -> None:
        if self._rewrite:
            os.lseek(self._fd, 0, os.SEEK_SET)
        os.write(self._fd, data)

    def unplug(self) -> None:
        os.close(self._fd)
        Path(self.name).unlink(missing_ok=True)


class Udp:
    def __init__(self, port: int) -> None:
        if not port:
            with socket.socket(type=socket.SOCK_DGRAM) as probe:
                probe.bind((LOOPBACK, 0))
                port = probe.getsockname()[1]
        self.name, self._port = f"udp://{LOOPBACK}:{port}", port

    def plug(self) -> None:
        self._socket = socket.socket(type=socket.SOCK_DGRAM)

    def write(self, data: bytes) -> None:
        self._socket.sendto(data, (LOOPBACK, self._port))

    def unplug(self) -> None:
        self._socket.close()


class WebSocket:
    """Sends only to clients that have subscribed, as the gNB does."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._subscribers: list[ServerConnection] = []

    @property
    def name(self) -> str:
        return f"ws://{LOOPBACK}:{self._port}"

    def plug(self) -> None:
        self._server = serve(self._greet, LOOPBACK, self._port, close_timeout=0.1)
        self._port = self._server.socket.getsockname()[1]
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def write(self, data: bytes) -> None:
        for client in self._subscribers.copy():
            with suppress(ConnectionClosed):
                client.send(data.decode(errors="replace"))

    def unplug(self) -> None:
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
