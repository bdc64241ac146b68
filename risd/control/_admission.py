"""Which reports may enter the table of users, so that no radio can harm another's users."""

import math
from dataclasses import dataclass

import numpy as np

from risd.common import MAX_USERS, InputError
from risd.control._settings import RadioSettings
from risd.control._users import UserTable, user_ids
from risd.model import Complex, Real, Report, UserId

# Beyond the first, the solvers overflow. Beyond the second, rounding hides the other users.
_MOST_SNR_DB = 450
_MOST_SHARED_SNR_DB = 200
#: How far below `radio.tx_power_dbm` one of several radios may set the power of all.
_MOST_SHARED_BACKOFF_DB = 60

#: (antennas,), or (subcarriers, antennas).
_Shape = tuple[int, ...]


@dataclass(slots=True)
class _Radio:
    """The last report about one set of users. Links are given by their norms."""

    users: frozenset[UserId]
    shape: _Shape
    heard_at: float
    reflected: float
    is_factored: bool
    direct: float
    tx_power_dbm: float
    noise_dbm: float

    def snr_db(self, G: float) -> float:
        """Return about the highest SNR that any pattern could give, with a G of this norm."""
        reach = self.reflected * (G if self.is_factored else 1) + self.direct
        if not reach < math.inf:
            return math.inf
        return self.tx_power_dbm - self.noise_dbm + 20 * math.log10(max(reach, 1e-300))


