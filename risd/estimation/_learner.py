"""What both modes share: rounds of probing, with tracking between them."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from risd.common import InputError
from risd.estimation._change_detector import ChangeDetector
from risd.estimation._groups import Groups, Indices
from risd.estimation._settings import SoundingSettings
from risd.estimation._status import LearnerStatus
from risd.model import Channel, Complex, Real, States

Measurement = Complex | Real
#: A round yields each choice to probe and is sent its measurement. It returns whether it learned.
Round = Generator[Indices, Measurement, bool]

#: The most memory for one round's record. A fit's temporaries take a few times as much.
MAX_RECORD_BYTES = 128 << 20
# So many measurements in a row of one new shape are no accident: the receivers have changed.
_NEW_SHAPE_AFTER = 8


class Learner(ABC):
    """Asks for patterns to be measured, and learns from the answers. It starts out probing.

    Attributes:
        channel: in sounding mode, the latest estimate, for the solver; a new object each round. A
            group's whole cascade sits on its first element, so pass the solution through `tie`.
        best: in power mode, the latest best pattern.
    """

    def __init__(self, settings: SoundingSettings, groups: Groups, planned: int, seed: int) -> None:
        self.channel: Channel | None = None
        self.best: States | None = None
        self._shared: Channel | None = None
        self._groups = groups
        self._rng = np.random.default_rng(seed)
        self._changes = ChangeDetector(settings.mismatch_db)
        self._status = LearnerStatus(probes_planned=planned)
        self._probe: States | None = None
        self._shape: tuple[int, ...] | None = None
        self._odd_shapes: list[tuple[int, ...]] = []
        self._done = 0
        self.restart()

    def probe(self) -> States | None:
        """Return the pattern to measure next, the same until it is observed; None if tracking."""
        return self._probe

    def restart(self) -> None:
        """Begin a new round. `channel` and `best` stand until it ends."""
        self._shape, self._odd_shapes, self._done = None, [], 0
        self._round = self._run()
        self._probe = self._groups.states(next(self._round))

    def observe(self, states: States, measurement: Measurement) -> None:
        """Take E (K, M) or power_db (K,), measured while `states` was in force.

        During a round, a measurement of anything but the probe is ignored.
        """
        measurement = self._checked(measurement)
        if not self._same_receivers(measurement.shape):
            self.restart()
        elif self._probe is None:
            if self._mismatch(states, measurement):
                self._status = replace(self._status, mismatches=self._status.mismatches + 1)
                self.restart()
        elif np.array_equal(states[self._groups.free], self._probe[self._groups.free]):
            self._advance(measurement)

    def tie(self, states: States) -> States:
        """Make each group follow its first element, which changes nothing in `channel`'s E."""
        return self._groups.tie(states)

    def channel_to_save(self) -> Channel | None:
        """Return `channel` with each group's cascade shared evenly, so that it needs no `tie`."""
        return self._shared

    def status(self) -> LearnerStatus:
        """Return the progress, and the findings of the last round."""
        done = min(self._done, self._status.probes_planned)
        return replace(self._status, probing=self._probe is not None, probes_done=done)

    def _publish(self, channel: Channel) -> None:
        groups, cascade = self._groups, channel.cascaded()
        shared = np.zeros_like(cascade)
        each = cascade[:, groups.leaders] / groups.sizes[:, None]
        shared[:, groups.free] = each[:, groups.of[groups.free]]
        self.channel, self._shared = channel, Channel.from_cascade(shared, channel.h_d)

    def _advance(self, measurement: Measurement) -> None:
        self._shape = measurement.shape
        self._done += 1
        try:
            self._probe = self._groups.states(self._round.send(measurement))
        except StopIteration as end:
            self._status = replace(self._status, rounds=self._status.rounds + 1)
            self._probe = None
            self._changes.reset()
            if not end.value:
                self.restart()

    def _same_receivers(self, shape: tuple[int, ...]) -> bool:
        """Refuse a stray shape, but return False for one that has come to stay."""
        if self._shape in (None, shape):
            self._odd_shapes = []
            return True
        self._odd_shapes = [odd for odd in self._odd_shapes if odd == shape] + [shape]
        if len(self._odd_shapes) < _NEW_SHAPE_AFTER:
            raise InputError(f"a measurement has shape {shape}, but earlier ones had {self._shape}")
        return False

    @abstractmethod
    def _checked(self, measurement: Measurement) -> Measurement:
        """Return a copy of the measurement in this mode's form, or raise InputError."""

    @abstractmethod
    def _run(self) -> Round:
        """Probe for one round, then publish what was learned."""

    @abstractmethod
    def _mismatch(self, states: States, measurement: Measurement) -> bool:
        """Take a tracking measurement, and say whether it is time to probe again."""


def check_finite(name: str, measurement: Measurement) -> None:
    if not measurement.size:
        raise InputError(f"{name} is empty")
    if not np.isfinite(measurement).all():
        raise InputError(f"{name} holds NaN or infinity")


def check_record(size: int, what: str) -> None:
    """Refuse a round whose record would take `size` bytes, if that is too many."""
    if size > MAX_RECORD_BYTES:
        raise InputError(
            f"{what} would take {size / 2**20:,.0f} MiB, over the limit of "
            f"{MAX_RECORD_BYTES >> 20} MiB; tie more elements together with sounding.group, "
            "or lower sounding.patterns"
        )


def decibels(ratio: float) -> float:
    """Return a power ratio in dB, rounded for display and always finite."""
    return round(10 * float(np.log10(np.clip(ratio, 1e-20, 1e20))), 1)
