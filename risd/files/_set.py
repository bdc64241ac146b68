"""A stored set of channels, read a block of draws at a time."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import overload

import numpy as np

from risd.files._save import Conditions
from risd.files._variable import Variable
from risd.files.layout._layout import count_entries
from risd.files.layout._segment import Segment, channel_at
from risd.model import Channel, Complex, Real

_BLOCK_ENTRIES = 1 << 18


class ChannelSet(Sequence[Channel]):
    """One `Channel` for each draw, read from the files when it is asked for.

    Iterating takes the same memory however long the set is. Use it from one thread.

    Attributes:
        weights: (T, K), the users' weights in each draw, or None if the files have none.
        warning: why the reading may be wrong, or "".
        notes: on variables that are not used, though they have the size of a link or the weights.
        conditions: the radio and the alphabets that were saved with the channels, if any.
    """

    def __init__(
        self,
        segments: Sequence[Segment],
        variables: Sequence[Variable],
        warning: str,
        notes: Sequence[str],
    ) -> None:
        self.warning, self.notes = warning, notes
        self.conditions = Conditions()
        self.segments = segments
        self.variables = variables
        self._starts = [0, *accumulate(segment.sizes["T"] for segment in segments)]
        self._latest = segments[0]
        weights = [segment.weights for segment in segments if segment.weights is not None]
        self.weights: Real | None = None
        if weights:
            self.weights = weights[0] if len(weights) == 1 else np.concatenate(weights)

    def __len__(self) -> int:
        return self._starts[-1]

    @overload
    def __getitem__(self, index: int) -> Channel: ...
    @overload
    def __getitem__(self, index: slice) -> list[Channel]: ...
    def __getitem__(self, index: int | slice) -> Channel | list[Channel]:
        if isinstance(index, slice):
            return [self[draw] for draw in range(len(self))[index]]
        draw = range(len(self))[index]
        which = bisect_right(self._starts, draw) - 1
        draw -= self._starts[which]
        return channel_at(self._read(self.segments[which], draw, draw + 1), 0)

    def __iter__(self) -> Iterator[Channel]:
        for segment in self.segments:
            step = max(1, _BLOCK_ENTRIES // count_entries(segment.links, segment.sizes))
            for start in range(0, segment.sizes["T"], step):
                stop = min(start + step, segment.sizes["T"])
                block = self._read(segment, start, stop)
                yield from (channel_at(block, draw) for draw in range(stop - start))

    def __repr__(self) -> str:
        return f"<{self.summary()}>"

    def summary(self) -> str:
        first = self.segments[0]
        counts = {"element": "N", "antenna": "M", "user": "K"}
        counts |= {"subcarrier": "S"} if first.is_wideband else {}
        sizes = ", ".join(_counted(first.sizes[letter], what) for what, letter in counts.items())
        return f"{_counted(len(self), 'draw')} of {sizes}"

    def weighted(self) -> Iterator[tuple[Channel, Real | None]]:
        for draw, channel in enumerate(self):
            yield channel, None if self.weights is None else self.weights[draw]

    def _read(self, segment: Segment, start: int, stop: int) -> dict[str, Complex]:
        if segment is not self._latest:
            self._latest.release()
            self._latest = segment
        return segment.read(start, stop)


def _counted(count: int, what: str) -> str:
    return f"{count} {what}{'s' * (count != 1)}"
