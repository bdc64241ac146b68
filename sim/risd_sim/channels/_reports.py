"""Channel reports with the faults of real ones."""

from dataclasses import dataclass

import numpy as np
from pydantic import ConfigDict, Field

from risd.common import Settings
from risd.model import Channel, Complex
from risd_sim.channels._fading import gaussian, phasor


class ReportSettings(Settings):
    """What is wrong with the reports. By default, nothing.

    Attributes:
        error_db: the power of a white estimation error, against that of each user's own link.
        random_phase: whether all of a user's links turn by a new phase in each report.
        loss: the share of reports that never arrive.
        delay_ms: from sampling to arrival.
        late, late_ms: the share that is delayed further, each by up to so long. A later report may
            overtake it.
    """

    model_config = ConfigDict(strict=True)

    error_db: float | None = Field(default=None, ge=-200, le=40)
    random_phase: bool = False
    loss: float = Field(default=0, ge=0, le=1)
    delay_ms: float = Field(default=0, ge=0, le=60_000)
    late: float = Field(default=0, ge=0, le=1)
    late_ms: float = Field(default=20, ge=0, le=60_000)


@dataclass(frozen=True)
class Estimate:
    """A channel as it is reported, the time that it was sampled, and the time that it arrives."""

    channel: Channel
    sampled_at: float
    due: float


class ChannelEstimator:
    """Estimates the users' links; `G` is known exactly. The same seed gives the same faults."""

    def __init__(self, settings: ReportSettings, seed: int = 0) -> None:
        self._settings = settings
        # A stream for each fault, so that turning one on leaves the others as they were. The key
        # keeps them apart from those of a channel model with the same seed.
        self._errors, self._phases, self._deliveries = np.random.default_rng([seed, 1]).spawn(3)

    def sample(self, channel: Channel, now: float) -> Estimate | None:
        """Estimate the true `channel` at `now` (seconds). Return None if the report is lost."""
        settings = self._settings
        estimated = self._estimate(channel)
        lost, late, lateness = self._deliveries.random(3)
        if lost < settings.loss:
            return None
        delay_ms = settings.delay_ms + (late < settings.late) * lateness * settings.late_ms
        return Estimate(estimated, now, now + float(delay_ms) / 1e3)

    def _estimate(self, channel: Channel) -> Channel:
        if self._settings.error_db is None and not self._settings.random_phase:
            return channel
        turns = phasor(self._phases.random(channel.users) * self._settings.random_phase)
        h_d = self._with_error(channel.h_d, -2) * turns
        if channel.h_r is not None:
            return Channel.unchecked(
                channel.G, self._with_error(channel.h_r, -2) * turns, None, h_d
            )
        # A cascade holds the conjugate of h_r.
        cascade = self._with_error(channel.cascaded(), (-2, -1)) * turns.conj()[:, None, None]
        return Channel.unchecked(None, None, cascade, h_d)

    def _with_error(self, link: Complex, entries: int | tuple[int, ...]) -> Complex:
        """Add the error. `entries` are the axes that one user's link runs along."""
        if self._settings.error_db is None:
            return link
        power = np.mean(np.abs(link) ** 2, axis=entries, keepdims=True)
        size = np.sqrt(power * 10 ** (self._settings.error_db / 10))
        return np.asarray(link + size * gaussian(self._errors, *link.shape))
