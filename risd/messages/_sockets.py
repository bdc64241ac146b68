"""ZeroMQ sockets, opened with the options and the authentication that every one of ours needs."""

import errno
import os
import socket as plain
from pathlib import Path
from typing import TYPE_CHECKING

import zmq

from risd.common import InputError
from risd.messages._keys import Keys

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

Socket = zmq.Socket[bytes]

# TCP keepalive notices a peer that lost power. ZMTP heartbeats would too, but with a full
# receive queue they make libzmq abort the process.
_COMMON_OPTIONS = {
    zmq.LINGER: 0,
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 2,
    zmq.TCP_KEEPALIVE_INTVL: 1,
    zmq.TCP_KEEPALIVE_CNT: 3,
}

#: The messages that a publishing socket keeps for a slow subscriber. It drops any more.
SEND_QUEUE = 256


class Sockets:
    """A ZeroMQ context whose sockets all use one set of keys, or none.

    The end that binds is the CURVE server, and admits only the listed peers. The end that
    connects is the client, and talks only to the peer whose key it pins.
    """

    def __init__(self, keys: Keys | None) -> None:
        self._keys = keys
        self._context: zmq.Context[Socket] = zmq.Context()
        self._authenticator: ThreadAuthenticator | None = None

    def create(self, kind: int, options: dict[zmq.SocketOption, int]) -> Socket:
        socket = self._context.socket(kind)
        for option, value in (_COMMON_OPTIONS | options).items():
            socket.set(option, value)
        return socket

    def attach(self, socket: Socket, endpoint: str, *, bind: bool, peer: int = 0) -> None:
        """Bind or connect `socket`. When connecting, `peer` is the index of the key to pin."""
        if self._keys is not None:
            socket.curve_publickey, socket.curve_secretkey = self._keys.public, self._keys.secret
            if bind:
                self._admit_only(self._keys.peers)
                socket.curve_server = True
            else:
                socket.curve_serverkey = self._keys.peers[peer]
        socket.set(zmq.IPV6, "[" in endpoint)
        try:
            if bind:
                _require_free_path(endpoint)
                socket.bind(endpoint)
            else:
                socket.connect(endpoint)
        except zmq.ZMQError as error:
            cause = zmq.strerror(error.errno or 0)
            if error.errno == errno.EADDRINUSE:
                cause += "; only one end may bind, and it may be running already"
            elif error.errno in (errno.EINVAL, errno.ENODEV, errno.EPROTONOSUPPORT):
                cause += "; an endpoint looks like tcp://127.0.0.1:5556"
            verb = "bind" if bind else "connect to"
            raise InputError(f"cannot {verb} {endpoint}: {cause}") from None

    def close(self) -> None:
        if self._authenticator is not None:
            self._authenticator.stop()
            self._authenticator = None
        self._context.destroy()

    def _admit_only(self, peers: tuple[bytes, ...]) -> None:
        if self._authenticator is None:
            # Imported here because it brings asyncio, which most runs never need.
            from zmq.auth.thread import ThreadAuthenticator

            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.configure_curve_callback("*", _AllowList(peers))
            self._authenticator.start()


class _AllowList:
    def __init__(self, keys: tuple[bytes, ...]) -> None:
        self._keys = keys

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys


def _require_free_path(endpoint: str) -> None:
    """Binding an ipc endpoint deletes whatever is at its path, even another program's socket."""
    path = endpoint.removeprefix("ipc://")
    if path == endpoint or not os.path.exists(path):
        return
    if not Path(path).is_socket():
        raise InputError(f"cannot bind {endpoint}: a file that is not a socket is there")
    # A socket of the other kind finds out whether anyone listens, and the listener never knows.
    with plain.socket(plain.AF_UNIX, plain.SOCK_DGRAM) as probe:
        try:
            code = probe.connect_ex(path)
        except OSError:
            code = errno.ENAMETOOLONG
    if code not in (errno.ECONNREFUSED, errno.ENOENT):
        raise zmq.ZMQError(errno.EADDRINUSE if code in (0, errno.EPROTOTYPE) else code)