class Admission:
    """Refuses the report that is at fault, whichever radio was heard first.

    Radios that disagree on the antennas or subcarriers cannot be served together. The side with
    more radios is, then the one with more users, and then the one that is being served.
    """

    def __init__(self, elements: int, settings: RadioSettings, timeout: float) -> None:
        self.users = UserTable(elements, timeout)
        self._elements, self._settings = elements, settings
        self._radios: list[_Radio] = []
        self._shape: _Shape = ()
        self._G_norm = 0.0
        #: The G of a side that lost. A publisher need not send it twice.
        self._refused_G: Complex | None = None

    def set_limits(self, settings: RadioSettings, timeout: float) -> None:
        self._settings, self.users.timeout = settings, timeout

    def add(self, report: Report, now: float) -> None:
        """Take a report in, or raise InputError and leave `users` as they are."""
        radio = self._describe(report, now)
        G = self._G_norm if report.G is None else _norm(report.G)
        self._check_alone(radio, G)
        others = [
            other
            for other in (self._radios[-MAX_USERS:] if report.users is not None else ())
            if now - other.heard_at <= self.users.timeout and not other.users <= radio.users
        ]
        served = [other for other in others if other.shape == self._shape]
        if served:
            self._check_shared(radio, G)
        # One that was alone was held to wider limits. It has to go now that it is not.
        unfit = [other for other in served if self._conflict(other, self._G_norm)]
        if unfit:
            others, served = ([r for r in each if r not in unfit] for each in (others, served))
        if radio.shape == self._shape:
            if any(other.snr_db(G) > _MOST_SHARED_SNR_DB for other in served):
                raise InputError(
                    f"this G gives other radios' users an SNR over {_MOST_SHARED_SNR_DB} dB; "
                    "all factored reports share one G, so send it in the same unit"
                )
            self.users.add(report, now, leaving=[user for r in unfit for user in r.users])
        else:
            G = self._change_shape(report, radio, others, served)
        self._radios, self._G_norm = [*others, radio], G

    def _change_shape(
        self, report: Report, radio: _Radio, others: list[_Radio], served: list[_Radio]
    ) -> float:
        """Start a new table if the report's side has won, and return the norm of its G."""
        G = self._refused_G
        fits = G is not None and (*G.shape[:-2], G.shape[-1]) == radio.shape
        users = UserTable(self._elements, self.users.timeout, G if fits else self.users.G)
        users.add(report, radio.heard_at)
        side = [radio, *(other for other in others if other.shape == radio.shape)]
        if _size(side) <= _size(served):
            self._radios, self._refused_G = [*others, radio], users.G
            raise InputError(
                f"the report's antennas and subcarriers {radio.shape} differ from those of the "
                f"other users {self._shape}; if it is right, set radio.antennas"
            )
        self.users, self._shape, self._refused_G = users, radio.shape, self.users.G
        return 0.0 if users.G is None else _norm(users.G)

    def _describe(self, report: Report, now: float) -> _Radio:
        reflected = report.h_r if report.cascade is None else report.cascade
        assert reflected is not None
        if report.cascade is not None:
            shape = (*reflected.shape[:-3], reflected.shape[-1])
        elif report.G is not None:
            shape = (*report.G.shape[:-2], report.G.shape[-1])
        else:
            shape = self._shape if report.h_d is None else report.h_d.shape[:-1]
        return _Radio(
            frozenset(user_ids(report)),
            shape,
            now,
            _norm(reflected),
            report.cascade is None,
            0.0 if report.h_d is None else _norm(report.h_d),
            self._settings.tx_power_dbm if report.tx_power_dbm is None else report.tx_power_dbm,
            self._settings.noise_dbm if report.noise_dbm is None else report.noise_dbm,
        )

    def _check_alone(self, radio: _Radio, G: float) -> None:
        settings = self._settings
        if radio.tx_power_dbm > max(settings.max_tx_power_dbm, settings.tx_power_dbm):
            raise InputError(
                f"tx_power_dbm = {radio.tx_power_dbm:g} is over "
                f"radio.max_tx_power_dbm = {settings.max_tx_power_dbm:g}; is it in milliwatts?"
            )
        if settings.antennas is not None and radio.shape[-1:] not in ((), (settings.antennas,)):
            raise InputError(
                f"the report has {radio.shape[-1]} antennas, "
                f"but radio.antennas = {settings.antennas}"
            )
        if radio.snr_db(G) > _MOST_SNR_DB:
            raise InputError(_too_strong(_MOST_SNR_DB))

    def _check_shared(self, radio: _Radio, G: float) -> None:
        if conflict := self._conflict(radio, G):
            raise InputError(f"{conflict}; the other radios' users would get nothing")

    def _conflict(self, radio: _Radio, G: float) -> str | None:
        """Say how this radio would keep other radios' users from being served, if it would."""
        if radio.snr_db(G) > _MOST_SHARED_SNR_DB:
            return _too_strong(_MOST_SHARED_SNR_DB)
        if radio.tx_power_dbm < self._settings.tx_power_dbm - _MOST_SHARED_BACKOFF_DB:
            return (
                f"tx_power_dbm = {radio.tx_power_dbm:g} is over {_MOST_SHARED_BACKOFF_DB} dB below "
                f"radio.tx_power_dbm = {self._settings.tx_power_dbm:g}"
            )
        return None


def check_end_to_end(E: Complex | Real, settings: RadioSettings) -> None:
    """Raise InputError for an end-to-end channel that is not this base station's, or too strong."""
    if settings.antennas not in (None, E.shape[-1]):
        raise InputError(f"E has {E.shape[-1]} antennas, but radio.antennas = {settings.antennas}")
    strongest = max(float(np.nanmax(np.abs(E))), 1e-300)
    snr_db = settings.tx_power_dbm - settings.noise_dbm + 20 * math.log10(strongest)
    if snr_db > _MOST_SHARED_SNR_DB:
        raise InputError(
            f"E gives an SNR over {_MOST_SHARED_SNR_DB} dB, so check its unit and radio.noise_dbm"
        )


def _too_strong(limit: float) -> str:
    return f"the report gives an SNR over {limit} dB, so check the unit of its links and noise_dbm"


def _size(side: list[_Radio]) -> tuple[int, int]:
    return len(side), sum(len(radio.users) for radio in side)


def _norm(link: Complex) -> float:
    return math.sqrt(abs(np.vdot(link, link).real))
