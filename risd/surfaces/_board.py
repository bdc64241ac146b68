"""One board of any make, kept showing the newest pattern through every fault."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, StrEnum, auto
from math import inf

import numpy as np

from risd.common import InputError, printable
from risd.model import States
from risd.surfaces._diagnosis import mismatch, silence
from risd.surfaces._layout import Layout
from risd.surfaces._settings import SurfaceSettings
from risd.surfaces.drivers import _driver as driver
from risd.surfaces.drivers._none import NoDriver
from risd.surfaces.drivers._registry import find_driver
from risd.surfaces.link._connect import PortError
from risd.surfaces.link._port import Port, SystemPort
from risd.surfaces.link._timing import Timing

_MOST_MISSES = 3
_GREETING_TIMEOUT = 0.25
# An Arduino that resets when its port is opened is deaf for two seconds.
_GREETING_PATIENCE = 3.0
# A TCP peer that lost power, or a link that now leads to another device, shows only as silence.
_REOPEN_AFTER = 10.0
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0
_MOST_READS = 16
_COUNTERS = "sent confirmed superseded timeouts failures garbled reboots restored connects"


class BoardState(StrEnum):
    CONNECTING = auto()  # its port is being opened, or it is being greeted
    READY = auto()
    ABSENT = auto()  # its port is not there
    BLOCKED = auto()  # its port is there, but cannot be opened
    SILENT = auto()  # its port is open, but no valid answer comes
    FAILING = auto()  # it turns patterns down, or its driver raises
    REFUSED = auto()  # it is not the board that the settings describe


@dataclass(frozen=True, slots=True)
class BoardEvent:
    """`kind` is a new state, or "rebooted", "restored" or "advice". A fault merits the frames."""

    kind: str
    detail: str
    fault: bool = False


class _Request(Enum):
    GREET = auto()
    APPLY = auto()
    STAGE = auto()
    COMMIT = auto()
    CHECK = auto()


# Looking a member up on its enum costs as much as a function call.
_GREET, _APPLY, _STAGE, _COMMIT, _CHECK = _Request
_READY = BoardState.READY


class Board:
    """Owns a board's port, timers and recovery. It never blocks, and no fault makes it raise.

    Poll `fileno()`, which can change with any call, for reading and if `wants_write` for writing.
    Call `service` when it is ready or `deadline` is due. `now` is fresh monotonic seconds.
    Patterns are row by row as the surface is mounted, and are kept as the bytes of their arrays.
    """

    def __init__(
        self,
        settings: SurfaceSettings,
        port: Port | None = None,
        make_driver: Callable[[SurfaceSettings], driver.Driver] | None = None,
    ) -> None:
        """By default the port and the driver are those that `settings` name."""
        self.name = settings.name
        self.settings = settings
        self.state = BoardState.CONNECTING
        self.reason = "opening the port"
        #: What the board last said it is, even if it was refused for that.
        self.description: driver.Described | None = None
        self.counters = dict.fromkeys(_COUNTERS.split(), 0)
        #: Seconds that the last answered request took.
        self.round_trip: float | None = None
        self._events: deque[BoardEvent] = deque(maxlen=64)
        self._faults_told: set[BoardState] = set()
        self._make_driver = make_driver or find_driver(settings.driver)
        self._driver: driver.Driver = NoDriver(settings)
        self._port = port or SystemPort(settings)
        self._layout = Layout(settings)
        self._timing = Timing(settings)

        self._wanted: bytes | None = None
        self._in_force = self._layout.at_rest
        self._certain = False  # that the board shows `_in_force` now
        self._stored: bytes | None = None  # in the board, waiting for a commit
        self._held = False  # `_wanted` must wait for a commit
        self._given_up = False  # a request has failed since `_wanted` was last asked for

        self._in_step = False
        self._flight: _Request | None = None
        self._carried = self._written = self._heard = b""
        self._misses = self._exchanged = 0
        self._pause = _SHORTEST_PAUSE
        self._started = self._unanswered_since = self._check_at = self._due = 0.0
        self._lapse_at, self._staging_time = inf, 0.0
        if self._make_driver is NoDriver:
            self._in_step = self._certain = True
            self._check_at = self._due = inf
            self._become_ready()

    @property
    def ready(self) -> bool:
        return self.state is _READY

    @property
    def wanted(self) -> States | None:
        return None if self._wanted is None else np.frombuffer(self._wanted, np.int16)

    @property
    def in_force(self) -> States:
        """The last pattern confirmed or read back, or the power-on pattern if that is likelier."""
        return np.frombuffer(self._in_force, np.int16)

    @property
    def known(self) -> bool:
        """Whether the board has vouched for `in_force`."""
        return self._certain and self.state is _READY

    @property
    def applied(self) -> bool:
        """Whether the wanted pattern is confirmed and still in force."""
        return self._certain and self._wanted == self._in_force and self.state is _READY

    @property
    def pending(self) -> bool:
        """Whether the wanted pattern is worth waiting for: it is neither applied nor timed out."""
        waiting = self._wanted is not None and not self._given_up
        return waiting and self.state is _READY and not self.applied

    @property
    def staged(self) -> bool:
        """Whether nothing but `commit` stands between the board and the wanted pattern."""
        stored = self._stored == self._wanted or not self._driver.can_stage
        return self._held and self.state is _READY and (stored or self.applied)

    @property
    def identity(self) -> str:
        return printable(self.description.identity) if self.description else ""

    @property
    def link_time(self) -> float:
        """Smoothed seconds from writing a pattern to its confirmation."""
        return self._timing.link_time

    @property
    def deadline(self) -> float:
        return min(self._due, self._lapse_at)

    @property
    def wants_write(self) -> bool:
        return bool(self._port.unsent)

    def fileno(self) -> int | None:
        return self._port.fd

    def send(self, states: States, now: float, *, stage: bool = False) -> None:
        """Make `states` the wanted pattern. With `stage`, the board switches only at `commit`."""
        wanted = states.astype(np.int16, copy=False).tobytes()
        if len(wanted) != len(self._in_force):
            raise InputError(f"{self.name} has {self.settings.size} elements, not {states.size}")
        if self._flight is not None and self._wanted not in (wanted, self._carried, None):
            self.counters["superseded"] += not self.applied
        self._wanted, self._given_up = wanted, False
        self._held = stage and self.state is _READY
        self._resume(now)

    def commit(self, now: float) -> None:
        """Switch to the wanted pattern, whether or not it was staged in time."""
        self._held = False
        self._resume(now)

    def check(self, now: float) -> None:
        """Check the board at the next `service`, rather than when that is next due."""
        self._check_at, self.round_trip = now, None
        self._resume(now)

    def service(self, now: float) -> None:
        """Read what has arrived, then act on any timer that has run out."""
        try:
            if self._port.opening:
                self._finish_opening(now)
            elif self._port.fd is not None:
                self._exchange(now)
            elif now >= self._due and not self._in_step:
                self._due = inf
                self._port.start_opening()
            if now >= self._lapse_at:
                self._forget()
            if self._flight is None and (self._in_step or self._is_open):
                self._advance(now, may_check=True)
        except Exception as error:
            self._recover(error, now)

    def take_events(self) -> list[BoardEvent]:
        events = list(self._events)
        self._events.clear()
        return events

    def recent_frames(self) -> list[str]:
        return self._port.recent_frames()

    def close(self) -> None:
        """Let go of the port. The board keeps its pattern, until its hold time if it has one."""
        self._disconnect(inf)
        self._port.close()
        self.state, self.reason, self._lapse_at = BoardState.ABSENT, "closed", inf

    @property
    def _is_open(self) -> bool:
        return self._port.fd is not None and not self._port.opening

    def _resume(self, now: float) -> None:
        if now >= self._lapse_at:
            self._forget()
        if self._flight is None and self._in_step:
            try:
                self._advance(now, may_check=False)
            except Exception as error:
                self._recover(error, now)

    def _advance(self, now: float, may_check: bool) -> None:
        """With nothing in flight, make the request that matters most, if any."""
        wanted, make = self._wanted, self._driver
        check = may_check and now >= self._check_at
        if not self._in_step:
            self._stored = None
            self._start(_GREET, make.greet(), now)
        elif check and make.checks_when_busy and not self._misses:
            self._start(_CHECK, make.check(), now)
        elif wanted is None or (self._certain and wanted == self._in_force):
            self._idle(now, check)
        elif not self._held:
            stored, self._stored, self._certain = self._stored, None, False
            if stored == wanted:
                self._start(_COMMIT, make.commit(), now)
            else:
                self._start(_APPLY, make.apply(self._layout.to_board(wanted)), now)
        elif make.can_stage and self._stored != wanted:
            self._stored = None
            self._start(_STAGE, make.stage(self._layout.to_board(wanted)), now)
        else:
            self._idle(now, check)

    def _idle(self, now: float, check: bool) -> None:
        if self.state is not _READY:
            self._become_ready()
        if check:
            self._start(_CHECK, self._driver.check(), now)
        else:
            self._due = self._check_at

    def _start(self, request: _Request, data: bytes, now: float) -> None:
        self._flight, self._exchanged = request, 0
        if data:
            self._write(data, now)
        self._started = now
        if request is not _GREET and request is not _CHECK:
            self._carried = self._wanted or b""
            self.counters["sent"] += request is not _COMMIT
        if not data:
            self._finish(now)
            self._advance(now, may_check=False)

    def _write(self, data: bytes, now: float) -> None:
        self._port.write(data, now)
        self._written = data
        self._exchanged += len(data)
        self._wait(now)

    def _wait(self, now: float) -> None:
        size = len(self._written) + self._driver.reply_size
        timeout = self._timing.timeout(size, self._driver.reply_delay)
        self._due = now + (max(timeout, _GREETING_TIMEOUT) if self._flight is _GREET else timeout)

    def _finish_opening(self, now: float) -> None:
        if connection := self._port.finish_opening():
            self.counters["connects"] += 1
            self._driver = self._make_driver(self.settings)
            self._unanswered_since, self._heard, self._misses = now, b"", 0
            self._timing.connected()
            if self.state in (BoardState.CONNECTING, BoardState.ABSENT, BoardState.BLOCKED):
                self.state, self.reason = BoardState.CONNECTING, "waiting for an answer"
            if connection.advice:
                self._events.append(BoardEvent("advice", connection.advice))

    def _exchange(self, now: float) -> None:
        if self._port.unsent and self._port.flush():
            self._wait(now)
        # If the host was busy, the answer may be waiting behind any amount of noise.
        for _ in range(_MOST_READS):
            data = self._port.read(now)
            if data:
                self._receive(data, now)
            if not data or self._flight is None or now < self._due:
                break
        if self._flight is not None and now >= self._due:
            self._time_out(now)

    def _receive(self, data: bytes, now: float) -> None:
        self._exchanged += len(data)
        if not self._in_step:
            self._heard = (self._heard + data)[-256:]
        # One event at a time, so that a driver does not go on to act on a size that was refused.
        for event in self._driver.receive(data):
            match event:
                case driver.Done() if self._flight is not None:
                    self._finish(now)
                case driver.Write() if self._flight is not None:
                    self._write(event.data, now)
                case driver.Failed() if self._flight is not None:
                    self.counters["failures"] += 1
                    self._miss(BoardState.FAILING, event.reason, now)
                case driver.Showing():
                    self._see(*self._layout.from_board(event.states))
                case driver.Described():
                    self.description = event
                    if reason := mismatch(self.settings, event):
                        self._fail(BoardState.REFUSED, reason, now)
                case driver.Incompatible():
                    self._fail(BoardState.REFUSED, event.reason, now)
                case driver.Rebooted():
                    self._rebooted(now)
                case driver.Garbled():
                    self.counters["garbled"] += 1
            if not self._is_open:
                return

    def _finish(self, now: float) -> None:
        request, self._flight, make = self._flight, None, self._driver
        # Time beyond the deadline was the host's, not the board's.
        seconds = min(now, self._due) - self._started if self._exchanged else 0.0
        self._misses, self._unanswered_since, self.round_trip = 0, now, seconds
        self._lapse_at = self._started + seconds + make.hold_time
        if request is _CHECK or request is _GREET or not make.checks_when_busy:
            self._check_at = now + make.check_interval
        if request is _GREET:
            self._in_step = True
            if self.state is BoardState.CONNECTING and (self._exchanged or not self._faults_told):
                self._become_ready()
        elif request is _STAGE:
            self._stored, self._staging_time = self._carried, seconds
        elif request is not _CHECK:
            self._in_force, self._certain = self._carried, True
            self.counters["confirmed"] += 1
            self._timing.confirmed(seconds + (self._staging_time if request is _COMMIT else 0))
            if self.state is not _READY:
                self._become_ready()
        if seconds and (advice := self._timing.advise(seconds, self._exchanged, make.reply_delay)):
            self._events.append(BoardEvent("advice", advice))

    def _see(self, pattern: bytes, certain: bool) -> None:
        if self.applied and pattern != self._in_force:
            self.counters["restored"] += 1
            detail = "the board showed another pattern than it had confirmed; sending it again"
            self._events.append(BoardEvent("restored", detail, fault=True))
        # A pattern in flight may replace this one at any moment.
        switching = self._flight is _APPLY or self._flight is _COMMIT
        self._in_force, self._certain = pattern, certain and not switching

    def _forget(self) -> None:
        """Take it that the board has gone back to its power-on pattern."""
        self._in_force, self._certain, self._stored = self._layout.at_rest, False, None
        self._lapse_at = inf

    def _rebooted(self, now: float) -> None:
        self._forget()
        if self.state is _READY:
            self.counters["reboots"] += 1
            self.state, self.reason = BoardState.CONNECTING, "it has rebooted"
            self._events.append(BoardEvent("rebooted", "the board has restarted", fault=True))
        elif self._in_step or self.state is BoardState.SILENT:
            self.counters["reboots"] += 1
        self._flight, self._in_step, self._unanswered_since, self._heard = None, False, now, b""

    def _time_out(self, now: float) -> None:
        port, waited = self.settings.port, now - self._unanswered_since
        self.counters["timeouts"] += self._in_step
        if self._port.unsent:
            reason = f"{port} has stopped taking bytes; check the cable, and RTS/CTS on the board"
            self._fail(BoardState.SILENT, reason, now)
        elif self._driver.reconnects_after_timeout:
            self._fail(BoardState.SILENT, silence(self.settings, b"", b""), now)
        elif self._in_step:
            self._timing.missed()
            reason = f"the board on {port} has stopped answering; check its cable and its power"
            self._miss(BoardState.SILENT, reason, now)
        else:
            self._flight = None
            if waited >= _GREETING_PATIENCE and self.state is not BoardState.SILENT:
                self._enter(BoardState.SILENT, silence(self.settings, self._written, self._heard))
            if waited >= _REOPEN_AFTER:
                self._disconnect(now)

    def _miss(self, state: BoardState, reason: str, now: float) -> None:
        self._flight, self._stored, self._given_up = None, None, True
        self._misses += 1
        if self._misses < _MOST_MISSES:
            return
        # One that fails answers at once, so without a pause the two of us would spin.
        # One that is silent again was not cured by a greeting.
        if state is BoardState.FAILING or state is self.state:
            self._fail(state, reason, now)
        else:
            self._in_step, self._certain, self._unanswered_since = False, False, now
            self._enter(state, reason)

    def _recover(self, error: Exception, now: float) -> None:
        if isinstance(error, PortError):
            self._fail(BoardState.BLOCKED if error.blocked else BoardState.ABSENT, str(error), now)
        else:
            self._fail(BoardState.FAILING, f"driver {self.settings.driver} raised {error!r}", now)

    def _fail(self, state: BoardState, reason: str, now: float) -> None:
        self._enter(state, reason)
        self._disconnect(now + (_LONGEST_PAUSE if state is BoardState.REFUSED else self._pause))
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    def _disconnect(self, retry_at: float) -> None:
        self._port.drop()
        self._flight, self._in_step, self._certain, self._due = None, False, False, retry_at

    def _enter(self, state: BoardState, reason: str) -> None:
        """Enter a state of fault. Each is told once until the board is ready again."""
        self.state, self.reason, self._held = state, printable(reason, 500), False
        if state not in self._faults_told:
            self._faults_told.add(state)
            self._events.append(BoardEvent(state.value, self.reason, fault=True))

    def _become_ready(self) -> None:
        self.state, self.reason, self._pause = _READY, "", _SHORTEST_PAUSE
        self._faults_told.clear()
        self._events.append(BoardEvent(_READY.value, self.identity))
