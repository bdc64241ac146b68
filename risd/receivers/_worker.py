"""The thread that keeps one receiver connected, and the one rule for which readings count."""

import cmath
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from enum import StrEnum, auto

from risd.common import MAX_USERS, describe_error, printable
from risd.receivers._receiver import (
    Estimate,
    Observation,
    Receiver,
    ReceiverError,
    ReceiverSettings,
    Takes,
    decibels,
)
from risd.receivers._registry import find_kind

_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 0.02, 1.0
# The range of a `measurement` message. A power beyond it is not a real reading.
_MOST_DB = 300
_MOST_QUEUED = 256
#: A user who is not heard for this long has left, or has come back under another id.
USER_GONE_S = 3.0


class ReceiverState(StrEnum):
    CONNECTING = auto()  # no reading has come yet
    READY = auto()
    ABSENT = auto()  # it cannot be reached, or has hung up
    SILENT = auto()  # it is connected, but no value came in time
    FAILING = auto()  # it answers nonsense, reports an error, or its code raises


@dataclass(eq=False)
class Request:
    """Asks for `count` readings of each user that began at `since` or later.

    The worker fills in the rest.
    """

    since: float
    count: int
    #: The number of the pattern that is in force from `since` on, if it has one.
    pattern: int | None = None
    readings: list[Observation] = field(default_factory=list)
    #: When the wait for the next reading started, if that was after `since`.
    waiting_from: float = -math.inf
    is_full: bool = False
    counts: Counter[str] = field(default_factory=Counter)


