"""Forecast a channel from its reports."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from risd.common import InputError
from risd.model import (
    Channel,
    Complex,
    EffectiveForecast,
    Forecast,
    Mask,
    Real,
    UserId,
    checked_phi,
)

if TYPE_CHECKING:
    from risd.prediction._tracks import Slots, Tracks


class Accuracy(NamedTuple):
    """How far recent reports lay from what was expected, as shares of a link's power.

    Both are means over the links, and include the noise of the reports that they are scored on.
    """

    forecast: float
    hold: float


class _Layout(NamedTuple):
    """The shape of a channel, but for its users."""

    band: tuple[int, ...]
    elements: int
    antennas: int
    is_cascade: bool

    @classmethod
    def of(cls, channel: Channel) -> "_Layout":
        return cls(channel.h_d.shape[:-2], channel.elements, channel.antennas, channel.G is None)


@lru_cache(maxsize=8)
def _around_users(layout: _Layout) -> tuple[tuple[int, int], tuple[int, int]]:
    """Return how many entries lie before the users' axis and after it, for each of the links."""
    S, N, M = math.prod(layout.band), layout.elements, layout.antennas
    return (S, N * M) if layout.is_cascade else (S * N, 1), (S * M, 1)


class Predictor:
    """Forecasts the channel of users who move, and filters the noise out of their reports.

    It learns each user's Doppler spectrum and noise from that user's reports alone. Reports may
    be unevenly spaced, and each may come with a phase, gain and delay of its own. Where a forecast
    has been no better than the last report, it gives that report.

    Args:
        timeout: a user who has been silent for this many seconds may be forgotten.
    """

    def __init__(self, timeout: float = 1.0) -> None:
        self._timeout = math.inf if timeout == math.inf else _seconds("timeout", timeout)
        if self._timeout <= 0:
            raise InputError(f"timeout must be above 0 seconds, not {timeout}")
        self._layout: _Layout | None = None
        self._tracks = _tracks((1, 1), self._timeout)
        self._G: Complex | None = None
        self._G_bytes = b""
        #: While every report brings another G, its track and the user whose clock that is on.
        self._feed: tuple[Tracks, UserId] | None = None

    @property
    def users(self) -> Collection[UserId]:
        """The ids of all who are remembered."""
        return self._tracks.users

    def add(self, channel: Channel, time: float, users: Sequence[UserId] | None = None) -> None:
        """Take in a report.

        A time that runs backwards or leaps costs the history of this report's users. A channel
        of another shape than the last, but for its number of users, costs everyone's.

        Args:
            channel: as it was measured: factored or cascaded, narrowband or wideband.
            time: when that was, in seconds on any steady clock.
            users: K distinct ids, by which users are matched with those of earlier reports.
                Without them, users go by their index.

        Raises:
            InputError: an argument is at fault. Nothing has changed.
        """
        if not isinstance(channel, Channel):
            raise InputError(f"channel must be a risd.Channel, not {type(channel).__name__}")
        time, ids = _seconds("time", time), _ids(users, channel.users)
        layout = _Layout.of(channel)
        (a, b), (c, d) = _around_users(layout)
        if layout != self._layout:
            self._tracks = _tracks((a * b, c * d), self._timeout, math.prod(layout.band))
            self._layout, self._G = layout, None
        reflected = np.ascontiguousarray(channel.cascade if layout.is_cascade else channel.h_r)
        # E holds the cascade but the conjugate of h_d, and a report's offsets are those of E.
        direct = np.ascontiguousarray(channel.h_d.conj() if layout.is_cascade else channel.h_d)
        self._tracks.add(ids, time, reflected.reshape(a, -1, b), direct.reshape(c, -1, d))
        self._follow_feed(channel.G, time, ids[0])

    def at(self, time: ArrayLike, users: Sequence[UserId] | None = None) -> Forecast:
        """Return the channel expected at `time`. `solve` and `precode` allow for its error.

        Args:
            time: on the clock of the reports. If users have clocks of their own, one for each.
            users: whose channel, in this order. By default, the users of the last report.

        Raises:
            InputError: there has been no report, or none of one of the `users`.
        """
        slots = self._slots(users)
        times = _times(time, len(slots))[None]
        G, reflected, h_d, reflected_error, direct_error, is_stale = self._forecast(slots, times)
        if G is None:
            channel = Channel.unchecked(None, None, reflected[0], h_d[0])
        else:
            channel = Channel.unchecked(G[0], reflected[0], None, h_d[0])
        return Forecast.with_errors(channel, reflected_error[0], direct_error[0], is_stale)

    def under_pattern(
        self,
        times: Real,
        phi: Complex,
        users: Sequence[UserId] | None = None,
        own_times: Real | None = None,
    ) -> EffectiveForecast:
        """Return what the pattern `phi` (N,) is expected to give at each of the `times` (J,).

        `own_times` (J, K) are the same moments on the users' clocks, if they have their own.
        """
        slots = self._slots(users)
        assert self._layout is not None
        phi = checked_phi(phi, self._layout.elements)
        each = times[:, None] + np.zeros(len(slots)) if own_times is None else own_times
        G, reflected, h_d, reflected_error, direct_error, is_stale = self._forecast(slots, each)
        if G is None:
            E = phi @ reflected + h_d.conj().mT
        else:
            E = (reflected.mT @ (phi[:, None] * G).conj() + h_d.mT).conj()
        E = np.ascontiguousarray(E)
        return EffectiveForecast(
            times, E, reflected_error, direct_error, phi, None if G is None else G[0], is_stale
        )

    def learn(self) -> None:
        """Refit the spectra that are due. Call it when there is time, or the next `add` will."""
        self._tracks.fit()
        if self._feed is not None:
            self._feed[0].fit()

    def forget(self, users: Iterable[UserId]) -> None:
        """Drop the history of users who have left."""
        for user in list(users):
            self._tracks.forget(user)

    def accuracy(self, users: Sequence[UserId] | None = None) -> Accuracy | None:
        """Return how good the forecasts have been, or None before any has been scored."""
        scores = self._tracks.scores(self._slots(users))
        return Accuracy(*scores.mean(axis=1).tolist()) if scores.size else None

    def _slots(self, users: Sequence[UserId] | None) -> "Slots":
        try:
            slots = self._tracks.slots(users)
        except KeyError as error:
            raise InputError(f"there has been no recent report of user {error}") from None
        except TypeError:
            raise InputError("users must be a list of ids") from None
        if not len(slots):
            raise InputError("there is no user to forecast: add a report first")
        return slots

    def _follow_feed(self, G: Complex | None, time: float, user: UserId) -> None:
        """Track G for as long as it changes with every report, as when it is measured each time."""
        if G is None or self._G is None or G.tobytes() == self._G_bytes:
            self._feed = None
        else:
            tracks = (
                self._feed[0] if self._feed else _tracks((G.size, 1), math.inf, may_align=False)
            )
            flat = np.ascontiguousarray(G).reshape(1, 1, -1)
            tracks.add((0,), time, flat, np.zeros((1, 1, 1), np.complex128))
            self._feed = tracks, user
        if G is not None and (self._G is None or self._feed):
            self._G_bytes = G.tobytes()
            self._G = np.frombuffer(self._G_bytes, G.dtype).reshape(G.shape)

    def _clock_of_feed(self, slots: "Slots", times: Real) -> Real:
        """Return the `times` (J, 1) of the user who reported G, or none if it is not asked for."""
        user = self._feed[1] if self._feed else None
        slot = self._tracks.slots([user]) if user is not None and user in self.users else -1
        return np.ascontiguousarray(times[:, slots == slot][:, :1])

    def _forecast(
        self, slots: "Slots", times: Real
    ) -> tuple[Complex | None, Complex, Complex, Real, Real, Mask]:
        """Return G, h_r or the cascade, h_d, their errors and who is stale, for `times` (J, K).

        Each but the last has a leading axis of J, which for a G that stands still is of one.
        """
        assert self._layout is not None
        band, N, M, is_cascade = layout = self._layout
        J, K = times.shape
        links, errors, is_stale = [], [], np.zeros(K, bool)
        for link, (outer, inner) in enumerate(_around_users(layout)):
            links.append(np.zeros((J, outer, K, inner), np.complex128))
            errors.append(self._tracks.forecast(link, slots, times, links[-1], is_stale))
        reflected = links[0].reshape(J, *band, *((K, N, M) if is_cascade else (N, K)))
        G = None if self._G is None else self._G[None]
        if self._feed is not None and (column := self._clock_of_feed(slots, times)).size:
            tracks = self._feed[0]
            G = np.zeros((J, *band, N, M), np.complex128)
            feed_is_stale = np.zeros(1, bool)
            error = tracks.forecast(
                0, tracks.slots(), column, G.reshape(J, 1, 1, -1), feed_is_stale
            )
            is_stale |= feed_is_stale
            errors[0] += _through_feed(error, G, reflected)
        h_d = (links[1].conj() if is_cascade else links[1]).reshape(J, *band, M, K)
        return G, reflected, h_d, errors[0], errors[1], is_stale


