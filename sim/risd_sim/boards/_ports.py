"""Where a simulated board meets its host: a pty behind a symlink, or a TCP port on loopback."""

import errno
import os
import socket
import termios
import tty
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path

from risd.common import InputError

_READ_SIZE = 4096


class Port(ABC):
    #: What to give a driver as its port.
    name: str
    #: Whether a host has the port open, as of the last `read`.
    connected = False

    @abstractmethod
    def plug(self) -> None:
        """Appear under `name`. Raises InputError if something else has taken it."""

    @abstractmethod
    def unplug(self) -> None: ...

    @abstractmethod
    def fileno(self) -> int | None:
        """Return a descriptor that is readable when `read` has news, or None: then poll `read`."""

    @abstractmethod
    def read(self) -> bytes:
        """Return what the host wrote, without waiting. May raise ConnectionError."""

    @abstractmethod
    def write(self, data: bytes) -> int:
        """Send what fits without waiting, and return how much that was. May raise OSError."""

    @abstractmethod
    def hang_up(self) -> None:
        """Drop the host, where the board has a way to."""

    def wrong_baud(self) -> bool:
        return False


class Pty(Port):
    """A new pty for each plugging, like a USB adapter that comes back under another number."""

    def __init__(self, link: Path, baud: int) -> None:
        self.name = str(link)
        self._link = link
        self._speed: int | None = getattr(termios, f"B{baud}", None) if baud else None
        self._master: int | None = None
        self._target = ""

    def plug(self) -> None:
        _remove_stale_link(self._link)
        self._master, slave = os.openpty()
        try:
            os.set_blocking(self._master, False)
            tty.setraw(slave)
            if self._speed:
                settings = termios.tcgetattr(slave)
                settings[tty.ISPEED] = settings[tty.OSPEED] = self._speed
                termios.tcsetattr(slave, termios.TCSANOW, settings)
            self._target = os.ttyname(slave)
            # This never replaces anything, whatever has appeared there meanwhile.
            os.symlink(self._target, self._link)
        except OSError as error:
            os.close(self._master)
            self._master = None
            cause = "something else is there" if error.errno == errno.EEXIST else error.strerror
            raise InputError(
                f"cannot make the link {self._link}: {cause}; choose another path"
            ) from None
        finally:
            os.close(slave)

    def unplug(self) -> None:
        if self._master is None:
            return
        with suppress(OSError):
            if os.readlink(self._link) == self._target:
                self._link.unlink()
        os.close(self._master)
        self._master, self.connected = None, False

    def fileno(self) -> int | None:
        # A master is always readable while nobody has the other end open.
        return self._master if self.connected else None

    def read(self) -> bytes:
        assert self._master is not None
        self.connected = True
        try:
            return os.read(self._master, _READ_SIZE)
        except BlockingIOError:
            return b""
        except OSError:
            self.connected = False
            return b""

    def write(self, data: bytes) -> int:
        assert self._master is not None
        return os.write(self._master, data)

    def hang_up(self) -> None:
        """A serial line has no connection to drop."""

    def wrong_baud(self) -> bool:
        if self._speed is None or self._master is None:
            return False
        return bool(termios.tcgetattr(self._master)[tty.OSPEED] != self._speed)


def _remove_stale_link(link: Path) -> None:
    """Remove what a killed simulator left behind: a link to a pty that has since been closed."""
    with suppress(OSError):
        target = Path(os.readlink(link))
        if target.parent != Path("/dev/pts") or not target.name.isdigit():
            return
        # A pty that is younger than the link has only inherited the number.
        if not target.exists() or target.stat().st_ctime_ns > link.lstat().st_mtime_ns:
            link.unlink()


class Tcp(Port):
    """Serves one client at a time. Number 0 takes a free port, and keeps it when replugged."""

    def __init__(self, number: int) -> None:
        self._address = ("127.0.0.1", number)
        self._listener: socket.socket | None = None
        self._client: socket.socket | None = None

    def plug(self) -> None:
        try:
            self._listener = socket.create_server(self._address)
        except OSError as error:
            cause = os.strerror(error.errno or 0)
            raise InputError(f"cannot listen on TCP port {self._address[1]}: {cause}") from None
        self._listener.setblocking(False)
        self._address = self._listener.getsockname()
        self.name = "socket://{}:{}".format(*self._address)

    def unplug(self) -> None:
        self.hang_up()
        if self._listener:
            self._listener.close()
        self._listener = None

    def fileno(self) -> int | None:
        watched = self._client or self._listener
        return watched.fileno() if watched else None

    def read(self) -> bytes:
        assert self._listener
        try:
            if not self._client:
                self._client, self.connected = self._listener.accept()[0], True
                self._client.setblocking(False)
                self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            data = self._client.recv(_READ_SIZE)
        except BlockingIOError:
            return b""
        except ConnectionError:
            self.hang_up()
            raise
        if not data:
            self.hang_up()
        return data

    def write(self, data: bytes) -> int:
        assert self._client
        return self._client.send(data)

    def hang_up(self) -> None:
        if self._client:
            self._client.close()
        self._client, self.connected = None, False
