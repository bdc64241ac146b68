"""Run several learners side by side on one bench, and measure what each has found."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from risd.bench._bench import Bench
from risd.common import InputError, is_plugin_name, plugin_label
from risd.control import PluginError, PluginRunner
from risd.learning import Learner, find_learner
from risd.model import Real, States

OURS = "risd"
_FIRST_CHECKPOINT, _CHECKPOINTS_AN_OCTAVE = 4, 4


@runtime_checkable
class KnowsTruth(Protocol):
    """A simulated bench."""

    def true_power_db(self, states: ArrayLike) -> Real: ...
    def optimum_db(self) -> Real: ...


@dataclass(frozen=True, eq=False)
class Result:
    """What a learner's best pattern gave after so many readings. Powers are (K,), in dB.

    Attributes:
        power_db: a new reading, which the learner is not told.
        true_power_db, optimum_db: from a simulated bench only.
    """

    repeat: int
    learner: str
    readings: int
    power_db: Real
    true_power_db: Real | None = None
    optimum_db: Real | None = None


class Comparison:
    """The learners take turns reading by reading, so that drift affects all alike.

    Each is told the same thing, the power (K,) in dB, and begins anew in each repeat.

    Args:
        names: "risd", baselines and plug-ins.
        readings: for each learner in each repeat.
        timeout: the seconds that one call of a plug-in may take.

    Attributes:
        labels: the learners' names in results.
        failures: by label, why a plug-in was left out from then on.
    """

    def __init__(self, names: Sequence[str], readings: int, timeout: float, seed: int = 0) -> None:
        names = list(dict.fromkeys(names))
        short = [plugin_label(name) for name in names]
        self.labels = [s if short.count(s) == 1 else n for s, n in zip(short, names, strict=True)]
        self.failures: dict[str, str] = {}
        self._readings, self._seed = readings, seed
        self._runner = PluginRunner(timeout, "--timeout-s")
        self._plugins = {label for label in self.labels if is_plugin_name(label)}
        self._classes = {
            label: partial(Learner, readings=readings) if name == OURS else find_learner(name)
            for label, name in zip(self.labels, names, strict=True)
        }
        octaves = np.arange(0, 32, 1 / _CHECKPOINTS_AN_OCTAVE)
        counts = np.rint(_FIRST_CHECKPOINT * 2**octaves).astype(int).tolist()
        self._checkpoints = {count for count in counts if count < readings} | {readings}

    def run(self, bench: Bench, repeat: int) -> Iterator[list[Result]]:
        """Run one repeat. After each reading of all learners, yield the results that it brought."""
        learners: dict[str, Any] = {}

        def begin(label: str) -> None:
            make = self._classes[label]
            if label not in self._plugins:
                make = partial(make, seed=self._seed + repeat)
            learners[label] = self._call(label, make, list(bench.shapes), bench.alphabet)

        def pattern(label: str, method: str) -> States:
            found = self._call(label, lambda: getattr(learners[label], method)())
            try:
                return bench.checked(found, f"the pattern from {label}'s {method}()")
            except InputError as error:
                raise PluginError(str(error)) from None

        def learn(label: str) -> None:
            power_db = bench.measure(states := pattern(label, "ask")).power_db
            self._call(label, lambda: learners[label].tell(states.copy(), power_db))

        def check(count: int, label: str) -> None:
            power_db = bench.measure(states := pattern(label, "best")).power_db
            truth = [bench.true_power_db(states), optimum] if isinstance(bench, KnowsTruth) else []
            results.append(Result(repeat, label, count, power_db, *truth))

        self._take_turns(begin, 0)
        for count in range(1, self._readings + 1):
            results: list[Result] = []
            self._take_turns(learn, count)
            if count in self._checkpoints:
                optimum = bench.optimum_db() if isinstance(bench, KnowsTruth) else None
                self._take_turns(partial(check, count), count + repeat)
            yield results

    def _take_turns(self, action: Callable[[str], None], turn: int) -> None:
        """Each turn begins with another learner, since the first and the last may be favoured."""
        first = turn % len(self.labels)
        for label in self.labels[first:] + self.labels[:first]:
            if label not in self.failures:
                try:
                    action(label)
                except PluginError as error:
                    self.failures[label] = str(error)

    def _call(self, label: str, function: Callable[..., Any], *arguments: Any) -> Any:
        if label in self._plugins:
            return self._runner.call(label, function, *arguments)
        return function(*arguments)