def _through_feed(error: Real, G: Complex, h_r: Complex) -> Real:
    """Return the variance (J, K) in h_r that does as much harm as `error` (J, 1) in G."""
    with np.errstate(all="ignore"):
        powers = (np.abs(h_r[0]) ** 2).reshape(-1, h_r.shape[-1]).mean(axis=0)
        return np.asarray(np.nan_to_num(error / np.mean(np.abs(G[0]) ** 2) * powers, posinf=0))


def _tracks(
    entries: tuple[int, int], timeout: float, subcarriers: int = 1, may_align: bool = True
) -> "Tracks":
    # Imported here, because that compiles or loads the kernels.
    from risd.prediction._tracks import Tracks

    return Tracks(entries, timeout, subcarriers, may_align)


def load_prediction(on_compile: Callable[[], None] | None = None) -> None:
    """Compile or load the predictor's kernels, so that no later call has to."""
    from risd.jit import load_kernels  # Needs numba.

    load_kernels(f"{__package__}._tracks", on_compile)
    predictor = Predictor()
    for time in range(3):
        predictor.add(Channel(np.ones((2, 2)), np.eye(2)), time)
    predictor.under_pattern(np.ones(1), np.ones(2, np.complex128))
    predictor.accuracy()


def _times(time: ArrayLike, K: int) -> Real:
    if type(time) is float and math.isfinite(time):
        return np.array([time] * K)
    try:
        given = np.asarray(time)
        if given.dtype.kind in "iuf" and given.shape in ((), (K,)) and np.isfinite(given).all():
            return np.full(K, given, np.float64)
    except ValueError:
        pass
    raise InputError(f"time must be a finite number of seconds, or one for each of {K} users")


def _seconds(name: str, value: float) -> float:
    if isinstance(value, int | float | np.integer | np.floating) and abs(value) < 1e308:
        return float(value)
    raise InputError(f"{name} must be a finite number of seconds, not {value!r}")


def _ids(users: Sequence[UserId] | None, K: int) -> tuple[UserId, ...]:
    try:
        ids = tuple(range(K) if users is None else users)
        if len(ids) == len(set(ids)) == K:
            return ids
    except TypeError:
        pass
    raise InputError(f"users must be {K} distinct ids, one for each user of the channel")
