"""The daemon's end of the control socket. No client can make it wait."""

import errno
import os
import select
import socket
import time
from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
import zmq

from risd.admin._requests import GetStatus, Reply, Request
from risd.common import InputError, describe_error

_MOST_CALLERS = 32
# A client waits 10 s.
_LONGEST_DELAY_S = 8
_MAX_REQUEST_BYTES = 1 << 18
_REQUESTS: msgspec.msgpack.Decoder[Request] = msgspec.msgpack.Decoder(Request)
_GET_STATUS = msgspec.msgpack.encode(GetStatus())


class NotYet(Exception):
    """Raised by `answer` to be asked again soon. Its text is the reply if that takes too long."""


@dataclass
class _Caller:
    link: socket.socket
    request: bytearray = field(default_factory=bytearray)
    reply: memoryview | None = None
    #: Until when its request is put off, once it has been.
    put_off_until: float | None = None


class AdminServer:
    """Listens on a Unix socket that only the daemon's user and group may use."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._callers: dict[int, _Caller] = {}
        self._listener = _unix_socket()
        try:
            _remove_stale_socket(path)
            self._listener.bind(os.fspath(path))
            # Nobody can connect before `listen`, so the mode is never too wide.
            path.chmod(0o660)
            self._listener.listen(_MOST_CALLERS)
        except (OSError, ValueError) as error:
            self._listener.close()
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"control.socket: cannot listen on {path}: {cause}") from None

    def watched(self) -> list[tuple[int, int]]:
        """Return the descriptors to poll, and what for."""
        items = [(self._listener.fileno(), int(zmq.POLLIN))]
        for fd, caller in self._callers.items():
            if caller.reply is not None or caller.put_off_until is None:
                items.append((fd, zmq.POLLIN if caller.reply is None else zmq.POLLOUT))
        return items

    def serve(
        self,
        ready: Container[object],
        answer: Callable[[Request], object],
        *,
        status_only: bool = False,
    ) -> None:
        """With `status_only`, other requests wait. Such a call may be made from within `answer`."""
        due = [(fd, c) for fd, c in self._callers.items() if fd in ready or c.put_off_until]
        for fd, caller in due:
            try:
                is_done = _advance(caller, answer, status_only)
            except OSError as error:
                is_done = not isinstance(error, BlockingIOError)
            if is_done and self._callers.get(fd) is caller:
                self._callers.pop(fd).link.close()
        if self._listener.fileno() in ready:
            self._admit()

    def close(self) -> None:
        for caller in self._callers.values():
            caller.link.close()
        self._listener.close()
        with suppress(OSError):
            self.path.unlink()

    def _admit(self) -> None:
        if len(self._callers) >= _MOST_CALLERS:
            self._callers.pop(next(iter(self._callers))).link.close()
        with suppress(OSError):
            link, _ = self._listener.accept()
            link.setblocking(False)
            self._callers[link.fileno()] = _Caller(link)


def _advance(caller: _Caller, answer: Callable[[Request], object], status_only: bool) -> bool:
    """Read or write what can be, and return whether the call is over."""
    if caller.reply is None:
        data = caller.link.recv(_MAX_REQUEST_BYTES)
        if data:
            caller.request += data
            return len(caller.request) > _MAX_REQUEST_BYTES
        if status_only and caller.request != _GET_STATUS:
            return False
        # A client that gave up has told its user that the request failed.
        if _has_hung_up(caller.link):
            return True
        try:
            caller.reply = memoryview(_reply(caller.request, answer))
        except NotYet as reason:
            caller.put_off_until = caller.put_off_until or time.monotonic() + _LONGEST_DELAY_S
            if time.monotonic() < caller.put_off_until:
                return False
            caller.reply = memoryview(msgspec.msgpack.encode(Reply(error=str(reason))))
    caller.reply = caller.reply[caller.link.send(caller.reply) :]
    return not caller.reply


def _has_hung_up(link: socket.socket) -> bool:
    poll = select.poll()
    poll.register(link, select.POLLHUP)
    return bool(poll.poll(0))


def _reply(data: bytearray, answer: Callable[[Request], object]) -> bytes:
    try:
        return msgspec.msgpack.encode(Reply(answer(_REQUESTS.decode(data))))
    except msgspec.DecodeError:
        cause = "the daemon does not know this request; after an upgrade, restart it"
    except NotYet:
        raise
    except Exception as error:
        cause = describe_error(error)
    return msgspec.msgpack.encode(Reply(error=cause))


def _unix_socket() -> socket.socket:
    return socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)


def _remove_stale_socket(path: Path) -> None:
    """Remove a socket that a killed daemon left behind, and nothing else."""
    if not path.is_socket():
        if path.exists():
            raise OSError("a file that is not a socket is there")
        return
    with _unix_socket() as probe, suppress(ConnectionRefusedError):
        probe.connect(os.fspath(path))
        raise OSError(errno.EADDRINUSE, "a daemon is running with this configuration already")
    path.unlink()
