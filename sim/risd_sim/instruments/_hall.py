"""An emulated board in the hall, and what a gNB estimates through it."""

import math
import time
from contextlib import AbstractContextManager

import numpy as np
from numpy.typing import ArrayLike

from risd.model import Complex, Real
from risd_sim.channels import Gnb, GnbSettings, Hall, HallSettings
from risd_sim.instruments._board import Panel, RecordingBoard
from risd_sim.instruments._instrument import Flaws, Instrument, dbm
from risd_sim.instruments._kinds import check_name
from risd_sim.instruments._t_tracer import GENERATIONS, SPACING_HZ, SUBCARRIERS, TTracer

# The noise's amplitude on the scale of int16, which leaves 66 dB above it.
_NOISE_AMPLITUDE = 16
_JITTER_NS = 10.0
_ANTENNAS = 2
# Rates are worked out on so many subcarriers, evenly spread over the band.
_SCORED_SUBCARRIERS = 8


class BoardInHall(RecordingBoard):
    """The same arguments give the same hall, so a test can rebuild the truth.

    Each estimate has the noise of the data, a phase of its own, 10 ns of timing jitter, and
    `gain_jitter_db`. The base station has two antennas.

    Attributes:
        hall: the true channel, on the subcarriers that rates are worked out on.
    """

    def __init__(
        self,
        seed: int,
        panel: Panel | None = None,
        phones: int = 2,
        speed_mps: float = 0.0,
        *,
        is_blocked: bool = False,
        gain_jitter_db: float = 0.5,
        power_control_db: float | None = None,
    ) -> None:
        super().__init__(panel or Panel(bits=2), seed)
        sounded = HallSettings(
            direct="blocked" if is_blocked else "shadowed",
            users=phones,
            speed_mps=speed_mps,
            antennas=_ANTENNAS,
            subcarriers=SUBCARRIERS,
            bandwidth_mhz=SUBCARRIERS * SPACING_HZ / 1e6,
        )
        self.hall = Hall(sounded.model_copy(update={"subcarriers": _SCORED_SUBCARRIERS}), seed)
        faults = GnbSettings(
            noise_db=0.0,
            random_phase=True,
            jitter_ns=_JITTER_NS,
            gain_jitter_db=gain_jitter_db,
            power_control_db=power_control_db,
        )
        self._sounded, self._seed = Hall(sounded, seed), seed
        self._gnb = Gnb(faults, sounded.radio, sounded.offsets_hz, seed)
        self._snr_scale = sounded.radio.tx_power / sounded.radio.noise
        self._started = time.monotonic()

    def tracer(
        self, flaws: Flaws, model: str | None, port: int
    ) -> AbstractContextManager[Instrument]:
        """Return the gNB's T tracer, which runs inside a `with` block."""
        check_name("oai model", model := model or GENERATIONS[0], GENERATIONS)
        phones = self.hall.settings.users
        return TTracer(lambda _: 0j, flaws, self._seed, model, port, phones, self._sound)

    def snr(self, states: ArrayLike, t_seconds: float = 0.0) -> Real:
        """Return each phone's true SNR (S, K) when it is served alone, with both antennas."""
        E = self.hall.effective(t_seconds, self.reflection(states))
        return np.asarray(self._snr_scale * np.sum(np.abs(E) ** 2, axis=-1))

    def rate(self, states: ArrayLike, t_seconds: float = 0.0) -> float:
        """Return the true rate in bit/s/Hz, with the phones served in turn."""
        return float(np.log2(1 + self.snr(states, t_seconds)).mean())

    def seconds(self, at: float) -> float:
        """Return the hall's time at a monotonic time."""
        return at - self._started

    def _sound(self, at: float, phone: int) -> tuple[Complex, float]:
        E = self._sounded.effective(self.seconds(at), self.reflection(self.states(at)))[:, [phone]]
        estimate = self._gnb.report(E)[:, 0] * _NOISE_AMPLITUDE * math.sqrt(self._snr_scale)
        rms = float(np.sqrt(np.mean(np.abs(E) ** 2)))
        return estimate, dbm(rms) + self.hall.settings.tx_power_dbm
