"""Tell systemd how the daemon is doing. Without systemd, all of this does nothing."""

import errno
import math
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from risd.common import ConfigError, InputError

# A port or a path that is taken, a network that is not up yet, or a lack of resources.
_TRANSIENT = {
    errno.EADDRINUSE,
    errno.EADDRNOTAVAIL,
    errno.ENODEV,
    errno.ENETDOWN,
    socket.EAI_AGAIN,
    errno.EAGAIN,
    errno.EMFILE,
    errno.ENFILE,
    errno.ENOBUFS,
    errno.ENOMEM,
    errno.ENOSPC,
}


class Notifier:
    """Speaks the sd_notify protocol: one datagram of assignments for each change."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._status = ""
        self._fed_at = -math.inf
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        #: Seconds between keep-alive messages. A third of the timeout lets one of them get lost.
        self.period = int(microseconds) / 3e6 if microseconds.isdecimal() and is_ours else math.inf

    def ready(self) -> None:
        self._send("READY=1")

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def describe(self, status: str) -> None:
        """Set the line that `systemctl status` shows."""
        if status != self._status:
            self._status = status
            self._send(f"STATUS={status}")

    def feed_watchdog(self, now: float) -> None:
        if self.period < math.inf and now >= self._fed_at + self.period:
            self._fed_at = now
            self._send("WATCHDOG=1")

    def _send(self, assignments: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(assignments.encode(), socket.MSG_DONTWAIT, self._address)


@contextmanager
def starting() -> Iterator[None]:
    """Turn a fault that no restart cures into a ConfigError, after which systemd gives up."""
    try:
        yield
    except (InputError, OSError) as error:
        if _is_transient(error):
            raise
        raise ConfigError(str(error)) from None


def _is_transient(error: BaseException | None) -> bool:
    """Whether a restart may cure `error`, going by the system's error that led to it."""
    if error is None:
        return False
    return getattr(error, "errno", None) in _TRANSIENT or _is_transient(error.__context__)
