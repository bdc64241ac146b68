"""From a radio's raw channel estimates to evenly spaced subcarriers, on a known scale and clock."""

import math
import time
from collections import deque
from typing import NamedTuple
from urllib.parse import urlsplit

import numpy as np

from risd.common import MAX_ANTENNAS, MAX_SUBCARRIERS, MAX_USERS
from risd.model import Complex, Real
from risd.receivers._receiver import Estimate, Observation

_RESOURCE_BLOCK, _MOST_RESOURCE_BLOCKS = 12, 273
# The scale follows the noise only in steps, since each change looks like a change of gain.
_SCALE_STEP_DB = 1.0
_NOISE_MEMORY = 1000
_MOST_SNR = 1e8
# If the youngest of recent records has an age within these, the sender's clock is ours.
_LEAST_AGE_S, _MOST_REMOTE_AGE_S, _MOST_AGE_S = -0.002, 0.02, 2.0
_CLOCK_MEMORY = 256
# A symbol is logged a few slots after it was on the air.
_PROCESSING_S = 0.002
_FULL_SCALE = 32768


class Moment(NamedTuple):
    """When a record was made.

    Attributes:
        sampled_at: in seconds on the sender's clock.
        time: the best estimate, in Unix seconds on our clock.
        earliest: a lower bound, on the monotonic clock.
    """

    sampled_at: float
    time: float
    earliest: float


class SenderClock:
    """Maps a sender's timestamps to our clock. Its offset is the least age of recent records.

    A sender on this host has our clock, so a record of up to 2 s ago from it is only late.
    """

    def __init__(self, source: str) -> None:
        host = urlsplit(source).hostname if "://" in source else "localhost"
        is_local = host in ("localhost", "::1") or str(host).startswith("127.")
        self._most_age = _MOST_AGE_S if is_local else _MOST_REMOTE_AGE_S
        self._ages: deque[float] = deque(maxlen=_CLOCK_MEMORY)

    def date(self, stamp: float | None, after: float) -> Moment:
        """Date a record that arrived after the monotonic time `after`, and has this timestamp."""
        # In this order, a pause between the two clocks makes a record seem older, not newer.
        now, wall = time.monotonic(), time.time()
        if stamp is None:
            arrived = wall - (now - after if after > -math.inf else 0)
            return Moment(arrived, arrived, after - _PROCESSING_S)
        self._ages.append(wall - stamp)
        least = min(self._ages)
        offset = 0 if _LEAST_AGE_S <= least <= self._most_age else least
        earliest = now - (wall - stamp) + (0 if 0 <= least <= _MOST_AGE_S else least)
        return Moment(stamp, stamp + offset, earliest - _PROCESSING_S)


class NoiseScale:
    """Scales estimates so that their squared magnitude is the SNR of one subcarrier."""

    def __init__(self) -> None:
        self._count, self._mean_db, self._used_db = 0, 0.0, math.inf

    def apply(self, channel: Complex, averaged: int = 1) -> Complex:
        """`channel` is (S, M) and not all zero. Each row is a mean of `averaged` subcarriers."""
        self._count = min(self._count + 1, _NOISE_MEMORY)
        noise_db = 10 * math.log10(averaged * noise_power(channel))
        self._mean_db += (noise_db - self._mean_db) / self._count
        if abs(self._mean_db - self._used_db) > _SCALE_STEP_DB:
            self._used_db = self._mean_db
        return np.asarray(channel * 10 ** (-self._used_db / 20))


def noise_power(channel: Complex) -> float:
    """Estimate the variance of white noise on `channel` (…, S, M), from its power delay profile.

    Paths fill few of the S delay taps. The power of the others is exponential with the noise as its
    mean, so their median is ln 2 times the noise. A Blackman window keeps the paths out of them.
    With under about 16 subcarriers, the paths fill most taps and the estimate is too high.
    """
    window = np.blackman(channel.shape[-2] + 2)[1:-1, None]
    profile = np.abs(np.fft.ifft(channel * window, axis=-2, norm="forward")) ** 2
    profile /= np.sum(window**2)
    return max(float(np.median(profile)) / math.log(2), float(profile.mean()) / _MOST_SNR)


def even_grid(channel: Complex, subcarriers: Real) -> Complex:
    """Interpolate `channel` (…, S, M) linearly from rising `subcarriers` to their usual spacing."""
    if len(subcarriers) < 3:
        return channel
    count = round(np.ptp(subcarriers) / np.median(np.diff(subcarriers))) + 1
    grid = np.linspace(subcarriers[0], subcarriers[-1], min(count, MAX_SUBCARRIERS))
    places = np.interp(grid, subcarriers, np.arange(len(subcarriers)))
    lower = np.minimum(places.astype(int), len(subcarriers) - 2)
    share = (places - lower)[:, None]
    return np.asarray((1 - share) * channel[..., lower, :] + share * channel[..., lower + 1, :])


