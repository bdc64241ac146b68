"""The stages of risd's own learners, which fit a model of the cascade."""

import itertools
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from risd.common import InputError
from risd.learning.model._directions import Direction, directions_of
from risd.learning.model._fields import Fields, in_units, level_db, norms
from risd.learning.model._fit import ChannelFit
from risd.learning.model._groups import Groups, Indices
from risd.learning.model._paths import PropagationPath, grids_of
from risd.learning.online._change_detector import ChangeDetector, FallDetector
from risd.learning.online._fits import is_paths
from risd.learning.online._learner import OnlineLearner, StateStage
from risd.learning.online._probe_session import MOST_LAG, ProbeSession, Result, Stage
from risd.learning.online._settings import SoundingSettings
from risd.learning.online._states import MOBILE, STATIC, Event, State
from risd.learning.online._status import Findings, LearnerStatus, joined
from risd.learning.online.following._acquisition import Beam, BeamGrid
from risd.learning.online.following._delay import check_delay
from risd.learning.online.following._follower import Follower
from risd.model import Channel, Complex, States

FEWEST_PATTERNS = 32
#: A shorter round has no readings to spare for checking the receivers.
FEWEST_FOR_CHECKS = 44

# A held-out error above this means that the channel changed during the round. It is twice as many
# decibels for powers, whose last probes hold one beam and so vary little.
_UNRELIABLE_DB = 3.0
_READINGS_BEFORE_RETRY = 8

