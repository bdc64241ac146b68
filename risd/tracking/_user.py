"""One user: each report's own phase, delay and gain, and how far forecasts can be trusted."""

import cmath
import math
import statistics
from collections import deque

import numpy as np

from risd.model import Complex, Real, UserId
from risd.prediction import delay_ramp, fit_offsets
from risd.tracking._band import Band
from risd.tracking._model import Model
from risd.tracking._status import PathStatus, UserStatus
from risd.tracking._surfaces import Pattern, Surfaces
from risd.tracking.kernels._state import DEPTH

#: Running means forget with this time constant, in reports.
_MEMORY = 16
#: A report from further back than this many periods shows that the clock has been set back.
_LATEST = 8
#: A change of amplitude by more than this factor shows that the scale is another.
_WIDEST = 1e6
#: An outlier has less than this share of the power of a forecast, whose variance is under the next.
_OUTLIER, _CONFIDENT = 0.05, 0.2
#: The mean cosine of the phases' errors under which they are estimated, and the size of their
#: mean step over which they are trusted again.
_UNLOCK, _LOCK = 0.3, 0.8
#: Reports under one pattern from which on they may be thinned.
_THINNED = 3
#: Reports are level, or vary, if their powers have a standard deviation under, or over, these.
#: One look in 8 reports is taken, and so many must find them level.
_LEVEL_DB, _VARYING_DB, _LEVEL_CHECKS = 1.2, 2.0, 10
#: More low reports in a row than this are no outliers.
_MOST_OUTLIERS = 2


