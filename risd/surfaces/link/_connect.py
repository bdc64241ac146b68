"""Open any kind of port as one non-blocking descriptor. Everything here may block."""

import errno
import fcntl
import os
import socket
import termios
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, cast
from urllib.parse import parse_qsl, urlencode, urlsplit

import serial

from risd.common import printable
from risd.surfaces._address import is_path, is_tcp, tcp_address
from risd.surfaces._settings import SurfaceSettings
from risd.surfaces.link._advice import (
    LATENCY_CURE,
    cause_of_slow_replies,
    latency_timer_ms,
    permission_cure,
    sandbox_cure,
)
from risd.surfaces.link._connection import Connection, PortError

_CONNECT_SECONDS = 3
# termios.error is no OSError, and pyserial lets it through.
_SERIAL_ERRORS = (OSError, termios.error, ValueError, NotImplementedError)


def connect(settings: SurfaceSettings) -> Connection:
    """Open the port. Raises PortError with the likely cause and the next step."""
    if is_tcp(settings.port):
        return _Tcp(settings.port)
    port = open_serial(settings)
    return _Device(port) if is_path(settings.port) else _Relayed(port)


def open_serial(settings: SurfaceSettings) -> serial.Serial:
    """Open the port through pyserial, and lock it. Raises PortError."""
    try:
        port = _unopened(settings.port)
        port.baudrate, port.timeout, port.exclusive = settings.baud, 0.2, True
        # Set before opening, so that the lines change as little as the kernel allows.
        port.dtr, port.rts = settings.dtr, settings.rts
        # Linux raises both lines, and pyserial would lower DTR first. But DTR low with RTS high
        # resets an ESP32. With `dsrdtr`, pyserial leaves DTR alone.
        port.dsrdtr = rts_first = not (settings.dtr or settings.rts)
        port.open()
    except _SERIAL_ERRORS as error:
        raise _explain(settings.port, error) from None
    if rts_first:
        with suppress(*_SERIAL_ERRORS):  # A pty has no such line.
            port.dtr = False
    return port


def _unopened(url: str) -> serial.Serial:
    log = None
    if is_tcp(url):
        url = "socket://" + url.partition("://")[2]
    elif url.lower().startswith("spy://"):
        # pyserial would empty the log at each attempt to open the port.
        options = dict(parse_qsl(urlsplit(url).query, keep_blank_values=True))
        log = options.pop("file", None)
        url = f"{url.partition('?')[0]}?{urlencode(options)}"
    port: Any = serial.serial_for_url(url, do_not_open=True)
    if log is not None:
        port.formatter.output = _open_log(log, "ab" if "raw" in options else "a")
    return cast(serial.Serial, port)


def _open_log(path: str, mode: str) -> IO[Any]:
    try:
        return open(path, mode)
    except OSError as error:
        reason = f"the log {printable(path)} cannot be written: {error.strerror}"
        if error.errno == errno.EROFS:
            reason += "; the service may write only to /var/lib/risd and to its ReadWritePaths="
        raise PortError(reason, blocked=True) from None


def _explain(port: str, error: Exception) -> PortError:
    code = error.errno if isinstance(error, OSError) else None
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return PortError(
            f"{port} does not exist; plug the board in, or find its port with `risd board list`"
        )
    device = port if is_path(port) else urlsplit(port).path
    if code == errno.EACCES:
        reason = f"no permission to open {port}; {permission_cure(device)}"
    elif code == errno.EPERM:
        reason = f"a sandbox forbids opening {port}; {sandbox_cure(device)}"
    elif code in (errno.EAGAIN, errno.EBUSY):
        reason = (
            f"{port} is held by another program, such as a running risd or a serial terminal, or "
            f"by a risd.Bench that is still open; `fuser -v {port}` names it"
        )
    elif code == errno.EISDIR or os.strerror(errno.ENOTTY) in str(error):
        reason = f"{port} is not a serial port; `risd board list` shows those that are"
    else:
        reason = f"{port} cannot be opened: {printable(str(error))}"
        # A setting or a URL that is turned down stays so. Any other fault is a port going away.
        return PortError(reason, blocked=isinstance(error, ValueError | NotImplementedError))
    return PortError(reason, blocked=True)


class _Device(Connection):
    """A local serial port. pyserial only sets it up, since its `write` can spin or hang."""

    def __init__(self, port: serial.Serial) -> None:
        self._port = port
        self.fd = port.fileno()
        try:
            mode = termios.tcgetattr(self.fd)
            # Keep DTR up on closing, so that opening again does not reset an Arduino.
            mode[2] &= ~termios.HUPCL
            # With this an idle port gives EAGAIN, and an empty read can only mean a hang-up.
            mode[6][termios.VMIN] = 1
            termios.tcsetattr(self.fd, termios.TCSANOW, mode)
        except termios.error as error:
            port.close()
            raise _explain(str(port.port), error) from None
        with suppress(*_SERIAL_ERRORS):
            port.set_low_latency_mode(True)
        self.slow_because = cause_of_slow_replies(str(port.port))
        if (timer := latency_timer_ms(str(port.port)) or 0) > 1:
            self.advice = f"the USB adapter's latency timer is {timer} ms; {LATENCY_CURE}"

    def release(self) -> None:
        with suppress(OSError):
            fcntl.flock(self.fd, fcntl.LOCK_UN)

    def close(self) -> None:
        # The kernel would wait up to 30 s for a stalled port to drain.
        with suppress(*_SERIAL_ERRORS):
            if self._port.out_waiting:
                self._port.reset_output_buffer()
        with suppress(*_SERIAL_ERRORS):
            self._port.close()


class _Tcp(Connection):
    def __init__(self, port: str) -> None:
        try:
            self._socket = socket.create_connection(tcp_address(port), _CONNECT_SECONDS)
        except (socket.gaierror, UnicodeError):
            raise PortError(f"the host in {port} is not known; check its spelling") from None
        except OSError as error:
            raise PortError(
                f"cannot connect to {port}: {error.strerror or error}; check the address, the "
                "network, and that the board's server is running"
            ) from None
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.fd = self._socket.fileno()

    def release(self) -> None:
        # Closing with unread bytes sends a reset, which ends OpenRIS's server if it comes first.
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)
            self._socket.recv(1 << 16)

    def close(self) -> None:
        self._socket.close()


class _Relayed(Connection):
    """A pyserial URL. Most have no descriptor, so threads copy between the port and a socket."""

    def __init__(self, port: serial.Serial) -> None:
        self._port = port
        self._near, self._far = socket.socketpair()
        self._near.setblocking(False)
        self.fd = self._near.fileno()
        self._open = True
        self._threads = [
            threading.Thread(target=self._copy, args=(step,), name="risd-relay", daemon=True)
            for step in (self._inward, self._outward)
        ]
        for thread in self._threads:
            thread.start()

    def close(self) -> None:
        self._open = False
        self._near.close()
        for thread in self._threads:
            thread.join(1)
        with suppress(*_SERIAL_ERRORS):
            self._port.close()
        self._far.close()

    def _copy(self, step: Callable[[], None]) -> None:
        # URL handlers raise all sorts. Any of them must reach the poll loop as a hang-up.
        with suppress(Exception):
            while self._open:
                step()
        with suppress(OSError):
            self._far.shutdown(socket.SHUT_RDWR)

    def _inward(self) -> None:
        self._far.sendall(self._port.read(self._port.in_waiting or 1))

    def _outward(self) -> None:
        if not (data := self._far.recv(1 << 16)):
            raise EOFError
        self._port.write(data)
