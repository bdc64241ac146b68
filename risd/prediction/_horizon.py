"""The channel that one decision is for: a forecast over the time in which it will be in force."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from risd.model import Channel, Complex, EffectiveForecast, Forecast, Real, Snapshot, UserId
from risd.prediction._predictor import Predictor

#: With this many slots or more, the last is a spare for when the next decision is overdue.
_SLOTS_FOR_A_SPARE = 4
#: The share of the time that the other slots should cover, and the spare's length in intervals.
_COVERED, _SPARE = 0.97, 0.2
#: The forecast is worked out at a few times and interpolated: so many, and more for each interval.
_NODES, _NODES_AN_INTERVAL = 2, 1.5


@dataclass(slots=True, eq=False)
class TimedSnapshot(Snapshot):
    """A snapshot with the times that a recording needs, each on its user's clock or NaN.

    Attributes:
        sampled_at: (K,) of the users' newest reports.
        solved_for: (K,) of the forecast that the pattern was chosen for.
        interval: the seconds for which that pattern was expected to stay in force.
        skipped_forecast: whether the pattern was chosen for the reports themselves.
    """

    sampled_at: Real
    solved_for: Real
    interval: float = math.nan
    skipped_forecast: bool = False

    @classmethod
    def of(cls, plain: Snapshot, sampled_at: Real) -> Self:
        told = plain.users, plain.weights, plain.tx_power_dbm, plain.noise_dbm
        return cls(plain.seq, plain.channel, *told, sampled_at, np.full(len(sampled_at), math.nan))


class Group(NamedTuple):
    """The users that one predictor knows, and their places among the snapshot's."""

    predictor: Predictor
    users: tuple[UserId, ...]
    places: list[int]


