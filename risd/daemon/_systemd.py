"""Tell systemd how the daemon is doing. Without systemd, all of this does nothing."""

import math
import os
import socket
import time
from contextlib import suppress


class Notifier:
    """Speaks the sd_notify protocol: one datagram of assignments for each change."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._status = ""
        self._fed_at = -math.inf
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        #: Seconds between signs of life. A third of the timeout lets one of them get lost.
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
