"""Everything that a configuration opens, and its passage from one configuration to the next."""

import math
import random
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Protocol, TypeVar, cast

from risd._errors import InputError, RisdError
from risd.control._controller import Controller, Memory
from risd.control._panel import Panel, Patterns
from risd.control._probing import Probing
from risd.control._round import intended_pattern
from risd.control._source import Source
from risd.control._users import UserTable
from risd.csi._inlet import Inlet
from risd.csi._outlet import Outlet
from risd.daemon._config import Config
from risd.daemon._console import Console
from risd.daemon._metrics import Metrics
from risd.daemon._recorder import Recorder
from risd.daemon._recording import Header
from risd.daemon._rendezvous import default_socket
from risd.surfaces._board import Board


class _Closable(Protocol):
    def close(self) -> None: ...


_Part = TypeVar("_Part", bound=_Closable)


class Plant:
    """The sockets, the boards and the controller between them."""

    def __init__(
        self,
        path: Path,
        config: Config,
        clock: Callable[[], float],
        on_error: Callable[[Exception], None],
    ) -> None:
        self.path = path
        self.boards: list[Board] = []
        self._clock, self._on_error = clock, on_error
        self._parts: dict[str, tuple[object, _Closable]] = {}
        try:
            self._recipe = self._recipe_for(config)
            self._recipe()
        except BaseException:
            self.close()
            raise
        self._take_control(config, None)

    def reconfigure(self, config: Config) -> None:
        """Change what differs, and disturb nothing else. After an error, all is as it was."""
        recipe = self._recipe_for(config)
        try:
            recipe()
        except Exception:
            try:
                self._recipe()
            except RisdError as error:
                # Half a daemon would feed the watchdog for ever. A restart may mend it.
                raise SystemExit(f"risd: cannot undo a reload: {error}") from None
            raise
        self._recipe = recipe
        self._take_control(config, self.controller.memory)

    def close(self) -> None:
        for part in (*self.boards, *(part for _, part in self._parts.values())):
            part.close()

    def _recipe_for(self, config: Config) -> Callable[[], None]:
        """Return a function that opens the parts. It has the keys, even if their files go."""
        inlet = config.csi, config.csi.keys(), sum(surface.size for surface in config.surface)
        outlet = config.decisions, config.decisions.keys()
        recorder = config.recording, Header(config.tiles, config.control.interval_ms)
        socket = config.control.socket or default_socket(self.path)

        def open_parts() -> None:
            # The console goes first, because it is what notices a second daemon.
            self.console = self._part("console", socket, lambda: Console(socket))
            self.outlet = self._part("outlet", outlet, lambda: Outlet(*outlet))
            self.inlet = self._part("inlet", inlet, lambda: Inlet(*inlet, self._clock()))
            self.metrics = self._part("metrics", config.metrics, lambda: Metrics(config.metrics))
            self.recorder = self._part("recorder", recorder, lambda: Recorder(*recorder))

        return open_parts

    def _part(self, name: str, settings: object, make: Callable[[], _Part]) -> _Part:
        """Keep the part that is open if its settings are the same, and else replace it."""
        if name in self._parts and self._parts[name][0] != settings:
            self._parts.pop(name)[1].close()
        if name not in self._parts:
            self._parts[name] = settings, make()
        return cast(_Part, self._parts[name][1])

    def _take_control(self, config: Config, earlier: Memory | None) -> None:
        self._open_boards(config)
        panel = Panel(config.tiles)
        memory = self._memory(config, panel, earlier)
        self.config, self.panel = config, panel
        self.controller = Controller(
            config.control, config.radio, panel, self.boards, memory, self._clock, self._on_error
        )

    def _open_boards(self, config: Config) -> None:
        kept = {board.name: board for board in self.boards if board.settings in config.surface}
        for board in self.boards:
            if board.name in kept:
                board.commit(self._clock())  # The controller that staged a pattern is going.
            else:
                board.close()
        self.boards = [kept.get(surface.name) or Board(surface) for surface in config.surface]

    def _memory(self, config: Config, panel: Panel, earlier: Memory | None) -> Memory:
        """Start a memory, with as much of the earlier one as still holds."""
        control = config.control
        # Receivers may rest once a pattern is found, so their silence is no reason to drop it.
        limits = control.stale_s, control.holdover_s if control.mode == "csi" else math.inf
        memory = Memory(
            UserTable(panel.aperture.elements, config.csi.user_timeout_s),
            Source(*limits, self._clock()),
            # From a random start, so that a measurement meant for an earlier run cannot count.
            random.randrange(1 << 30),
        )
        if (learner := config.learner(panel)) is not None:
            memory.probing = Probing(learner, config.sounding.repeat_s, control.interval_ms / 1e3)
        if earlier is None:
            return memory
        memory.pattern, memory.counters = earlier.pattern, earlier.counters
        memory.pins = _still_fitting(earlier.pins, panel)
        if earlier.paused:
            as_they_are = {board.name: intended_pattern(board) for board in self.boards}
            memory.paused = as_they_are | _still_fitting(earlier.paused, panel)
        if _channel_layout(config) == _channel_layout(self.config):
            earlier.users.timeout = config.csi.user_timeout_s
            earlier.source.set_limits(*limits)
            memory.users, memory.source = earlier.users, earlier.source
            if (config.tiles, config.sounding) == (self.config.tiles, self.config.sounding):
                memory.probing, memory.decision = earlier.probing, earlier.decision
        return memory


def _channel_layout(config: Config) -> object:
    return config.control.mode, [(s.name, s.rows, s.columns) for s in config.surface]


def _still_fitting(patterns: Patterns, panel: Panel) -> Patterns:
    kept = {}
    for name, states in patterns.items():
        with suppress(InputError):
            kept[name] = panel.tile(name).pattern(states.tolist())
    return kept
