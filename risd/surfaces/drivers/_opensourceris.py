"""The `opensourceris` driver, for TH Köln's open 16 × 16 board and its ASCII commands.

The link has no checksum and no sequence numbers, and the firmware ignores what it does not
understand. So after a timeout no pattern is sent until every late reply has been waited out. And
`#OK` is believed only while the link has been behaving: after any trouble, a pattern counts as
applied when the board has read it back.
"""

import re
from collections.abc import Iterator
from enum import Enum, auto
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, StrictBool

from risd.model import Alphabet, States
from risd.surfaces._settings import SurfaceSettings
from risd.surfaces.drivers._driver import (
    Described,
    Done,
    Driver,
    Event,
    Failed,
    Garbled,
    Incompatible,
    Rebooted,
    Showing,
    Write,
)
from risd.surfaces.drivers._measured import interpolate

# GHz, then dB and degrees for bit 0 and for bit 1, against a metal plate at normal incidence.
# Read from Fig. 3 of "Open Source Reconfigurable Intelligent Surface for the Frequency Range of
# 5 GHz WiFi", the paper in github.com/mheinri/OpenSourceRIS (MIT licence, Markus Heinrichs).
_REFLECTION = (
    (5.150, -1.8, -58, -4.8, 48),
    (5.200, -1.9, -63, -3.8, 39),
    (5.250, -2.0, -71, -3.1, 33),
    (5.300, -2.4, -82, -2.7, 27),
    (5.350, -2.9, -95, -2.4, 23),
    (5.400, -3.6, -111, -2.1, 19),
    (5.450, -4.3, -131, -2.0, 15),
    (5.500, -4.9, -154, -1.9, 12),
    (5.550, -5.2, -181, -1.8, 8),
    (5.600, -5.0, -206, -1.9, 4),
    (5.650, -4.6, -228, -1.9, 1),
    (5.700, -3.9, -245, -2.1, -2),
    (5.750, -3.2, -259, -2.2, -6),
    (5.800, -2.6, -270, -2.5, -10),
    (5.850, -2.1, -280, -2.9, -14),
    (5.875, -1.9, -285, -3.2, -17),
)

_SIDE = 16
_DIGITS = _SIDE * _SIDE // 4
_LONGEST_LINE = 512
#: How many patterns in a row must read back right before `#OK` alone is believed again.
_READ_BACKS = 20
# A space is illegal everywhere, so it makes the firmware drop any half line that it holds.
_ABORT = b" "
_READ_BACK = b"?Pattern\n"
_VOLTAGE_QUERY = b"?Vext\n"
_SERIAL_NUMBER_QUERY = b"?SerialNo\n"
_VOLTAGE = re.compile(rb"#\d\d\.\d\d V$")
_PATTERN = re.compile(rb"#0X([0-9A-F]+)$")
_SERIAL_NUMBER = re.compile(rb"#SerNo: (...)$")


def measured_alphabet(frequency_ghz: float) -> Alphabet:
    """Return what bit 0 and bit 1 reflect, from 5.15 to 5.875 GHz."""
    return interpolate(_REFLECTION, frequency_ghz)


class OpenSourceRisSettings(SurfaceSettings):
    driver: str = "opensourceris"
    rows: Literal[16] = 16
    columns: Literal[16] = 16
    bits: Literal[1] = 1
    off: Literal[False] = False
    frequency_ghz: Annotated[float, Field(gt=0, strict=True)] = 5.53
    verify: StrictBool = False

    make_pitch_mm: ClassVar[tuple[float, float] | None] = (20, 13)

    def default_alphabet(self) -> Alphabet:
        return measured_alphabet(self.frequency_ghz)


class _Awaited(Enum):
    VOLTAGE = auto()  # the first half of getting in step
    STEP = auto()  # the second half: a read-back
    SERIAL_NUMBER = auto()
    OK = auto()
    PROOF = auto()  # a read-back of the pattern just sent
    CHECK = auto()


