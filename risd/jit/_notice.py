"""Say, once in a process, that a wait is for the compiler."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache

from numba.core import event


@cache
def announce() -> None:
    """Unless logging has been set up, this goes to standard error."""
    logging.getLogger("risd").warning(
        "Compiling numerical code for this machine. Only the first use has to wait for that."
    )


def on_compiling(action: Callable[[], None] = announce) -> AbstractContextManager[None]:
    """Call `action` whenever numba begins to compile, and not when it reads its cache."""
    listening: AbstractContextManager[None] = event.install_listener(
        "numba:compile", _Listener(action)
    )
    return listening


class _Listener(event.Listener):
    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action

    def on_start(self, event: object) -> None:
        self._action()

    def on_end(self, event: object) -> None:
        pass
