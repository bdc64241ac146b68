"""What both modes share: rounds of probing, and between them holding or following the beam.

    without follow   round → hold → round → …

    with follow      find → steer → short round → hold → steer → …
                       ↑      │ the receiver stands still    the power falls
                       └──────┘ the beam is lost

If there is no path to find, a whole round comes instead.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from risd.common import InputError
from risd.learning.model._directions import directions_of
from risd.learning.model._fields import Fields, in_units, level_db
from risd.learning.model._fit import ChannelFit
from risd.learning.model._groups import Groups, Indices
from risd.learning.model._path_search import HASTY, Hint
from risd.learning.model._paths import grids_of
from risd.learning.online._change_detector import ChangeDetector
from risd.learning.online._finding import Finder
from risd.learning.online._fits import is_paths
from risd.learning.online._following import Beam, Follower, SagDetector
from risd.learning.online._probe_session import ProbeSession, Result, Stage
from risd.learning.online._settings import SoundingSettings
from risd.learning.online._status import LearnerStatus
from risd.model import Channel, Complex, Real, States

Measurement = Complex | Real
#: Like a stage, but None stands for the pattern that was learned.
_Life = Generator[Indices | None, Fields, Result]

#: The most memory for one round's record. A fit's temporaries take a few times as much.
MAX_RECORD_BYTES = 128 << 20
FEWEST_PATTERNS = 32
#: A shorter round has no readings to spare for checking the receivers.
FEWEST_FOR_CHECKS = 44
# So many measurements in a row of one new shape are no accident: the receivers have changed.
_NEW_SHAPE_AFTER = 8

# A fit that predicts this much worse than none was of a channel that changed under it.
_DOUBTFUL_DB, _DOUBTFUL_STAY = 3.0, 8

_LONGEST_SEARCH = 128
_MOST_SEARCHES = 6
# Readings for which a receiver must stand still to be worth a round, and for which it must then
# stay. If it does not, the next wait is twice as long.
_FIRST_WAIT, _LONGEST_WAIT, _WORTHWHILE_STAY = 84, 2688, 500


class Learner(ABC):
    """Asks for patterns to be measured, and learns from the answers. It starts out probing.

    Attributes:
        channel: in sounding mode, the latest estimate, for the solver; a new object each round. A
            group's whole cascade sits on its first element, so pass the solution through `tie`.
        best: the pattern to serve, unless that is the solver's to choose from `channel`.
    """

    def __init__(self, settings: SoundingSettings, groups: Groups, planned: int, seed: int) -> None:
        if planned < FEWEST_PATTERNS:
            raise InputError(f"a round needs at least {FEWEST_PATTERNS} patterns, not {planned}")
        self.channel: Channel | None = None
        self.best: States | None = None
        self._settings, self._groups, self._grids = settings, groups, grids_of(groups)
        self._rng = np.random.default_rng(seed)
        self._detector = ChangeDetector(settings.mismatch_db)
        self._status = LearnerStatus(probes_planned=planned)
        #: The last channel, as each receiver's mean (K, M) and cascade (K, G, M) over the levels.
        self._model: tuple[Complex, Complex] | None = None
        self._shared: Channel | None = None
        #: What a round must beat, and the beams that can be followed from there.
        self._standing: Indices | None = None
        self._beams: list[Beam | None] = []
        self._follower: Follower | None = None
        self._session = ProbeSession(0)
        self._asked: States | None = None
        self._in_force: States = np.zeros(0, np.int16)
        self._last: Fields = np.zeros((0, 0))
        self._shape: tuple[int, ...] | None = None
        self._odd_shapes: list[tuple[int, ...]] = []
        self._done = 0
        self._is_probing = True
        #: Whether the channel seems to have changed during the last round, and the one before.
        self._is_doubtful = self._was_doubtful = False
        self.restart()

    def probe(self) -> States | None:
        """Return the pattern to measure next, the same until it is observed; None if tracking."""
        return self._asked if self._is_probing else None

    def trial(self) -> States | None:
        """Return the pattern to measure next while following, or None for the learned one."""
        return None if self._is_probing else self._asked

    def restart(self) -> None:
        """Begin a new round. `channel` and `best` stand until it ends."""
        self._shape, self._odd_shapes, self._follower = None, [], None
        self._is_probing, self._done = True, 0
        steers = self._settings.follow and "suppress" not in np.ravel(self._settings.goal)
        self._life = self._follow() if steers else self._stay()
        self._ask(next(self._life))

    def observe(self, states: States, measurement: Measurement) -> None:
        """Take E (K, M) or power_db (K,), measured while `states` was in force.

        NaN is no reading, and an E of 0 or a power of −∞ says that nothing was heard. During a
        round or a trial, a measurement of any other pattern is ignored.
        """
        fields = self._checked(measurement)
        free = self._groups.free
        if not self._same_receivers(measurement.shape):
            self._standing, self._beams = None, []
            self.restart()
        elif self._asked is None or np.array_equal(states[free], self._asked[free]):
            self._shape, self._in_force, self._last = measurement.shape, states, fields
            self._advance(fields)

    def skip(self) -> None:
        """Go on without a measurement of the probe or the trial."""
        if self._shape is None:
            self.restart()
        elif self._asked is not None:
            self._advance(self._last * np.nan)

    def tie(self, states: States) -> States:
        """Make each group follow its first element, which changes nothing in `channel`'s E."""
        return self._groups.tie(states)

    def channel_to_save(self) -> Channel | None:
        """Return the channel with each group's cascade shared evenly, so that it needs no `tie`.

        In power mode |E|² is a reading, and each receiver's phase is arbitrary.
        """
        if self._follower is not None and self._follower.has_heard:
            return self._groups.channel(*self._follower.model(), shared=True)
        if self._shared is None and self._model is not None:
            self._shared = self._groups.channel(*self._model, shared=True)
        return self._shared

    def status(self) -> LearnerStatus:
        """Return the progress, and the findings of the last round."""
        status = replace(self._status, probing=self._is_probing, probes_done=self._done)
        if self._follower is None:
            return status
        return replace(status, following=True, directions=self._follower.directions())

    def _advance(self, fields: Fields) -> None:
        self._done += self._is_probing
        self._ask(self._life.send(fields))

    def _ask(self, choice: Indices | None) -> None:
        self._asked = None if choice is None else self._groups.states(choice)

    def _stay(self) -> _Life[None]:
        while True:
            while not (yield from self._round(self._status.probes_planned)):
                pass
            yield from self._hold()

    def _follow(self) -> _Life[None]:
        planned, wait = self._status.probes_planned, _FIRST_WAIT
        beams = yield from self._find([])
        while True:
            hints: list[Hint | None] = []
            if any(beams):
                beams, is_still = yield from self._steer(beams, wait)
                hints = [Hint(b.paths[0], is_certain=is_still) if b else None for b in beams]
                if not is_still:
                    self._count_mismatch()
                    beams = yield from self._find(hints)
                    continue
            budget = planned - self._done * self._is_probing
            if (yield from self._round(budget, hints)) and (self._beams or not hints):
                stay = yield from self._hold()
                longer = min(2 * wait, _LONGEST_WAIT)
                wait, beams = longer if stay < _WORTHWHILE_STAY else _FIRST_WAIT, self._beams
            else:
                wait = min(2 * wait, _LONGEST_WAIT)
            if not any(beams):
                beams = yield from self._find([])

    def _round(self, budget: int, hints: Sequence[Hint | None] = ()) -> Stage[bool]:
        """Probe for one round, and return whether there is a pattern to serve."""
        if not self._is_probing or budget == self._status.probes_planned:
            self._is_probing, self._done = True, 0
        earlier, self._follower = self._session, None
        if hints:
            self._session = ProbeSession(
                min(budget, self._short_round() * earlier.repeats), earlier.repeats
            )
            self._session.faults = {k: text for k, text in earlier.faults.items() if k == "delay"}
        else:
            self._session = ProbeSession(budget)
        self._was_doubtful, self._is_doubtful = self._is_doubtful, False
        has_pattern = yield from self._run(self._session, hints)
        self._is_doubtful |= (self._status.held_out_error_db or 0) > _DOUBTFUL_DB
        self._end_round()
        return has_pattern

    def _end_round(self) -> None:
        if self._is_probing:
            self._status = replace(self._status, rounds=self._status.rounds + 1)
            self._is_probing = False
            self._detector.reset()

    def _hold(self) -> _Life[int]:
        """Leave the learned pattern in place until it stops matching. Return for how long."""
        sag, count = SagDetector(), 0
        can_steer = self._settings.follow and any(self._beams)
        while True:
            fields = yield None
            count += 1
            has_sagged = can_steer and sag.fell(level_db(in_units(fields, self._session.scale)))
            # One more round is worth a try, but the fault may be there to stay.
            is_due = self._is_doubtful and not self._was_doubtful and count == _DOUBTFUL_STAY
            if has_sagged or is_due or self._mismatch(self._in_force, fields):
                self._count_mismatch()
                return count

    def _find(self, hints: Sequence[Hint | None]) -> Stage[list[Beam | None]]:
        """Search for each receiver's line of sight by its power, which works while it moves."""
        planned = self._status.probes_planned
        most = min(_LONGEST_SEARCH, max(self._groups.count // 2, 16))
        earlier, self._follower = self._session, None
        self._session = session = ProbeSession(
            4 * _MOST_SEARCHES * _LONGEST_SEARCH, earlier.repeats if hints else 1
        )
        session.faults = earlier.faults if hints else {}
        for _ in range(_MOST_SEARCHES):
            finder = Finder(self._groups, self._grids, self._rng, hints, HASTY)
            yield from self._within_round(finder.open(session), planned)
            yield from self._within_round(finder.search(session, most - len(finder.rows)), planned)
            check = session.check_delay(may_lag=not finder.is_sure)
            if not hints and (yield from self._within_round(check, planned)):
                continue
            # A whole round is no use to a receiver that moves. Another search may be.
            if any(finder.candidates(least_evidence=np.inf)) or not (
                yield from self._within_round(session.has_changed(), planned)
            ):
                break
        candidates = finder.candidates(least_evidence=np.inf)
        self._warn(*session.faults.values())
        # The first trial is still a probe if it may be, so that tracking starts with a precoder.
        room = session.repeats if any(candidates) else max(planned / 2, FEWEST_PATTERNS)
        if self._done + room > planned:
            self._end_round()
        return [
            Beam([found.path], np.sqrt([found.path.power + 0j]) * unit) if found else None
            for found, (unit,) in zip(candidates, session.scale, strict=False)
        ]

    def _within_round(self, stage: Stage[Result], planned: int) -> Stage[Result]:
        """Run a stage as probes, and as trials once the round has taken all that it may."""
        try:
            choice = next(stage)
            while True:
                if self._done >= planned:
                    self._end_round()
                choice = stage.send((yield choice))
        except StopIteration as end:
            result: Result = end.value
            return result

    def _steer(self, beams: list[Beam | None], wait: int) -> Stage[tuple[list[Beam | None], bool]]:
        """Follow until a beam is lost or all stand still. Return the beams, and which it was."""
        self._follower = follower = Follower(self._groups, beams, self._rng)
        while not follower.is_lost() and not follower.is_still(wait):
            self._standing = follower.aim()
            self.best = self._groups.states(self._standing)
            trial = follower.trial()
            for _ in range(self._session.repeats):
                fields = yield trial
            follower.update(trial, fields)
            self._end_round()
        if follower.has_heard:
            self._model, self._shared = follower.model(), None
        return follower.beams(), not follower.is_lost()

    def _compare(
        self, session: ProbeSession, new: Indices, times: int
    ) -> Stage[tuple[Fields, Fields]]:
        """Measure a new pattern and the standing one in turn. Return (T, K, M) for each."""
        found: tuple[list[Fields], list[Fields]] = [], []
        for _ in range(times):
            found[0].append((yield from session.read(new)))
            if self._standing is None:
                found[1].append(found[0][-1] * np.nan)
            else:
                found[1].append((yield from session.read(self._standing)))
        return np.array(found[0]), np.array(found[1])

    def _keep(self, means: Complex, cascades: Complex, fits: Sequence[ChannelFit]) -> None:
        """Take a round's channel, (K, M) and (K, G, M) in the session's unit, and its paths."""
        scale = self._session.scale
        self._model, self._shared = (means * scale, cascades * scale[..., None]), None
        beams, directions = [], []
        for k, (c, fit) in enumerate(zip(cascades, fits, strict=True)):
            paths = fit.prior.paths if is_paths(fit) else []
            beams.append(Beam.within(c * scale[k], paths) if paths else None)
            total = fit.estimate_power() + fit.error_power()
            directions += directions_of(self._groups, k, paths, total, coherent=fit.is_coherent)
        self._beams = beams if any(beams) else []
        self._status = replace(self._status, directions=directions)

    def _warn(self, *warnings: str | None) -> None:
        self._status = replace(
            self._status, warning=". Also, ".join(filter(None, warnings)) or None
        )

    def _count_mismatch(self) -> None:
        self._status = replace(self._status, mismatches=self._status.mismatches + 1)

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
    def _checked(self, measurement: Measurement) -> Fields:
        """Return a copy of the measurement as fields, or raise InputError."""

    @abstractmethod
    def _run(self, session: ProbeSession, hints: Sequence[Hint | None]) -> Stage[bool]:
        """Probe for one round, publish what was learned, and say if there is a pattern to serve."""

    @abstractmethod
    def _short_round(self) -> int:
        """Return the patterns for a round whose main paths are known."""

    @abstractmethod
    def _mismatch(self, states: States, fields: Fields) -> bool:
        """Take a tracking measurement, and say whether it is time to probe again."""


def check_values(name: str, measurement: Measurement) -> None:
    if not measurement.size:
        raise InputError(f"{name} is empty")
    if (np.isinf(measurement) if name == "E" else measurement == np.inf).any():
        raise InputError(f"{name} holds infinity")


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
    return round(10 * float(np.log10(np.clip(np.nan_to_num(ratio, nan=1), 1e-20, 1e20))), 1)