class User:
    """Takes in one user's reports (S, M), and forecasts the `Band`'s columns.

    Attributes:
        time: of the newest report.
        repeats: how many reports before the newest were under the same pattern.
        error: the running mean of the forecast's squared error, over the report's power.
    """

    def __init__(self, surfaces: Surfaces, band: Band, rng: np.random.Generator) -> None:
        self.model = Model(surfaces, band.columns, rng)
        self.time, self.repeats = -math.inf, 0
        self.error: float | None = None
        self._surfaces, self._band, self._phi = surfaces, band, b""
        self._scale, self._period = 1.0, math.inf
        self._gaps: deque[float] = deque(maxlen=_MEMORY)
        self._stored_at, self._lows = -math.inf, 0
        self._agreement, self._step = 1.0, 0j
        self._phase, self._rotation = 1 + 0j, 0.0
        self._calibration = self._variance = self._innovation = 1.0
        self._band_noise = self._missed = 0.0
        self._level_checks = self._heard = 0
        #: Reports under the pattern that was last stored, and under the one before.
        self._run = self._last_run = 0

    @property
    def noise(self) -> float:
        """The white noise in each entry of a report. In a narrow band, the forecast's error."""
        noise = self._band_noise if self._band.is_reduced else self._innovation
        return max(noise, 1e-12) * self._scale**2

    @property
    def missed(self) -> float:
        """The power in each entry that lies beyond the band's taps."""
        return self._missed * self._scale**2

    @property
    def hides_the_surfaces(self) -> bool:
        """Whether the reports kept their level under unrelated patterns, and show no path."""
        track = self.model.track
        share = track["gains"][: track["paths"]].sum() / track["powers"].mean()
        return self._level_checks >= _LEVEL_CHECKS and bool(share < 0.1)

    def continues(self, report: Complex, time: float) -> bool:
        """Whether a report can be on the same clock and scale as those before it."""
        size = math.sqrt(np.vdot(report, report).real / report.size) / self._scale
        period = self._period if self._gaps else 0.0
        return 1 / _WIDEST < size < _WIDEST and time >= self.time - _LATEST * period

    def was_under(self, phi: Complex) -> bool:
        return phi.tobytes() == self._phi

    def add(self, pattern: Pattern, report: Complex, time: float, thins: bool) -> Complex | None:
        """Take in a report, and return its columns less its delay, or None if it is passed over.

        With `thins`, only the first report under each pattern is kept if patterns have been
        lasting for several, so that the model's few reports are under many patterns.
        """
        model, is_repeat = self.model, self.was_under(pattern.phi)
        if time <= self.time:
            return None
        if not is_repeat:
            self._last_run, self._run = self._run, 0
        self._run, self._heard = self._run + 1, self._heard + 1
        if thins and 1 < self._run <= 2 * self._last_run and _THINNED <= self._last_run <= _MEMORY:
            self.time = time
            return None
        if not model.reports:
            self._scale = math.sqrt(np.vdot(report, report).real / report.size)
        means, variances, overlaps = model.predict(pattern.phi, np.array([self._ahead(time)]))
        y = self._columns(report / self._scale, means[0])
        self.time = time
        likeness = abs(overlaps[(model.reports - 1) % DEPTH]) ** 2 / max(
            abs(overlaps[-1]) ** 2, 1e-30
        )
        if model.reports and not self._compare(y, means[0], float(variances[0]), likeness):
            return None
        self.repeats = self.repeats + 1 if is_repeat else 0
        self._phi = pattern.phi.tobytes()
        is_steered = self.repeats < min(8, model.reports - 1)
        model.learn(is_steered)
        self._set_period(time)
        model.add(pattern, overlaps, y, self._phase, self._ahead(time))
        self._stored_at = time
        self._check_lock()
        model.fit(is_steered)
        if model.reports % 8 == 0 and is_steered:
            self._check_level()
        return y * self._scale

    def forecast(self, phi: Complex, times: Real) -> tuple[Complex, Real]:
        """Return the columns (J, C) under `phi`, and the variance (J,) of each."""
        means, variances, _ = self.model.predict(phi, (times - self._stored_at) / self._period)
        variances *= self._calibration * self._scale**2
        return means * self._scale, variances + self.missed

    def fill_links(self, time: float, user: int, cascade: Complex, h_d: Complex) -> float:
        """Fill in this user's mean links, and return the variance of its last forecast."""
        scales = np.array([self._scale * self._surfaces.scale, self._scale])
        self.model.fill_links(self._band.sample, self._ahead(time), scales, user, (cascade, h_d))
        return self._variance * self._calibration * self._scale**2 + self.missed

    def status(self, name: UserId) -> UserStatus:
        track = self.model.track
        count = int(track["paths"])
        total = track["gains"][:count].sum() + track["weights"][1].sum()
        paths, dopplers = [], self.model.dopplers() - self._rotation
        for p in np.argsort(-track["gains"][:count]):
            theta = track["thetas"][p].tolist()
            across, down = (math.degrees(math.remainder(x, math.tau)) for x in theta[:2])
            doppler = math.remainder(dopplers[p], math.tau) / math.tau / self._period
            share = float(track["gains"][p] / total)
            paths.append(PathStatus(int(track["surfaces"][p]), across, down, doppler, share))
        error_db = None if self.error is None else 10 * math.log10(self.error)
        return UserStatus(name, self._heard, count, error_db, self.model.is_locked, tuple(paths))

    def _ahead(self, time: float) -> float:
        return min((time - self._stored_at) / self._period, 1e6) if self._gaps else 0.0

    def _columns(self, report: Complex, expected: Complex) -> Complex:
        """Remove a report's delay against its forecast or the last report, and reduce it."""
        band, model = self._band, self.model
        if band.subcarriers == 1:
            return report.ravel()
        if model.reports:
            forecast, last = (
                fit_offsets(report, band.expand(columns), band.positions, math.inf)
                for columns in (expected, model.Y[(model.reports - 1) % DEPTH])
            )
            delay = (last if last.coherence > 1.2 * forecast.coherence else forecast).delay
        else:
            delay = -cmath.phase(np.vdot(report[:-1], report[1:])) / math.tau
        y, noise, missed = band.reduce(report * delay_ramp(band.positions, delay).conj()[:, None])
        self._band_noise += self._share * (noise - self._band_noise)
        self._missed += self._share * (missed - self._missed)
        return y

    @property
    def _share(self) -> float:
        return 1 / min(self.model.reports + 1, _MEMORY)

    def _compare(self, y: Complex, mean: Complex, variance: float, likeness: float) -> bool:
        """Score the forecast of `y` and find its phase. Return False for an outlier.

        A wrong phase shows a lost lock only as far as the pattern has the `likeness` of the last.
        """
        C = len(y)
        power, expected = float(np.vdot(y, y).real) / C, float(np.vdot(mean, mean).real) / C
        is_low = power < _OUTLIER * expected and variance < _CONFIDENT * expected
        self._lows = self._lows + 1 if is_low else 0
        if 0 < self._lows <= _MOST_OUTLIERS or not power > 0:
            return False
        overlap = complex(np.vdot(y, mean)) / C
        phase = cmath.rect(1, cmath.phase(overlap))
        if self.model.is_locked:
            self._phase *= cmath.rect(1, self._rotation * self._ahead(self.time))
            self._agreement += (
                ((phase * self._phase.conjugate()).real - self._agreement)
                * min(max(likeness, 0.1), 1)
                / 8
            )
        else:
            self._step += (phase * self._phase.conjugate() - self._step) / _MEMORY
            self._phase = phase
        error = max(power + expected - 2 * abs(overlap), 1e-12 * power)
        steady, floor, _ = self.model.track["noise"].tolist()
        ratio = min(error / (variance + steady + floor * power), 4 * self._calibration)
        self._calibration += (ratio - self._calibration) / _MEMORY
        self._variance = variance
        self._innovation += self._share * (error - self._innovation)
        share = min(error / power, 4.0)
        self.error = (
            share if self.error is None else self.error + self._share * (share - self.error)
        )
        return True

    def _set_period(self, time: float) -> None:
        if not self.model.reports:
            return
        self._gaps.append(time - self._stored_at)
        period = statistics.median_low(self._gaps)
        if not 0.75 * self._period < period < 1.33 * self._period:
            if self._period < math.inf:
                self.model.rescale_time(period / self._period)
                self._rotation *= period / self._period
            self._period = period

    def _check_lock(self) -> None:
        if self.model.is_locked and self._agreement < _UNLOCK:
            self._step, self._rotation = 0j, 0.0
            self.model.unlock()
        elif not self.model.is_locked and abs(self._step) > _LOCK:
            self._agreement, self._rotation = 1.0, cmath.phase(self._step)
            self.model.lock(self._rotation)

    def _check_level(self) -> None:
        track = self.model.track
        rows = (track["newest"] - np.arange(_MEMORY)) % DEPTH
        if (powers := track["powers"][rows]).all():
            overlaps = np.abs(track["overlaps"][rows[0], rows])
            spread_db = 10 * np.log10(powers).std()
            if spread_db > _VARYING_DB:
                self._level_checks = 0
            elif spread_db < _LEVEL_DB and overlaps.mean() < 0.5 * overlaps[0]:
                self._level_checks += 1
