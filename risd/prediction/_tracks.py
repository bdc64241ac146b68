"""The tracks of every user who has reported, within a bounded amount of memory."""

import math
import zlib
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risd.common import MAX_USERS
from risd.model import Complex, Mask, Real, UserId
from risd.prediction.kernels._forecast import forecast, scores
from risd.prediction.kernels._spectrum import fit
from risd.prediction.kernels._state import DEPTH, TRACK, USER, Links
from risd.prediction.kernels._update import update

Slots = NDArray[np.int64]

#: Large channels get shorter tracks, so that all of them together stay within this.
MAX_BYTES = 48 << 20
_LEAST_DEPTH = 4
#: However much time has passed, a user is not gone before it has missed this many reports.
_LEAST_ABSENCE = 32


class Tracks:
    """A slot for each user, with a track of its reflected link and one of its direct link.

    Args:
        entries: how many numbers one user's reflected link has, and its direct link.
        timeout: seconds of silence after which a user's slot may go to a newcomer.
        subcarriers: how many the entries belong to.
        may_align: whether to look for a phase, gain and delay that each report has of its own.
    """

    def __init__(
        self, entries: tuple[int, int], timeout: float, subcarriers: int = 1, may_align: bool = True
    ) -> None:
        self._entries, self._timeout, self._may_align = entries, timeout, may_align
        self._users = np.zeros(0, USER)
        self._links = [Links.empty(0, 0, count) for count in entries]
        #: Where each user's subcarriers are taken to be, in units of their usual spacing.
        self._positions = np.zeros((0, subcarriers))
        self._slot: dict[UserId, int] = {}
        self._free: list[int] = []
        #: For each slot, the number of the report that last named its user.
        self._named = np.zeros(0, np.int64)
        self._reports = 0
        #: The users of the last report, less those forgotten since, and their slots.
        self._newest: tuple[UserId, ...] = ()
        self._newest_slots = self.slots(())
        self._is_fitted = True

    @property
    def users(self) -> Collection[UserId]:
        return self._slot.keys()

    def slots(self, users: Iterable[UserId] | None = None) -> Slots:
        """Return the users' slots, by default the last report's, or raise KeyError."""
        if users is None or (type(users) is tuple and users and users == self._newest):
            return self._newest_slots
        return np.array([self._slot[user] for user in users], np.int64)

    def add(
        self, users: tuple[UserId, ...], time: float, reflected: Complex, direct: Complex
    ) -> None:
        """Take in links of shape (outer, K, inner)."""
        self.fit()
        self._reports += 1
        depth, capacity = self._links[0].history.shape[1], 2 * len(self._slot)
        if depth < DEPTH and self._slot and self._depth(capacity) > depth:
            self._resize(capacity)  # Users have left, so the others can keep more reports.
        if users != self._newest:
            self._admit(users, time)
            self._newest, self._newest_slots = users, self.slots(users)
        slots, (near, far) = self._newest_slots, self._links
        self._named[slots], self._is_fitted = self._reports, False
        update(
            self._users, self._positions, near, far, slots, time, reflected, direct, self._may_align
        )

    def fit(self) -> None:
        """Make the fits that the last report has made due."""
        if not self._is_fitted:
            fit(self._users, self._links[0], self._links[1], self._newest_slots)
            self._is_fitted = True

    def forecast(self, link: int, slots: Slots, times: Real, out: Complex, is_stale: Mask) -> Real:
        """Write link 0 or 1 at `times` (J, K) into zeros (J, outer, K, inner). Return errors."""
        errors = np.empty(times.shape)
        forecast(self._links[link], slots, times, out, errors, is_stale)
        return errors

    def scores(self, slots: Slots) -> Real:
        """Return the recent errors of the forecast and of the last report (2, links)."""
        found = np.empty((2, 2, len(slots)))
        for links, out in zip(self._links, found, strict=True):
            scores(links, slots, out)
        both = np.hstack(list(found))
        return np.asarray(both[:, np.isfinite(both[1])])

    def forget(self, user: UserId) -> None:
        if user in self._slot:
            self._free.append(self._slot.pop(user))
            if user in self._newest:
                rest = tuple(other for other in self._newest if other != user)
                self._newest, self._newest_slots = rest, self.slots(rest)

    def _admit(self, users: tuple[UserId, ...], time: float) -> None:
        """Give a slot to each of the users who has none."""
        new = [user for user in users if user not in self._slot]
        if len(self._free) < len(new) and self._timeout < math.inf:
            absent = sorted(self._slot.keys() - users, key=lambda u: self._named[self._slot[u]])
            for user in absent:
                if len(self._free) >= len(new) or not self._is_gone(user, time, len(new)):
                    break
                self.forget(user)
        if len(self._free) < len(new):
            self._resize(len(self._slot) + len(new))
        for user in new:
            slot = self._slot[user] = self._free.pop()
            self._users[slot], self._positions[slot] = 0, np.arange(self._positions.shape[1])
            for links in self._links:
                links.tracks[slot] = 0
                links.tracks["stagger"][slot] = zlib.crc32(ascii(user).encode())

    def _is_gone(self, user: UserId, time: float, newcomers: int) -> bool:
        """Whether the slot of a user who is not in this report may go to a newcomer."""
        slot, wanted = self._slot[user], len(self._slot) + newcomers
        is_silent = abs(time - float(self._users["time"][slot])) > self._timeout
        is_crowded = self._depth(wanted) < self._depth(len(self._users))
        is_absent = self._reports - int(self._named[slot]) >= _LEAST_ABSENCE
        return wanted > MAX_USERS or (is_absent and (is_silent or is_crowded))

    def _depth(self, slots: int) -> int:
        """Return how many reports each of so many users can keep: none, if too few to help."""
        entries, depth = sum(self._entries), DEPTH
        budget = MAX_BYTES / max(slots, 1) - 2 * TRACK.itemsize
        while depth >= _LEAST_DEPTH and entries * (20 + 8 * depth) > budget:
            depth //= 2
        return depth if depth >= _LEAST_DEPTH else 0

    def _resize(self, least: int) -> None:
        """Move the users to new arrays of at least so many slots. A new depth costs their past."""
        depth, larger = self._depth(least), max(least, len(self._slot) * 3 // 2)
        slots = larger if depth and self._depth(larger) == depth else least
        kept = self.slots(list(self._slot))

        def moved(old: NDArray[Any], new: NDArray[Any]) -> NDArray[Any]:
            for place, slot in enumerate(kept):
                new[place] = old[slot]
            return new

        self._users = moved(self._users, np.zeros(slots, USER))
        self._positions = moved(self._positions, np.zeros((slots, self._positions.shape[1])))
        self._named = moved(self._named, np.zeros(slots, np.int64))
        for index, old in enumerate(self._links):
            new = self._links[index] = Links.empty(slots, depth, self._entries[index])
            moved(old.tracks, new.tracks)
            moved(old.latest, new.latest)
            if old.history.shape[1] == depth:
                moved(old.history, new.history)
                moved(old.entry_power, new.entry_power)
            else:
                new.tracks["count"] = 0
        self._slot = {user: slot for slot, user in enumerate(self._slot)}
        self._free = list(reversed(range(len(kept), slots)))
        self._newest, self._newest_slots = (), self.slots(())
