"""Receivers that measure the link end to end, with the faults of real ones."""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from risd.common import Settings
from risd.model import Alphabet, Channel, Complex, Real
from risd_sim.channels._fading import gaussian


class ReceiverSettings(Settings):
    """What is wrong with the measurements. By default, nothing.

    Attributes:
        snr_db: each receiver's mean power over random patterns, against the noise of one
            measurement. The noise is fixed by the first channel measured.
        reading_noise_db: standard deviation of the error in `power_db`, on top of that noise.
        loss: the share of measurements that never arrive.
        delay_ms: the mean time to arrive. Each takes from half to one and a half times this.
        drift_db, drift_deg: how far a receiver's gain and phase wander in one second (standard
            deviations; they grow with the root of time).
        random_phase: whether each receiver's phase is new in each measurement.
        nonlinearity_db: the power of the coupling between neighbouring elements, against the
            linear reflection of a random pattern. Real boards show about −14 dB.
    """

    snr_db: float | None = Field(default=None, ge=-100, le=200)
    reading_noise_db: float = Field(default=0, ge=0, le=30)
    loss: float = Field(default=0, ge=0, le=1)
    delay_ms: float = Field(default=0, ge=0)
    drift_db: float = Field(default=0, ge=0, le=30)
    drift_deg: float = Field(default=0, ge=0)
    random_phase: bool = False
    nonlinearity_db: float | None = Field(default=None, le=20)


@dataclass(frozen=True)
class Reading:
    """One measurement in both forms, E (K, M) and power_db (K,), and the time that it arrives."""

    E: Complex
    power_db: Real
    due: float


class Receiver:
    """All K receivers of a link. The same seed and the same calls give the same readings.

    `alphabet` says what a random pattern is made of, and so only sets the level of the noise.
    """

    def __init__(
        self, settings: ReceiverSettings, seed: int = 0, alphabet: Alphabet | None = None
    ) -> None:
        self._settings = settings
        self._rng = np.random.default_rng(seed)
        self._values = np.array((alphabet and alphabet.values) or (1, -1), np.complex128)
        self._noise: Real = np.zeros(0)
        self._log_gain: Complex = np.zeros(0, np.complex128)
        self._time = 0.0

    def truth(self, channel: Channel, phi: Complex) -> Complex:
        """Return the E (K, M) that `phi` really gives, coupling included, to score a pattern by."""
        if self._settings.nonlinearity_db is not None:
            coupling = 10 ** (self._settings.nonlinearity_db / 20) / math.sqrt(2)
            phi = phi * (1 + coupling * (np.roll(phi, 1) + np.roll(phi, -1)))
        return channel.effective(phi)

    def measure(self, channel: Channel, phi: Complex, now: float) -> Reading | None:
        """Measure at `now` (seconds) with `phi` (N,) latched. Return None if the result is lost."""
        settings, rng, K = self._settings, self._rng, channel.users
        if len(self._noise) != K:
            self._switch_on(channel, now)
        E = self.truth(channel, phi)
        E = (E + self._noise[:, None] * gaussian(rng, *E.shape)) * self._gain(now)[:, None]
        if settings.random_phase:
            E *= np.exp(2j * np.pi * rng.random((K, 1)))
        power = np.maximum((np.abs(E) ** 2).sum(axis=1), 1e-300)
        power_db = 10 * np.log10(power) + settings.reading_noise_db * rng.standard_normal(K)
        due = now + settings.delay_ms / 1000 * rng.uniform(0.5, 1.5)
        return None if rng.random() < settings.loss else Reading(E, power_db, due)

    def _switch_on(self, channel: Channel, now: float) -> None:
        self._time = now
        self._log_gain = np.zeros(channel.users, np.complex128)
        self._noise = np.zeros(channel.users)
        if self._settings.snr_db is not None:
            power = mean_power(channel, self._values)
            self._noise = np.sqrt(power / 10 ** (self._settings.snr_db / 10))

    def _gain(self, now: float) -> Complex:
        elapsed, self._time = max(0.0, now - self._time), max(now, self._time)
        size, turn = math.sqrt(elapsed) * self._rng.standard_normal((2, len(self._log_gain)))
        self._log_gain += size * self._settings.drift_db * math.log(10) / 20
        self._log_gain += 1j * turn * math.radians(self._settings.drift_deg)
        return np.exp(self._log_gain)


def mean_power(channel: Channel, values: Complex) -> Real:
    """Return each receiver's mean |E|² (K,) for one antenna, over random patterns of `values`."""
    steady = np.abs(channel.effective(np.full(channel.elements, values.mean()))) ** 2
    varying = values.var() * (np.abs(channel.cascaded()) ** 2).sum(axis=1)
    return np.asarray((steady + varying).mean(axis=1))


def gaussian_links(
    rng: np.random.Generator, elements: int, antennas: int = 1, users: int = 1
) -> Channel:
    """Draw Gaussian links, the direct one on average as strong as a random pattern's reflection."""
    return Channel(
        gaussian(rng, elements, antennas),
        gaussian(rng, elements, users),
        gaussian(rng, antennas, users) * math.sqrt(elements),
    )
