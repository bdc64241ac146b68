"""Merge reports from any number of publishers into one channel."""

import math
import statistics
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from risd.common import MAX_CHANNEL_ENTRIES, MAX_USERS, InputError
from risd.control._settings import RadioSettings
from risd.model import Channel, Complex, Real, Report, Snapshot, UserId

_MOST_LOST = 32


class LostUsers(dict[UserId, float]):
    """The users who were most recently dropped for their silence, and when each was last heard."""

    def add(self, user: UserId, heard_at: float) -> None:
        self[user] = heard_at
        if len(self) > _MOST_LOST:
            del self[next(iter(self))]

    def discard(self, users: Iterable[UserId]) -> None:
        for user in users if self else ():
            self.pop(user, None)


@dataclass(slots=True)
class _User:
    """One user's part of a report: h_r (…, N) or cascade (…, N, M), and h_d (…, M)."""

    reflected: Complex
    is_cascade: bool
    h_d: Complex
    weight: float
    heard_at: float
    tx_power_dbm: float | None
    noise_dbm: float | None


class UserTable:
    """The newest channel of every user. All factored reports share the newest G.

    Most testbeds send every user in each report. Such a report is kept whole, and is split into
    users only when a partial one follows it.
    """

    def __init__(self, elements: int, timeout: float, G: Complex | None = None) -> None:
        self.timeout, self.G = timeout, G
        self.lost = LostUsers()
        self._elements = elements
        self._whole: tuple[Report, Complex, float] | None = None
        self._users: dict[UserId, _User] = {}
        self._seq = 0

    def __len__(self) -> int:
        return self._whole[1].shape[-1] if self._whole else len(self._users)

    def add(self, report: Report, now: float, leaving: Collection[UserId] = ()) -> None:
        """Take a report in and drop the users `leaving`, or raise InputError and change nothing."""
        G = self.G if report.G is None else report.G
        h_d = self._direct_link(report, G)
        if report.users is None or self._covers_all(report.users):
            self._whole, self._users = (report, h_d, now), {}
        else:
            self._merge(report, h_d, now, leaving)
        self.G, self._seq = G, report.seq
        if self.lost:
            self.lost.discard(user_ids(report))

    def snapshot(self, radio: RadioSettings) -> Snapshot | None:
        """Return the channel of all known users, or None if there are none.

        The solvers take one noise for all. So a user with another noise than most has its links
        scaled to match, which changes no SINR.
        """
        if self._whole is not None:
            report, h_d, _ = self._whole
            G = self.G if report.cascade is None else None
            channel = Channel.unchecked(G, report.h_r, report.cascade, h_d)
            ids, weights = user_ids(report), report.weights
            noise = radio.noise_dbm if report.noise_dbm is None else report.noise_dbm
            told: Sequence[Report | _User] = (report,)
        elif users := list(self._users.values()):
            noise, gains = self._common_noise(radio)
            channel = self._stack(gains)
            ids, weights = tuple(self._users), np.array([user.weight for user in users])
            told = sorted(users, key=lambda user: user.heard_at)
        else:
            return None
        # There is one base station. The newest report that gives its power wins, while it lasts.
        tx_power = radio.tx_power_dbm
        for each in told:
            tx_power = tx_power if each.tx_power_dbm is None else each.tx_power_dbm
        return Snapshot(self._seq, channel, ids, weights, tx_power, noise)

    def gains(self, radio: RadioSettings) -> Real | None:
        """Return the factors (K,) that `snapshot` puts on the users' links, unless all are 1."""
        gains = self._common_noise(radio)[1] if self._users else []
        return np.array(gains) if any(gain != 1 for gain in gains) else None

    def channel_of(self, report: Report) -> Channel:
        """Return the channel of a report that was just added, with the links that it left out."""
        h_d = self._direct_link(report, self.G) if report.h_d is None else report.h_d
        G = self.G if report.cascade is None else None
        return Channel.unchecked(G, report.h_r, report.cascade, h_d)

    def _common_noise(self, radio: RadioSettings) -> tuple[float, list[float]]:
        users = self._users.values()
        noises = [radio.noise_dbm if u.noise_dbm is None else u.noise_dbm for u in users]
        noise = statistics.mode(noises)
        return noise, [10 ** ((noise - own) / 20) for own in noises]

    def _direct_link(self, report: Report, G: Complex | None) -> Complex:
        """Check that the report fits the surfaces and G. Return its h_d, zero if absent."""
        if report.cascade is not None:
            *band, K, N, M = report.cascade.shape
        else:
            assert report.h_r is not None
            if G is None:
                raise InputError("G is missing, and no earlier report had it")
            *band, N, K = report.h_r.shape
            M = G.shape[-1]
        if self._elements != N:
            raise InputError(f"the report has {N} elements, but the surfaces have {self._elements}")
        if report.cascade is None and G is not None and G.shape != (*band, N, M):
            raise InputError(f"the stored G has shape {G.shape}, which does not fit this report")
        if math.prod(band) * K * M > MAX_CHANNEL_ENTRIES:
            raise InputError(f"h_d would hold over {MAX_CHANNEL_ENTRIES} numbers")
        if report.h_d is None:
            return np.zeros((*band, M, K), dtype=np.complex128)
        if report.h_d.shape[-2] != M:
            raise InputError(f"h_d has {report.h_d.shape[-2]} antennas, but the stored G has {M}")
        return report.h_d

    def _covers_all(self, ids: tuple[UserId, ...]) -> bool:
        return ids == user_ids(self._whole[0]) if self._whole else not self._users

    def _merge(self, report: Report, h_d: Complex, now: float, leaving: Collection[UserId]) -> None:
        known = _split(*self._whole) if self._whole else self._users
        users = {key: user for key, user in known.items() if now - user.heard_at <= self.timeout}
        for key in leaving:
            users.pop(key, None)
        users |= _split(report, h_d, now)
        if len(users) > MAX_USERS:
            raise InputError(f"that makes {len(users)} known users, over the limit of {MAX_USERS}")
        shape, any_cascade = h_d.shape[:-1], False
        for user in users.values():
            any_cascade |= user.is_cascade
            if user.h_d.shape != shape:
                raise InputError(
                    f"the report's antennas and subcarriers {shape} "
                    f"differ from those of the other users {user.h_d.shape}"
                )
        *band, M = shape
        each = max(M, self._elements * (M if any_cascade else 1))
        if len(users) * math.prod(band) * each > MAX_CHANNEL_ENTRIES:
            raise InputError(f"the merged channel would hold over {MAX_CHANNEL_ENTRIES} numbers")
        for key in known.keys() - users.keys() - set(leaving):
            self.lost.add(key, known[key].heard_at)
        self._whole, self._users = None, users

    def _stack(self, gains: list[float]) -> Channel:
        users = self._users.values()
        h_d = _join([user.h_d for user in users], gains, -1)
        if not any(user.is_cascade for user in users):
            h_r = _join([user.reflected for user in users], gains, -1)
            return Channel.unchecked(self.G, h_r, None, h_d)
        cascade = _join([self._cascade(user) for user in users], gains, -3)
        return Channel.unchecked(None, None, cascade, h_d)

    def _cascade(self, user: _User) -> Complex:
        if user.is_cascade:
            return user.reflected
        assert self.G is not None
        return user.reflected.conj()[..., None] * self.G


def user_ids(report: Report) -> tuple[UserId, ...]:
    """Return the ids of a report's users. Without any, they count from 0."""
    if report.users:
        return report.users
    if report.cascade is not None:
        return tuple(range(report.cascade.shape[-3]))
    assert report.h_r is not None
    return tuple(range(report.h_r.shape[-1]))


def _split(report: Report, h_d: Complex, heard_at: float) -> dict[UserId, _User]:
    """Copy each user out, so that one slow user does not keep a whole report in memory."""
    is_cascade = report.cascade is not None
    reflected, axis = (report.cascade, -3) if is_cascade else (report.h_r, -1)
    assert reflected is not None
    return {
        key: _User(
            np.array(np.moveaxis(reflected, axis, 0)[k]),
            is_cascade,
            h_d[..., k].copy(),
            1.0 if report.weights is None else report.weights[k],
            heard_at,
            report.tx_power_dbm,
            report.noise_dbm,
        )
        for k, key in enumerate(user_ids(report))
    }


def _join(arrays: list[Complex], gains: list[float], axis: int) -> Complex:
    scaled = [each if gain == 1 else gain * each for each, gain in zip(arrays, gains, strict=True)]
    return np.ascontiguousarray(np.moveaxis(np.array(scaled), 0, axis))
