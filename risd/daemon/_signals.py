"""Signals, turned into flags and a descriptor that the poll loop can wait on."""

import os
import signal
from contextlib import suppress
from types import FrameType


class Signals:
    """SIGTERM and SIGINT ask to stop, and SIGHUP to reload.

    Until `defer` is called there is nothing to tidy up, so a request to stop ends the process at
    once. It might otherwise wait many seconds for the compiler.
    """

    def __init__(self) -> None:
        self.stop = self.reload = False
        self._deferred = False
        self.fd, writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._note)

    def defer(self) -> None:
        self._deferred = True

    def acknowledge(self) -> None:
        """Make `fd` wait for the next signal."""
        with suppress(BlockingIOError):
            os.read(self.fd, 4096)

    def _note(self, number: int, _: FrameType | None) -> None:
        if number == signal.SIGHUP:
            self.reload = True
        elif self._deferred:
            self.stop = True
        else:
            os._exit(0)
