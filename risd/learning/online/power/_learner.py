"""Power mode: a good pattern from readings of received power alone."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from risd.learning.model._dead_elements import find_suspects
from risd.learning.model._design_matrix import DesignMatrix
from risd.learning.model._fields import Fields, in_units, level_db
from risd.learning.model._groups import Groups, Indices
from risd.learning.model._paths import PropagationPath
from risd.learning.model._pattern_search import PatternSearch
from risd.learning.online._finding import LEAST_EVIDENCE, Finder
from risd.learning.online._fits import Fits
from risd.learning.online._learner import (
    LEAST_DEFAULT,
    Measurement,
    amplitudes_of,
    check_record,
    default_readings,
)
from risd.learning.online._model_learner import (
    FEWEST_FOR_CHECKS,
    ModelLearner,
    RoundResult,
    decibels,
)
from risd.learning.online._probe_session import OPENING, ProbeSession, Stage, nanmedian
from risd.learning.online._settings import SoundingSettings
from risd.learning.online._status import Findings, joined
from risd.learning.online.power._limits import check_floor, find_limits
from risd.learning.online.power._nulls import deepen
from risd.model import Real, States

_LONGEST_SEARCH = 80
# With this many readings left, fitting each group works even if no path is found.
_TIME_FOR_BOTH = 96
_SHORT_ROUND = 72
_STARTS = 8
_REFERENCE_EVERY = 40
_FLOOR_CHECKS = 20, 100, 300, 800
# Readings for each group below which there is no time to learn the whole channel.
_ENOUGH_FOR_ALL = 3
# A null counts as this power, against a random pattern's, in judging whether it has been lost.
_NULL_FLOOR = 0.03
_SHORTFALL_DB, _TOP_PROBES = 6.0, 3
# The most that one amplitude counts, against a random pattern's.
_MOST_AMPLITUDE = 4.0

_NO_GAIN = (
    "the best pattern gains under 1 dB at receiver {}; check that the transmitter is on, and that "
    "the receiver sees the surface. Against a strong direct path or noise, raise sounding.patterns "
    "or sounding.group"
)
_UNSTEADY_DB = 2.0
_UNSTEADY = (
    "repeated readings of one pattern{} differ by {:.0f} dB, so the receiver moves or is noisy; "
    "for a moving receiver set sounding.follow"
)
_KEPT = "the round found nothing, so the earlier pattern stays"


class PowerLearner(ModelLearner):
    """Phase retrieval, on patterns that follow what it has learned so far.

    A round searches for each receiver's strongest path, checks the receivers, and refines the fit
    with beams. Then it deepens any nulls, and last measures the new pattern against the old one.
    """

    def __init__(self, settings: SoundingSettings, groups: Groups, seed: int) -> None:
        planned = settings.patterns or default_readings(groups)
        what = f"{planned:,} readings of {groups.count:,} groups"
        check_record(DesignMatrix.size(groups, planned), what)
        self._signs: Real = np.where(np.array(settings.goal) == "raise", 1.0, -1.0)
        self._has_nulls = bool((self._signs < 0).any())
        #: For tracking: the unit (K, 1), and in it the best pattern's amplitudes and their noise.
        self._unit = self._expected = self._noise = np.zeros(0)
        super().__init__(settings, groups, planned, seed)

    def _checked(self, measurement: Measurement) -> Real:
        fields = amplitudes_of(measurement, self._settings.goal)
        K = len(fields)
        check_record(128 * self._progress.planned * K, f"the readings of {K:,} receivers")
        return fields

    def _forget_receivers(self) -> None:
        super()._forget_receivers()
        self._unit = np.zeros(0)

    def _short_round(self) -> int:
        return _SHORT_ROUND * len(self._grids)

    def _run(
        self, session: ProbeSession, hints: Sequence[PropagationPath | None]
    ) -> Stage[RoundResult]:
        budget = session.left
        times = 2 if budget < LEAST_DEFAULT else 4
        for_nulls = max(min(16, budget // 4), budget // 12) * self._has_nulls
        spare = times * (1 + (self._incumbent is not None)) + for_nulls + 1
        checks = budget >= FEWEST_FOR_CHECKS and not hints
        while True:
            finder = yield from self._find_paths(session, hints, spare, checks=checks)
            # Without the readings to start again, an invalid search must do.
            if (
                checks
                and (yield from self._is_invalid(session))
                and session.left > spare + 2 * OPENING
            ):
                continue
            # A false path can trap the fit, but a short round has nothing better to go on.
            is_short = session.left < _TIME_FOR_BOTH
            starts = finder.candidates(-np.inf if is_short else LEAST_EVIDENCE)
            is_guess = is_short and not (finder.is_sure or hints or self._has_nulls)
            fits = Fits(self._groups, self._grids, session, finder.rows, finder.knees, starts)
            self._interim = partial(self._best_so_far, fits)
            optima = yield from self._measure_beams(
                session, fits, spare + 2 * is_guess, may_stop=not hints
            )
            if optima is not None or session.left <= spare + 2 * OPENING:
                break

        search = self._pattern_search(fits)
        best = search.climb(search.best_of([*(optima or []), search.start(self._rng)]))
        if is_guess:
            best = yield from _stronger(session, best, self._without_paths(session, fits.rows))
        if for_nulls:
            best = yield from deepen(session, search, best, for_nulls, self._rng)
        new, old = yield from self._compare(session, best, times)
        # A step of gain during those readings would be credited to the pattern.
        step = 10 ** ((yield from session.check_end())[:, None] / 20)
        return self._conclude(session, fits, best, new / step, old / step)

    def _find_paths(
        self,
        session: ProbeSession,
        hints: Sequence[PropagationPath | None],
        spare: int,
        *,
        checks: bool,
    ) -> Stage[Finder]:
        finder = Finder(self._groups, self._grids, self._rng, hints)
        yield from finder.open(session)
        self._interim = finder.best_choice
        if checks:
            yield from session.choose_reference()
        longest = min(_LONGEST_SEARCH * len(session.unit) ** 0.5, max(self._groups.count / 2, 24))
        # The search's paths lie on a grid. The fit needs a few readings to move one off it.
        most = min(int(longest) - OPENING, session.left - spare - 4 * checks - 3)
        yield from finder.search(session, most, may_give_up=session.left >= _TIME_FOR_BOTH)
        return finder

    def _is_invalid(self, session: ProbeSession) -> Stage[bool]:
        return (yield from session.check_delay()) or (yield from session.check_gain()) != 0

    def _measure_beams(
        self, session: ProbeSession, fits: Fits, spare: int, *, may_stop: bool
    ) -> Stage[list[Indices] | None]:
        """Measure beams until `spare` are left. Return good choices, or None to start again."""
        planned, rng = self._progress.planned, self._rng
        is_short = session.left < _ENOUGH_FOR_ALL * self._groups.count
        may_stop &= self._settings.patterns is None and not self._has_nulls
        starts = _STARTS if self._has_nulls or len(fits.each) > 1 else 0
        is_flat = (np.nanmin(level_db(session.scaled(fits.rows)), axis=0, initial=0) > -4).any()
        optima: list[Indices] = []
        count, limit = 0, session.left
        while (left := min(session.left - spare, limit - count)) > 0:
            if count % _REFERENCE_EVERY == 0:
                find_limits(session, fits)
            focused = not self._has_nulls and (is_short or fits.are_paths())
            # Readings that hardly vary could be taken for those of a beam that every probe holds.
            is_plain = is_flat and count % 4 == 3
            choice = self._groups.at_random(rng) if is_plain else fits.probe(rng, focused=focused)
            fits.add(choice, (yield from session.read(choice)), len(session.log) - 1)
            count += 1
            if left <= starts:
                fits.work(adapt=False)
                search = self._pattern_search(fits)
                optima.append(search.climb(search.start(rng)))
            else:
                fits.work()
                if may_stop and count % 4 == 0 and fits.can_gain_little(session.left / planned):
                    limit, may_stop = count + starts + 1, False
            if count % _REFERENCE_EVERY == 0 or (left == 1 and session.left > spare):
                if (dropped := (yield from session.check_gain())) is None:
                    return None
                fits.allow_for(dropped)
            if count in _FLOOR_CHECKS or count == limit:
                yield from check_floor(session, fits, self._groups, rng, spare)
        return optima

    def _without_paths(self, session: ProbeSession, rows: list[int]) -> Indices:
        """Return the choice that gives each group the state that went with higher readings."""
        amplitudes = np.minimum(np.abs(session.scaled(rows)[..., 0]), _MOST_AMPLITUDE)
        levels = self._groups.chosen(np.array([session.choices[row] for row in rows]))
        excess = np.nan_to_num(amplitudes - nanmedian(amplitudes))
        return self._groups.toward((excess - excess.mean(axis=0)).sum(axis=1) @ levels.conj())

    def _best_so_far(self, fits: Fits) -> Indices:
        # With a generator of its own, so that asking does not change the probes.
        search = self._pattern_search(fits)
        return search.climb(search.start(np.random.default_rng(0)))

    def _pattern_search(self, fits: Fits) -> PatternSearch:
        signs = np.broadcast_to(self._signs, len(fits.each))
        # Changing a group moves its level by 2, so this is the error of two changes.
        return PatternSearch(self._groups, fits.mean, fits.c, signs, 8 * _uncertainty(fits))

    def _conclude(
        self, session: ProbeSession, fits: Fits, best: Indices, new: Fields, old: Fields
    ) -> RoundResult:
        signs = np.broadcast_to(self._signs, len(fits.each))
        random = np.array(
            [abs(fit.mean[0]) ** 2 + fit.estimate_power() + fit.error_power() for fit in fits.each]
        )
        random_db = 10 * np.log10(np.maximum(random, 0.01))
        new_db, old_db = (_modest(level_db(readings), signs) for readings in (new, old))
        scatter = np.nan_to_num(nanmedian(np.abs(np.diff(level_db(new), axis=0))))
        spread_db = np.maximum(session.noise_db(), scatter)
        margin = 2.5 * spread_db / len(new) ** 0.5
        moved = signs * (new_db - random_db) - margin >= 1
        is_first = self._incumbent is None
        if is_first or (moved.any() and np.nansum(signs * (new_db - old_db)) > 0):
            self._incumbent, kept = best, new
        else:
            kept = old
            moved |= signs * (old_db - random_db) - margin >= 1
        assert self._incumbent is not None
        self.served = self._groups.states(self._incumbent)

        directions = []
        if moved.any() or is_first or not self._unit.size:
            directions = self._keep(fits.mean[:, None], fits.c.T[..., None], fits.each)
            amplitudes = np.abs(kept[..., 0])
            self._unit, self._expected = session.scale, np.nan_to_num(nanmedian(amplitudes))
            squares = np.nan_to_num(nanmedian((amplitudes - self._expected) ** 2))
            self._noise = np.maximum(
                2.2 * squares, (0.115 * session.noise_db() * self._expected) ** 2
            )
        at_most_db = nanmedian(level_db(new)) + margin
        has_failed = not moved.any() or self._falls_short(session, fits, best, at_most_db)
        if not moved.any():
            # With no response to the patterns, a delay can only have been seen by chance.
            session.faults.pop("delay", None)
        shares = [np.divide(*fit.held_out()) for fit in fits.each]
        unmoved = ", ".join(map(str, np.flatnonzero(~moved)[:8]))
        elements, columns = self._suspects(fits)
        is_unsteady = (spread_db > _UNSTEADY_DB) & (~moved | has_failed)
        findings = Findings(
            held_out_error_db=decibels(float(np.mean(shares))),
            gain_db=[
                decibels(10 ** (db / 10)) for db in _modest(level_db(kept), signs) - random_db
            ],
            directions=directions,
            suspect_elements=elements,
            suspect_columns=columns,
            warning=joined(
                *session.warnings(),
                _UNSTEADY.format(session.at(is_unsteady), spread_db.max())
                if is_unsteady.any()
                else None,
                _NO_GAIN.format(unmoved) if unmoved else None,
                None if is_first or moved.any() else _KEPT,
            ),
        )
        is_unreliable = kept is new and has_failed and not session.faults.keys() - {"end"}
        return RoundResult(findings, is_unreliable=is_unreliable)

    def _falls_short(self, session: ProbeSession, fits: Fits, best: Indices, read_db: Real) -> bool:
        """Whether a pattern reads far less than the fit predicts, or less than several probes."""
        search = self._pattern_search(fits)
        least_db = level_db(search.field(best)[:, None]) - _SHORTFALL_DB
        if len(fits.each) == 1:
            probes_db = np.nan_to_num(level_db(session.scaled(fits.rows)), nan=-np.inf)
            least_db = np.maximum(least_db, np.sort(probes_db, axis=0)[-_TOP_PROBES:][0])
        return bool(((search.signs > 0) & (read_db < least_db)).any())

    def _suspects(self, fits: Fits) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
        """A dead element shows only once the readings outweigh the prior of the paths."""
        if len(fits.rows) <= self._groups.count:
            return {}, {}
        powers = np.abs(np.hstack([fit.unshrunk() for fit in fits.each])) ** 2
        return find_suspects(self._groups, (powers / _uncertainty(fits)).mean(axis=1))

    def _mismatch(self, states: States, fields: Fields) -> bool:
        free = self._groups.free
        if self.served is None or not np.array_equal(states[free], self.served[free]):
            return False
        expected = self._expected[:, None].astype(np.complex128)
        measured = in_units(fields, self._unit).astype(np.complex128)
        floor = np.full_like(self._noise, _NULL_FLOOR)
        return self._detector.lost(measured, expected, noise=self._noise, floor=floor)


def _modest(levels_db: Real, signs: Real) -> Real:
    """Return the median (K,) of readings (T, K). Of two middle ones it is the less favourable."""
    ordered = np.sort(signs * levels_db, axis=0)
    middle = np.maximum((~np.isnan(ordered)).sum(axis=0) - 1, 0) // 2
    return np.asarray(signs * ordered[middle, np.arange(len(signs))])


def _stronger(session: ProbeSession, first: Indices, second: Indices) -> Stage[Indices]:
    """Read two choices, and return the one with the higher sum of decibels."""
    lead = level_db((yield from session.read(first))) - level_db((yield from session.read(second)))
    return second if np.nansum(lead) < 0 else first


def _uncertainty(fits: Fits) -> Real:
    """Return roughly the power (K,) of the error in one entry of each cascade."""
    return np.array([4 * fit.held_out()[0] / len(fits.rows) for fit in fits.each])
