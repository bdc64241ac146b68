"""What the same base station would give its users with no surface, or with a random one."""

import math
from collections import deque

import numpy as np

from risd.model import Channel, Complex, Decision, Real, user_rates
from risd.prediction import Predictor
from risd.solvers import precode, precode_schedule
from risd_sim.channels import Estimate, Radio

#: One rival is scored in each interval, since all four would leave no time for the daemon.
_TURNS = [
    turn for rare in ("mmse", "wmmse") for turn in (*["no_surface", "random_surface"] * 4, rare)
]


class Rivals:
    """Precoders that have all that the daemon's had. No I/O.

    They come from the reports up to the one that a decision answers, are predicted for the same
    slot if the decision is, and are in force when it is. What is left is the surfaces' own gain.
    `first` is the channel that they know before any report, and `waiting` the most reports that
    may be noted before their rates are asked for.
    """

    def __init__(self, radio: Radio, first: Channel, waiting: int) -> None:
        self._radio = radio
        self._predictor = Predictor()
        self._unused: deque[tuple[int, Estimate]] = deque(maxlen=waiting)
        self._reported, self._sampled_at = first, -math.inf
        self._asked = 0

    def note(self, seq: int, estimate: Estimate) -> None:
        """Take note of a report that was sent to the daemon."""
        self._unused.append((seq, estimate))

    def rates(
        self, decision: Decision, slot: int | None, channel: Channel, random_phi: Complex
    ) -> dict[str, Real]:
        """Return the rates (K,) on the true `channel`, at first of all rivals and then in turn.

        Ask in the order of time.
        """
        self._catch_up(decision)
        names = [_TURNS[self._asked % len(_TURNS)]] if self._asked else dict.fromkeys(_TURNS)
        self._asked += 1
        rates = {}
        for name in names:
            solver = {"no_surface": "sum-rate", "random_surface": decision.solver}.get(name, name)
            phi = random_phi * (name == "random_surface")
            W = self._precoder(decision, slot, solver, phi)
            rates[name] = user_rates(channel.effective(phi), W, self._radio.noise)
        return rates

    def _catch_up(self, decision: Decision) -> None:
        while self._unused and self._unused[0][0] <= (decision.seq or 0):
            _, estimate = self._unused.popleft()
            # A report that was overtaken is of no more use.
            if estimate.sampled_at > self._sampled_at:
                self._reported, self._sampled_at = estimate.channel, estimate.sampled_at
                self._predictor.add(estimate.channel, estimate.sampled_at)

    def _precoder(self, decision: Decision, slot: int | None, solver: str, phi: Complex) -> Complex:
        if decision.schedule is None or slot is None or self._sampled_at == -math.inf:
            return precode(self._reported, phi, *self._radio, solver).W
        # The last entry has no end, so it is taken to be as long as the one before.
        at = decision.schedule.at
        edges = np.append(at, at[-1] + (at[-1] - at[-2] if len(at) > 1 else 1e-3))
        predicted = self._predictor.effective(edges[slot : slot + 2], phi)
        return np.asarray(precode_schedule(predicted, *self._radio, solver).W[0])
