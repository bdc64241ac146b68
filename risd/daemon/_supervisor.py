"""The boards and their controller, from one configuration to the next. It does no I/O itself."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from risd.common import InputError, is_plugin_name, plugin_label
from risd.config import Config
from risd.control import (
    Controller,
    ControlState,
    ModeSettings,
    Numerics,
    Planner,
    PluginError,
    PluginRunner,
    Source,
    make_mode,
)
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
        numerics: Numerics | None = None,
        unix_clock: Callable[[], float] = time.time,
    ) -> None:
        self._clock, self._unix_clock, self._on_error = clock, unix_clock, on_error
        self._make_board, self._numerics = make_board, numerics
        self.plugins = PluginRunner(config.control.plugin_timeout_s)
        solvers = self._load_solvers(config)
        self.boards = [make_board(surface) for surface in config.surface]
        surfaces = SurfaceSet(config.specs)
        state = self._new_state(config, surfaces, first_pattern)
        self._take_control(config, surfaces, state, solvers)

    @property
    def plugin_labels(self) -> dict[str, str]:
        """The configured plug-ins: "solver" or "learner" → its label."""
        names = {"solver": self.config.control.solver}
        if self.config.control.mode_info.has_rounds:
            names["learner"] = self.config.sounding.learner
        return {role: plugin_label(name) for role, name in names.items() if is_plugin_name(name)}

    def _load_solvers(self, config: Config) -> dict[str, Callable[..., Any]]:
        """Return the configuration's plug-in solver by its label, or raise InputError."""
        # A plug-in that hangs may have been mended, so its thread must not stand in the way.
        self.plugins.close()
        if not is_plugin_name(name := config.control.solver):
            return {}
        try:
            return {plugin_label(name): self.plugins.load(name)}
        except PluginError as error:
            raise InputError(f"control.solver: {error}") from None

    def reconfigure(self, config: Config) -> None:
        """Keep the boards whose tables are the same, and all that is known which still holds."""
        solvers = self._load_solvers(config)
        self._open_parts(config)
        self.plugins.timeout = config.control.plugin_timeout_s
        earlier, surfaces = self.controller.state, SurfaceSet(config.specs)
        self._change_boards(config)
        if earlier.mode.reconfigure(self._mode_settings(config, surfaces)):
            state = earlier
            state.source.set_limits(config.control.stale_s, state.mode.holdover)
        else:
            state = self._new_state(config, surfaces, earlier.pattern)
            state.counters, state.ignored = earlier.counters, earlier.ignored
        paused = earlier.paused
        state.pins = _still_fitting(earlier.pins, surfaces)
        state.displaced = _still_fitting(earlier.displaced, surfaces)
        self._take_control(config, surfaces, state, solvers)
        if paused:
            state.paused = self.controller.kept_patterns() | _still_fitting(paused, surfaces)

    def take_probes_off(self, boards: list[Board]) -> None:
        """Send back the patterns that probes displaced, to boards that are about to be closed."""
        displaced = self.controller.state.displaced
        for board in boards:
            if board.name in displaced:
                board.send(displaced[board.name], self._clock())

    def close(self) -> None:
        for board in self.boards:
            board.close()
        self.plugins.close()

    def _open_parts(self, config: Config) -> None:
        """Open what else a new configuration needs. This is the last step that may fail."""

    def _mode_settings(self, config: Config, surfaces: SurfaceSet) -> ModeSettings:
        return replace(config.mode_settings(surfaces), plugins=self.plugins)

    def _new_state(self, config: Config, surfaces: SurfaceSet, pattern: int) -> ControlState:
        mode = make_mode(self._mode_settings(config, surfaces))
        source = Source(config.control.stale_s, mode.holdover, self._clock())
        return ControlState(mode, source, pattern)

    def _take_control(
        self,
        config: Config,
        surfaces: SurfaceSet,
        state: ControlState,
        solvers: dict[str, Callable[..., Any]],
    ) -> None:
        self.config, self.surfaces = config, surfaces
        state.timeline.memory = config.control.stale_s
        planner = Planner(surfaces, plugin_label(config.control.solver), self._numerics, solvers)
        self.controller = Controller(
            config.control,
            planner,
            self.boards,
            state,
            self._clock,
            self._on_error,
            self._unix_clock,
        )

    def _change_boards(self, config: Config) -> None:
        kept = {board.name: board for board in self.boards if board.settings in config.surface}
        for board in self.boards:
            if board.name in kept:
                board.commit(self._clock())  # The controller that staged a pattern is going.
            else:
                self.take_probes_off([board])
                board.close()
        self.boards = [kept.get(s.name) or self._make_board(s) for s in config.surface]


def _still_fitting(patterns: Patterns, surfaces: SurfaceSet) -> Patterns:
    kept = {}
    for name, states in patterns.items():
        with suppress(InputError):
            kept[name] = surfaces.spec(name).pattern(states.tolist())
    return kept
