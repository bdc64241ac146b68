"""Merge reports from any number of publishers into one channel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from risd.common import MAX_CHANNEL_ENTRIES, MAX_USERS, InputError
from risd.control._settings import RadioSettings
from risd.model import Channel, Complex, Report, Snapshot, UserId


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

    def __init__(self, elements: int, timeout: float) -> None:
        self.timeout = timeout
        self._elements = elements
        self._G: Complex | None = None
        self._whole: tuple[Report, Complex, float] | None = None
        self._users: dict[UserId, _User] = {}
        self._seq = 0

    def __len__(self) -> int:
        return self._whole[1].shape[-1] if self._whole else len(self._users)

    def add(self, report: Report, now: float) -> None:
        """Take a report in, or raise InputError and change nothing."""
        G = self._G if report.G is None else report.G
        h_d = self._direct_link(report, G)
        if report.users is None or self._covers_all(report.users):
            self._whole, self._users = (report, h_d, now), {}
        else:
            self._merge(report, h_d, now)
        self._G, self._seq = G, report.seq

    def snapshot(self, radio: RadioSettings) -> Snapshot | None:
        """Return the channel of all known users, or None if there are none."""
        if self._whole is not None:
            report, h_d, _ = self._whole
            G = self._G if report.cascade is None else None
            channel = Channel.unchecked(G, report.h_r, report.cascade, h_d)
            ids, weights = _ids(report, h_d), report.weights
            told: Sequence[Report | _User] = (report,)
        elif self._users:
            channel, ids = self._stack(), tuple(self._users)
            weights = np.array([user.weight for user in self._users.values()])
            told = sorted(self._users.values(), key=lambda user: user.heard_at)
        else:
            return None
        # A power that a report gave lasts as long as that report does. The newest one wins.
        tx_power, noise = radio.tx_power_dbm, radio.noise_dbm
        for each in told:
            tx_power = tx_power if each.tx_power_dbm is None else each.tx_power_dbm
            noise = noise if each.noise_dbm is None else each.noise_dbm
        return Snapshot(self._seq, channel, ids, weights, tx_power, noise)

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
        return ids == _ids(*self._whole[:2]) if self._whole else not self._users

    def _merge(self, report: Report, h_d: Complex, now: float) -> None:
        known = _split(*self._whole) if self._whole else self._users
        users = {key: user for key, user in known.items() if now - user.heard_at <= self.timeout}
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
        self._whole, self._users = None, users

    def _stack(self) -> Channel:
        users = self._users.values()
        h_d = _join([user.h_d for user in users], -1)
        if not any(user.is_cascade for user in users):
            return Channel.unchecked(self._G, _join([u.reflected for u in users], -1), None, h_d)
        return Channel.unchecked(None, None, _join([self._cascade(u) for u in users], -3), h_d)

    def _cascade(self, user: _User) -> Complex:
        if user.is_cascade:
            return user.reflected
        assert self._G is not None
        return user.reflected.conj()[..., None] * self._G


def _ids(report: Report, h_d: Complex) -> tuple[UserId, ...]:
    return report.users or tuple(range(h_d.shape[-1]))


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
        for k, key in enumerate(_ids(report, h_d))
    }


def _join(arrays: list[Complex], axis: int) -> Complex:
    return np.ascontiguousarray(np.moveaxis(np.array(arrays), 0, axis))
