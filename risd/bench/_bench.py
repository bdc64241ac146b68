"""`risd.Bench`: confirmed patterns and fresh readings, from a script or a notebook."""

import weakref
from contextlib import ExitStack
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from risd.bench._backend import Backend
from risd.bench._patterns import PatternChecker
from risd.bench._reading import BenchReading
from risd.bench._recorder import Recorder
from risd.common import ConfigError, InputError, RisdError, printable, require_linux
from risd.config import Config, is_position, load_config, spell_position
from risd.model import Alphabet, Aperture, Real, States, SurfaceSet


class AskTell(Protocol):
    def ask(self) -> ArrayLike: ...
    def tell(self, states: States, power_db: Any, /) -> object: ...
    def best(self) -> ArrayLike: ...


@dataclass(frozen=True, eq=False)
class BenchRun:
    """A learner's run of R readings.

    Attributes:
        states: (N,) its best pattern, which is left in force.
        patterns: (R, N) those that it asked for.
        power_db: (R, K) what they gave.
    """

    states: States
    patterns: States
    power_db: Real


class Bench:
    """The boards, receivers and axes of a configuration, with no daemon.

    A pattern is an integer array (N,) over all surfaces, row by row, or (rows, columns) if there is
    one surface. The boards keep theirs between calls, and after the bench is closed.

    Args:
        config: the TOML file.
        log: a CSV file that gets every reading, as from `risd sweep`. It is added to if it exists.

    Attributes:
        shapes: the rows and columns of each surface.
        alphabet: an `Alphabet`, or an `Aperture` if the surfaces differ or have faults.
        receivers: their names.
        position: where each axis was last moved to.

    Raises:
        RisdError: a board cannot be reached. The message says why.
    """

    def __init__(
        self,
        config: str | PathLike[str] | Config | Backend,
        log: str | PathLike[str] | None = None,
    ) -> None:
        with ExitStack() as stack:
            self.backend = backend = config if isinstance(config, Backend) else hardware_for(config)
            stack.callback(backend.close)
            self.shapes = [(surface.rows, surface.columns) for surface in backend.surfaces]
            aperture = SurfaceSet([surface.spec for surface in backend.surfaces]).aperture
            is_plain = len(aperture.alphabets) == 1 and not any(s.stuck for s in backend.surfaces)
            self.alphabet: Alphabet | Aperture = aperture.alphabets[0] if is_plain else aperture
            self.receivers = [receiver.name for receiver in backend.receivers]
            self.position: dict[str, float] = {}
            self.checked = PatternChecker(backend.surfaces)
            if backend is not config:
                backend.open()
            self._recorder = None if log is None else Recorder(Path(log), backend)
            if self._recorder is not None:
                stack.callback(self._recorder.log.close)
            # A notebook may drop a bench without closing it.
            self._close = weakref.finalize(self, stack.pop_all().close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the log and all ports."""
        self._close()

    def show(self, states: ArrayLike) -> None:
        """Return once every board has confirmed `states`."""
        self._show(states)

    def measure(self, states: ArrayLike) -> BenchReading:
        """Show `states`, and return readings that were taken wholly while they were in force."""
        if not self.receivers:
            raise ConfigError("there is no [[receiver]] table; docs/receivers.md has examples")
        shown = self._show(states)
        reading = BenchReading.of(self.backend.read(), self.backend.traces)
        if self._recorder is not None:
            position = {name: spell_position(place) for name, place in self.position.items()}
            self._recorder.add(self._recorder.next_entry(shown), 0, position, reading)
        return reading

    def run(self, learner: AskTell, readings: int) -> BenchRun:
        """Measure the patterns that `learner.ask()` gives, and leave `learner.best()` in force.

        After each, it calls `learner.tell(states, power_db)` with the power (K,).
        """
        if isinstance(readings, bool) or not isinstance(readings, int | np.integer) or readings < 1:
            raise InputError(f"readings must be a whole number from 1 on, not {readings!r}")
        patterns, powers = [], []
        for _ in range(readings):
            patterns.append(self.checked(learner.ask(), "the pattern from ask()"))
            powers.append(self.measure(patterns[-1]).power_db)
            learner.tell(patterns[-1].copy(), powers[-1].copy())
        best = self._show(self.checked(learner.best(), "the pattern from best()"))
        return BenchRun(best.copy(), np.array(patterns), np.array(powers))

    def move(self, **positions: float) -> None:
        """Move axes by their names, as in `move(azimuth=30)`, and return once they are at rest."""
        self._require_open()
        axes = {axis.name: axis for axis in self.backend.axes}
        for name, position in positions.items():
            if name not in axes:
                known = ", ".join(axes) or "no [[axis]] table"
                raise InputError(f"there is no axis '{printable(name)}'; the bench has {known}")
            positions[name] = position.item() if isinstance(position, np.generic) else position
            if not is_position(positions[name]):
                raise InputError(f"{name} must be a finite number, not {position!r}")
        for name, position in positions.items():
            # A move that fails leaves the axis anywhere.
            self.position.pop(name, None)
            self.backend.move(axes[name], position)
            self.position[name] = position

    def _show(self, states: ArrayLike) -> States:
        self._require_open()
        checked = self.checked(states)
        self.backend.show(checked)
        return checked

    def _require_open(self) -> None:
        if not self._close.alive:
            raise RisdError("this bench is closed")


def hardware_for(config: str | PathLike[str] | Config) -> Backend:
    """Return the boards, receivers and axes of a configuration. No board's port is opened yet."""
    require_linux("a bench with boards")
    from risd.bench._hardware import Hardware

    config = config if isinstance(config, Config) else load_config(Path(config))
    return Hardware(config.surface, config.receiver, config.axis)
