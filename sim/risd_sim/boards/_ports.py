"""The port of a simulated board or instrument: a pty behind a symlink, or TCP on loopback."""

import errno
import os
import socket
import termios
import tty
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path

from risd.common import InputError

LOOPBACK = "127.0.0.1"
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
        """Return a descriptor that is readable when `read` has data, or None: then poll `read`."""

    @abstractmethod
    def read(self) -> bytes:
        """Return what the host wrote, without waiting. May raise ConnectionError."""

    @abstractmethod
    def write(self, data: bytes) -> int:
        """Send what fits without waiting, and return how much that was. May raise OSError."""

    @abstractmethod
    def hang_up(self) -> None:
        """Close the connection to the host, if the port has one."""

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


class TcpServer:
    """A listener on loopback, and its clients. Port 0 is a free one, and is kept when replugged."""

    def __init__(self, port: int) -> None:
        self.port = port
        self.listener: socket.socket | None = None
        self.clients: list[socket.socket] = []

    @property
    def name(self) -> str:
        return f"tcp://{LOOPBACK}:{self.port}"

    def plug(self) -> None:
        try:
            self.listener = socket.create_server((LOOPBACK, self.port))
        except OSError as error:
            cause = os.strerror(error.errno or 0)
            raise InputError(f"cannot listen on TCP port {self.port}: {cause}") from None
        self.listener.setblocking(False)
        self.port = self.listener.getsockname()[1]

    def unplug(self) -> None:
        if self.listener:
            self.listener.close()
        self.listener = None
        for client in self.clients.copy():
            self.drop(client)

    def accept(self) -> socket.socket | None:
        """Return a new client, whose socket does not block, or None if none is waiting."""
        assert self.listener
        try:
            client = self.listener.accept()[0]
        except (BlockingIOError, ConnectionError):
            return None
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.clients.append(client)
        return client

    def drop(self, client: socket.socket) -> None:
        self.clients.remove(client)
        client.close()

    def write(self, data: bytes) -> None:
        """Send to every client, and drop any that has gone or does not keep up."""
        self.accept()
        for client in self.clients.copy():
            try:
                client.sendall(data)
            except OSError:
                self.drop(client)


class Tcp(Port):
    """Serves one client at a time. Others wait until it has gone."""

    def __init__(self, number: int) -> None:
        self._server = TcpServer(number)

    def plug(self) -> None:
        self._server.plug()
        self.name = f"socket://{LOOPBACK}:{self._server.port}"

    def unplug(self) -> None:
        self._server.unplug()
        self.connected = False

    def fileno(self) -> int | None:
        watched = self._server.clients[0] if self.connected else self._server.listener
        return watched.fileno() if watched else None

    def read(self) -> bytes:
        if not (self.connected or self._server.accept()):
            return b""
        self.connected = True
        try:
            data = self._server.clients[0].recv(_READ_SIZE)
        except BlockingIOError:
            return b""
        except ConnectionError:
            self.hang_up()
            raise
        if not data:
            self.hang_up()
        return data

    def write(self, data: bytes) -> int:
        return self._server.clients[0].send(data)

    def hang_up(self) -> None:
        if self.connected:
            self._server.drop(self._server.clients[0])
        self.connected = False
