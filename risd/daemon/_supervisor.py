"""The boards and their controller, from one configuration to the next. It does no I/O itself."""

from collections.abc import Callable
from contextlib import suppress

from risd.common import InputError
from risd.config import Config
from risd.control import Controller, ControlState, Numerics, Planner, Source, make_mode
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
    ) -> None:
        self._clock, self._on_error = clock, on_error
        self._make_board, self._numerics = make_board, numerics
        self.boards = [make_board(surface) for surface in config.surface]
        surfaces = SurfaceSet(config.specs)
        self._take_control(config, surfaces, self._new_state(config, surfaces, first_pattern))

    def reconfigure(self, config: Config) -> None:
        """Keep the boards whose tables are the same, and all that is known which still holds."""
        earlier, surfaces = self.controller.state, SurfaceSet(config.specs)
        self._change_boards(config)
        if earlier.mode.reconfigure(config.mode_settings(surfaces)):
            state = earlier
            state.source.set_limits(config.control.stale_s, state.mode.holdover)
        else:
            state = self._new_state(config, surfaces, earlier.pattern)
            state.counters = earlier.counters
        paused = earlier.paused
        state.pins = _still_fitting(earlier.pins, surfaces)
        state.displaced = _still_fitting(earlier.displaced, surfaces)
        self._take_control(config, surfaces, state)
        if paused:
            state.paused = self.controller.kept_patterns() | _still_fitting(paused, surfaces)

    def take_probes_off(self, boards: list[Board]) -> None:
        """Send back the patterns that probes displaced, to boards that are about to be let go."""
        displaced = self.controller.state.displaced
        for board in boards:
            if board.name in displaced:
                board.send(displaced[board.name], self._clock())

    def close(self) -> None:
        for board in self.boards:
            board.close()

    def _new_state(self, config: Config, surfaces: SurfaceSet, pattern: int) -> ControlState:
        mode = make_mode(config.mode_settings(surfaces))
        source = Source(config.control.stale_s, mode.holdover, self._clock())
        return ControlState(mode, source, pattern)

    def _take_control(self, config: Config, surfaces: SurfaceSet, state: ControlState) -> None:
        self.config, self.surfaces = config, surfaces
        planner = Planner(surfaces, config.control.solver, self._numerics)
        self.controller = Controller(
            config.control, planner, self.boards, state, self._clock, self._on_error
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
