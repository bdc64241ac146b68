"""What time it is on a publisher's clock, from the stamps and the arrivals of its reports."""

from dataclasses import dataclass, replace
from typing import NamedTuple

_REMEMBERED, _LEAST_FOR_A_RATE = 16, 4
#: A clock this near to real time is taken to keep it: the rest is jitter in the arrivals.
_REAL_TIME = 0.25
#: A gap this many times longer or shorter than the usual one is a leap.
_LEAP = 32
#: In periods: the most that a report can be late, and as much of that as is surely lateness.
_MOST_LATE, _SURELY_LATE = 4.0, 0.5
#: In periods, how closely the usual delays must agree before any report counts as late.
_STEADY = 0.1


class Stamp(NamedTuple):
    sampled_at: float
    arrived_at: float


@dataclass(frozen=True, slots=True)
class PublisherClock:
    """A publisher's clock as of one report. It never changes, so users can share it safely.

    The delay that reports usually have cannot be seen, and counts as none.

    Attributes:
        stamps: of the last reports, oldest first.
        rate: its seconds in one of ours. A simulator's need not be 1.
        period: its usual time between reports, or 0 if that is not known.
        lateness: by how much the newest report took longer than usual.
        was_overtaken: whether an older report has arrived since.
    """

    stamps: tuple[Stamp, ...]
    rate: float = 1.0
    period: float = 0.0
    lateness: float = 0.0
    was_overtaken: bool = False

    def after(self, stamp: Stamp) -> "PublisherClock":
        """Return the clock as of the next report. After a restart or a leap, a new one."""
        gap, period = stamp.sampled_at - self.stamps[-1].sampled_at, self.period
        if -_MOST_LATE * period <= gap <= 0 and not self.was_overtaken:
            return replace(self, was_overtaken=True)
        if gap <= 0 or (period and not period / _LEAP < gap < period * _LEAP):
            return PublisherClock((stamp,))
        stamps = (*self.stamps[1 - _REMEMBERED :], stamp)
        span = stamp.sampled_at - stamps[0].sampled_at
        waited = stamp.arrived_at - stamps[0].arrived_at
        rate = span / waited if len(stamps) >= _LEAST_FOR_A_RATE and waited > 0 else 1.0
        period = span / (len(stamps) - 1)
        if abs(rate - 1) < _REAL_TIME:
            return PublisherClock(stamps, 1.0, period, _lateness(stamps, period))
        return PublisherClock(stamps, min(rate, 1e12), period)

    def read(self, now: float) -> tuple[float, float]:
        """Return the earliest that this clock can show at our time `now`, and how much later.

        A simulator that waits for each decision looks like a fast clock, and when it pauses, like
        a late report. But its time has stood still.
        """
        sampled_at, arrived_at = self.stamps[-1]
        least = min(self.lateness, _SURELY_LATE * self.period)
        least += min(self.rate, 1) * (now - arrived_at)
        return sampled_at + least, self.lateness + self.rate * (now - arrived_at) - least


def _lateness(stamps: tuple[Stamp, ...], period: float) -> float:
    if len(stamps) < 6:
        return 0.0
    *earlier, newest = (stamp.arrived_at - stamp.sampled_at for stamp in stamps[-6:])
    earlier.sort()
    lateness = newest - earlier[2]
    is_steady = min(earlier[2] - earlier[0], earlier[3] - earlier[1]) < _STEADY * period
    return lateness if is_steady and 0 < lateness < _MOST_LATE * period else 0.0
