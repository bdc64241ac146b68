"""A driver for a made-up board of 4 × 8 one-bit elements that talks in lines of text.

    17 SET 0110…    →  17 OK          one digit an element, row by row
    18 GET          →  18 IS 0110…
    at power-on        BOOT

The board ignores any other line. docs/drivers.md walks through this file.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Literal

from risd.surfaces import Done, Driver, Event, Garbled, Rebooted, Showing, SurfaceSettings


class TextBoardSettings(SurfaceSettings):
    rows: int = 4
    columns: int = 8
    bits: Literal[1] = 1
    off: Literal[False] = False


class TextBoard(Driver):
    settings_class = TextBoardSettings
    checks_when_busy = True
    reply_size = 48

    def __init__(self, settings: TextBoardSettings) -> None:
        super().__init__(settings)
        self._tag = 0
        self._line = b""

    def apply(self, states: Iterable[int]) -> bytes:
        return self._request("SET " + "".join(map(str, states)))

    def check(self) -> bytes:
        return self._request("GET")

    def receive(self, data: bytes) -> Iterator[Event]:
        *lines, rest = (self._line + data).split(b"\n")
        self._line = rest[-100:]
        for line in lines:
            # Only a reply with the newest tag counts. Any other is late.
            if line == b"%d OK" % self._tag:
                yield Done()
            elif found := re.fullmatch(rb"%d IS ([01]{32})" % self._tag, line):
                yield Showing([int(digit) for digit in found[1].decode()])
                yield Done()
            elif line.endswith(b"BOOT"):
                yield Rebooted()
            else:
                yield Garbled()

    def _request(self, text: str) -> bytes:
        self._tag += 1
        # The first newline ends any half line that the board still holds.
        return f"\n{self._tag} {text}\n".encode()