class Worker:
    """Reads one receiver on a thread, and reconnects after every fault. No method blocks.

    `notify` is called, from that thread, when a request is full, an estimate is queued, or the
    state has changed.
    """

    def __init__(self, settings: ReceiverSettings, notify: Callable[[], None]) -> None:
        self.name, self.settings = settings.name, settings
        self.state, self.reason = ReceiverState.CONNECTING, "waiting for the first reading"
        #: The newest value, whether or not it was asked for. With it goes the number of the pattern
        #: under which it was measured, if a request shows that.
        self.newest: tuple[Observation | None, int | None] = None, None
        self.identity = self.origin = ""
        #: The users heard lately, in order of arrival. Empty unless the settings have `has_users`.
        self.users: tuple[str, ...] = ()
        #: If set, requests are filled with this user's readings alone.
        self.only_user: str | None = None
        #: Each user's id and channel estimate, for the owner to take, if the mode `takes` them.
        self.estimates: deque[tuple[str, Estimate]] = deque(maxlen=_MOST_QUEUED)
        self.takes: Takes | None = None
        #: Each change of state, with its reason, for the owner to take.
        self.events: deque[tuple[str, str]] = deque(maxlen=16)
        self.counters = dict.fromkeys(("readings", "measured", "missed", "connects"), 0)
        if settings.has_channels:
            self.counters["dropped"] = 0
        self._called_at = math.inf
        self._heard_at: dict[str, float] = {}
        self._kind = find_kind(settings.kind)
        self._notify = notify
        self._request: Request | None = None
        self._closed = False
        self._wake = threading.Event()
        self._pause = _SHORTEST_PAUSE_S
        self._reported: set[ReceiverState] = set()
        self._thread = threading.Thread(target=self._run, name="risd-receiver", daemon=True)
        self._thread.start()

    @property
    def last(self) -> Observation | None:
        return self.newest[0]

    @property
    def frequency_hz(self) -> float | None:
        """The frequency of the newest reading, or the centre of its band, if that is known."""
        return None if (last := self.last) is None else last.frequency_hz

    def ask(self, request: Request | None) -> None:
        """Work on this request, and no longer on the one before."""
        self._request = request
        if request is not None:
            self._wake.set()

    def check_overdue(self, now: float) -> None:
        """Report a triggered read that blocks for too long. Its thread cannot do that itself."""
        timeout = self.settings.timeout_s
        if now - self._called_at >= timeout and self.state is not ReceiverState.SILENT:
            cure = "check the instrument, or raise timeout_s"
            self._enter(ReceiverState.SILENT, f"its call has taken over {timeout:g} s; {cure}")

    def close(self, timeout: float = 0) -> None:
        """Let the thread close the connection, and wait at most `timeout` seconds for that."""
        self._closed = True
        self._wake.set()
        self._thread.join(timeout)

    def _run(self) -> None:
        while not self._closed:
            try:
                with closing(self._kind(self.settings)) as receiver:
                    self.counters["connects"] += 1
                    self.identity = printable(receiver.identity, 200)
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
            readings = self._read(receiver)
            now = time.monotonic()
            if readings:
                heard_at, self.origin = now, receiver.origin
                self._take(readings, now)
            elif now - heard_at > self.settings.timeout_s:
                reason = f"no value for {self.settings.timeout_s:g} s; {receiver.explain_silence()}"
                raise ReceiverError(reason, "silent")
            elif receiver.triggered:
                self._sleep(now + _SHORTEST_PAUSE_S)
                if self.state is ReceiverState.READY:
                    self._enter(ReceiverState.SILENT, f"no value; {receiver.explain_silence()}")

    def _read(self, receiver: Receiver) -> list[Observation]:
        if receiver.triggered and not receiver.has_timeouts:
            self._called_at = time.monotonic()
        try:
            readings = list(filter(_has_value, (Observation(*r) for r in receiver.read())))
        finally:
            self._called_at = math.inf
        needs_check = self.takes == "complex" and not self.settings.has_phase
        if needs_check and not all(isinstance(r.value, complex) for r in readings):
            raise ReceiverError("it gives dB, and this mode needs complex amplitudes", "failing")
        return readings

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
            # The sweep before may have been for an earlier request. That time does not count
            # towards this one's timeout.
            if request.waiting_from == -math.inf:
                request.waiting_from = now
            return True
        return False

    def _take(self, readings: list[Observation], now: float) -> None:
        self.counters["readings"] += len(readings)
        request, last = self._request, readings[-1]
        self.newest = last, request.pattern if request and last.began >= request.since else None
        self._pause = _SHORTEST_PAUSE_S
        if self.settings.has_users:
            heard_at = self._heard_at | {reading.user: now for reading in readings}
            self.users = tuple(u for u in heard_at if now - heard_at[u] <= USER_GONE_S)[:MAX_USERS]
            self._heard_at = {user: heard_at[user] for user in self.users}
        if self.state is not ReceiverState.READY:
            self._reported.clear()
            self._enter(ReceiverState.READY, "")
        if self.takes == "channel":
            estimates = [(r.user, r.estimate) for r in readings if r.estimate is not None]
            self.counters["dropped"] += max(0, len(self.estimates) + len(estimates) - _MOST_QUEUED)
            self.estimates += estimates
            self._notify()
        if request is not None and not request.is_full:
            self._fill(request, readings, now)

    def _fill(self, request: Request, readings: list[Observation], now: float) -> None:
        users = (self.only_user,) if self.only_user else self.users or ("",)
        for reading in readings:
            user = reading.user if self.users else ""
            is_wanted = user in users and request.counts[user] < request.count
            if is_wanted and reading.began >= request.since:
                request.counts[user] += 1
                request.readings.append(reading)
                request.waiting_from = now
        if all(request.counts[user] >= request.count for user in users):
            request.is_full = True
            self._notify()

    def _enter(self, state: ReceiverState, reason: str) -> None:
        """Each fault is reported once, until the receiver is ready again."""
        self.reason, self.state = printable(reason, 500), state
        if state not in self._reported:
            self._reported.add(state)
            self.events.append((state.value, self.reason))
            self._notify()


def _has_value(reading: Observation) -> bool:
    if cmath.isnan(reading.value):
        return False
    power = decibels(reading.value)
    return abs(power) <= _MOST_DB or power == -math.inf
