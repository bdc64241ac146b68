"""`risd.Learner`: the learners of the daemon's modes, for a script that owns the loop."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import ValidationError

from risd.common import InputError
from risd.learning.model._groups import Groups
from risd.learning.online._learner import OnlineLearner, amplitudes_of
from risd.learning.online._model_learner import FEWEST_PATTERNS
from risd.learning.online._settings import Goal, SoundingSettings
from risd.learning.online.power._learner import PowerLearner
from risd.learning.online.sounding._learner import SoundingLearner
from risd.model import Alphabet, Aperture, States

_MOST_READINGS = 1 << 17
# Complex readings of one pattern show whether the phase is locked. With a random phase, the mean
# of four holds this share of their power in under 1% of cases.
_PHASE_CHECKS, _LEAST_COHERENCE = 4, 0.9


class Learner:
    """Finds the pattern that gives receivers the most power, from readings of patterns it chooses.

        for _ in range(64):
            states = learner.ask()
            learner.tell(states, measure(states))
        states = learner.best()

    Powers are fitted by phase retrieval, as in the daemon's power mode. If the readings are
    complex, it asks for its first pattern four times. Where their phase agrees it fits them as
    sounding does, and otherwise it takes their power.

    Args:
        shapes: (rows, columns) for each surface.
        alphabet: the states of every element, or an `Aperture` for surfaces that differ.
        readings: how many to plan for. After them `ask` returns `best`, until the readings of that
            stop matching and a new round begins. With None, a round ends when gains are small.
        goal: "raise" or "suppress", for all receivers or one for each.
        seed: of the probes.
    """

    def __init__(
        self,
        shapes: Sequence[tuple[int, int]],
        alphabet: Alphabet | Aperture,
        readings: int | None = 64,
        *,
        goal: Goal | Sequence[Goal] = "raise",
        seed: int = 0,
    ) -> None:
        named = _named_shapes(shapes)
        if isinstance(alphabet, Alphabet):
            alphabet = Aperture([(alphabet, rows * columns) for rows, columns in named.values()])
        if not isinstance(alphabet, Aperture):
            raise InputError(
                f"alphabet must be an Alphabet or an Aperture, not {type(alphabet).__name__}; "
                "for one bit, use risd.Alphabet.uniform(1, off=False)"
            )
        if readings is not None and not (_is_whole(readings) and 0 < readings <= _MOST_READINGS):
            raise InputError(f"readings must be from 1 to {_MOST_READINGS:,}, not {readings!r}")
        if not _is_whole(seed) or seed < 0:
            raise InputError(f"seed must be a whole number from 0, not {seed!r}")
        try:
            self._goal = SoundingSettings.model_validate({"goal": goal}).goal
        except ValidationError:
            raise InputError(
                f'goal must be "raise", "suppress", or a list of these, not {goal!r}'
            ) from None
        self._groups, self._readings, self._seed = Groups(alphabet, named, (1, 1)), readings, seed
        self._learner: OnlineLearner = PowerLearner(self._settings(0), self._groups, seed)
        #: The complex readings of the first pattern, or None once it is known how to fit them.
        self._repeats: list[NDArray[Any]] | None = []
        if "suppress" in np.ravel(self._goal) or (readings or np.inf) < FEWEST_PATTERNS + 4:
            self._repeats = None

    @property
    def warning(self) -> str | None:
        """What the last whole round found wrong with the readings, and what to do about it."""
        return self._learner.status().warning

    def ask(self) -> States:
        """Return the pattern (N,) to measure next. It stays the same until it has been told."""
        return self._learner.ask().copy()

    def tell(self, states: ArrayLike, power_db: ArrayLike) -> None:
        """Take the reading of that pattern: dB or complex, a number or (K,). NaN is no reading."""
        asked, reading = self._learner.ask(), _as_reading(power_db)
        self._check_states(states, asked)
        if isinstance(self._learner, SoundingLearner) and not np.iscomplexobj(reading):
            if not np.isnan(reading).all():
                raise InputError("this reading is real, but the earlier ones were complex")
            reading = reading[:, None] + 0j
        if self._repeats is not None and np.iscomplexobj(reading):
            self._check_phase(self._repeats, reading)
        else:
            self._learner.tell(asked, reading)
            self._repeats = None

    def best(self) -> States:
        """Return the best pattern (N,) that is known. Asking changes nothing that follows."""
        return self._learner.best().copy()

    def _settings(self, spent: int) -> SoundingSettings:
        # Under the shortest round, `best` gives the estimate of a round that is not finished.
        patterns = self._readings and max(int(self._readings) - spent, FEWEST_PATTERNS)
        return SoundingSettings(patterns=patterns, goal=self._goal)

    def _check_states(self, states: ArrayLike, asked: States) -> None:
        try:
            told = np.ravel(states)
        except ValueError:
            raise InputError("states must be one array, over all surfaces") from None
        if told.size != asked.size:
            raise InputError(
                f"states has {told.size:,} entries, but there are {asked.size:,} elements; "
                "call tell(states, power_db), with the states that ask() returned"
            )
        if not np.array_equal(told[self._groups.free], asked[self._groups.free]):
            raise InputError(
                "these are not the states that ask() returns now; measure those, and tell each "
                "reading before the next ask(). To fit patterns of your own, use `risd fit`"
            )

    def _check_phase(self, repeats: list[NDArray[Any]], reading: NDArray[Any]) -> None:
        amplitudes_of(reading, self._goal)
        if repeats and reading.shape != repeats[0].shape:
            raise InputError(
                f"there are {len(reading)} readings, but earlier there were {len(repeats[0])}"
            )
        repeats.append(reading)
        if len(repeats) < _PHASE_CHECKS:
            return
        self._repeats = None
        with np.errstate(all="ignore"):
            fields = np.array(repeats) / np.abs(repeats).max(axis=0)
            coherence = np.abs(fields.mean(axis=0)) ** 2 / (np.abs(fields) ** 2).mean(axis=0)
        if (coherence > _LEAST_COHERENCE).all():
            self._learner = SoundingLearner(self._settings(_PHASE_CHECKS), self._groups, self._seed)
        else:
            # The same seed asks for the same first pattern.
            settings = self._settings(_PHASE_CHECKS - 1)
            self._learner = PowerLearner(settings, self._groups, self._seed)
            self._learner.tell(self._learner.ask(), reading)


def _named_shapes(shapes: Sequence[tuple[int, int]]) -> dict[str, tuple[int, int]]:
    try:
        pairs = [(rows, columns) for rows, columns in shapes]
    except (TypeError, ValueError):
        pairs = []
    if not pairs or not all(_is_whole(n) and n > 0 for pair in pairs for n in pair):
        raise InputError(
            f"shapes must list (rows, columns) for each surface, as in [(16, 16)], not {shapes!r}"
        )
    return {str(index): (int(rows), int(columns)) for index, (rows, columns) in enumerate(pairs)}


def _as_reading(power_db: ArrayLike) -> NDArray[Any]:
    """Return power_db (K,), or complex readings as E (K, 1)."""
    try:
        values = np.atleast_1d(power_db)
    except ValueError:
        values = np.array([None])
    if values.dtype.kind not in "iufc":
        raise InputError(
            f"a reading must be numbers, not {type(power_db).__name__}; give NaN if there was none"
        )
    if values.ndim != 1:
        raise InputError(
            f"a reading must be one number for each receiver, not of shape {values.shape}"
        )
    return values.astype(np.complex128)[:, None] if values.dtype.kind == "c" else values * 1.0


def _is_whole(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)
