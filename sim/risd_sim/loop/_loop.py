"""The daemon's poll loop, with an agenda of simulated events in place of the poll."""

import heapq
import itertools
import math
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import itemgetter
from random import Random
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from risd.admin import Pause, Pin, Request, Resume, Sound, Unpin
from risd.common import InputError, RisdError
from risd.config import Config
from risd.control import Controller, Statement, state_activity
from risd.daemon import Supervisor, steer
from risd.messages import decode_measurement, encode_measurement, make_measurement
from risd.model import Channel, Complex, Decision, Measurement, Report, UserId
from risd.surfaces import Board, BoardState, RisdDriver, RisdSettings, SurfaceSettings
from risd_sim.loop._planner import Costs, stated_numerics
from risd_sim.loop._surface import SimulatedPort, SimulatedSurface, firmware_for

_GREETING_S = 1.0
_MOST_TURNS_AT_ONCE = 1000
_USUAL_COSTS = Costs()

_Action = Callable[[], object]


class ClosedLoop:
    """A daemon and its hardware. Times are simulated seconds, and pass only within `run`.

    The world (boards, radios and whatever was scheduled) goes on while the host solves or stalls.
    Messages and commands wait for the host's next turn, as they would in a socket. The loop's clock
    is also its Unix time, for a measurement's `time`.

    Args:
        config: the daemon's configuration, or its tables. Each `port` names a simulated board.
        seed: for the lines' faults and the drivers' sequence numbers.
        costs: how long the host takes over its work.
        timing: changes to every board's pace, such as `{"usb_latency": 0.016}`.

    Attributes:
        now: it starts just after 0, once the boards have answered their greeting.
        decisions: (time, decision) for each one published, without the reminders.
        refusals: (time, cause) for each message or command that the daemon turned down.
        errors: (time, exception) for each solve that failed.
    """

    def __init__(
        self,
        config: Config | Mapping[str, Any],
        seed: int = 0,
        costs: Costs = _USUAL_COSTS,
        timing: Mapping[str, float] | None = None,
    ) -> None:
        self.now = 0.0
        self.decisions: list[tuple[float, Decision]] = []
        self.refusals: list[tuple[float, str]] = []
        self.errors: list[tuple[float, Exception]] = []
        self._random, self._timing = Random(seed), timing or {}
        self._agenda: list[tuple[float, int, _Action]] = []
        self._order, self._seqs = itertools.count(), itertools.count(1)
        self._listeners: list[Callable[[Decision], object]] = []
        self._messages: deque[Report | Measurement] = deque()
        self._commands: deque[_Action] = deque()
        self._busy_until = -math.inf
        self._hardware: dict[str, SimulatedSurface] = {}
        self._ports: dict[str, SimulatedPort] = {}
        self._supervisor = Supervisor(
            Config.model_validate(config),
            self._clock,
            self._solver_failed,
            self._make_board,
            0,
            stated_numerics(costs, self._spend),
            self._clock,
        )
        boards = self._supervisor.boards
        self.run(_GREETING_S, lambda: all(b.state is not BoardState.CONNECTING for b in boards))

    # Time

    def run(self, seconds: float, until: Callable[[], object] | None = None) -> bool:
        """Let `seconds` pass, or fewer if `until()` comes true. Return whether it did.

        A solve that has begun is finished, so the clock may stop a little later than asked.
        """
        end, turns, turned_at = self.now + seconds, 0, self.now
        timer = self._next_timer()
        while until is None or not until():
            if self.now < self._busy_until:
                wake_at = self._busy_until
            else:
                wake_at = self.now if self._has_input() else timer
            if wake_at <= self.now:
                turns, turned_at = (turns + 1 if turned_at == self.now else 0), self.now
                if turns > _MOST_TURNS_AT_ONCE:
                    raise RisdError(f"the control loop spins at {self.now} s, and never waits")
                self._turn()
                timer = self._next_timer()
            elif self.now < end:
                self._advance(min(wake_at, end))
            else:
                return False
        return True

    def at(self, time: float, action: _Action) -> None:
        heapq.heappush(self._agenda, (max(time, self.now), next(self._order), action))

    def after(self, seconds: float, action: _Action) -> None:
        self.at(self.now + seconds, action)

    def every(self, seconds: float, action: _Action) -> None:
        """Call `action` now, and then at this period."""
        if not seconds > 0:
            raise InputError(f"a period must be above 0 s, not {seconds}")
        began, counts = self.now, itertools.count(1)

        def repeat() -> None:
            self.at(began + seconds * next(counts), repeat)
            action()

        self.at(began, repeat)

    def stall(self, seconds: float) -> None:
        """Keep the host from doing anything for so long, even in the middle of a solve."""
        self._busy_until = max(self._busy_until, self.now + seconds)

    # Radios

    def send(self, message: Report | Measurement) -> None:
        """Deliver a message, as it would come out of the decoder."""
        self._messages.append(message)

    def report(self, channel: Channel, **fields: Any) -> int:
        """Deliver a report of `channel` with any other `fields` of one, and return its seq."""
        links = channel.G, channel.h_r, channel.cascade, channel.h_d
        self.send(Report(seq := next(self._seqs), *links, **fields))
        return seq

    def measure(
        self,
        pattern: int | None = None,
        *,
        E: ArrayLike | None = None,
        power_db: ArrayLike | None = None,
        users: Sequence[UserId] | None = None,
        sampled_at: float | None = None,
        time: float | None = None,
    ) -> None:
        """Deliver a measurement, as `Publisher.send_measurement` would."""
        given = make_measurement(pattern, E, power_db, users, sampled_at, time)
        try:
            self.send(decode_measurement(encode_measurement(given)))
        except InputError as error:
            self.refusals.append((self.now, str(error)))

    def listen(self, listener: Callable[[Decision], object]) -> None:
        """Call `listener` with each decision as it is published, reminders too."""
        self._listeners.append(listener)

    # The operator

    def command(self, request: Request) -> None:
        """Ask for what `risd ctl` can."""
        self._commands.append(partial(steer, self._supervisor, request))

    def pin(self, name: str | None = None, states: str | int | list[int] | None = None) -> None:
        self.command(Pin(name, states))

    def unpin(self, name: str | None = None) -> None:
        self.command(Unpin(name))

    def pause(self) -> None:
        self.command(Pause())

    def resume(self) -> None:
        self.command(Resume())

    def sound(self) -> None:
        self.command(Sound())

    def reload(self, config: Config | Mapping[str, Any]) -> None:
        """Change the configuration. A port that is new leads to a new simulated board."""
        self._commands.append(partial(self._supervisor.reconfigure, Config.model_validate(config)))

    # What the daemon believes

    @property
    def config(self) -> Config:
        return self._supervisor.config

    @property
    def controller(self) -> Controller:
        return self._supervisor.controller

    @property
    def boards(self) -> dict[str, Board]:
        return {board.name: board for board in self._supervisor.boards}

    @property
    def activity(self) -> Statement:
        """What the status would say that the daemon is doing."""
        return state_activity(self.controller, self.controller.state.mode.status(), self.now, {})

    def decision(self, time: float = math.inf) -> Decision | None:
        """Return the newest decision that had been published by `time`."""
        count = bisect_right(self.decisions, time, key=itemgetter(0))
        return self.decisions[count - 1][1] if count else None

    # What is true

    @property
    def surfaces(self) -> dict[str, SimulatedSurface]:
        return {settings.name: self._hardware[settings.port] for settings in self.config.surface}

    def phi(self, time: float = math.inf) -> Complex:
        """Return the reflection coefficients (N,) that the surfaces really had at `time`."""
        return np.concatenate([surface.phi(time) for surface in self.surfaces.values()])

    def _clock(self) -> float:
        return self.now

    def _make_board(self, settings: SurfaceSettings) -> Board:
        if settings.port not in self._hardware:
            firmware, seed = firmware_for(settings, self._timing), self._random.getrandbits(32)
            self._hardware[settings.port] = SimulatedSurface(settings, firmware, self._clock, seed)
        port = SimulatedPort(self._hardware[settings.port], self._clock)
        self._ports[settings.name] = port
        if isinstance(settings, RisdSettings):
            return Board(settings, port, lambda _: RisdDriver(settings, self._random))
        return Board(settings, port)

    def _solver_failed(self, error: Exception) -> None:
        self.errors.append((self.now, error))

    def _next_timer(self) -> float:
        return min(self.controller.deadline, *[board.deadline for board in self._supervisor.boards])

    def _has_input(self) -> bool:
        if self._messages or self._commands:
            return True
        return any(port.ready for port in self._ports.values())

    def _advance(self, limit: float) -> None:
        """Move on to the world's next event, or to `limit` if that is sooner."""
        agenda = self._agenda
        deadlines = [surface.deadline for surface in self._hardware.values()]
        self.now = max(self.now, min(limit, agenda[0][0] if agenda else limit, *deadlines))
        for surface, deadline in zip(self._hardware.values(), deadlines, strict=True):
            if deadline <= self.now:
                surface.advance()
        while agenda and agenda[0][0] <= self.now:
            heapq.heappop(agenda)[2]()

    def _spend(self, seconds: float) -> None:
        self.stall(seconds)
        while self.now < self._busy_until:
            self._advance(self._busy_until)

    def _turn(self) -> None:
        for board in self._supervisor.boards:
            if self._ports[board.name].ready or self.now >= board.deadline:
                board.service(self.now)
        while self._messages:
            if not self._attempt(partial(self.controller.take, self._messages.popleft(), self.now)):
                self.controller.state.count_rejection(self.now)
        if outcome := self.controller.step():
            if not outcome.is_reminder:
                self.decisions.append((self.now, outcome.decision))
            for listener in self._listeners:
                listener(outcome.decision)
        while self._commands:
            self._attempt(self._commands.popleft())

    def _attempt(self, action: _Action) -> bool:
        try:
            action()
        except InputError as error:
            self.refusals.append((self.now, str(error)))
            return False
        return True
