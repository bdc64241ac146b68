"""Real boards, receivers and axes, for a caller that waits for them."""

import cmath
import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Self

import numpy as np

from risd.bench._backend import Backend
from risd.bench._session import longest_wait, serve_until, wait_for
from risd.common import RisdError, describe_error, load_plugin
from risd.config import AxisSettings, spell_position
from risd.model import States
from risd.receivers import ReceiverError, ReceiverSet, ReceiverSettings, ReceiverState
from risd.surfaces import Board, BoardState, SurfaceSettings

_LONGEST_FAILURE_S = 5
_LONGEST_SILENCE_S = 60
_LONGEST_MOVE_S = 120
_CLOSING_S = 2
# A receiver signals only a request that is full, so anything else is polled.
_POLL_S = 0.1
# Well within the shortest hold time of a board, and longer than a script takes between readings.
_IDLE_S = 0.02


class Hardware(Backend):
    """The ports are opened on first use.

    The caller's thread serves the boards during a call, so that no reading waits for a switch of
    threads. Between calls another thread does, which renews hold timers and restores the pattern
    after a reboot.
    """

    def __init__(
        self,
        surfaces: Sequence[SurfaceSettings],
        receivers: Sequence[ReceiverSettings],
        axes: Sequence[AxisSettings] = (),
    ) -> None:
        self.surfaces, self.receivers, self.axes = surfaces, receivers, axes
        self._movers = {axis.name: load_plugin(axis.call) for axis in axes if axis.call}
        self.boards = [Board(_without_hold(surface)) for surface in surfaces]
        self.receiver_set = ReceiverSet(receivers)
        self._splits = np.cumsum([0, *(surface.size for surface in surfaces)]).tolist()
        self._values: list[float | complex] | None = None
        self._shown: States | None = None
        self._confirmed_at = 0.0
        self._has_boards = self._has_receivers = False
        #: The last pattern that gave a reading, and the seconds spent on readings since.
        self._audible: States | None = None
        self._silent_s = 0.0
        self._keeper = _Keeper(self.boards)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._keeper.stop()
        for board in self.boards:
            board.close()
        self.receiver_set.close()
        for board in self.boards:
            board.wait_closed(_CLOSING_S)
        for worker in self.receiver_set.workers:
            worker.close(_CLOSING_S)

    def open(self) -> None:
        """Raises RisdError with the reason if a board is not there."""
        with self._serving():
            for board in self.boards:
                try:
                    wait_for(lambda: board.ready, board, self.boards)  # noqa: B023
                except RisdError as error:
                    raise RisdError(f"{board.name}: {error}") from None
        self._has_boards = True
        if self.boards and self._audible is None:
            self._audible = np.concatenate([board.in_force for board in self.boards])

    def await_receivers(self) -> None:
        """Return when each receiver has given a value, or has had its `timeout_s` to."""
        workers = self.receiver_set.workers
        timeout = max(worker.settings.timeout_s for worker in workers)
        self.serve_until(lambda: all(w.state is ReceiverState.READY for w in workers), timeout)
        # By its own clock a receiver may have a moment left, or a sweep, before it says why.
        waiting = ReceiverState.CONNECTING
        self.serve_until(lambda: all(w.state is not waiting for w in workers), 2 * timeout + 1)

    def _connect(self) -> None:
        """Raises RisdError if no receiver gives a first value."""
        self.await_receivers()
        if all(w.state is not ReceiverState.READY for w in self.receiver_set.workers):
            raise RisdError(self._faults())
        self._has_receivers = True

    def show(self, states: States) -> float:
        """Return the time at which every board had confirmed `states`."""
        if not self._has_boards:
            self.open()
        with self._serving():
            self._shown = states
            self._send()
            began = time.monotonic()
            while not serve_until(self._is_shown, self.boards, _POLL_S):
                for board in self.boards:
                    # A board that is away may be plugged in again. One that refuses will go on so.
                    is_failing = board.state is BoardState.FAILING
                    limit = _LONGEST_FAILURE_S if is_failing else longest_wait(board)
                    if not board.applied and time.monotonic() - began > limit:
                        reason = board.reason or "the board keeps restarting"
                        raise RisdError(f"{board.name}: {reason}")
        self._confirmed_at = time.monotonic()
        return self._confirmed_at

    def read(self) -> list[float | complex]:
        """Raises RisdError once no receiver has given a reading for a minute."""
        if not self._has_receivers:
            self._connect()
        began = time.monotonic()
        values = self._read()
        if not all(map(cmath.isnan, values)):
            self._audible, self._silent_s = self._shown, 0
        else:
            self._check_silence(began)
        self.traces = self.receiver_set.traces if values is self._values else {}
        workers = self.receiver_set.workers
        self.frequencies_hz = {w.name: w.frequency_hz for w in workers if w.frequency_hz}
        self.identities = {w.name: w.identity for w in workers if w.identity}
        return values

    def move(self, axis: AxisSettings, position: float) -> None:
        name = "the turntable" if axis.name == "position" else axis.name
        failure = f"{name} did not reach {spell_position(position)}"
        if axis.resource is None:
            try:
                self._movers[axis.name](position)
            except Exception as error:
                raise RisdError(f"{failure}: {describe_error(error)}") from error
        else:
            from risd.receivers import Instrument

            try:
                with closing(Instrument(axis.resource, _LONGEST_MOVE_S)) as instrument:
                    instrument.complete(axis.command(position))
            except (ReceiverError, ValueError) as error:
                raise RisdError(f"{failure}: {error}") from None
        time.sleep(axis.wait_s)

    def take_events(self) -> list[tuple[str, str, str]]:
        return self.receiver_set.take_events()

    def serve_until(self, done: Callable[[], object], seconds: float) -> bool:
        """Serve boards and receivers until `done()` or for `seconds`, and return which it was."""
        receivers = self.receiver_set

        def collect() -> object:
            self._values = receivers.collect(time.monotonic()) or self._values
            return done()

        def due() -> float:
            return min(receivers.deadline(), time.monotonic() + _POLL_S)

        with self._serving():
            return serve_until(collect, self.boards, seconds, receivers.fileno(), due)

    def _read(self) -> list[float | complex]:
        assert self._shown is not None
        for attempt in range(3):
            if attempt or not self._is_shown():
                self.show(self._shown)
            sent, self._values = self._patterns_sent(), None
            self.receiver_set.request(self._confirmed_at, time.monotonic())
            self.serve_until(lambda: self._values, math.inf)
            # A board that restarted meanwhile has shown something else, and was sent ours again.
            if self._values and self._is_shown() and self._patterns_sent() == sent:
                return self._values
        return [math.nan] * len(self.receivers)

    def _check_silence(self, missed_from: float) -> None:
        earlier_s, missed_s = self._silent_s, time.monotonic() - missed_from
        self._silent_s += missed_s
        # The last try takes as long again.
        if self._silent_s + missed_s >= _LONGEST_SILENCE_S:
            self._silent_s = 0
            if not self._hears_another_pattern():
                seconds = earlier_s + time.monotonic() - missed_from
                raise RisdError(f"no reading came for {seconds:.0f} s. {self._faults()}")

    def _hears_another_pattern(self) -> bool:
        """Some receivers say nothing of a weak pattern, so try one that they have heard."""
        shown, states = self._shown, {worker.state for worker in self.receiver_set.workers}
        is_connected = states & {ReceiverState.READY, ReceiverState.SILENT}
        if shown is None or self._audible is None or not is_connected:
            return False
        self.show(self._audible)
        is_heard = not all(map(cmath.isnan, self._read()))
        self.show(shown)
        return is_heard

    def _faults(self) -> str:
        late = "its readings are too late; raise timeout_s"
        workers = self.receiver_set.workers
        return "\n".join(f"{w.name} is {w.state}: {w.reason or late}" for w in workers)

    def _send(self) -> None:
        if self._shown is not None:
            for board, start, end in zip(self.boards, self._splits, self._splits[1:], strict=False):
                board.send(self._shown[start:end], time.monotonic())

    def _is_shown(self) -> bool:
        return all(board.applied for board in self.boards)

    def _patterns_sent(self) -> int:
        return sum(board.counters["sent"] for board in self.boards)

    @contextmanager
    def _serving(self) -> Iterator[None]:
        with self._keeper:
            try:
                yield
            except KeyboardInterrupt:
                # It may have come in the middle of a frame, so the boards are greeted afresh.
                if self._keeper.depth == 1:
                    self.receiver_set.cancel()
                    for index, board in enumerate(self.boards):
                        board.close()
                        board.wait_closed(_CLOSING_S)
                        self.boards[index] = Board(board.settings)
                    self._send()
                raise


