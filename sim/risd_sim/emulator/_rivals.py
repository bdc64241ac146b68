"""What the same base station would give its users with no surface, or with a random one."""

import math
from collections import deque

import numpy as np

from risd.model import Channel, Complex, Decision, Real, user_rates
from risd.solvers import precode
from risd_sim.channels import Estimate, Radio

_REMEMBERED = 256


class Rivals:
    """Precoders that have all that the daemon's had. No I/O.

    They come from the reports up to the one that a decision answers, are predicted for the same
    slot if the decision is, and are in force when it is. What is left is the surfaces' own gain.
    `first` is the channel that they know before any report.
    """

    def __init__(self, radio: Radio, first: Channel) -> None:
        self._radio = radio
        self._unused: deque[tuple[int, Estimate]] = deque(maxlen=_REMEMBERED)
        self._reported, self._sampled_at = first, -math.inf

    def note(self, seq: int, estimate: Estimate) -> None:
        """Take note of a report that was sent to the daemon."""
        self._unused.append((seq, estimate))

    def rates(
        self, decision: Decision, slot: int | None, channel: Channel, random_phi: Complex
    ) -> dict[str, Real]:
        """Return each rival's rates (K,) on the true `channel`. Ask in the order of time."""
        self._catch_up(decision)
        nothing = np.zeros_like(random_phi)
        rivals = {
            "mmse": ("mmse", nothing),
            "wmmse": ("wmmse", nothing),
            "random_surface": (decision.solver, random_phi),
        }
        return {
            name: user_rates(
                channel.effective(phi),
                self._precoder(decision, slot, solver, phi),
                self._radio.noise,
            )
            for name, (solver, phi) in rivals.items()
        }

    def _catch_up(self, decision: Decision) -> None:
        while self._unused and self._unused[0][0] <= (decision.seq or 0):
            _, estimate = self._unused.popleft()
            # A report that was overtaken is of no more use.
            if estimate.sampled_at > self._sampled_at:
                self._reported, self._sampled_at = estimate.channel, estimate.sampled_at

    def _precoder(self, decision: Decision, slot: int | None, solver: str, phi: Complex) -> Complex:
        return precode(self._reported, phi, *self._radio, solver).W
