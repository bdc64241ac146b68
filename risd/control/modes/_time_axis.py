"""One time axis for the tracker, from measurements that may come on several clocks or on none."""

from risd.control._timeline import Observation

#: A stamp this near to where it was expected is on the same clock.
_TOLERANCE_S = 0.25
#: After this long without a stamp, another clock may take over.
_TAKEOVER_S = 0.5
_LONGEST_LEAP_S = 3600


class TimeAxis:
    """Follows the `sampled_at` of one publisher, which is exact, and never jumps when that does.

    Any other measurement is placed by when it was taken on the controller's clock. In `lockstep`,
    the axis stands still between stamps.
    """

    def __init__(self, *, lockstep: bool) -> None:
        self.lockstep = lockstep
        #: What is added to a stamp, once there has been one.
        self._offset: float | None = None
        #: The newest stamp on the axis, and when it was taken on the controller's clock.
        self._newest = self._newest_at = 0.0

    def read(self, now: float) -> float:
        """Return the axis's time when the controller's clock shows `now`."""
        stands_still = self.lockstep and self._offset is not None
        return self._newest + (0 if stands_still else now - self._newest_at)

    def place(self, observation: Observation, *, is_everyone: bool) -> float:
        """Return a measurement's time. If it `is_everyone`, no other user's clock can disagree."""
        stamp, taken_at = observation.sampled_at, observation.taken_at
        expected = self.read(taken_at)
        if stamp is None:
            return expected
        if self._offset is not None:
            time = stamp + self._offset
            # A simulator's clock has a pace of its own.
            is_paced = (is_everyone or self.lockstep) and 0 < time - self._newest < _LONGEST_LEAP_S
            if is_paced or abs(time - expected) < _TOLERANCE_S:
                if time > self._newest:
                    self._newest, self._newest_at = time, taken_at
                return time
            if not is_everyone and taken_at - self._newest_at < _TAKEOVER_S:
                return expected
        self._offset, self._newest, self._newest_at = expected - stamp, expected, taken_at
        return expected
