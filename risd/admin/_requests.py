"""What `risd status` and `risd ctl` ask of a daemon: one MessagePack request, then one reply."""

from typing import Any

import msgspec


class _Request(msgspec.Struct, tag=True):
    pass


class GetStatus(_Request):
    pass


class GetChannel(_Request):
    """Its result is the newest channel, encoded as a report."""


class GetAlphabets(_Request):
    """Its result lists each surface's coefficients as (re, im), and its number of elements."""


class Pause(_Request):
    pass


class Resume(_Request):
    pass


class Pin(_Request):
    """Hold a surface at `states`, or at those that it has now. No name means every surface."""

    surface: str | None
    states: str | int | list[int] | None


class Unpin(_Request):
    surface: str | None


class SetSolver(_Request):
    solver: str


class Sound(_Request):
    pass


Request = GetStatus | GetChannel | GetAlphabets | Pause | Resume | Pin | Unpin | SetSolver | Sound


class Reply(msgspec.Struct):
    result: Any = None
    error: str | None = None
