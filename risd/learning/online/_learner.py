"""What all online learners share: `ask` and `tell`, in front of a table of states."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from risd.common import InputError
from risd.learning.model._fields import Fields, norms
from risd.learning.model._groups import Groups, Indices
from risd.learning.online._settings import SoundingSettings
from risd.learning.online._states import Event, State, Transitions
from risd.learning.online._status import Findings, LearnerStatus
from risd.model import Channel, Complex, Real, States

Measurement = Complex | Real
#: A state's stage. It yields None to have the pattern being served measured.
StateStage = Generator[Indices | None, Fields, Event]

#: The most memory for one round's measurements. A fit's temporaries take a few times as much.
MAX_RECORD_BYTES = 128 << 20
LEAST_DEFAULT = 128
_MOST_RECEIVERS = 32
# After so many measurements in a row of one new shape, the receivers are taken to have changed.
_NEW_SHAPE_AFTER = 8


@dataclass
class Progress:
    """The count of rounds, and of the probes in the open or the last one."""

    planned: int
    done: int = 0
    is_open: bool = True
    rounds: int = 0
    mismatches: int = 0

    def begin(self) -> None:
        self.is_open, self.done = True, 0

    def end(self) -> None:
        self.rounds += self.is_open
        self.is_open = False


class OnlineLearner(ABC):
    """Asks for patterns to be measured, and learns from the answers. It starts with a round.

    Attributes:
        served: the pattern to serve, once there is one, unless the solver is to choose it.
        channel: in sounding mode, the latest estimate, for the solver; a new object each round. A
            group's whole cascade sits on its first element, so pass the solution through `tie`.
    """

    def __init__(
        self, settings: SoundingSettings, groups: Groups, planned: int, transitions: Transitions
    ) -> None:
        self.served: States | None = None
        self.channel: Channel | None = None
        self._settings, self._groups, self._transitions = settings, groups, transitions
        self._state = transitions[State.PROBING, Event.RESTART]
        #: The state's stage, from the first `ask` on, and the pattern that it waits for.
        self._stage: StateStage | None = None
        self._asked: States | None = None
        self._progress, self._findings = Progress(planned), Findings()
        #: The last pattern and measurement that were told, and the shape that is expected.
        self._told: States = np.zeros(0, np.int16)
        self._last: Fields = np.zeros((0, 0))
        self._shape: tuple[int, ...] | None = None
        self._odd_shapes: list[tuple[int, ...]] = []

    @property
    def is_probing(self) -> bool:
        """Whether a round is under way."""
        return self._progress.is_open

    @property
    def is_holding(self) -> bool:
        """Whether it has no pattern to try, and only watches the one being served."""
        return self._state is State.HOLDING

    def ask(self) -> States:
        """Return the pattern (N,) to measure next: the same one until it is told."""
        if self._stage is None:
            self._resume(None)
        return self.best() if self._asked is None else self._asked

    def tell(self, states: States, measurement: Measurement) -> bool:
        """Take E (K, M) or power_db (K,) of `states`. Return whether there is more to ask for.

        NaN is no reading, and an E of 0 or a power of −∞ says that nothing was heard. Unless it
        `is_holding`, it ignores a measurement of any pattern but the one asked for.
        """
        fields = self._checked(measurement)
        if not self._same_receivers(fields.shape):
            self.restart()
            return True
        if self._last.size and self._last.shape != fields.shape:
            self._forget_receivers()
        free, was_holding = self._groups.free, self.is_holding
        if not was_holding and not np.array_equal(states[free], self.ask()[free]):
            return False
        self._shape, self._told, self._last = fields.shape, states, fields
        self._resume(fields)
        return not (was_holding and self.is_holding)

    @abstractmethod
    def best(self) -> States:
        """Return the best pattern (N,) that is known: in a first round, the estimate so far."""

    def skip(self) -> None:
        """Go on without a measurement of the pattern asked for."""
        if self._shape is None:
            self.restart()
        elif not self.is_holding:
            self._resume(self._last * np.nan)

    def restart(self) -> None:
        """Begin a new round. `channel` and `served` stand until it ends."""
        self._shape, self._odd_shapes, self._stage = None, [], None
        self._state = self._transitions[self._state, Event.RESTART]
        self._progress.begin()

    def tie(self, states: States) -> States:
        """Make each group follow its first element, which changes nothing in `channel`'s E."""
        return self._groups.tie(states)

    def channel_to_save(self) -> Channel | None:
        """Return the channel with each group's cascade shared evenly, so that it needs no `tie`.

        In power mode |E|² is a reading, and each receiver's phase is arbitrary.
        """
        return None

    def status(self) -> LearnerStatus:
        """Return the progress, and the findings of the last round."""
        progress = self._progress
        state = State.PROBING if self._state is State.REFINING else self._state
        return LearnerStatus(
            **vars(self._findings),
            state=state.name.lower(),
            probing=progress.is_open,
            probes_done=progress.done,
            probes_planned=progress.planned,
            following=state is State.FOLLOWING,
            rounds=progress.rounds,
            mismatches=progress.mismatches,
        )

    def _resume(self, fields: Fields | None) -> None:
        """Run on to the next pattern to measure, through any changes of state."""
        self._progress.done += fields is not None and self._progress.is_open
        while True:
            try:
                if self._stage is None or fields is None:
                    self._stage = self._stage_of(self._state)
                    choice = next(self._stage)
                else:
                    choice = self._stage.send(fields)
            except StopIteration as end:
                self._state, self._stage = self._transitions[self._state, end.value], None
            except BaseException:
                # A generator that has raised cannot go on.
                self.restart()
                raise
            else:
                self._asked = None if choice is None else self._states_of(choice)
                return

    def _states_of(self, choice: Indices) -> States:
        return self._groups.states(choice)

    def _same_receivers(self, shape: tuple[int, ...]) -> bool:
        """Refuse a stray shape, but return False for one that persists."""
        if self._shape in (None, shape):
            self._odd_shapes = []
            return True
        self._odd_shapes = [odd for odd in self._odd_shapes if odd == shape] + [shape]
        if len(self._odd_shapes) < _NEW_SHAPE_AFTER:
            raise InputError(f"a measurement has shape {shape}, but earlier ones had {self._shape}")
        return False

    @abstractmethod
    def _checked(self, measurement: Measurement) -> Fields:
        """Return a copy of the measurement as fields, or raise InputError."""

    @abstractmethod
    def _stage_of(self, state: State) -> StateStage:
        """Return a new stage for a state."""

    @abstractmethod
    def _forget_receivers(self) -> None:
        """Drop what was learned of receivers that are no longer there."""