def sounded_band(bins: Complex, *, needs_guard: bool = False) -> Complex | None:
    """Return the first sounded band of FFT bins (L, M) in order of frequency, or None if none is.

    Bins outside a band are 0. The band is found from those, read as a ring, so DC may be anywhere
    and several symbols may follow each other.
    """
    used = np.flatnonzero(bins.any(axis=1))
    if not len(used):
        return None
    gaps = np.diff(used, prepend=used[-1] - len(bins)) - 1
    if gaps.max() < max(4, len(bins) // 64):
        return None if needs_guard else bins
    starts = np.flatnonzero(gaps > gaps.max() // 2)
    last = used[starts[1 % len(starts)] - 1]
    width = (last - used[starts[0]]) % len(bins) + 1
    if width > _MOST_RESOURCE_BLOCKS:
        # A weak subcarrier at the edge may have been rounded to 0.
        width = _RESOURCE_BLOCK * round(width / _RESOURCE_BLOCK)
    return np.asarray(bins[(used[starts[0]] + np.arange(width)) % len(bins)])


class SrsReports:
    """Joins each antenna's estimate into one observation for each SRS.

    Nothing says how many antennas there are. So the very first SRS is complete only when the same
    phone sounds again, and each later one as soon as it has as many.
    """

    def __init__(self, delay: float, antennas: int | None = None, *, may_be_unfilled: bool = False):
        #: Why the last SRS was passed over, if it was.
        self.trouble = ""
        self._delay, self._antennas, self._may_be_unfilled = delay, antennas, may_be_unfilled
        self._pending: dict[str, tuple[Moment, list[Complex]]] = {}
        #: Each phone's accepted number of subcarriers, and that of its last SRS.
        self._widths: dict[str, tuple[int, int]] = {}
        self._previous: tuple[str, Complex] = "", np.zeros(0, np.complex128)
        self._scale = NoiseScale()

    def add(self, user: str, antenna: int, bins: Complex, moment: Moment) -> list[Observation]:
        """Take one antenna's bins (L,), in units of int16. Return the SRSs that are complete."""
        found = []
        if antenna == 0:
            if self._antennas is None and user in self._pending:
                self._antennas = len(self._pending[user][1])
                found = self.flush()
            if len(self._pending) >= MAX_USERS:
                self._pending.clear()
            self._pending[user] = moment, []
        if self._antennas is not None and self._antennas <= antenna < MAX_ANTENNAS:
            self._antennas = antenna + 1
        columns = self._pending[user][1] if user in self._pending else None
        if columns is None or antenna != len(columns) or (columns and len(columns[0]) != len(bins)):
            self._pending.pop(user, None)
            return found
        columns.append(bins)
        return found + (self._complete(user) if len(columns) == self._antennas else [])

    def flush(self) -> list[Observation]:
        """Return the waiting SRSs that have all antennas, as at the end of a recording."""
        counts = {user: len(columns) for user, (_, columns) in self._pending.items()}
        antennas = self._antennas or max(counts.values(), default=0)
        return [o for user in counts if counts[user] == antennas for o in self._complete(user)]

    def _complete(self, user: str) -> list[Observation]:
        moment, columns = self._pending.pop(user)
        bins = np.column_stack(columns)
        band = sounded_band(bins, needs_guard=self._may_be_unfilled)
        # A buffer that was not filled holds what was in memory, such as another phone's estimate.
        other, previous = self._previous
        self._previous = user, bins
        is_copy = self._may_be_unfilled and other != user and np.array_equal(previous, bins)
        if band is None or is_copy:
            self.trouble = f"the SRS of {user} is not detected; check the phone's uplink"
            return []
        if len(self._widths) >= 2 * MAX_USERS:
            self._widths.clear()
        accepted, last = self._widths.get(user, (len(band), 0))
        is_accepted = len(band) in (accepted, last)
        self._widths[user] = len(band) if is_accepted else accepted, len(band)
        if not is_accepted or len(band) > _RESOURCE_BLOCK * MAX_SUBCARRIERS:
            self.trouble = f"the SRS of {user} keeps changing its bandwidth"
            return []
        power = np.mean(np.abs(band) ** 2) / _FULL_SCALE**2
        block = _RESOURCE_BLOCK if len(band) > _MOST_RESOURCE_BLOCKS else 1
        channel = band[: len(band) // block * block].reshape(-1, block, band.shape[1]).mean(axis=1)
        if not channel.any():
            return []
        scaled, self.trouble = self._scale.apply(channel, block), ""
        estimate = Estimate(scaled, moment.sampled_at, moment.time - self._delay)
        return [Observation(10 * math.log10(power), moment.earliest, user, estimate=estimate)]
