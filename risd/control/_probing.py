"""Between a learner and the receivers: which measurement counts, and when to ask again."""

import math

from risd.control._settings import RadioSettings
from risd.estimation import Learner
from risd.model import Decision, Measurement, Snapshot, States

# An unanswered probe is announced again at growing gaps. At a fixed gap, a slow receiver that
# answers every announcement would fall further behind with each probe.
_FIRST_GAP_S = 0.05
_LONGEST_GAP_S = 1.0
_TRACKING_GAP_S = 0.25


class Probing:
    """Credits a measurement only to the one pattern that every board is known to hold."""

    def __init__(self, learner: Learner, repeat: float | None, interval: float) -> None:
        self.learner = learner
        self._repeat = repeat or math.inf
        self._interval = interval
        self._open: tuple[Decision, States] | None = None
        self._gap = 0.0
        self._announce_at = math.inf
        self._restart_at = math.inf

    @property
    def deadline(self) -> float:
        return min(self._announce_at, self._restart_at)

    def snapshot(self, radio: RadioSettings) -> Snapshot | None:
        """Return the channel that was learned, if one was."""
        if (channel := self.learner.channel_to_save()) is None:
            return None
        users = tuple(range(channel.users))
        return Snapshot(None, channel, users, None, radio.tx_power_dbm, radio.noise_dbm)

    def invite(self, decision: Decision, states: States, now: float) -> None:
        """Take measurements for `decision`, which the boards have just confirmed."""
        self._open = decision, states
        gap = _FIRST_GAP_S if decision.phase == "probing" else _TRACKING_GAP_S
        self._gap = max(gap, self._interval)
        self._announce_at = now + self._gap

    def withdraw(self) -> None:
        """Take no more measurements: the surfaces may no longer hold the announced pattern."""
        self._open, self._announce_at = None, math.inf

    def credit(self, measurement: Measurement, now: float) -> bool:
        """Pass the measurement on, if it is for the pattern in force. Return whether it was."""
        if self._open is None or measurement.pattern != self._open[0].pattern:
            return False
        was_probing = self.learner.probe() is not None
        self.learner.observe(self._open[1], measurement.value)
        if self.learner.probe() is not None:
            self._restart_at = math.inf
        elif was_probing:
            self._restart_at = now + self._repeat
        return True

    def restart(self) -> None:
        self._restart_at = math.inf
        self.learner.restart()

    def restart_is_due(self, now: float) -> bool:
        return now >= self._restart_at

    def reminder(self, now: float) -> Decision | None:
        """Return the open decision if it is time to announce it again, for a late receiver."""
        if self._open is None or now < self._announce_at:
            return None
        decision = self._open[0]
        if decision.phase == "probing":
            self._gap = max(self._gap, min(2 * self._gap, _LONGEST_GAP_S))
        self._announce_at = now + self._gap
        return decision
