"""Show each pattern of a codebook at each position of the axes, and log what the receivers read."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

from pydantic import ValidationError

from risd.bench._bench import Bench
from risd.bench._best import Best, choose_best
from risd.bench._recorder import Recorder
from risd.common import ConfigError, InputError, explain, printable
from risd.config import AxisSettings, Config, parse_positions, spell_position
from risd.files import CodebookEntry

#: The name of each axis → a position on it.
_Place = dict[str, float]


class Sweep:
    """Takes the readings that the log at `path` lacks.

    Attributes:
        total: the patterns to measure, with repeats and positions.
        place: that of the last reading.
        missed: by receiver, readings that were logged as empty, having failed twice.

    Raises:
        InputError: the log cannot be added to.
    """

    def __init__(
        self,
        bench: Bench,
        codebook: Sequence[CodebookEntry],
        path: Path,
        repeats: int = 1,
        best_for: str | None = None,
    ) -> None:
        if not bench.receivers:
            raise ConfigError("there is no [[receiver]] table; docs/receivers.md has examples")
        self.best_for = best_for or bench.receivers[0]
        if self.best_for not in bench.receivers:
            known = ", ".join(bench.receivers)
            raise InputError(f"there is no receiver '{printable(self.best_for)}'; try {known}")
        for entry in codebook:
            bench.checked(entry.states, f"entry {printable(entry.id, 40)!r}")
        self._bench, self._codebook, self._repeats = bench, codebook, repeats
        self._axes = bench.backend.axes
        self._recorder = Recorder(path, bench.backend, codebook)
        self.log = self._recorder.log
        self.total = len(codebook) * repeats * math.prod(len(a.positions) for a in self._axes)
        self.place: _Place = {axis.name: axis.positions[-1] for axis in self._axes}
        self.missed: Counter[str] = Counter()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.log.close()

    @property
    def mute(self) -> list[str]:
        """The receivers that missed every reading of this run, and have none in the log."""
        return [name for name in self.missed if not self.log.has_heard(name)]

    def remaining(self) -> int:
        """Return how many patterns are still to be measured."""
        return sum(len(self._lacking(place, number)) for place, number in self._passes())

    def run(self) -> Iterator[bool]:
        """After each pattern, yield whether it is done with."""
        for place, number in self._passes():
            if entries := self._lacking(place, number):
                self._go_to(place)
            # What was missed is tried once more at the end, when the fault may be over.
            again = []
            for entry in entries:
                if not (is_done := self._take(entry, place, number, is_last_try=False)):
                    again.append(entry)
                yield is_done
            for entry in again:
                yield self._take(entry, place, number, is_last_try=True)

    def best(self, *, reads_again: bool = True) -> Best | None:
        """Return the strongest pattern for `best_for` at `place`, or None if it has no reading."""
        receiver = self._bench.receivers.index(self.best_for)

        def measure(entry: CodebookEntry) -> float:
            self._go_to(self.place)
            return float(self._bench.measure(entry.states).power_db[receiver])

        readings = self.log.readings(self.best_for, _spelled(self.place))
        return choose_best(self._codebook, readings, measure if reads_again else None)

    def _passes(self) -> Iterator[tuple[_Place, int]]:
        """Yield each pass through the codebook: its place, and its number at that place."""
        names = [axis.name for axis in self._axes]
        for visits in itertools.product(*map(_visits, self._axes)):
            # A later visit goes on with the numbers of the earlier ones.
            earlier = 0
            for _, visit, count in visits:
                earlier = earlier * count + visit
            place = dict(zip(names, (position for position, *_ in visits), strict=True))
            for repeat in range(self._repeats):
                yield place, earlier * self._repeats + repeat

    def _go_to(self, place: _Place) -> None:
        standing = self._bench.position
        self._bench.move(**{name: to for name, to in place.items() if standing.get(name) != to})

    def _lacking(self, place: _Place, number: int) -> list[CodebookEntry]:
        position = _spelled(place)
        return [entry for entry in self._codebook if self._unlogged(entry, number, position)]

    def _unlogged(self, entry: CodebookEntry, number: int, position: dict[str, str]) -> list[str]:
        has, names = self.log.has, self._bench.receivers
        return [n for n in names if not has(entry, receiver=n, sweep=number, position=position)]

    def _take(self, entry: CodebookEntry, place: _Place, number: int, *, is_last_try: bool) -> bool:
        """Return whether the log has the entry now."""
        position = _spelled(place)
        reading = self._bench.measure(entry.states)
        values = dict(zip(self._bench.receivers, reading.power_db.tolist(), strict=True))
        wanted = self._unlogged(entry, number, position)
        missed = [name for name in wanted if math.isnan(values[name])]
        if is_last_try:
            self.missed.update(missed)
        taken = [name for name in wanted if is_last_try or name not in missed]
        self._recorder.add(entry, number, position, reading, taken)
        self.place = place
        return taken == wanted


def with_turntable(
    config: Config, resource: str | None, move: str | None, positions: str | None, wait_s: float
) -> Config:
    """Add the axis `position`, as the innermost, if the flags of `risd sweep` give one."""
    if resource is None and move is None and positions is None:
        return config
    if resource is None or move is None or positions is None or not wait_s >= 0:
        raise InputError("a turntable needs all of --turntable, --move and --positions")
    if any(axis.name == "position" for axis in config.axis):
        raise InputError("--turntable is the axis named position, and the file has one already")
    places = tuple(parse_positions(positions, "--positions"))
    try:
        axis = AxisSettings(
            name="position", positions=places, resource=resource, move=move, wait_s=wait_s
        )
    except ValidationError as error:
        raise InputError(f"the turntable: {explain(error)}") from None
    return config.model_copy(update={"axis": (*config.axis, axis)})


def with_positions(config: Config, texts: Sequence[str]) -> Config:
    """Give axes other positions than those of their tables, from texts such as azimuth=0,30."""
    axes = {axis.name: axis for axis in config.axis}
    for text in texts:
        name, _, positions = (part.strip() for part in text.partition("="))
        if name not in axes:
            known = ", ".join(axes) or "no [[axis]] table"
            raise InputError(f"--at names no axis in '{printable(text)}'; there is {known}")
        table = axes[name].model_dump() | {"positions": parse_positions(positions, f"--at {name}=")}
        try:
            axes[name] = AxisSettings.model_validate(table)
        except ValidationError as error:
            raise InputError(f"--at {name}: {explain(error)}") from None
    return config.model_copy(update={"axis": tuple(axes.values())})


def _visits(axis: AxisSettings) -> list[tuple[float, int, int]]:
    """Return each position, how often it came before, and how often it comes in all."""
    counts, seen = Counter(axis.positions), Counter[float]()
    visits = []
    for position in axis.positions:
        visits.append((position, seen[position], counts[position]))
        seen[position] += 1
    return visits


def _spelled(place: _Place) -> dict[str, str]:
    return {name: spell_position(position) for name, position in place.items()}
