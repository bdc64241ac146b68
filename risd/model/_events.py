"""What enters and leaves the control loop, apart from how it is encoded."""

from dataclasses import dataclass, field

import numpy as np

from risd.model._arrays import Complex, Real, States, UserId
from risd.model._channel import Channel


@dataclass(slots=True, eq=False)
class Report:
    """One `csi` message. Its arrays are finite and agree with each other in shape.

    Attributes:
        time: when it was sent, in Unix seconds.
        sampled_at: when the channel was measured, in seconds on the publisher's own clock.
    """

    seq: int
    G: Complex | None = None
    h_r: Complex | None = None
    cascade: Complex | None = None
    h_d: Complex | None = None
    users: tuple[UserId, ...] | None = None
    weights: Real | None = None
    tx_power_dbm: float | None = None
    noise_dbm: float | None = None
    time: float | None = None
    sampled_at: float | None = None


@dataclass(slots=True, eq=False)
class Measurement:
    """One `measurement` message.

    Attributes:
        pattern: the number of the pattern that was showing, or None if `time` is to tell.
        value: complex E (K, M) or (S, K, M), or real power in dB (K,). A user who was not heard
            is NaN throughout, and the rest of E is finite. A power of -inf is a reading of nothing.
        users: an id for each of the K users.
        sampled_at: when it was measured, in seconds on the publisher's own clock.
        time: when it was measured, in Unix seconds.
    """

    pattern: int | None
    value: Complex | Real
    users: tuple[UserId, ...] | None = None
    sampled_at: float | None = None
    time: float | None = None

    def power_db(self) -> Real:
        """Return each user's power (K,): for E, summed over antennas and averaged over the band."""
        if not np.iscomplexobj(self.value):
            return self.value.real
        with np.errstate(divide="ignore", over="ignore"):
            gains = np.atleast_2d((np.abs(self.value) ** 2).sum(axis=-1))
            return np.asarray(10 * np.log10(gains.mean(axis=0)))


@dataclass(slots=True, eq=False)
class Snapshot:
    """All that is known of the channel at one moment: the input of one decision."""

    seq: int | None
    channel: Channel
    users: tuple[UserId, ...]
    weights: Real | None
    tx_power_dbm: float
    noise_dbm: float

    def as_report(self) -> Report:
        """Return the one report that would tell all of this."""
        channel = self.channel
        links = channel.G, channel.h_r, channel.cascade, channel.h_d
        radio = self.tx_power_dbm, self.noise_dbm
        return Report(self.seq or 0, *links, self.users, self.weights, *radio)


@dataclass(slots=True, eq=False)
class Schedule:
    """J precoders for one pattern. Entry j holds from `at[j]` until the next entry or decision.

    Attributes:
        at: (J,) rising times, on the clock of the newest report's `sampled_at`.
        W: (J, M, K), or (J, S, M, K) if wideband.
        rates: (J, K), expected with each precoder, in bit/s/Hz.
    """

    at: Real
    W: Complex
    rates: Real

    def precoder(self, time: float) -> Complex:
        """Return the precoder that holds at `time`. Before `at[0]`, that is the first."""
        W: Complex = self.W[max(0, int(self.at.searchsorted(time, side="right")) - 1)]
        return W


@dataclass(slots=True, eq=False, kw_only=True)
class Decision:
    """One `decision` message: what the surfaces were told, and the precoder for what they did.

    Attributes:
        seq: of the newest report used, or None if none was.
        pattern: names this set of states. Measurements quote it.
        states: surface name → its states, row by row.
        applied: surface name → whether its board confirmed them.
        held: surfaces that the solver worked around, being pinned, paused, busy or absent.
        phase: "tracking", or "probing" for a sounding pattern.
        source: the state of the channel source, such as "tracking" or "fallback".
        W: (M, K), or (S, M, K) if wideband, for the states really in force. It is None when there
            is no channel, and so are `users`, `rates` (K,) and `sum_rate` (bit/s/Hz).
        latency_us: from the report's arrival until the boards had answered.
        schedule: precoders for the moments to come, if the channel was predicted.
    """

    seq: int | None
    pattern: int
    states: dict[str, States]
    applied: dict[str, bool]
    held: list[str] = field(default_factory=list)
    phase: str
    source: str
    solver: str
    solve_us: int
    latency_us: int
    W: Complex | None = None
    users: tuple[UserId, ...] | None = None
    rates: Real | None = None
    sum_rate: float | None = None
    schedule: Schedule | None = None
