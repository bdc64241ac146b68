"""The stages of risd's own learners, which fit a model of the cascade."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from risd.common import InputError
from risd.learning.model._directions import Direction, directions_of
from risd.learning.model._fields import Fields, in_units, level_db
from risd.learning.model._fit import ChannelFit
from risd.learning.model._groups import Groups, Indices
from risd.learning.model._path_search import HASTY, Hint
from risd.learning.model._paths import grids_of
from risd.learning.online._change_detector import ChangeDetector
from risd.learning.online._finding import Finder
from risd.learning.online._fits import is_paths
from risd.learning.online._following import Beam, Follower, SagDetector
from risd.learning.online._learner import OnlineLearner, StateStage
from risd.learning.online._probe_session import ProbeSession, Result, Stage
from risd.learning.online._settings import SoundingSettings
from risd.learning.online._states import MOBILE, STATIC, Event, State
from risd.learning.online._status import Findings, LearnerStatus, joined
from risd.model import Channel, Complex, States

FEWEST_PATTERNS = 32
#: A shorter round has no readings to spare for checking the receivers.
FEWEST_FOR_CHECKS = 44

# A held-out error above this means that the channel changed during the round.
_UNRELIABLE_DB = 3.0
_READINGS_BEFORE_RETRY = 8

_LONGEST_SEARCH = 128
_MOST_SEARCHES = 6
# Readings for which a receiver must stand still to be worth a round, and for which it must then
# stay. If it does not, the next wait is twice as long.
_FIRST_WAIT, _LONGEST_WAIT, _WORTHWHILE_STAY = 84, 2688, 500


@dataclass(frozen=True)
class RoundResult:
    """`is_unreliable` says that the channel seems to have changed during the round."""

    findings: Findings
    has_pattern: bool = True
    is_unreliable: bool = False


class ModelLearner(OnlineLearner):
    """What the power and sounding modes share: all but the round itself."""

    def __init__(self, settings: SoundingSettings, groups: Groups, planned: int, seed: int) -> None:
        if planned < FEWEST_PATTERNS:
            raise InputError(f"a round needs at least {FEWEST_PATTERNS} patterns, not {planned}")
        is_mobile = settings.follow and "suppress" not in np.ravel(settings.goal)
        super().__init__(settings, groups, planned, MOBILE if is_mobile else STATIC)
        self._grids, self._rng = grids_of(groups), np.random.default_rng(seed)
        self._detector = ChangeDetector(settings.mismatch_db)
        self._session = ProbeSession(0)
        #: The last channel, as each receiver's mean (K, M) and cascade (K, G, M) over the levels.
        self._model: tuple[Complex, Complex] | None = None
        self._saved_channel: Channel | None = None
        #: The choice that a round must beat, and the best so far of a first round.
        self._incumbent: Indices | None = None
        self._interim: Callable[[], Indices | None] = lambda: None
        self._beams: list[Beam | None] = []
        self._hints: list[Hint | None] = []
        self._follower: Follower | None = None
        self._still_after = _FIRST_WAIT
        self._unreliable_rounds = 0

    def best(self) -> States:
        if self.served is not None:
            return self.served
        choice = self._interim() if self._incumbent is None else self._incumbent
        if choice is None:
            choice = self._session.strongest_choice()
        return self._groups.states(np.zeros_like(self._groups.sizes) if choice is None else choice)

    def restart(self) -> None:
        super().restart()
        self._follower, self._hints, self._still_after = None, [], _FIRST_WAIT

    def channel_to_save(self) -> Channel | None:
        if self._follower is not None and self._follower.has_heard:
            return self._groups.channel(*self._follower.model(), shared=True)
        if self._saved_channel is None and self._model is not None:
            self._saved_channel = self._groups.channel(*self._model, shared=True)
        return self._saved_channel

    def status(self) -> LearnerStatus:
        if self._follower is None:
            return super().status()
        return replace(super().status(), directions=self._follower.directions())

    def _forget_receivers(self) -> None:
        self._incumbent, self._beams = None, []

    def _stage_of(self, state: State) -> StateStage:
        stages: dict[State, Callable[[], StateStage]] = {
            State.PROBING: self._probe,
            State.HOLDING: self._hold,
            State.SEARCHING: self._search,
            State.FOLLOWING: self._follow,
            State.REFINING: self._refine,
        }
        return stages[state]()

    def _probe(self) -> Stage[Event]:
        """Run a whole round, or what a search has left of it."""
        progress = self._progress
        if not progress.is_open:
            progress.begin()
        if (yield from self._round(ProbeSession(progress.planned - progress.done), [])):
            return Event.LEARNED
        self._still_after = min(2 * self._still_after, _LONGEST_WAIT)
        self._hints = []
        return Event.FAILED

    def _refine(self) -> Stage[Event]:
        """Run a short round, given the paths that were followed."""
        self._progress.begin()
        earlier, followed = self._session, self._beams
        budget = min(self._progress.planned, self._short_round() * earlier.repeats)
        session = ProbeSession(budget, earlier.repeats)
        session.faults = {k: text for k, text in earlier.faults.items() if k == "delay"}
        if (yield from self._round(session, self._hints)) and self._beams:
            return Event.LEARNED
        self._still_after, self._beams = min(2 * self._still_after, _LONGEST_WAIT), followed
        return Event.FAILED

    def _round(self, session: ProbeSession, hints: Sequence[Hint | None]) -> Stage[bool]:
        """Probe for one round, and return whether there is a pattern to serve."""
        self._session, self._follower = session, None
        result = yield from self._run(session, hints)
        self._findings, self._interim = result.findings, lambda: None
        is_poor = (result.findings.held_out_error_db or 0) > _UNRELIABLE_DB
        is_unreliable = result.is_unreliable or is_poor
        self._unreliable_rounds = self._unreliable_rounds + 1 if is_unreliable else 0
        self._end_round()
        return result.has_pattern

    def _end_round(self) -> None:
        if self._progress.is_open:
            self._detector.reset()
        self._progress.end()

    def _hold(self) -> StateStage:
        """Leave the learned pattern in place until its measurements stop matching."""
        sag, count = SagDetector(), 0
        can_follow = self._transitions is MOBILE and any(self._beams)
        while True:
            fields = yield None
            count += 1
            has_sagged = can_follow and sag.fell(level_db(in_units(fields, self._session.scale)))
            # An unreliable round is repeated only once, since its cause may be permanent.
            is_due = self._unreliable_rounds == 1 and count == _READINGS_BEFORE_RETRY
            if has_sagged or is_due or self._mismatch(self._told, fields):
                break
        self._progress.mismatches += 1
        longer = min(2 * self._still_after, _LONGEST_WAIT)
        self._still_after, self._hints = longer if count < _WORTHWHILE_STAY else _FIRST_WAIT, []
        return Event.MOVED if can_follow else Event.MISMATCH

    def _search(self) -> Stage[Event]:
        """Search for each receiver's line of sight by its power, which works while it moves."""
        progress, hints = self._progress, self._hints
        most = min(_LONGEST_SEARCH, max(self._groups.count // 2, 16))
        earlier, self._follower = self._session, None
        self._session = session = ProbeSession(
            4 * _MOST_SEARCHES * _LONGEST_SEARCH, earlier.repeats if hints else 1
        )
        session.faults = earlier.faults if hints else {}
        for _ in range(_MOST_SEARCHES):
            finder = Finder(self._groups, self._grids, self._rng, hints, HASTY)
            yield from self._within_round(finder.open(session))
            yield from self._within_round(finder.search(session, most - len(finder.rows)))
            check = session.check_delay(may_lag=not finder.is_sure)
            if not hints and (yield from self._within_round(check)):
                continue
            if any(finder.candidates(least_evidence=np.inf)) or not (
                yield from self._within_round(session.has_changed())
            ):
                break
        candidates = finder.candidates(least_evidence=np.inf)
        self._findings = replace(self._findings, warning=joined(*session.faults.values()))
        room = session.repeats if any(candidates) else max(progress.planned / 2, FEWEST_PATTERNS)
        if progress.done + room > progress.planned:
            self._end_round()
        self._beams = [
            Beam([found.path], np.sqrt([found.path.power + 0j]) * unit) if found else None
            for found, (unit,) in zip(candidates, session.scale, strict=False)
        ]
        return Event.LOCKED if any(candidates) else Event.NO_PATH

    def _within_round(self, stage: Stage[Result]) -> Stage[Result]:
        """Run a stage, and end the round once it has taken all the probes that it may."""
        try:
            choice = next(stage)
            while True:
                if self._progress.done >= self._progress.planned:
                    self._end_round()
                choice = stage.send((yield choice))
        except StopIteration as end:
            result: Result = end.value
            return result

    def _follow(self) -> Stage[Event]:
        """Dither the beams until one is lost or all stand still."""
        self._follower = follower = Follower(self._groups, self._beams, self._rng)
        while not follower.is_lost() and not follower.is_still(self._still_after):
            self._incumbent = follower.aim()
            self.served = self._groups.states(self._incumbent)
            trial = follower.trial()
            for _ in range(self._session.repeats):
                fields = yield trial
            follower.update(trial, fields)
            self._end_round()
        if follower.has_heard:
            self._model, self._saved_channel = follower.model(), None
        self._beams, is_still = follower.beams(), not follower.is_lost()
        self._hints = [Hint(b.paths[0], is_certain=is_still) if b else None for b in self._beams]
        self._progress.mismatches += not is_still
        return Event.STILL if is_still else Event.LOST

    def _compare(
        self, session: ProbeSession, new: Indices, times: int
    ) -> Stage[tuple[Fields, Fields]]:
        """Measure a new choice and the incumbent in turn. Return (T, K, M) for each."""
        self._interim = lambda: new
        found: tuple[list[Fields], list[Fields]] = [], []
        for _ in range(times):
            found[0].append((yield from session.read(new)))
            if self._incumbent is None:
                found[1].append(found[0][-1] * np.nan)
            else:
                found[1].append((yield from session.read(self._incumbent)))
        return np.array(found[0]), np.array(found[1])

    def _keep(
        self, means: Complex, cascades: Complex, fits: Sequence[ChannelFit]
    ) -> list[Direction]:
        """Take a round's channel, (K, M) and (K, G, M) in the session's unit. Return its paths."""
        scale = self._session.scale
        self._model, self._saved_channel = (means * scale, cascades * scale[..., None]), None
        beams, directions = [], []
        for k, (c, fit) in enumerate(zip(cascades, fits, strict=True)):
            paths = fit.prior.paths if is_paths(fit) else []
            beams.append(Beam.within(c * scale[k], paths) if paths else None)
            total = fit.estimate_power() + fit.error_power()
            directions += directions_of(self._groups, k, paths, total, coherent=fit.is_coherent)
        self._beams = beams if any(beams) else []
        return directions

    @abstractmethod
    def _run(self, session: ProbeSession, hints: Sequence[Hint | None]) -> Stage[RoundResult]:
        """Probe for one round, and publish what was learned."""

    @abstractmethod
    def _short_round(self) -> int:
        """Return the patterns for a round whose main paths are known."""

    @abstractmethod
    def _mismatch(self, states: States, fields: Fields) -> bool:
        """Take a measurement of the pattern being served, and say whether to probe again."""


def decibels(ratio: float) -> float:
    """Return a power ratio in dB, rounded for display and always finite."""
    return round(10 * float(np.log10(np.clip(np.nan_to_num(ratio, nan=1), 1e-20, 1e20))), 1)
