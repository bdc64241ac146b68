"""Receivers that measure the link end to end, with the faults of real ones."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from risd.common import Settings
from risd.model import Alphabet, Channel, Complex, Real
from risd_sim.channels._fading import gaussian

# What a receiver without an `snr_db` reads while the transmitter is off, against the random level.
_QUIET = 1e-3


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
        gain_step_db, gain_step_after: the gain changes by so much after so many measurements.
        floor_db: a steady power that is added to each `power_db`, as by a wide filter.
        clamp_db, ceiling_db: the lowest and the highest `power_db` that the receiver can show.
        smear: the share of each measurement that is of the pattern measured before.
        lag: each measurement is of the pattern this many measurements earlier.
        sensitivity_db, when_weak: under this power a receiver gives "-inf" (and an E of 0), "nan",
            or "nothing". The measurement is lost if all receivers give nothing.
        transmitter_off: the first measurement without a signal, from 0, and the first with one.

    The floor, clamp, ceiling and sensitivity are against the mean power over random patterns.
    """

    snr_db: float | None = Field(default=None, ge=-100, le=200)
    reading_noise_db: float = Field(default=0, ge=0, le=30)
    loss: float = Field(default=0, ge=0, le=1)
    delay_ms: float = Field(default=0, ge=0)
    drift_db: float = Field(default=0, ge=0, le=30)
    drift_deg: float = Field(default=0, ge=0)
    random_phase: bool = False
    nonlinearity_db: float | None = Field(default=None, le=20)
    gain_step_db: float = Field(default=0, ge=-100, le=100)
    gain_step_after: int = Field(default=40, ge=0)
    floor_db: float | None = Field(default=None, ge=-200, le=100)
    clamp_db: float | None = Field(default=None, ge=-200, le=100)
    ceiling_db: float | None = Field(default=None, ge=-200, le=100)
    smear: float = Field(default=0, ge=0, le=1)
    lag: int = Field(default=0, ge=0, le=100)
    sensitivity_db: float | None = Field(default=None, ge=-200, le=100)
    when_weak: Literal["-inf", "nan", "nothing"] = "-inf"
    transmitter_off: tuple[int, int] = (0, 0)


@dataclass(frozen=True)
class Reading:
    """One measurement in both forms, E (K, M) and power_db (K,), and the time that it arrives."""

    E: Complex
    power_db: Real
    due: float


class Receiver:
    """All K receivers of a link. The same seed and the same calls give the same readings.

    `alphabet` says what a random pattern is made of, and so only sets the levels of the faults.
    """

    def __init__(
        self, settings: ReceiverSettings, seed: int = 0, alphabet: Alphabet | None = None
    ) -> None:
        self._settings = settings
        self._rng = np.random.default_rng(seed)
        self._values = np.array((alphabet and alphabet.values) or (1, -1), np.complex128)
        self._noise: Real = np.zeros(0)
        self._log_gain: Complex = np.zeros(0, np.complex128)
        self._random_power: Real = np.zeros(0)
        self._earlier: deque[Complex] = deque(maxlen=settings.lag + 2)
        self._time = 0.0
        self._count = 0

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
        E, power = self._received(self.truth(channel, phi))
        gain = self._gain(now)
        self._count += 1
        E = E * gain[:, None]
        if settings.random_phase:
            E *= np.exp(2j * np.pi * rng.random((K, 1)))
        power_db = self._shown(power, np.abs(gain) ** 2)
        due = now + settings.delay_ms / 1000 * rng.uniform(0.5, 1.5)
        weak = power < self._level(settings.sensitivity_db)
        E[weak], power_db[weak] = (0, -np.inf) if settings.when_weak == "-inf" else (np.nan, np.nan)
        if rng.random() < settings.loss or (settings.when_weak == "nothing" and weak.all()):
            return None
        return Reading(E, power_db, due)

    def _switch_on(self, channel: Channel, now: float) -> None:
        self._time = now
        self._log_gain = np.zeros(channel.users, np.complex128)
        self._noise = np.zeros(channel.users)
        self._earlier.clear()
        power = mean_power(channel, self._values)
        self._random_power = power * channel.antennas
        if self._settings.snr_db is not None:
            self._noise = np.sqrt(power / 10 ** (self._settings.snr_db / 10))

    def _received(self, truth: Complex) -> tuple[Complex, Real]:
        """Return E (K, M) and the power (K,) at the antenna, late and smeared if they are."""
        settings, noise = self._settings, self._noise
        if self._count in range(*settings.transmitter_off):
            truth = np.zeros_like(truth)
            if settings.snr_db is None:
                noise = np.sqrt(_QUIET * self._random_power / truth.shape[1])
        self._earlier.append(truth)
        last = len(self._earlier) - 1
        pair = np.array([self._earlier[max(0, last - settings.lag - back)] for back in (0, 1)])
        pair += noise[:, None] * gaussian(self._rng, *truth.shape)
        shares = np.array([1 - settings.smear, settings.smear])
        return np.tensordot(shares, pair, 1), shares @ (np.abs(pair) ** 2).sum(axis=2)

    def _shown(self, power: Real, gain: Real) -> Real:
        """Return what the instrument's display makes of a power (K,), in dB."""
        settings = self._settings
        error_db = settings.reading_noise_db * self._rng.standard_normal(len(power))
        shown = (power + self._level(settings.floor_db)) * gain * 10 ** (error_db / 10)
        if settings.ceiling_db is not None:
            shown = np.minimum(shown, self._level(settings.ceiling_db))
        lowest = np.maximum(self._level(settings.clamp_db), 1e-300)
        return np.asarray(10 * np.log10(np.maximum(shown, lowest)))

    def _level(self, decibels: float | None) -> Real:
        return self._random_power * (0.0 if decibels is None else 10 ** (decibels / 10))

    def _gain(self, now: float) -> Complex:
        elapsed, self._time = max(0.0, now - self._time), max(now, self._time)
        size, turn = math.sqrt(elapsed) * self._rng.standard_normal((2, len(self._log_gain)))
        self._log_gain += size * self._settings.drift_db * math.log(10) / 20
        self._log_gain += 1j * turn * math.radians(self._settings.drift_deg)
        stepped = self._count >= self._settings.gain_step_after
        return np.asarray(
            np.exp(self._log_gain) * 10 ** (stepped * self._settings.gain_step_db / 20)
        )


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
