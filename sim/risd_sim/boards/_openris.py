"""OpenRIS's tile server (github.com/jimrains/OpenRIS), which ends on what it cannot parse.

The tiles stand side by side, from number 1 at the left. A cell has a bit for each polarisation, so
its state here is from 0 to 3: twice its first digit, plus its second.
"""

from collections.abc import Iterable

from risd.common import InputError
from risd_sim.boards._firmware import Action, Build, Crash, Firmware, HangUp, Latch, Send, Timing

_SIDE = 16
_DIGITS = 2 * _SIDE * _SIDE
_REQUEST_SIZE = 2 * _DIGITS + 1
_CONNECTORS = 3


class OpenRisFirmware(Firmware):
    # Nobody has published how long a tile takes. This is a guess at 768 GPIO calls from Python.
    usual_timing = Timing(buffer=1 << 16, settle=2e-3)
    blocks = True

    def __init__(self, build: Build, timing: Timing) -> None:
        super().__init__(build, timing)
        self._columns = _SIDE if build.columns is None else build.columns
        if build.rows not in (None, _SIDE) or self._columns not in (16, 32, 48):
            raise InputError("OpenRIS has 16 rows, and 16, 32 or 48 columns for its 1 to 3 tiles")
        if build.bits not in (None, 1) or build.off or build.identity is not None:
            raise InputError("OpenRIS has one bit a polarisation, no off state and no identity")
        self.reset()

    def reset(self) -> list[int]:
        self._states = [0] * (_SIDE * self._columns)
        return list(self._states)

    def split(self, data: bytes) -> Iterable[bytes]:
        return (data[at : at + _REQUEST_SIZE] for at in range(0, len(data), _REQUEST_SIZE))

    def receive(self, piece: bytes, now: float) -> list[Action]:
        if len(piece) != _REQUEST_SIZE:
            return []
        # The server parses the bytes' repr, in which a tab or a newline is no white space.
        text = repr(piece)[2:-1]
        try:
            number = int(text[:2])
            bits = [int(word) > 0 for word in text[2:].replace(";", " ").split()]
        except ValueError:
            return [Crash("a request held something other than numbers")]
        if len(bits) < _DIGITS:
            return [Send(b"b"), HangUp()]
        # It indexes a Python list with the number less one, so 00 is the last tile.
        if not -_CONNECTORS <= number - 1 < _CONNECTORS:
            return [Crash(f"there is no tile {number}")]
        self._show((number - 1) % _CONNECTORS * _SIDE, bits)
        return [Latch(list(self._states)), Send(b"a")]

    def connection_reset(self) -> list[Action]:
        return [Crash("its client reset the connection")]

    def _show(self, left: int, bits: list[bool]) -> None:
        if left >= self._columns:
            return  # The server cannot tell that no tile is on this connector.
        for cell in range(_SIDE * _SIDE):
            column, from_bottom = divmod(cell, _SIDE)
            place = (_SIDE - 1 - from_bottom) * self._columns + left + column
            self._states[place] = 2 * bits[2 * cell] + bits[2 * cell + 1]
