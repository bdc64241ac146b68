"""The daemon's receivers: decisions in, measurements out."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from risd.common import MAX_USERS, InputError
from risd.model import Complex, Decision, Measurement, Real
from risd.receivers._receiver import ReceiverSettings, decibels
from risd.receivers._set import ReceiverSet


class Measurer:
    """Answers each announced pattern as a receiver over ZeroMQ would, from all `[[receiver]]`s.

    If someone publishes measurements too, their users follow ours in one measurement. Call `poll`
    when `receivers.fileno()` is readable or `deadline` is due.
    """

    def __init__(self) -> None:
        self.receivers = ReceiverSet(())
        self._wants_phase = False
        self._pattern: int | None = None
        self._confirmed_at = self._give_up_at = math.inf
        self._ours: list[float | complex] | None = None
        self._theirs: Complex | Real | None = None
        #: How many users the publisher has, and whether it has been answering.
        self._their_users, self._expects_theirs = 0, False

    @property
    def deadline(self) -> float:
        if self._ours is not None:
            return self._give_up_at if self._theirs is None else 0
        return self.receivers.deadline(others_answered=self._theirs is not None)

    def configure(self, tables: Sequence[ReceiverSettings], mode: str) -> None:
        self._withdraw()
        self.receivers.configure(() if mode == "csi" else tables)
        if self._wants_phase != (mode == "sounding"):
            self._wants_phase, self._their_users, self._expects_theirs = (
                mode == "sounding",
                0,
                False,
            )

    def announce(self, decision: Decision, now: float) -> None:
        """Take note of a decision that has just been published, or published again."""
        if not self.receivers.workers:
            return
        # Whether the boards are sure enough of it to be measured is for the controller to judge.
        if decision.pattern != self._pattern:
            self._withdraw()
            self._pattern, self._confirmed_at = decision.pattern, now
        if self._ours is None and not self.receivers.is_measuring:
            self.receivers.request(self._confirmed_at, now)

    def join(self, published: Measurement, now: float) -> None:
        """Take a measurement that came over ZeroMQ, or raise InputError if it cannot join ours."""
        value = published.value
        if np.iscomplexobj(value) != self._wants_phase or value.size != len(value):
            needed = "E of one antenna" if self._wants_phase else "power_db"
            raise InputError(f"beside a [[receiver]], a measurement must hold {needed}")
        if len(value) + len(self.receivers.workers) > MAX_USERS:
            raise InputError(f"with the [[receiver]] tables, there are over {MAX_USERS} users")
        self._their_users, self._expects_theirs = len(value), True
        if published.pattern == self._pattern:
            self._theirs = value.ravel()
            if self._ours is None and not self.receivers.is_measuring:
                self.receivers.request(self._confirmed_at, now)

    def poll(self, now: float) -> Measurement | None:
        """Return the measurement once it is complete. If nobody gave a reading, there is none."""
        if ours := self.receivers.collect(now, others_answered=self._theirs is not None):
            self._ours = ours
            self._give_up_at = now + max(w.settings.timeout_s for w in self.receivers.workers)
        if self._ours is None or self._pattern is None:
            return None
        if self._theirs is None and self._expects_theirs:
            if now < self._give_up_at:
                return None
            self._expects_theirs = False
        theirs = [math.nan] * self._their_users if self._theirs is None else self._theirs.tolist()
        values = self._ours + theirs
        self._ours = self._theirs = None
        if all(map(cmath.isnan, values)):
            return None
        if self._wants_phase:
            return Measurement(self._pattern, np.array(values, np.complex128)[:, None])
        return Measurement(self._pattern, np.array([decibels(value) for value in values]))

    def _withdraw(self) -> None:
        self.receivers.cancel()
        self._pattern = self._ours = self._theirs = None
