"""A base station's estimates of end-to-end channels from SRS, with the faults of real ones."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import ConfigDict, Field

from risd.common import Settings
from risd.model import Complex, Real
from risd_sim.channels._fading import gaussian, phasor
from risd_sim.channels._site import Radio


class GnbSettings(Settings):
    """When users sound, and what is wrong with the estimates. By default, only noise.

    Attributes:
        period_ms: from one of a user's reports to its next.
        staggered: whether each user sounds in a slot of its own, evenly spread over the period.
        noise_db: the noise in each entry of E, against that of the data (noise / tx_power).
        floor_db: a further white error, against the mean power of that user's entries.
        random_phase, jitter_ns, gain_jitter_db: each report of each user has a phase of its own,
            and a delay and a gain with these standard deviations.
        outliers, outlier_db: this share of the reports is so much weaker, with the same shape.
        power_control_db: each phone lowers its power until its entries are no more than this far
            above their noise.
    """

    model_config = ConfigDict(strict=True)

    period_ms: float = Field(default=10.0, ge=0.1, le=60_000)
    staggered: bool = False
    noise_db: float = Field(default=-10.0, ge=-200, le=100)
    floor_db: float = Field(default=-30.0, ge=-200, le=40)
    random_phase: bool = False
    jitter_ns: float = Field(default=0, ge=0, le=100_000)
    gain_jitter_db: float = Field(default=0, ge=0, le=30)
    outliers: float = Field(default=0, ge=0, le=1)
    outlier_db: float = Field(default=-19.5, ge=-200, le=100)
    power_control_db: float | None = Field(default=None, ge=-100, le=200)


class Gnb:
    """Turns true end-to-end channels into reports. The same seed and calls give the same reports.

    Args:
        radio: the transmit power and noise of the data, which set the noise of the reports.
        offsets_hz: (S,) each subcarrier's distance from the carrier, on which a delay acts.
    """

    def __init__(
        self,
        settings: GnbSettings,
        radio: Radio,
        offsets_hz: Real | Sequence[float] = (0.0,),
        seed: int = 0,
    ) -> None:
        self.settings = settings
        self._noise = radio.noise / radio.tx_power * 10 ** (settings.noise_db / 10)
        self._offsets_hz = np.asarray(offsets_hz, np.float64)
        self._rng = np.random.default_rng([seed, 0x301])

    def occasions(self, users: int) -> Iterator[tuple[float, list[int]]]:
        """Yield without end each time of sounding, in seconds from 0, and who sounds then."""
        slots = [[k] for k in range(users)] if self.settings.staggered else [list(range(users))]
        step = self.settings.period_ms / 1e3 / len(slots)
        for count, slot in enumerate(itertools.cycle(slots)):
            yield count * step, slot

    def report(self, E: Complex, heard: Sequence[int] | None = None) -> Complex:
        """Return an estimate of the true `E`, (K, M) or (S, K, M), with NaN for users not `heard`.

        A user's estimate is a · exp(−2πj f τ) · (E(f) + floor) + noise. Every random number is
        drawn whether its fault is on or not, so that turning one on leaves the others as they were.
        """
        settings, rng = self.settings, self._rng
        wide = E.reshape(len(self._offsets_hz), *E.shape[-2:])
        K = wide.shape[1]
        power = np.mean(np.abs(wide) ** 2, axis=(0, 2))
        floor = np.sqrt(power * 10 ** (settings.floor_db / 10))[:, None]

        gain_db = settings.gain_jitter_db * rng.standard_normal(K)
        gain_db += settings.outlier_db * (rng.random(K) < settings.outliers)
        if settings.power_control_db is not None:
            snr_db = 10 * np.log10(np.maximum(power / self._noise, 1e-30))
            gain_db += np.minimum(settings.power_control_db - snr_db, 0)
        delays = 1e-9 * settings.jitter_ns * rng.standard_normal(K)
        turns = settings.random_phase * rng.random(K) - np.outer(self._offsets_hz, delays)
        factors = (10 ** (gain_db / 20) * phasor(turns))[..., None]

        estimate = factors * (wide + floor * gaussian(rng, *wide.shape))
        estimate += np.sqrt(self._noise) * gaussian(rng, *wide.shape)
        if heard is not None:
            estimate[:, np.setdiff1d(np.arange(K), heard)] = np.nan
        return np.asarray(estimate.reshape(E.shape))
