"""Where bytes come from: a serial port, a pipe, a file, TCP, UDP or a WebSocket."""

import io
import logging
import os
import select
import socket
import stat
import time
from abc import ABC, abstractmethod
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import serial
from pydantic import AfterValidator, ValidationInfo

from risd.common import printable
from risd.receivers._receiver import ReceiverError

#: Stands where bytes are missing, so that no record is joined from the two sides of the gap.
GAP = b"\0\n"
_SCHEMES = ("tcp", "udp", "ws")
_CONNECT_S = 3
_READ_BYTES = 1 << 16
_HEAD_BYTES = 1 << 13


def _check_source(source: str, info: ValidationInfo) -> str:
    if "://" not in source and source and source.isprintable():
        return str(Path((info.context or {}).get("directory", ""), source))
    with suppress(ValueError):
        url = urlsplit(source)
        if url.scheme in _SCHEMES and url.hostname and url.port:
            return source
    raise ValueError("give a file, a serial port, or HOST:PORT after tcp://, udp:// or ws://")


#: A path, which counts from the settings file, or a URL.
Source = Annotated[str, AfterValidator(_check_source)]


class Transport(ABC):
    """Its methods raise OSError when the other end is lost."""

    @abstractmethod
    def wait(self, seconds: float) -> None:
        """Return after this long, or as soon as there may be something to take."""

    @abstractmethod
    def take(self) -> bytes:
        """Return some of what has arrived, or nothing if nothing has."""

    def send(self, data: bytes) -> None:
        raise OSError("it cannot be written to")

    @abstractmethod
    def close(self) -> None: ...


def open_transport(source: str, baud: int, greeting: str) -> Transport:
    """Open `source`, or raise ReceiverError. A WebSocket is sent the greeting, if there is one."""
    try:
        if "://" in source:
            is_websocket = urlsplit(source).scheme == "ws"
            return _WebSocket(source, greeting) if is_websocket else _connect(source)
        mode = os.stat(source).st_mode
        if stat.S_ISCHR(mode):
            return _Descriptor(serial.Serial(source, baud, exclusive=True))
        if stat.S_ISFIFO(mode):
            # Being a writer too keeps the pipe open between the real ones.
            return _Descriptor(open(source, "r+b", buffering=0))
        return _File(source)
    except (OSError, ValueError) as error:
        raise cannot_open(source, error) from None


def cannot_open(source: str, error: Exception) -> ReceiverError:
    return ReceiverError(f"cannot open {source} ({cause_of(error)}); {_cure(source, error)}")


def cause_of(error: Exception) -> str:
    code = getattr(error, "errno", None)
    return os.strerror(code) if isinstance(code, int) and code > 0 else printable(str(error))


def _is_hidden(path: str) -> bool:
    is_service = "INVOCATION_ID" in os.environ and "RUNTIME_DIRECTORY" in os.environ
    return is_service and path.startswith(("/tmp/", "/var/tmp/", "/home/", "/root/"))


def _cure(source: str, error: Exception) -> str:
    # pyserial's errors have the number, but not the class that goes with it.
    match OSError(getattr(error, "errno", None), ""):
        case FileNotFoundError() | PermissionError() if _is_hidden(source):
            return "the service cannot see /tmp or /home; docs/service.md says how to let it"
        case FileNotFoundError():
            return "check the path, and that the sender runs or the device is plugged in"
        case PermissionError():
            return "let this user read it; for a serial port, join the group dialout"
        case BlockingIOError():
            return "another program holds it, such as a running risd or a serial terminal"
    return "check the address, that the sender runs, and that no other risd is reading it"


def _connect(source: str) -> Transport:
    url = urlsplit(source)
    if url.scheme == "tcp":
        return _Descriptor(socket.create_connection((url.hostname, url.port or 0), _CONNECT_S))
    family, kind, _, _, address = socket.getaddrinfo(url.hostname, url.port, 0, socket.SOCK_DGRAM)[
        0
    ]
    listener = socket.socket(family, kind)
    try:
        listener.bind(address)
    except OSError:
        listener.close()
        raise
    return _Datagrams(listener)


class _Descriptor(Transport):
    def __init__(self, owner: socket.socket | serial.Serial | io.FileIO) -> None:
        self._owner, self._fd = owner, owner.fileno()
        os.set_blocking(self._fd, False)
        self._poller = select.poll()
        self._poller.register(self._fd, select.POLLIN)

    def wait(self, seconds: float) -> None:
        self._poller.poll(1000 * seconds)

    def take(self) -> bytes:
        return self._read() if self._poller.poll(0) else b""

    def send(self, data: bytes) -> None:
        if os.write(self._fd, data) < len(data):
            raise ConnectionError("it takes no more data")

    def close(self) -> None:
        self._owner.close()

    def _read(self) -> bytes:
        if not (data := os.read(self._fd, _READ_BYTES)):
            raise ConnectionError("it hung up")
        return data


class _Datagrams(_Descriptor):
    def _read(self) -> bytes:
        return os.read(self._fd, _READ_BYTES) + b"\n"


class _File(Transport):
    """Starts at the end, and follows a file that grows, is replaced, or is written over."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._file = open(path, "rb", buffering=0)  # noqa: SIM115
        self._head = self._file.read(_HEAD_BYTES)
        self._file.seek(0, os.SEEK_END)

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)

    def take(self) -> bytes:
        fd = self._file.fileno()
        head, now = os.pread(fd, _HEAD_BYTES, 0), os.fstat(fd)
        # OpenAirInterface writes its statistics over the old ones, often at the same length.
        is_rewritten = now.st_size < self._file.tell() or not head.startswith(self._head)
        self._head = head
        if is_rewritten:
            return self._restart(now.st_size)
        if data := self._file.read(_READ_BYTES):
            return data
        # Between a rotation's two steps there is no file. If none comes, that shows as silence.
        with suppress(FileNotFoundError):
            if not os.path.samestat(named := os.stat(self._path), now):
                replacement = open(self._path, "rb", buffering=0)  # noqa: SIM115
                self._file.close()
                self._file, self._head = replacement, b""
                return self._restart(named.st_size)
        return b""

    def close(self) -> None:
        self._file.close()

    def _restart(self, size: int) -> bytes:
        start = self._file.seek(max(0, size - _READ_BYTES))
        if start:
            self._file.readline(_READ_BYTES)
        return GAP


class _WebSocket(Transport):
    def __init__(self, url: str, greeting: str) -> None:
        from websockets.exceptions import WebSocketException
        from websockets.sync.client import connect

        self._lost = WebSocketException
        self._waiting = b""
        self._stack = ExitStack()
        try:
            # Left alone, the library would write tracebacks into the daemon's JSON log.
            logging.getLogger("websockets.client").disabled = True
            # A base station is on the lab's network, whatever proxy the environment names.
            opening = connect(url, proxy=None, open_timeout=_CONNECT_S, close_timeout=0.1)
            self._socket = self._stack.enter_context(opening)
            if greeting:
                self._socket.send(greeting)
        except WebSocketException as error:
            self.close()
            raise ConnectionError(str(error)) from None

    def wait(self, seconds: float) -> None:
        try:
            message = self._socket.recv(seconds, decode=False)
        except TimeoutError:
            return
        except self._lost:
            raise ConnectionError("it hung up") from None
        self._waiting += message + b"\n"

    def take(self) -> bytes:
        if not self._waiting:
            self.wait(0)
        data, self._waiting = self._waiting, b""
        return data

    def close(self) -> None:
        self._stack.close()
