"""The `opensourceris` driver, for TH Köln's open 16 × 16 board and its ASCII commands.

The link has no checksum and no sequence numbers, and the firmware ignores what it does not
understand. So `#OK` is believed only while the link has been behaving: after any trouble, a
pattern counts as applied when the board has read it back.
"""

import re
from collections.abc import Iterator
from enum import Enum, auto
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from risd.model._alphabet import Alphabet
from risd.model._arrays import States
from risd.surfaces._driver import (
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
from risd.surfaces._measured import interpolate
from risd.surfaces._settings import SurfaceSettings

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
_PROBATION = 20
# A space is illegal everywhere, so it makes the firmware drop any half line that it holds.
_ABORT = b" "
_READ_BACK = b"?Pattern\n"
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

    _pitch_mm: ClassVar[tuple[float, float] | None] = (20, 13)

    def default_alphabet(self) -> Alphabet:
        return measured_alphabet(self.frequency_ghz)

    @model_validator(mode="after")
    def _check_frequency(self) -> Self:
        if self.states is None:
            self.default_alphabet()
        return self


class _Awaited(Enum):
    GREETING = auto()
    SERIAL_NUMBER = auto()
    OK = auto()
    PROOF = auto()
    CHECK = auto()


class OpenSourceRisDriver(Driver):
    settings_class = OpenSourceRisSettings
    checks_when_busy = True
    reply_size = _DIGITS + 4

    def __init__(self, settings: OpenSourceRisSettings) -> None:
        super().__init__(settings)
        self._verify = settings.verify
        self._awaited: _Awaited | None = None
        self._line = b""
        self._sent = b""
        self._probation = 0
        self._has_serial_number = True
        self._odd_reply = b""

    def greet(self) -> bytes:
        if self._awaited is _Awaited.SERIAL_NUMBER:
            # Firmware 1.0 does not answer that question.
            self._has_serial_number = False
        elif self._sent:
            self._probation = _PROBATION
        self._awaited = _Awaited.GREETING
        return _ABORT + _READ_BACK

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
                self._awaited, self._sent = None, b""
                yield Rebooted()
            elif line.endswith(b"#OK"):
                yield from self._on_ok()
            elif found := _PATTERN.search(line[-_LONGEST_LINE:]):
                yield from self._on_pattern(found[1])
            elif (found := _SERIAL_NUMBER.search(line)) and self._awaited is _Awaited.SERIAL_NUMBER:
                yield from self._greeted(found[1].decode("latin-1").strip())
            elif b"#" in line:
                yield Garbled()

    def _ask(self, request: bytes, awaited: _Awaited) -> bytes:
        if self._awaited is not None:
            self._probation = _PROBATION
            request = _ABORT + request
        self._awaited = awaited
        return request

    def _on_ok(self) -> Iterator[Event]:
        if self._awaited is not _Awaited.OK:
            self._probation = _PROBATION
        elif self._verify or self._probation:
            self._awaited = _Awaited.PROOF
            yield Write(_READ_BACK)
        else:
            self._awaited = None
            yield Done()

    def _on_pattern(self, digits: bytes) -> Iterator[Event]:
        if len(digits) != _DIGITS:
            yield self._on_wrong_size(digits)
            return
        if self._awaited not in (_Awaited.GREETING, _Awaited.PROOF, _Awaited.CHECK):
            self._probation = _PROBATION
            return
        awaited, self._awaited = self._awaited, None
        matches = digits == self._sent or not self._sent
        self._probation = max(0, self._probation - 1) if matches else _PROBATION
        yield Showing(
            np.unpackbits(np.frombuffer(bytes.fromhex(digits.decode()), np.uint8)).tolist()
        )
        if awaited is _Awaited.PROOF and not matches:
            yield Failed("the board read back another pattern than it was sent")
        elif awaited is not _Awaited.GREETING:
            yield Done()
        elif self._has_serial_number:
            self._awaited = _Awaited.SERIAL_NUMBER
            yield Write(b"?SerialNo\n")
        else:
            yield from self._greeted("")

    def _on_wrong_size(self, digits: bytes) -> Event:
        # Once may be a lost byte. The same twice is a board of another size.
        repeated, self._odd_reply = digits == self._odd_reply, digits
        if repeated and self._awaited is _Awaited.GREETING:
            return Incompatible(
                f"the board has {4 * len(digits)} elements, but the opensourceris driver is for "
                f"{_SIDE} × {_SIDE} = {_SIDE * _SIDE}"
            )
        return Garbled()

    def _greeted(self, identity: str) -> Iterator[Event]:
        self._awaited = None
        yield Described(_SIDE, _SIDE, identity=identity)
        yield Done()
