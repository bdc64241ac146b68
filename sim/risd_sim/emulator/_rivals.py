"""What the same base station would give its users with no surface, or with a random one."""

import math
from collections import deque

import numpy as np

from risd.model import Channel, Complex, Decision, Real
from risd.prediction import Predictor
from risd.solvers import achieved_rates, find_solver, precode, precode_schedule
from risd_sim.channels import Estimate, Radio

#: One rival is scored in each interval, since all four would leave no time for the daemon.
_TURNS = [
    turn for rare in ("mmse", "wmmse") for turn in (*["no_surface", "random_surface"] * 4, rare)
]


class Precoder:
    """Works out a rival's precoders from the reports up to the one that a decision answers.

    They are predicted for the same slot if the decision is. `first` is the channel before any
    report, and `waiting` the most reports that may be noted before a precoder is asked for.
    """

    def __init__(self, radio: Radio, first: Channel, waiting: int) -> None:
        self._radio = radio
        self._predictor = Predictor(timeout=math.inf)
        self._unused: deque[tuple[int, Estimate]] = deque(maxlen=waiting)
        self._reported, self._sampled_at = first, -math.inf

    def note(self, seq: int, estimate: Estimate) -> None:
        """Take note of a report. A user who was not heard has NaN in `h_d`."""
        self._unused.append((seq, estimate))

    def precode(self, decision: Decision, slot: int | None, solver: str, phi: Complex) -> Complex:
        """Return W (…, M, K) for a slot of a decision. Ask in the order of time."""
        self._catch_up(decision)
        # An end-to-end report has the pattern in it already, and one element that does nothing.
        phi, users = phi[: self._reported.elements], range(self._reported.users)
        if decision.schedule is None or slot is None or len(self._predictor.users) < len(users):
            return precode(self._reported, phi, *self._radio, solver).W
        # The last entry has no end, so it is taken to be as long as the one before.
        at = decision.schedule.at
        edges = np.append(at, at[-1] + (at[-1] - at[-2] if len(at) > 1 else 1e-3))
        predicted = self._predictor.under_pattern(edges[slot : slot + 2], phi, tuple(users))
        return np.asarray(precode_schedule(predicted, *self._radio, solver).W[0])

    def _catch_up(self, decision: Decision) -> None:
        while self._unused and self._unused[0][0] <= (decision.seq or 0):
            _, estimate = self._unused.popleft()
            # A report that was overtaken is of no more use.
            if estimate.sampled_at > self._sampled_at:
                self._add(estimate.channel, estimate.sampled_at)

    def _add(self, channel: Channel, sampled_at: float) -> None:
        is_missing = np.isnan(channel.h_d)
        heard = np.flatnonzero(~is_missing.reshape(-1, channel.users)[0])
        known = part = channel
        if len(heard) < channel.users:
            assert channel.h_r is not None
            h_d = np.where(is_missing, self._reported.h_d, channel.h_d)
            known = Channel.unchecked(channel.G, channel.h_r, None, h_d)
            part = Channel.unchecked(channel.G, channel.h_r[..., heard], None, h_d[..., heard])
        self._reported, self._sampled_at = known, sampled_at
        self._predictor.add(part, sampled_at, heard.tolist())


class Rivals:
    """Their precoders have all that the daemon's had, and are in force when those are. No I/O.

    So what separates them from risd is the steering of the surfaces.

    Args:
        bare, random: the precoders with no surface, and with a random one.
        fixed: the random pattern (N,), if the reports depend on it. Else it is drawn each time.
    """

    def __init__(
        self, radio: Radio, bare: Precoder, random: Precoder, fixed: Complex | None = None
    ) -> None:
        self._radio, self._bare, self._random, self._fixed = radio, bare, random, fixed
        self._asked = 0

    def rates(
        self, decision: Decision, slot: int | None, channel: Channel, drawn: Complex
    ) -> dict[str, Real]:
        """Return the rates (K,) on the true `channel`, at first of all rivals and then in turn."""
        names = [_TURNS[self._asked % len(_TURNS)]] if self._asked else dict.fromkeys(_TURNS)
        self._asked += 1
        rates = {}
        for name in names:
            precoder, solver, phi = self._bare, name, 0 * drawn
            if name == "no_surface":
                # A base station that serves users in turn does so without a surface too.
                solver = decision.solver if find_solver(decision.solver).in_turn else "sum-rate"
            elif name == "random_surface":
                precoder, solver = self._random, decision.solver
                phi = drawn if self._fixed is None else self._fixed
            W = precoder.precode(decision, slot, solver, phi)
            rates[name] = achieved_rates(solver, channel.effective(phi), W, self._radio.noise)
        return rates
