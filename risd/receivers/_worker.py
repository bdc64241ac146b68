"""The thread that keeps one receiver connected, and the one rule for which readings count."""

import cmath
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from enum import StrEnum, auto

from risd.common import describe_error, printable
from risd.receivers._receiver import Reading, Receiver, ReceiverError, ReceiverSettings, decibels
from risd.receivers._registry import find_kind

_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 0.02, 1.0
# The range of a `measurement` message. No instrument means a power beyond it.
_MOST_DB = 300


class ReceiverState(StrEnum):
    CONNECTING = auto()  # no reading has come yet
    READY = auto()
    ABSENT = auto()  # it cannot be reached, or has hung up
    SILENT = auto()  # it is connected, but no value came in time
    FAILING = auto()  # it answers nonsense, reports an error, or its code raises


@dataclass(eq=False)
class Request:
    """Asks for `count` readings that began at `since` or later. The worker fills it in."""

    since: float
    count: int
    readings: list[Reading] = field(default_factory=list)
    #: When the wait for the next reading started, if that was after `since`.
    waiting_from: float = -math.inf

    @property
    def is_full(self) -> bool:
        return len(self.readings) >= self.count


class Worker:
    """Reads one receiver on a thread, and reconnects after every fault. No method blocks.

    `notify` is called, from that thread, when a request is full or the state has changed.
    """

    def __init__(self, settings: ReceiverSettings, notify: Callable[[], None]) -> None:
        self.name, self.settings = settings.name, settings
        self.state, self.reason = ReceiverState.CONNECTING, "waiting for the first reading"
        #: The newest value, whether or not it was asked for.
        self.last: Reading | None = None
        #: Each change of state, with its reason, for the owner to take.
        self.events: deque[tuple[str, str]] = deque(maxlen=16)
        self.counters = dict.fromkeys(("readings", "measured", "missed", "connects"), 0)
        self._kind = find_kind(settings.kind)
        self._notify = notify
        self._request: Request | None = None
        self._closed = False
        self._wake = threading.Event()
        self._pause = _SHORTEST_PAUSE_S
        self._faults_told: set[ReceiverState] = set()
        self._thread = threading.Thread(target=self._run, name="risd-receiver", daemon=True)
        self._thread.start()

    def ask(self, request: Request | None) -> None:
        """Work on this request, and no longer on the one before."""
        self._request = request
        if request is not None:
            self._wake.set()

    def close(self, patience: float = 0) -> None:
        """Let the thread close the connection, and wait at most `patience` seconds for that."""
        self._closed = True
        self._wake.set()
        self._thread.join(patience)

    def _run(self) -> None:
        while not self._closed:
            try:
                with closing(self._kind(self.settings)) as receiver:
                    self.counters["connects"] += 1
                    self._serve(receiver)
            except ReceiverError as error:
                self._enter(ReceiverState(error.state), str(error))
            except Exception as error:  # A plug-in can raise anything.
                reason = f"kind {self.settings.kind} raised {describe_error(error)}"
                self._enter(ReceiverState.FAILING, reason)
            self._sleep(time.monotonic() + self._pause)
            self._pause = min(2 * self._pause, _LONGEST_PAUSE_S)

    def _sleep(self, until: float) -> None:
        while not self._closed and (left := until - time.monotonic()) > 0:
            self._wake.wait(left)
            self._wake.clear()

    def _serve(self, receiver: Receiver) -> None:
        heard_at = time.monotonic()
        while not self._closed:
            if receiver.triggered and self.state is ReceiverState.READY:
                if not self._await_request():
                    continue
                heard_at = time.monotonic()
            readings = [reading for reading in receiver.read() if _has_value(reading)]
            now = time.monotonic()
            if readings:
                heard_at = now
                self._take(readings, now)
            elif now - heard_at > self.settings.timeout_s:
                reason = f"no value for {self.settings.timeout_s:g} s; {receiver.explain_silence()}"
                raise ReceiverError(reason, "silent")
            elif receiver.triggered:
                self._sleep(now + _SHORTEST_PAUSE_S)
                if self.state is ReceiverState.READY:
                    self._enter(ReceiverState.SILENT, f"no value; {receiver.explain_silence()}")

    def _await_request(self) -> bool:
        """Return True if it is time to trigger. Otherwise wait until that may have changed."""
        self._wake.clear()
        request, now = self._request, time.monotonic()
        if self._closed:
            return False
        if request is None or request.is_full:
            self._wake.wait()
        elif now < request.since:
            self._wake.wait(request.since - now)
        else:
            # The sweep before may have been for an earlier request. That time is not held against
            # this one.
            if request.waiting_from == -math.inf:
                request.waiting_from = now
            return True
        return False

    def _take(self, readings: list[Reading], now: float) -> None:
        self.counters["readings"] += len(readings)
        self.last, self._pause = readings[-1], _SHORTEST_PAUSE_S
        if self.state is not ReceiverState.READY:
            self._faults_told.clear()
            self._enter(ReceiverState.READY, "")
        request = self._request
        if request is None or request.is_full:
            return
        if fresh := [reading for reading in readings if reading.began >= request.since]:
            request.waiting_from = now
            request.readings += fresh[: request.count - len(request.readings)]
            if request.is_full:
                self._notify()

    def _enter(self, state: ReceiverState, reason: str) -> None:
        """Each fault is told once, until the receiver is ready again."""
        self.reason, self.state = printable(reason, 500), state
        if state not in self._faults_told:
            self._faults_told.add(state)
            self.events.append((state.value, self.reason))
            self._notify()


def _has_value(reading: Reading) -> bool:
    if cmath.isnan(reading.value):
        return False
    power = decibels(reading.value)
    return abs(power) <= _MOST_DB or power == -math.inf
