"""The daemon's receivers: decisions in, measurements out."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from risd.common import MAX_USERS, InputError
from risd.model import Complex, Decision, Measurement, Real
from risd.receivers._receiver import ReceiverSettings, Takes
from risd.receivers._set import ReceiverSet


class Measurer:
    """Answers each announced pattern as a receiver over ZeroMQ would, from all `[[receiver]]`s.

    If a program publishes measurements too, its users follow ours in one measurement. A mode that
    takes channel estimates gets them from `stream` instead, whatever the pattern. Call `poll` or
    `stream` when `receivers.fileno()` is readable or `deadline` is due.
    """

    def __init__(self) -> None:
        self.receivers = ReceiverSet(())
        self._takes: Takes = "reports"
        self._noise_amplitude = 1.0
        self._pattern: int | None = None
        self._confirmed_at = self._give_up_at = math.inf
        #: Each of our users' id and value, once they are complete.
        self._ours: list[tuple[str, float | complex]] | None = None
        self._theirs: Complex | Real | None = None
        #: How many users the publisher has, and whether it has been answering.
        self._their_users, self._expects_theirs = 0, False

    @property
    def deadline(self) -> float:
        if self._ours is not None:
            return self._give_up_at if self._theirs is None else 0
        return self.receivers.deadline(others_answered=self._theirs is not None)

    @property
    def joins(self) -> bool:
        """Whether published measurements must go to `join`, and not straight to the mode."""
        return bool(self.receivers.workers) and self._takes != "channel"

    def configure(
        self, tables: Sequence[ReceiverSettings], takes: Takes, noise_to_power: float = 1.0
    ) -> None:
        """Connect these receivers, unless the mode takes reports.

        A base station's scale is uncalibrated, so `stream` scales its estimates to give their
        measured SNR under the daemon's linear ratio of noise to transmit power.
        """
        self._withdraw()
        self.receivers.configure(() if takes == "reports" else tables)
        self.receivers.keeps_phase = takes == "complex"
        self._noise_amplitude = math.sqrt(noise_to_power)
        for worker in self.receivers.workers:
            worker.takes = takes
        if takes != self._takes:
            self._takes, self._their_users, self._expects_theirs = takes, 0, False

    def announce(self, decision: Decision, now: float) -> None:
        """Take note of a decision that has just been published, or published again."""
        if not self.joins:
            return
        # The controller decides whether enough boards have confirmed it for a measurement to count.
        if decision.pattern != self._pattern:
            self._withdraw()
            self._pattern, self._confirmed_at = decision.pattern, now
        if self._ours is None and not self.receivers.is_measuring:
            self.receivers.request(self._confirmed_at, now, self._pattern)

    def join(self, published: Measurement, now: float) -> None:
        """Take a measurement that came over ZeroMQ, or raise InputError if it cannot join ours."""
        value, keeps_phase = published.value, self.receivers.keeps_phase
        if np.iscomplexobj(value) != keeps_phase or value.size != len(value):
            needed = "E of one antenna" if keeps_phase else "power_db"
            raise InputError(f"beside a [[receiver]], a measurement must hold {needed}")
        if len(value) + len(self.receivers.workers) > MAX_USERS:
            raise InputError(f"with the [[receiver]] tables, there are over {MAX_USERS} users")
        self._their_users, self._expects_theirs = len(value), True
        if published.pattern == self._pattern:
            self._theirs = value.ravel()
            if self._ours is None and not self.receivers.is_measuring:
                self.receivers.request(self._confirmed_at, now, self._pattern)

    def poll(self, now: float) -> Measurement | None:
        """Return the measurement once it is complete. If nobody gave a reading, there is none."""
        if ours := self.receivers.collect(now, others_answered=self._theirs is not None):
            self._ours = self._by_user(ours)
            self._give_up_at = now + max(w.settings.timeout_s for w in self.receivers.workers)
        if self._ours is None or self._pattern is None:
            return None
        if self._theirs is None and self._expects_theirs:
            if now < self._give_up_at:
                return None
            self._expects_theirs = False
        theirs = [math.nan] * self._their_users if self._theirs is None else self._theirs.tolist()
        ids, values = [user for user, _ in self._ours], [value for _, value in self._ours] + theirs
        self._ours = self._theirs = None
        if all(map(cmath.isnan, values)):
            return None
        if self.receivers.keeps_phase:
            return Measurement(self._pattern, np.array(values, np.complex128)[:, None])
        is_named = self.receivers.by_user and len(set(ids)) == len(values)
        return Measurement(self._pattern, np.array(values), tuple(ids) if is_named else None)

    def stream(self, now: float) -> list[Measurement]:
        """Return each channel estimate that has come since the last call, oldest first."""
        self.receivers.clear_wakeup()
        found = []
        for worker in self.receivers.workers:
            for _ in range(len(worker.estimates)):
                user, (channel, sampled_at, time) = worker.estimates.popleft()
                E = self._noise_amplitude * channel[:, None, :]
                found.append(Measurement(None, E, (user or worker.name,), sampled_at, time))
                worker.counters["measured"] += 1
        return sorted(found, key=lambda measurement: measurement.time or now)

    def _by_user(self, values: list[float | complex]) -> list[tuple[str, float | complex]]:
        users: list[tuple[str, float | complex]] = []
        for worker, value in zip(self.receivers.workers, values, strict=True):
            users += self.receivers.by_user.get(worker.name, {worker.name: value}).items()
        return users

    def _withdraw(self) -> None:
        self.receivers.cancel()
        self._pattern = self._ours = self._theirs = None
