"""Run a user's solver or learner so that no fault in it stops the daemon.

The code runs on a thread of its own, and the caller waits for it. Python cannot end a thread, so
a call that hangs is abandoned, and that plug-in is not called again until it has returned.
"""

import sys
import threading
import time
import traceback
from collections.abc import Callable
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from risd.common import (
    InputError,
    SolverError,
    describe_failure,
    load_plugin,
    plugin_label,
    printable,
)

_Result = TypeVar("_Result")

#: How often `while_waiting` is called.
_POLL_S = 0.005
#: A plug-in's file may import large libraries.
_LOADING_S = 60.0
_MOST_FRAMES = 8


class PluginError(SolverError):
    """A plug-in raised an error, did not return in time, or returned something unusable."""


def as_plugin_error(error: Exception) -> PluginError:
    """Return the plug-in's own error if `error` wraps one, and else one with the same words."""
    cause = error.__cause__
    return cause if isinstance(cause, PluginError) else PluginError(str(error))


class PluginRunner:
    """Calls plug-ins, each on its own thread.

    Attributes:
        timeout: seconds after which a call counts as hung. Errors name it as `setting`.
        while_waiting: called every few milliseconds during a call. If it returns False, the call
            is abandoned at once.
    """

    def __init__(self, timeout: float = 5.0, setting: str = "control.plugin_timeout_s") -> None:
        self.timeout, self._setting = timeout, setting
        self.while_waiting: Callable[[], bool] = lambda: True
        self._workers: dict[str, _Worker] = {}

    def call(self, label: str, function: Callable[..., _Result], *arguments: Any) -> _Result:
        """Return `function(*arguments)`, or raise PluginError. `label` names the plug-in."""
        if (worker := self._workers.get(label)) is None:
            worker = self._workers[label] = _Worker()
        if worker.is_busy and not worker.wait(0):
            raise PluginError(f"{label} has still not returned; it is at\n{worker.stack()}")
        is_loading = function is load_plugin
        timeout = max(self.timeout, _LOADING_S) if is_loading else self.timeout
        deadline = time.monotonic() + timeout
        worker.start(partial(function, *arguments))
        while not worker.wait(_POLL_S):
            if time.monotonic() >= deadline:
                limit = f"{timeout:g} s" if is_loading else f"{self._setting} = {timeout:g}"
                fault = f"did not {'load' if is_loading else 'return'} within {limit}"
                raise PluginError(f"{label} {fault}; it is at\n{worker.stack()}")
            if not self.while_waiting():
                raise PluginError(f"{label} was abandoned at\n{worker.stack()}")
        result, error = worker.outcome
        if isinstance(error, InputError) and is_loading:
            raise PluginError(str(error)) from None
        if error is not None:
            raise PluginError(f"{label} raised {describe_failure(error)}") from None
        return result  # type: ignore[no-any-return]

    def load(self, name: str) -> Callable[..., Any]:
        """Load a plug-in function, and return one that calls it through `call`."""
        label = plugin_label(name)
        guarded = partial(self.call, label, self.call(label, load_plugin, name))
        guarded.__name__ = label  # type: ignore[attr-defined]
        return guarded

    def close(self) -> None:
        """Let go of all threads. A plug-in that hung can then be called again."""
        for worker in self._workers.values():
            worker.stop()
        self._workers.clear()


class _Worker:
    def __init__(self) -> None:
        self.is_busy = False
        #: The result and the error of the last call that ended.
        self.outcome: tuple[Any, BaseException | None] = None, None
        self._calls: SimpleQueue[Callable[[], object] | None] = SimpleQueue()
        self._outcomes: SimpleQueue[tuple[Any, BaseException | None]] = SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="risd-plugin", daemon=True)
        self._thread.start()

    def start(self, call: Callable[[], object]) -> None:
        self.is_busy = True
        self._calls.put(call)

    def wait(self, seconds: float) -> bool:
        """Return whether the call has ended."""
        try:
            self.outcome = self._outcomes.get(timeout=seconds)
        except Empty:
            return False
        self.is_busy = False
        return True

    def stack(self) -> str:
        """Return the innermost frames of the call that is running."""
        frame = sys._current_frames().get(self._thread.ident or 0)  # noqa: SLF001
        frames = traceback.extract_stack(frame) if frame else []
        theirs = [each for each in frames if each.filename not in (__file__, threading.__file__)]
        lines = "".join(traceback.format_list(theirs[-_MOST_FRAMES:])).splitlines()
        return "\n".join(printable(line, 400) for line in lines)

    def stop(self) -> None:
        self._calls.put(None)

    def _work(self) -> None:
        while (call := self._calls.get()) is not None:
            try:
                self._outcomes.put((call(), None))
            except BaseException as error:  # Also sys.exit() in the user's code.
                self._outcomes.put((None, error))
