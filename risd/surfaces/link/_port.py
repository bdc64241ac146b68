"""A port that never blocks its caller."""

import os
import threading
from collections import deque
from collections.abc import Callable
from queue import SimpleQueue
from typing import Protocol

from risd.common import printable, require_linux
from risd.surfaces._settings import SurfaceSettings
from risd.surfaces.link._connection import Connection, PortError

_READ_SIZE = 4096
_TRACED_FRAMES = 16
_TRACED_BYTES = 96


class Port(Protocol):
    """What a board needs of its port. No call blocks, and a port that is lost raises PortError."""

    #: What to poll: the port, or while `opening` a descriptor that tells when that is over.
    fd: int | None
    opening: bool
    #: What the port has not taken yet.
    unsent: bytes

    def start_opening(self) -> None: ...

    def finish_opening(self) -> Connection | None:
        """Return the connection, or None if it is not open yet. Raises PortError if it failed."""

    def write(self, data: bytes, now: float) -> None: ...

    def flush(self) -> bool:
        """Write what the port will take, and say whether it took any."""

    def read(self, now: float) -> bytes:
        """Return some of what has arrived, or nothing if nothing has."""

    def drop(self) -> None:
        """Close the connection. The port may be opened again."""

    def close(self) -> None: ...

    def recent_frames(self) -> list[str]:
        """Describe the last writes and reads, oldest first, timed from the newest."""


class SystemPort:
    """A device, a TCP address or a pyserial URL. Reads and writes go straight to the descriptor.

    Opening and closing can take seconds (a name lookup, a USB transfer), so a thread does them.
    """

    def __init__(
        self,
        settings: SurfaceSettings,
        open_link: Callable[[SurfaceSettings], Connection] | None = None,
    ) -> None:
        require_linux("driving a board")
        # Imported here, so that other systems can load the rest of this package.
        from risd.surfaces.link._connect import connect

        self._settings, self._connect = settings, open_link or connect
        self.fd: int | None = None
        self.opening = False
        self.unsent = b""
        self._connection: Connection | None = None
        self._opened: deque[Connection | PortError] = deque()
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._wakeup: int | None = None
        self._trace: deque[tuple[float, str, bytes]] = deque(maxlen=_TRACED_FRAMES)
        self._thread = threading.Thread(target=self._work, name="risd-port", daemon=True)

    def start_opening(self) -> None:
        if self._wakeup is None:
            self._wakeup = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
            self._thread.start()
        self.fd, self.opening = self._wakeup, True
        self._jobs.put(self._open)

    def finish_opening(self) -> Connection | None:
        assert self._wakeup is not None
        try:
            os.eventfd_read(self._wakeup)
        except BlockingIOError:
            return None
        self.fd, self.opening = None, False
        result = self._opened.popleft()
        if isinstance(result, PortError):
            raise result
        self._connection, self.fd = result, result.fd
        return result

    def write(self, data: bytes, now: float) -> None:
        self.unsent += data
        self.flush()
        self._trace.append((now, "sent", data))

    def flush(self) -> bool:
        assert self.fd is not None
        try:
            self.unsent = self.unsent[os.write(self.fd, self.unsent) :]
        except BlockingIOError:
            return False
        except OSError as error:
            raise self._lost(error.strerror) from None
        return True

    def read(self, now: float) -> bytes:
        assert self.fd is not None
        try:
            data = os.read(self.fd, _READ_SIZE)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise self._lost(error.strerror) from None
        if not data:
            raise self._lost("it hung up")
        self._trace.append((now, "received", data))
        return data

    def drop(self) -> None:
        """Close the connection at once: a device that is held open comes back under a new name."""
        if self._connection is not None:
            self._connection.release()
            self._jobs.put(self._connection.close)
            self._connection, self.fd, self.unsent = None, None, b""

    def close(self) -> None:
        self.drop()
        self.fd, self.opening = None, False
        self._jobs.put(None)

    def join(self, seconds: float) -> None:
        """After `close`, wait for the thread that does the closing."""
        if self._thread.is_alive():
            self._thread.join(seconds)

    def recent_frames(self) -> list[str]:
        return [
            f"{1000 * (time - self._trace[-1][0]):.1f} ms {direction} {spell(data)}"
            for time, direction, data in self._trace
        ]

    def _lost(self, cause: str | None) -> PortError:
        return PortError(f"lost {self._settings.port} ({cause}); check the cable and the power")

    def _work(self) -> None:
        assert self._wakeup is not None
        while job := self._jobs.get():
            job()
        for unclaimed in self._opened:
            if isinstance(unclaimed, Connection):
                unclaimed.close()
        os.close(self._wakeup)

    def _open(self) -> None:
        assert self._wakeup is not None
        try:
            self._opened.append(self._connect(self._settings))
        except PortError as error:
            self._opened.append(error)
        except Exception as error:
            # A URL handler can raise anything, and the poll loop must still hear of it.
            reason = f"{self._settings.port} cannot be opened: {printable(repr(error))}"
            self._opened.append(PortError(reason))
        os.eventfd_write(self._wakeup, 1)


def spell(data: bytes, limit: int = _TRACED_BYTES) -> str:
    """Show bytes as text if they are text, and else in hex."""
    head = data[:limit]
    is_text = all(32 <= byte < 127 or byte in b"\r\n" for byte in head)
    shown = repr(head)[1:] if is_text else head.hex(" ")
    return shown if len(data) <= limit else f"{shown} … ({len(data)} bytes)"
