"""One board of any make, kept showing the newest pattern through every fault."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np

from risd.common import InputError, printable
from risd.model import States
from risd.surfaces._diagnosis import mismatch, silence
from risd.surfaces._layout import Layout
from risd.surfaces._link_state import BoardEvent, BoardState, LinkEvent, LinkState
from risd.surfaces._pattern_state import APPLY, CHECK, COMMIT, GREET, STAGE, PatternState, Request
from risd.surfaces._settings import SurfaceSettings
from risd.surfaces.drivers import _driver as driver
from risd.surfaces.drivers._none import NoDriver
from risd.surfaces.drivers._registry import find_driver
from risd.surfaces.link._connection import PortError
from risd.surfaces.link._port import Port, SystemPort
from risd.surfaces.link._timing import Timing

_MOST_MISSES = 3
_GREETING_TIMEOUT = 0.25
# An Arduino that resets when its port is opened is deaf for two seconds.
_LONGEST_BOOT = 3.0
# A TCP peer that lost power, or a link that now leads to another device, shows only as silence.
_REOPEN_AFTER = 10.0
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0
_MOST_READS = 16
# The share of its hold time that a board is sure to wait, since its clock may be a tenth fast.
_SURE_HOLD = 0.9
_COUNTERS = "sent confirmed superseded timeouts failures garbled reboots restored connects"


@dataclass(slots=True)
class _PendingRequest:
    """The one request that awaits its answer. It may take several writes."""

    request: Request
    #: The pattern that it carries, if any.
    pattern: bytes
    started: float
    last_write: bytes = b""
    written_at: float = 0.0
    #: Bytes so far, both ways.
    size: int = 0


class Board:
    """Owns a board's port, timers and recovery. It never blocks, and no fault makes it raise.

    Poll `fileno()`, which can change with any call, for reading and if `wants_write` for writing.
    Call `service` when it is ready or `deadline` is due. `now` is fresh monotonic seconds.
    Patterns are row by row as the surface is mounted.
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
        #: What the board last said it is, even if it was refused for that.
        self.description: driver.Described | None = None
        self.counters = dict.fromkeys(_COUNTERS.split(), 0)
        #: Seconds that the last answered request took.
        self.round_trip: float | None = None
        self._make_driver = make_driver or find_driver(settings.driver)
        self._driver: driver.Driver = NoDriver(settings)
        self._port = port or _system_port(settings, self._make_driver)
        self._layout = Layout(settings)
        self._timing = Timing(settings)
        self._link = LinkState()
        self._pattern = PatternState(self._layout.at_rest)

        self._pending: _PendingRequest | None = None
        #: Whether the board has answered a greeting, and if not, what it has sent instead.
        self._in_step, self._heard = False, b""
        self._misses, self._pause = 0, _SHORTEST_PAUSE
        self._unanswered_since = self._check_at = self._due = self._staging_time = 0.0
        if self._make_driver is NoDriver:
            self._in_step = self._pattern.certain = True
            self._check_at = self._due = inf
            self._recovered(LinkEvent.SERVED)

    @property
    def state(self) -> BoardState:
        return self._link.state

    @property
    def reason(self) -> str:
        """Why the board is not ready, and what to do about it."""
        return self._link.reason

    @property
    def ready(self) -> bool:
        return self._link.ready

    @property
    def wanted(self) -> States | None:
        wanted = self._pattern.wanted
        return None if wanted is None else np.frombuffer(wanted, np.int16)

    @property
    def in_force(self) -> States:
        """The last pattern confirmed or read back, or the power-on pattern if that is likelier."""
        return np.frombuffer(self._pattern.in_force, np.int16)

    @property
    def known(self) -> bool:
        """Whether the board has confirmed or read back `in_force`."""
        return self._pattern.certain and self._link.ready

    @property
    def applied(self) -> bool:
        """Whether the wanted pattern is confirmed and still in force."""
        pattern = self._pattern
        return pattern.certain and pattern.wanted == pattern.in_force and self._link.ready

    @property
    def pending(self) -> bool:
        """Whether the wanted pattern is worth waiting for: it is neither applied nor timed out."""
        pattern = self._pattern
        if pattern.wanted is None or pattern.given_up or not self._link.ready:
            return False
        return not pattern.certain or pattern.wanted != pattern.in_force

    @property
    def staged(self) -> bool:
        """Whether nothing but `commit` stands between the board and the wanted pattern."""
        pattern = self._pattern
        stored = pattern.stored == pattern.wanted or not self._driver.can_stage
        return pattern.awaits_commit and self._link.ready and (stored or self.applied)

    @property
    def identity(self) -> str:
        return printable(self.description.identity) if self.description else ""

    @property
    def link_time(self) -> float:
        """Smoothed seconds from writing a pattern to its confirmation."""
        return self._timing.link_time

    @property
    def deadline(self) -> float:
        return min(self._due, self._pattern.lapse_at)

    @property
    def wants_write(self) -> bool:
        return bool(self._port.unsent)

    def fileno(self) -> int | None:
        return self._port.fd

    def send(self, states: States, now: float, *, stage: bool = False) -> None:
        """Make `states` the wanted pattern. With `stage`, the board switches only at `commit`."""
        wanted, pattern = states.astype(np.int16, copy=False).tobytes(), self._pattern
        if len(wanted) != len(pattern.in_force):
            raise InputError(f"{self.name} has {self.settings.size} elements, not {states.size}")
        if self._pending is not None and pattern.wanted not in (
            wanted,
            self._pending.pattern,
            None,
        ):
            self.counters["superseded"] += not self.applied
        pattern.wanted, pattern.given_up, pattern.awaits_commit = (
            wanted,
            False,
            stage and self._link.ready,
        )
        self._resume(now)

    def commit(self, now: float) -> None:
        """Switch to the wanted pattern, whether or not it was staged in time."""
        self._pattern.awaits_commit = False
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
            if now >= self._pattern.lapse_at:
                self._pattern.forget()
            if self._pending is None and (self._in_step or self._is_open):
                self._advance(now, may_check=True)
        except Exception as error:
            self._recover(error, now)

    def take_events(self) -> list[BoardEvent]:
        events = list(self._link.events)
        self._link.events.clear()
        return events

    def recent_frames(self) -> list[str]:
        return self._port.recent_frames()

    def close(self) -> None:
        """Let go of the port. The board keeps its pattern, until its hold time if it has one."""
        self._disconnect(inf)
        self._port.close()
        self._link.follow(LinkEvent.LOST, "closed")
        self._pattern.lapse_at = inf

    def wait_closed(self, seconds: float) -> None:
        """After `close`, wait at most this long for the system to have closed the port."""
        if isinstance(self._port, SystemPort):
            self._port.join(seconds)

    @property
    def _is_open(self) -> bool:
        return self._port.fd is not None and not self._port.opening

    def _resume(self, now: float) -> None:
        if now >= self._pattern.lapse_at:
            self._pattern.forget()
        if self._pending is None and self._in_step:
            try:
                self._advance(now, may_check=False)
            except Exception as error:
                self._recover(error, now)

    def _advance(self, now: float, may_check: bool) -> None:
        """With nothing in flight, make the request that matters most, if any."""
        pattern, make = self._pattern, self._driver
        check = may_check and now >= self._check_at
        if not self._in_step:
            pattern.stored = None
            self._start(GREET, b"", make.greet(), now)
        elif check and make.checks_when_busy and not self._misses:
            self._start(CHECK, b"", make.check(), now)
        elif (request := pattern.begin_request(make.can_stage)) is not None:
            wanted = pattern.wanted or b""
            if request is COMMIT:
                data = make.commit()
            else:
                data = (make.apply if request is APPLY else make.stage)(
                    self._layout.to_board(wanted)
                )
                self.counters["sent"] += 1
            self._start(request, wanted, data, now)
        else:
            if not self._link.ready:
                self._recovered(LinkEvent.SERVED)
            if check:
                self._start(CHECK, b"", make.check(), now)
            else:
                self._due = self._check_at

    def _start(self, request: Request, pattern: bytes, data: bytes, now: float) -> None:
        self._pending = sent = _PendingRequest(request, pattern, now)
        if data:
            self._write(sent, data, now)
        else:
            self._finish(sent, now)
            self._advance(now, may_check=False)

    def _write(self, sent: _PendingRequest, data: bytes, now: float) -> None:
        self._port.write(data, now)
        sent.last_write, sent.written_at = data, now
        sent.size += len(data)
        self._wait(sent, now)

    def _wait(self, sent: _PendingRequest, now: float) -> None:
        size = len(sent.last_write) + self._driver.reply_size
        timeout = self._timing.timeout(size, self._driver.reply_delay)
        self._due = now + (max(timeout, _GREETING_TIMEOUT) if sent.request is GREET else timeout)

    def _finish_opening(self, now: float) -> None:
        if connection := self._port.finish_opening():
            self.counters["connects"] += 1
            self._link.follow(LinkEvent.OPENED, "waiting for an answer")
            self._driver = self._make_driver(self.settings)
            self._unanswered_since, self._heard, self._misses = now, b"", 0
            self._timing.connected(connection.slow_because)
            if connection.advice:
                self._link.events.append(BoardEvent("advice", connection.advice))

    def _exchange(self, now: float) -> None:
        if self._port.unsent and self._port.flush() and self._pending is not None:
            self._wait(self._pending, now)
        # If the host was busy, the answer may be waiting behind any amount of noise.
        for _ in range(_MOST_READS):
            data = self._port.read(now)
            if data:
                self._receive(data, now)
            if not data or self._pending is None or now < self._due:
                break
        if self._pending is not None and now >= self._due:
            self._time_out(self._pending, now)

    def _receive(self, data: bytes, now: float) -> None:
        if self._pending is not None:
            self._pending.size += len(data)
        if not self._in_step:
            self._heard = (self._heard + data)[-256:]
        # One event at a time, so that a driver does not go on to act on a size that was refused.
        for event in self._driver.receive(data):
            match event:
                case driver.Done() if self._pending is not None:
                    self._finish(self._pending, now)
                case driver.Write() if self._pending is not None:
                    self._write(self._pending, event.data, now)
                case driver.Failed() if self._pending is not None:
                    self.counters["failures"] += 1
                    self._miss(LinkEvent.FAILED, event.reason, now)
                case driver.Showing():
                    self._see(*self._layout.from_board(event.states))
                case driver.Described():
                    self.description = event
                    if reason := mismatch(self.settings, event):
                        self._fail(LinkEvent.MISMATCHED, reason, now)
                case driver.Incompatible():
                    self._fail(LinkEvent.MISMATCHED, event.reason, now)
                case driver.Rebooted():
                    self._rebooted(now)
                case driver.Garbled():
                    self.counters["garbled"] += 1
            if not self._is_open:
                return

    def _finish(self, sent: _PendingRequest, now: float) -> None:
        self._pending = None
        request, pattern, make = sent.request, self._pattern, self._driver
        # Time beyond the deadline was the host's, not the board's.
        seconds = min(now, self._due) - sent.started if sent.size else 0.0
        self._misses, self._unanswered_since, self.round_trip = 0, now, seconds
        if request is CHECK or request is GREET or not make.checks_when_busy:
            self._check_at = now + make.check_interval
        if sent.size and make.hold_time < inf:
            self._renew_hold(sent, now)
        if request is GREET:
            self._in_step = True
            # After a fault, a greeting of no bytes proves nothing.
            if sent.size or not self._link.faults:
                self._recovered(LinkEvent.GREETED)
        elif request is STAGE:
            pattern.stored, self._staging_time = sent.pattern, seconds
        elif request is not CHECK:
            pattern.in_force, pattern.certain = sent.pattern, True
            self.counters["confirmed"] += 1
            self._timing.confirmed(seconds + (self._staging_time if request is COMMIT else 0))
            if not self._link.ready:
                self._recovered(LinkEvent.SERVED)
        if seconds and (advice := self._timing.advise(seconds, sent.size, make.reply_delay)):
            self._link.events.append(BoardEvent("advice", advice))

    def _renew_hold(self, sent: _PendingRequest, now: float) -> None:
        """The board counts from the request's arrival, however late the reply came or was read."""
        on_the_wire = min(self._timing.wire_time(len(sent.last_write)), now - sent.written_at)
        arrived, hold = sent.written_at + on_the_wire, _SURE_HOLD * self._driver.hold_time
        self._pattern.lapse_at = arrived + hold
        self._check_at = min(self._check_at, arrived + hold / 2)

    def _see(self, pattern: bytes, certain: bool) -> None:
        if self.applied and pattern != self._pattern.in_force:
            self.counters["restored"] += 1
            detail = "the board showed another pattern than it had confirmed; sending it again"
            self._link.events.append(BoardEvent("restored", detail, fault=True))
        # A pattern in flight may replace this one at any moment.
        switching = self._pending is not None and self._pending.request in (APPLY, COMMIT)
        self._pattern.in_force, self._pattern.certain = pattern, certain and not switching

    def _rebooted(self, now: float) -> None:
        self._pattern.forget()
        # One that is still being greeted may only be printing its boot message.
        self.counters["reboots"] += self._in_step or self.state is BoardState.SILENT
        self._link.follow(LinkEvent.REBOOTED, "it has rebooted")
        self._pending, self._in_step, self._unanswered_since, self._heard = None, False, now, b""

    def _time_out(self, sent: _PendingRequest, now: float) -> None:
        port, waited = self.settings.port, now - self._unanswered_since
        self.counters["timeouts"] += self._in_step
        if self._port.unsent:
            reason = f"{port} has stopped taking bytes; check the cable, and RTS/CTS on the board"
            self._fail(LinkEvent.UNANSWERED, reason, now)
        elif isinstance(self._driver, driver.PortlessDriver):
            self._fail(LinkEvent.UNANSWERED, self._driver.explain_timeout(), now)
        elif self._driver.reconnects_after_timeout:
            self._fail(LinkEvent.UNANSWERED, silence(self.settings, b"", b""), now)
        elif self._in_step:
            self._timing.missed()
            reason = f"the board on {port} has stopped answering; check its cable and its power"
            self._miss(LinkEvent.UNANSWERED, reason, now)
        else:
            self._pending = None
            if waited >= _LONGEST_BOOT and self.state is not BoardState.SILENT:
                reason = silence(self.settings, sent.last_write, self._heard)
                self._fault(LinkEvent.UNANSWERED, reason)
            if waited >= _REOPEN_AFTER:
                self._disconnect(now)

    def _miss(self, event: LinkEvent, reason: str, now: float) -> None:
        self._pending, self._pattern.stored, self._pattern.given_up = None, None, True
        self._misses += 1
        if self._misses < _MOST_MISSES:
            return
        # One that fails answers at once, so without a pause both ends would spin.
        # One that is silent again was not helped by a greeting.
        if event is LinkEvent.FAILED or self.state is BoardState.SILENT:
            self._fail(event, reason, now)
        else:
            self._in_step, self._pattern.certain, self._unanswered_since = False, False, now
            self._fault(event, reason)

    def _recover(self, error: Exception, now: float) -> None:
        if isinstance(error, PortError):
            self._fail(LinkEvent.DENIED if error.blocked else LinkEvent.LOST, str(error), now)
        else:
            self._fail(LinkEvent.FAILED, f"driver {self.settings.driver} raised {error!r}", now)

    def _fail(self, event: LinkEvent, reason: str, now: float) -> None:
        self._fault(event, reason)
        self._disconnect(now + (_LONGEST_PAUSE if event is LinkEvent.MISMATCHED else self._pause))
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    def _disconnect(self, retry_at: float) -> None:
        self._port.drop()
        self._pending, self._in_step, self._pattern.certain, self._due = (
            None,
            False,
            False,
            retry_at,
        )

    def _fault(self, event: LinkEvent, reason: str) -> None:
        self._link.follow(event, reason)
        self._pattern.awaits_commit = False

    def _recovered(self, event: LinkEvent) -> None:
        self._link.follow(event, self.identity)
        if self._link.ready:
            self._pause = _SHORTEST_PAUSE


def _system_port(settings: SurfaceSettings, make_driver: object) -> SystemPort:
    if isinstance(make_driver, type) and issubclass(make_driver, driver.PortlessDriver):
        return SystemPort(settings, make_driver.open_link)
    return SystemPort(settings)