@dataclass(slots=True, eq=False)
class Horizon:
    """Forecasts for a snapshot's users. One who is in no group stays as it was reported.

    Attributes:
        gains: (K,) the factors on the snapshot's links, if its users' noises differ.
        now: when the horizon was made, on the controller's clock.
        times: (K,) what each user's clock showed then, with the lead. NaN if it has none.
        clock_rates: (K,) the seconds that pass on each user's clock in one of the horizon's.
        newest: the place of the user on whose clock the schedule is.
        rate: the seconds of the horizon that surely pass in one of the controller's.
        durations: how long recent decisions stayed in force, in the horizon's seconds.
        slots: how many precoders a schedule has.
        catch_up: if set, the predictors lack the newest report until this has been called.
    """

    snapshot: TimedSnapshot
    groups: Sequence[Group]
    gains: Real | None
    now: float
    times: Real
    clock_rates: Real
    newest: int
    rate: float
    durations: Sequence[float]
    slots: int
    catch_up: Callable[[], None] | None = None

    @classmethod
    def of_one_interval(
        cls, snapshot: TimedSnapshot, predictor: Predictor, slots: int
    ) -> Self | None:
        """Return the horizon that a recorded snapshot was solved for, as one that begins at 0."""
        places = np.flatnonzero(np.isfinite(snapshot.solved_for)).tolist()
        if not places or not snapshot.interval > 0:
            return None
        group = Group(predictor, tuple(snapshot.users[k] for k in places), places)
        times, rates = snapshot.solved_for - snapshot.interval / 2, np.ones(len(snapshot.users))
        horizon = cls(
            snapshot, [group], None, 0, times, rates, places[0], 1, [snapshot.interval], slots
        )
        horizon.catch_up = (lambda: None) if snapshot.skipped_forecast else None
        return horizon

    @property
    def interval(self) -> float:
        """How long a decision usually stays in force."""
        return sorted(self.durations)[len(self.durations) // 2]

    def middle(self, begins_at: float) -> Real:
        """Return each user's time (K,) halfway through an interval that begins then."""
        return self.times + self.clock_rates * (
            self.rate * (begins_at - self.now) + self.interval / 2
        )

    def channel(self, times: Real) -> Forecast:
        """Return the forecast for the users' `times` (K,)."""
        if self._is_simple:
            return self.groups[0].predictor.at(times, self.snapshot.users)
        parts = [(g.predictor.at(times[g.places], g.users), g.places) for g in self.groups]
        return _merged(self.snapshot.channel, parts, self.gains)

    def under_pattern(self, phi: Complex, begins_at: float) -> tuple[EffectiveForecast, float]:
        """Return what `phi` gives in each slot from then on, and the end of the usual interval.

        The times are the horizon's seconds after `now`.
        """
        edges, until = slot_edges(self.durations, self.slots)
        count = _NODES + math.ceil(_NODES_AN_INTERVAL * edges[-1] / self.interval)
        nodes = edges if count >= len(edges) else _chebyshev(count)[0] * edges[-1]
        start = self.rate * (begins_at - self.now)
        each = self.times + self.clock_rates * (start + nodes[:, None])
        if self._is_simple:
            found = self.groups[0].predictor.under_pattern(nodes, phi, self.snapshot.users, each)
        else:
            found = EffectiveForecast.of([self.channel(times) for times in each], nodes, phi)
        if nodes is not edges:
            found = _interpolated(found, edges)
        return found._replace(times=start + edges), start + until

    def slot_times(self, begins_at: float) -> Real:
        """Return when each slot of `under_pattern`'s forecast would begin."""
        return slot_edges(self.durations, self.slots)[0][:-1] + self.rate * (begins_at - self.now)

    def on_its_clock(self, times: Real) -> Real:
        """Return a forecast's times on the schedule's clock, rising however coarse that is."""
        origin = self.times[self.newest]
        shown = origin + self.clock_rates[self.newest] * times
        return np.asarray(shown + 4 * np.spacing(abs(shown).max()) * np.arange(len(times)))

    @property
    def _is_simple(self) -> bool:
        return self.gains is None and len(self.groups[0].users) == len(self.snapshot.users)


def slot_edges(durations: Sequence[float], slots: int) -> tuple[Real, float]:
    """Return the edges (slots + 1,) of a schedule that begins at 0, and its interval's length.

    Each slot is to be in use for as long as any other. So where decisions come on time, the slots
    divide the interval evenly, and where some are late, wider ones reach beyond it.
    """
    ends = np.sort([0.0, *durations])
    usual = ends[1 + len(durations) // 2]
    # How long the decisions were in force in all, before each of those ages.
    used = np.cumsum(ends) + ends * np.arange(len(ends) - 1, -1, -1)
    until = float(ends @ (ends / used[-1]))
    if slots < _SLOTS_FOR_A_SPARE:
        return np.linspace(0, until, slots + 1), until
    covered = max(_COVERED * used[-1], np.interp(usual, ends, used))
    edges = np.interp(np.arange(slots + 1) * (covered / (slots - 1)), used, ends)
    edges[-1] = edges[-2] + _SPARE * usual
    return edges, until


@cache
def _chebyshev(count: int) -> tuple[Real, Real]:
    """Return points from 0 to 1 for polynomial interpolation: the Chebyshev nodes.

    Also return the matrix that turns its values there into its coefficients.
    """
    points = (1 - np.cos(np.arange(count) * (np.pi / (count - 1)))) / 2
    return points, np.linalg.inv(np.vander(points, increasing=True))


def _interpolated(forecast: EffectiveForecast, times: Real) -> EffectiveForecast:
    """Return the forecast at other times: E by one polynomial, and the errors by straight lines."""
    (nodes, to_coefficients), wanted = _chebyshev(len(forecast.times)), times / times[-1]
    powers = np.arange(len(nodes))
    smooth = wanted[:, None] ** powers @ to_coefficients
    straight = np.maximum(1 - abs(np.interp(wanted, nodes, powers)[:, None] - powers), 0)
    E = smooth @ forecast.E.reshape(len(nodes), -1).view(np.float64)
    return forecast._replace(
        times=times,
        E=E.view(np.complex128).reshape(len(times), *forecast.E.shape[1:]),
        reflected_error=straight @ forecast.reflected_error,
        direct_error=straight @ forecast.direct_error,
    )


def _merged(
    reported: Channel, parts: Sequence[tuple[Forecast, list[int]]], gains: Real | None
) -> Forecast:
    """Return the reported channel with some users' forecasts put in their places."""
    h_r = None if reported.h_r is None else reported.h_r.copy()
    cascade = None if reported.cascade is None else reported.cascade.copy()
    h_d, errors = reported.h_d.copy(), np.zeros((2, reported.users))
    is_stale = np.zeros(reported.users, bool)
    for part, places in parts:
        gain = np.ones(len(places)) if gains is None else gains[places]
        h_d[..., places], is_stale[places] = gain * part.h_d, part.is_stale
        errors[:, places] = gain**2 * [part.reflected_error, part.direct_error]
        if cascade is not None:
            cascade[..., places, :, :] = gain[:, None, None] * part.cascaded()
            if part.G is not None:
                errors[0, places] *= np.mean(np.abs(part.G) ** 2)
        elif h_r is not None and part.h_r is not None:
            h_r[..., places] = gain * part.h_r
    return Forecast.with_errors(
        Channel.unchecked(reported.G, h_r, cascade, h_d), errors[0], errors[1], is_stale
    )
