"""All users who are being tracked, and forecasts of their channels."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from risd.common import MAX_USERS, InputError
from risd.model import Channel, Complex, Forecast, Real, UserId
from risd.prediction import Predictor
from risd.tracking._band import Band
from risd.tracking._surfaces import Surfaces
from risd.tracking._user import User

#: After so many reports under one pattern, the predictor's forecast is the better one.
_PREDICTOR_REPORTS = 12
NO_SURFACE = np.zeros(1, np.complex128)


def direct_channel(h_d: Complex) -> Channel:
    """Return a channel with the direct link `h_d` (…, M, K), and one element that adds nothing."""
    *band, M, K = h_d.shape
    G, h_r = (np.zeros((*band, 1, size), np.complex128) for size in (M, K))
    return Channel.unchecked(G, h_r, None, np.ascontiguousarray(h_d))


class Users(dict[UserId, User]):
    """Users in the order in which they were first heard. All have the same `band`.

    While a user's reports are all under one pattern, they also go to a `Predictor`, whose
    "antennas" are the band's columns.
    """

    def __init__(self, surfaces: Surfaces, timeout: float, rng: np.random.Generator) -> None:
        self.band = Band((1,))
        self._surfaces, self._timeout, self._rng = surfaces, timeout, rng
        self._predictor = Predictor(math.inf)

    def add(
        self,
        phi: Complex,
        shape: tuple[int, ...],
        reports: Mapping[UserId, Complex],
        time: float,
        thins: bool,
    ) -> int:
        """Take in `reports` (S, M), and return how many were new. An InputError changes nothing."""
        silent = [name for name, user in self.items() if abs(time - user.time) > self._timeout]
        if shape != self.band.shape:
            if len(silent) < len(self):
                raise InputError(
                    f"E has {_describe(shape)}, but the known users have "
                    f"{_describe(self.band.shape)}: forget them first if the radio has changed"
                )
            self.forget(silent)
            self.band = Band(shape)
        if len((self.keys() - silent) | reports.keys()) > MAX_USERS:
            raise InputError(f"there would be over {MAX_USERS} users: forget those who have left")
        self.forget(name for name in silent if name not in reports)

        pattern, count, repeated = self._surfaces.pattern(phi), 0, {}
        for name, report in reports.items():
            if name not in self or not self[name].continues(report, time):
                self[name] = User(self._surfaces, self.band, self._rng)
            user = self[name]
            if (columns := user.add(pattern, report, time, thins)) is None:
                continue
            count += 1
            if user.repeats:
                repeated[name] = columns
            elif name in self._predictor.users:
                self._predictor.forget([name])
        if repeated:
            h_d = np.array(list(repeated.values())).conj().T
            self._predictor.add(direct_channel(h_d), time, list(repeated))
        return count

    def forget(self, users: Iterable[UserId]) -> None:
        if known := [name for name in users if self.pop(name, None)]:
            self._predictor.forget(known)

    def effective(self, phi: Complex, times: Real) -> tuple[Complex, Real]:
        """Return the band's columns (J, K, C) under `phi`, and the variance (J, K) of one."""
        phi, names = phi * self._surfaces.scale, list(self)
        means = np.empty((len(self), len(times), self.band.columns), np.complex128)
        errors, steady = np.empty(means.shape[:2]), []
        for k, user in enumerate(self.values()):
            if user.repeats >= _PREDICTOR_REPORTS and user.was_under(phi):
                steady.append(k)
            else:
                means[k], errors[k] = user.forecast(phi, times)
        if steady:
            found = self._predictor.under_pattern(times, NO_SURFACE, [names[k] for k in steady])
            means[steady] = found.E.swapaxes(0, 1)
            errors[steady] = found.direct_error.T + [[self[names[k]].missed] for k in steady]
        return means.swapaxes(0, 1), np.ascontiguousarray(errors.T)

    def cascade(self, time: float) -> Forecast:
        """Return the cascade and the direct link on the band's `solved` subcarriers."""
        band, K = self.band, len(self)
        cascade = np.empty((len(band.solved), K, self._surfaces.elements, band.antennas), complex)
        h_d = np.empty((len(band.solved), band.antennas, K), complex)
        errors = [user.fill_links(time, k, cascade, h_d) for k, user in enumerate(self.values())]
        links = (cascade, h_d) if band.is_wideband else (cascade[0], h_d[0])
        channel = Channel.unchecked(None, None, *links)
        return Forecast.with_errors(channel, np.zeros(K), np.array(errors))


def _describe(shape: tuple[int, ...]) -> str:
    band = f"{shape[0]} subcarriers" if len(shape) == 2 else "no axis of subcarriers"
    return f"{shape[-1]} antennas and {band}"
