"""Ctrl-C and SIGTERM as a flag. An exception that is raised inside numba ends in a traceback."""

import os
import signal


class StopRequest:
    """Handles both signals from the moment it is made.

    Attributes:
        is_deferred: whether somebody polls `is_set`. Until then, as while the kernels compile,
            a signal ends the process at once. So does a second one.
    """

    def __init__(self) -> None:
        self.is_set = self.is_deferred = False
        signal.signal(signal.SIGTERM, self._handle)
        # A shell has a job in the background ignore Ctrl-C.
        if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
            signal.signal(signal.SIGINT, self._handle)

    def _handle(self, *_: object) -> None:
        if self.is_set or not self.is_deferred:
            os._exit(0)
        self.is_set = True