class OpenSourceRisDriver(Driver):
    settings_class = OpenSourceRisSettings
    checks_when_busy = True
    reply_size = _DIGITS + 4

    def __init__(self, settings: OpenSourceRisSettings) -> None:
        super().__init__(settings)
        self._verify = settings.verify
        self._awaited: _Awaited | None = None
        #: What to ask once in step.
        self._next = _SERIAL_NUMBER_QUERY, _Awaited.SERIAL_NUMBER
        self._line = self._sent = self._odd_reply = b""
        self._read_backs_due = self._unanswered_serial_numbers = self._odd_replies = 0

    def greet(self) -> bytes:
        self._unanswered_serial_numbers += self._awaited is _Awaited.SERIAL_NUMBER
        self._sent = b""
        return self._get_in_step(_SERIAL_NUMBER_QUERY, _Awaited.SERIAL_NUMBER)

    def apply(self, states: States) -> bytes:
        self._sent = np.packbits(states).tobytes().hex().upper().encode()
        return self._ask(b"!0x%b\n" % self._sent, _Awaited.OK)

    def check(self) -> bytes:
        return self._ask(_READ_BACK, _Awaited.CHECK)

    def receive(self, data: bytes) -> Iterator[Event]:
        *lines, rest = (self._line + data).split(b"\n")
        self._line = rest[-_LONGEST_LINE:]
        for line in lines:
            # Noise may come before a reply, so only the end of a line counts.
            if line.endswith(b"#READY!"):
                yield Rebooted()
            elif line.endswith(b"#OK"):
                yield from self._on_ok()
            elif found := _PATTERN.search(line[-_LONGEST_LINE:]):
                yield from self._on_pattern(found[1])
            elif _VOLTAGE.search(line) and self._awaited is _Awaited.VOLTAGE:
                yield self._step(_READ_BACK, _Awaited.STEP)
            elif (found := _SERIAL_NUMBER.search(line)) and self._awaited is _Awaited.SERIAL_NUMBER:
                self._unanswered_serial_numbers = 0
                yield from self._greeted(found[1].decode("latin-1").strip())
            elif b"#" in line:
                yield Garbled()

    def _ask(self, request: bytes, awaited: _Awaited) -> bytes:
        if self._awaited is None:
            self._awaited = awaited
            return request
        self._read_backs_due = _READ_BACKS
        return self._get_in_step(request, awaited)

    def _get_in_step(self, request: bytes, awaited: _Awaited) -> bytes:
        """Wait out every reply that may still be on its way, and only then make `request`.

        Replies keep their order. So once a voltage has come, no older reply of another kind can
        follow, and once a read-back has come after that, no voltage can. Each half is repeated
        until it is answered: starting over would let the first try's voltage pass for the second's.
        """
        self._next = request, awaited
        if self._awaited is _Awaited.STEP:
            return _ABORT + _READ_BACK
        self._awaited = _Awaited.VOLTAGE
        return _ABORT + _VOLTAGE_QUERY

    def _step(self, request: bytes, awaited: _Awaited) -> Write:
        self._awaited = awaited
        return Write(request)

    def _on_ok(self) -> Iterator[Event]:
        if self._awaited is not _Awaited.OK:
            return
        if self._verify or self._read_backs_due:
            yield self._step(_READ_BACK, _Awaited.PROOF)
        else:
            self._awaited = None
            yield Done()

    def _on_pattern(self, digits: bytes) -> Iterator[Event]:
        if len(digits) != _DIGITS:
            yield self._on_wrong_size(digits)
            return
        if self._awaited not in (_Awaited.STEP, _Awaited.PROOF, _Awaited.CHECK):
            return
        self._odd_reply = b""
        yield Showing([int(bit) for bit in f"{int(digits, 16):0{_SIDE * _SIDE}b}"])
        if self._awaited is not _Awaited.STEP:
            yield self._compare(digits)
        elif self._next[1] is _Awaited.SERIAL_NUMBER and self._unanswered_serial_numbers >= 2:
            # Firmware 1.0 does not know that question.
            yield from self._greeted("")
        else:
            yield self._step(*self._next)

    def _compare(self, digits: bytes) -> Event:
        awaited, self._awaited = self._awaited, None
        matches = digits == self._sent or not self._sent
        self._read_backs_due = max(0, self._read_backs_due - 1) if matches else _READ_BACKS
        if awaited is _Awaited.PROOF and not matches:
            return Failed("the board read back another pattern than it was sent")
        return Done()

    def _on_wrong_size(self, digits: bytes) -> Event:
        # Once may be a lost byte. The same three times in a row is a board of another size.
        self._odd_replies = self._odd_replies + 1 if digits == self._odd_reply else 1
        self._odd_reply = digits
        if self._odd_replies >= 3:
            return Incompatible(
                f"the board has {4 * len(digits)} elements, but the opensourceris driver is for "
                f"{_SIDE} × {_SIDE} = {_SIDE * _SIDE}"
            )
        return Garbled()

    def _greeted(self, identity: str) -> Iterator[Event]:
        self._awaited = None
        yield Described(_SIDE, _SIDE, identity=identity)
        yield Done()