class _Keeper:
    """A thread that serves `boards`, except while the caller is inside `with keeper`."""

    def __init__(self, boards: Sequence[Board]) -> None:
        self.depth = 0
        self._boards = boards
        self._lock, self._stopped = threading.RLock(), threading.Event()
        self._is_wanted = False
        self._wakeup = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        self._thread = threading.Thread(target=self._run, name="risd-bench", daemon=True)

    def __enter__(self) -> None:
        if self._stopped.is_set():
            raise RisdError("this bench is closed")
        if not self._lock.acquire(blocking=False):
            self._is_wanted = True
            os.eventfd_write(self._wakeup, 1)
            self._lock.acquire()
        self._is_wanted = False
        self.depth += 1
        if self._thread.ident is None:
            self._thread.start()

    def __exit__(self, *exception: object) -> None:
        self.depth -= 1
        self._lock.release()

    def stop(self) -> None:
        if not self._stopped.is_set():
            self._stopped.set()
            os.eventfd_write(self._wakeup, 1)
            if self._thread.ident not in (None, threading.get_ident()):
                self._thread.join()
            os.close(self._wakeup)

    def _run(self) -> None:
        while not self._stopped.wait(_IDLE_S):
            if self._lock.acquire(blocking=False):
                try:
                    serve_until(self._must_yield, self._boards, math.inf, self._wakeup)
                finally:
                    self._lock.release()

    def _must_yield(self) -> bool:
        with suppress(OSError):
            os.eventfd_read(self._wakeup)
        return self._is_wanted or self._stopped.is_set()


def _without_hold(surface: SurfaceSettings) -> SurfaceSettings:
    """The last pattern is meant to stay after the bench is closed."""
    return surface.model_copy(update={"hold_ms": 0}) if hasattr(surface, "hold_ms") else surface