def default_readings(groups: Groups) -> int:
    """Return the length of a round of power readings, unless `patterns` gives it."""
    return max(4 * groups.count, LEAST_DEFAULT)


def amplitudes_of(measurement: Measurement, goal: str | tuple[str, ...]) -> Real:
    """Return the amplitudes (K, 1) of power_db (K,), or of E (K, M) or (S, K, M).

    The power of an E is its sum over the antennas, and its mean over the subcarriers.
    """
    is_field = measurement.ndim in (2, 3)
    if not is_field and (measurement.ndim != 1 or np.iscomplexobj(measurement)):
        raise InputError(
            f"power mode needs power_db (K,), or E (K, M) or (S, K, M), not {measurement.shape}"
        )
    check_values("E" if is_field else "power_db", measurement)
    K = measurement.shape[-2 if is_field else 0]
    if K > _MOST_RECEIVERS:
        raise InputError(f"power mode takes at most {_MOST_RECEIVERS} receivers, not {K:,}")
    if not isinstance(goal, str) and len(goal) != K:
        raise InputError(f"a measurement has {K} readings, but sounding.goal lists {len(goal)}")
    if not is_field:
        return np.asarray(10 ** (np.minimum(measurement.real[:, None], 5e3, dtype=np.float64) / 20))
    sizes = np.minimum(np.abs(measurement), 1e250, dtype=np.float64)
    rows = np.moveaxis(sizes, -2, 0).reshape(K, -1)
    return np.asarray(norms(rows)[:, None] * (sizes.shape[-1] / rows.shape[1]) ** 0.5)


def check_values(name: str, measurement: Measurement) -> None:
    if not measurement.size:
        raise InputError(f"{name} is empty")
    if (np.isinf(measurement) if name == "E" else measurement == np.inf).any():
        raise InputError(f"{name} holds infinity")


def check_record(size: int, what: str) -> None:
    """Refuse a round whose measurements would take `size` bytes, if that is too many."""
    if size > MAX_RECORD_BYTES:
        raise InputError(
            f"{what} would take {size / 2**20:,.0f} MiB, over the limit of "
            f"{MAX_RECORD_BYTES >> 20} MiB; tie more elements together with sounding.group, "
            "or lower sounding.patterns"
        )
