"""The boards and their controller, from one configuration to the next. It does no I/O itself."""

import math
from collections.abc import Callable
from contextlib import suppress

from risd.common import InputError
from risd.control import Controller, Memory, Probing, Source, UserTable, intended_pattern
from risd.daemon._config import Config
from risd.model import Patterns, SurfaceSet
from risd.surfaces import Board, SurfaceSettings


class Supervisor:
    """What the daemon and the simulated closed loop share. Each brings its own clock and ports."""

    def __init__(
        self,
        config: Config,
        clock: Callable[[], float],
        on_error: Callable[[Exception], None],
        make_board: Callable[[SurfaceSettings], Board],
        first_pattern: int,
    ) -> None:
        self.boards: list[Board] = []
        self._clock, self._on_error = clock, on_error
        self._make_board, self._first_pattern = make_board, first_pattern
        self._take_control(config, None)

    def reconfigure(self, config: Config) -> None:
        """Keep the boards whose tables are the same, and all that is known which still holds."""
        self._take_control(config, self.controller.memory)

    def close(self) -> None:
        for board in self.boards:
            board.close()

    def _take_control(self, config: Config, earlier: Memory | None) -> None:
        self._open_boards(config)
        surfaces = SurfaceSet(config.specs)
        memory = self._memory(config, surfaces, earlier)
        self.config, self.surfaces = config, surfaces
        self.controller = Controller(
            config.control, config.radio, surfaces, self.boards, memory, self._clock, self._on_error
        )

    def _open_boards(self, config: Config) -> None:
        kept = {board.name: board for board in self.boards if board.settings in config.surface}
        for board in self.boards:
            if board.name in kept:
                board.commit(self._clock())  # The controller that staged a pattern is going.
            else:
                board.close()
        self.boards = [kept.get(s.name) or self._make_board(s) for s in config.surface]

    def _memory(self, config: Config, surfaces: SurfaceSet, earlier: Memory | None) -> Memory:
        """Start a memory, with as much of the earlier one as still holds."""
        control = config.control
        # Receivers may rest once a pattern is found, so their silence is no reason to drop it.
        limits = control.stale_s, control.holdover_s if control.mode == "csi" else math.inf
        memory = Memory(
            UserTable(surfaces.aperture.elements, config.csi.user_timeout_s),
            Source(*limits, self._clock()),
            self._first_pattern,
        )
        if (learner := config.learner(surfaces)) is not None:
            memory.probing = Probing(learner, config.sounding.repeat_s, control.interval_ms / 1e3)
        if earlier is None:
            return memory
        memory.pattern, memory.counters = earlier.pattern, earlier.counters
        memory.pins = _still_fitting(earlier.pins, surfaces)
        if earlier.paused:
            as_they_are = {board.name: intended_pattern(board) for board in self.boards}
            memory.paused = as_they_are | _still_fitting(earlier.paused, surfaces)
        if _channel_layout(config) == _channel_layout(self.config):
            earlier.users.timeout = config.csi.user_timeout_s
            earlier.source.set_limits(*limits)
            memory.users, memory.source = earlier.users, earlier.source
            if (config.specs, config.sounding) == (self.config.specs, self.config.sounding):
                memory.probing, memory.decision = earlier.probing, earlier.decision
        return memory


def _channel_layout(config: Config) -> object:
    return config.control.mode, [(s.name, s.rows, s.columns) for s in config.surface]


def _still_fitting(patterns: Patterns, surfaces: SurfaceSet) -> Patterns:
    kept = {}
    for name, states in patterns.items():
        with suppress(InputError):
            kept[name] = surfaces.spec(name).pattern(states.tolist())
    return kept