_LONGEST_SEARCH = 160
_MOST_SEARCHES = 6
_DELAY_CHECKS, _STATIC_CHECK_AT = 6, 64
# A receiver that was not found leaves the surface to the others for a gap that doubles.
_FIRST_GAP, _MOST_DOUBLINGS = 32, 7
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

    _is_coherent = False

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
        self._follower, self._still_after = None, _FIRST_WAIT

    def channel_to_save(self) -> Channel | None:
        if self._saved_channel is None and self._model is not None:
            self._saved_channel = self._groups.channel(*self._model, shared=True)
        return self._saved_channel

    def status(self) -> LearnerStatus:
        status, follower = super().status(), self._follower
        if follower is None:
            return status
        warning = joined(self._session.faults.get("delay"), *follower.warnings())
        is_locked = status.following and not follower.is_searching
        return replace(
            status,
            state="following" if is_locked else "searching",
            following=is_locked,
            unlocked=follower.unlocked,
            held_out_error_db=None,
            directions=follower.directions(),
            gain_db=[] if self._is_coherent else list(map(decibels, follower.gains())),
            # Until a lock, the last round still says why there is none.
            warning=warning or (None if follower.has_beam else status.warning),
        )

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
        return Event.FAILED

    def _refine(self) -> Stage[Event]:
        """Run a short round, given the paths that were followed."""
        self._progress.begin()
        earlier, followed = self._session, self._beams
        budget = min(self._progress.planned, self._short_round() * earlier.repeats)
        session = ProbeSession(budget, earlier.repeats)
        session.faults = {k: text for k, text in earlier.faults.items() if k == "delay"}
        hints = [beam.paths[0] if beam else None for beam in followed]
        if (yield from self._round(session, hints)) and self._beams:
            return Event.LEARNED
        self._still_after, self._beams = min(2 * self._still_after, _LONGEST_WAIT), followed
        return Event.FAILED

    def _round(self, session: ProbeSession, hints: Sequence[PropagationPath | None]) -> Stage[bool]:
        """Probe for one round, and return whether there is a pattern to serve."""
        self._session, self._follower = session, None
        result = yield from self._run(session, hints)
        self._findings, self._interim = result.findings, lambda: None
        limit_db = _UNRELIABLE_DB * (2 - self._is_coherent)
        is_poor = (result.findings.held_out_error_db or 0) > limit_db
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
        fall, count = FallDetector(), 0
        can_follow = self._transitions is MOBILE and any(self._beams)
        while True:
            fields = yield None
            count += 1
            has_fallen = can_follow and fall.fell(level_db(in_units(fields, self._session.scale)))
            # An unreliable round is repeated only once, since its cause may be permanent.
            is_due = self._unreliable_rounds == 1 and count == _READINGS_BEFORE_RETRY
            if has_fallen or is_due or self._mismatch(self._told, fields):
                break
        self._progress.mismatches += 1
        longer = min(2 * self._still_after, _LONGEST_WAIT)
        self._still_after = longer if count < _WORTHWHILE_STAY else _FIRST_WAIT
        return Event.MOVED if can_follow else Event.MISMATCH

    def _search(self) -> Stage[Event]:
        """Search for each receiver's line of sight by its power, which works while it moves."""
        follower = self._follower
        if follower is not None and (yield from self._acquire(follower)):
            return Event.LOCKED
        for _ in range(_MOST_SEARCHES):
            earlier, self._session = self._session, ProbeSession(1 << 20)
            if follower is not None:
                self._session.repeats, self._session.faults = earlier.repeats, earlier.faults
            follower = yield from self._within_round(self._open_search(self._session, follower))
            if (yield from self._acquire(follower, self._session)):
                return Event.LOCKED
            # A whole round is no use to a receiver that moves. Another search may be.
            if not (yield from self._within_round(self._session.has_changed())):
                break
        progress = self._progress
        if progress.done + max(progress.planned / 2, FEWEST_PATTERNS) > progress.planned:
            self._end_search()
        self._findings = replace(self._findings, warning=self.status().warning)
        return Event.NO_PATH

    def _open_search(self, session: ProbeSession, follower: Follower | None) -> Stage[Follower]:
        """Measure a few random patterns, which show the background."""
        choices = (self._groups.at_random(self._rng) for _ in itertools.count())
        yield from session.open(choices)
        if follower is None:
            # A receiver that misses weak patterns has a background under what it does read.
            heard = (norms(np.array(session.log)) > 0).mean(axis=0)
            backgrounds = session.unit[:, 0] * np.maximum(heard, 0.2) ** 0.5
            follower = Follower(self._groups, self._beam_grids, self._rng, backgrounds)
        self._follower = follower
        return follower

    def _acquire(self, follower: Follower, session: ProbeSession | None = None) -> Stage[bool]:
        """Search until every receiver is locked on, or for long enough. Return whether any is."""
        follower.search()
        most = _LONGEST_SEARCH * len(follower.unlocked) * (1 + (self._groups.count > 512))
        checks = _DELAY_CHECKS if session and session.repeats == 1 else 0
        for count in range(most):
            if not follower.is_searching:
                break
            # For a receiver that stands still, a round does better than a longer search.
            is_due = count == _STATIC_CHECK_AT * len(follower.unlocked) and not follower.has_beam
            if session and is_due and not (yield from self._within_round(session.has_changed())):
                break
            yield from self._within_round(self._step(follower, session))
            if session and checks and (hit := follower.hit()):
                # With a delay, one of the patterns before was the cause.
                suspects = [
                    session.choices.get(len(session.log) - 1 - i) for i in range(MOST_LAG + 1)
                ]
                known = [choice for choice in suspects if choice is not None]
                check = check_delay(session, self._groups, self._rng, known, *hit)
                checks = 0 if (yield from self._within_round(check)) else checks - 1
        follower.give_up()
        return follower.has_beam

    def _within_round(self, stage: Stage[Result]) -> Stage[Result]:
        """Run a stage, and end the round once it has taken all the probes that it may."""
        try:
            choice = next(stage)
            while True:
                if self._progress.done >= self._progress.planned:
                    self._end_search()
                choice = stage.send((yield choice))
        except StopIteration as end:
            result: Result = end.value
            return result

    def _end_search(self) -> None:
        """End a round that was only a search. Its findings are the follower's, as they come."""
        if self._progress.is_open:
            self._findings = Findings(warning=self.status().warning)
        self._end_round()

    def _follow(self) -> Stage[Event]:
        """Dither the beams until one is lost or all stand still."""
        if (follower := self._follower) is None:
            backgrounds = self._session.scale[:, 0]
            follower = Follower(self._groups, self._beam_grids, self._rng, backgrounds, self._beams)
            self._follower = follower
        self._end_search()
        self._findings = replace(self._findings, warning=None)
        gap = _FIRST_GAP << min(follower.failures, _MOST_DOUBLINGS)
        for count in itertools.count(1):
            yield from self._step(follower)
            if follower.has_lost or (follower.unlocked and count == gap):
                return Event.LOST
            if follower.is_still(self._still_after):
                break
        self._beams = follower.beams()
        return Event.STILL

    def _step(self, follower: Follower, session: ProbeSession | None = None) -> Stage[None]:
        """Measure one of the follower's probes, and serve its beams."""
        choice, losses = follower.probe(), follower.losses
        if session is None:
            for _ in range(self._session.repeats):
                fields = yield choice
        else:
            yield from session.read(choice)
            fields = session.log[-1]
        follower.update(choice, fields)
        self._progress.mismatches += follower.losses - losses
        if (aim := follower.aim()) is not None:
            self._incumbent, self.served = aim, self._groups.states(aim)
            self._model, self._saved_channel = follower.model(), None

    @cached_property
    def _beam_grids(self) -> list[BeamGrid]:
        return [BeamGrid(self._groups, grid, len(self._grids)) for grid in self._grids]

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
            beams.append(_beam_of(means[k] * scale[k], c * scale[k], paths) if paths else None)
            total = fit.estimate_power() + fit.error_power()
            directions += directions_of(self._groups, k, paths, total, coherent=fit.is_coherent)
        self._beams = beams if any(beams) else []
        return directions

    @abstractmethod
    def _run(
        self, session: ProbeSession, hints: Sequence[PropagationPath | None]
    ) -> Stage[RoundResult]:
        """Probe for one round, and publish what was learned."""

    @abstractmethod
    def _short_round(self) -> int:
        """Return the patterns for a round whose main paths are known."""

    @abstractmethod
    def _mismatch(self, states: States, fields: Fields) -> bool:
        """Take a measurement of the pattern being served, and say whether to probe again."""


def _beam_of(mean: Complex, c: Complex, paths: list[PropagationPath]) -> Beam:
    """Pick the beam out of a mean (M,) and a cascade (G, M), whose paths are sorted by power."""
    first = {path.grid.name: path for path in reversed(paths)}.values()
    main = sorted(first, key=lambda path: -path.power)
    gains = np.array([path.grid.path(path.shape).conj() @ c[path.grid.members] for path in main])
    phases = np.angle(gains[:, np.abs(gains[0]).argmax()])
    # A beam that points elsewhere still scatters some of the surface's reflection.
    background = float(norms(np.append(mean, 0.6 * c))) / len(mean) ** 0.5
    return Beam(main, norms(gains) / len(mean) ** 0.5 * np.exp(1j * phases), background)


def decibels(ratio: float) -> float:
    """Return a power ratio in dB, rounded for display and always finite."""
    return round(10 * float(np.log10(np.clip(np.nan_to_num(ratio, nan=1), 1e-20, 1e20))), 1)
