"""The shape of a board, and its patterns as bytes.

Packing runs once for each board in each interval, so no Python loop here visits the elements.
`bytes.translate` spells the states as digits, and `int` reads those in linear time, because their
base is a power of two.
"""

import sys
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import SupportsIndex

_DIGITS = b"0123456789abcdefghijklmnopqrstuv"
_NOT_A_DIGIT = b"!"
_LOW, _HIGH = (0, 1) if sys.byteorder == "little" else (1, 0)
_BIT_VALUES = bytes.maketrans(b"01", b"\0\1")


@dataclass(frozen=True, slots=True)
class Geometry:
    """Rows and columns of elements with `bits` phase bits each, and with `off` an on/off switch.

    A state below 2^bits is an element's phase bits, and state 2^bits is off. Elements are counted
    row by row from the top left, as seen from the front.
    """

    rows: int
    columns: int
    bits: int
    off: bool

    def __post_init__(self) -> None:
        if not (1 <= self.rows <= 0xFFFF and 1 <= self.columns <= 0xFFFF):
            raise ValueError(
                f"rows and columns must be from 1 to 65535, not {self.rows} and {self.columns}"
            )
        if not 1 <= self.bits <= 8:
            raise ValueError(f"bits must be from 1 to 8, not {self.bits}")

    def __str__(self) -> str:
        bits = "1 bit" if self.bits == 1 else f"{self.bits} bits"
        return f"{self.rows} × {self.columns}, {bits}, {'with' if self.off else 'no'} off state"

    @property
    def elements(self) -> int:
        return self.rows * self.columns

    @property
    def states(self) -> int:
        """How many states an element has."""
        return (1 << self.bits) + self.off

    @property
    def rest_state(self) -> int:
        """The state of every element after a reset, and after the hold time."""
        return 1 << self.bits if self.off else 0

    @property
    def pattern_size(self) -> int:
        """The bytes in a pattern. A pattern of zero bytes alone is the rest pattern."""
        return (self.elements * self.bits + 7) // 8 + (self.elements + 7) // 8 * self.off

    def pack(self, states: Iterable[SupportsIndex]) -> bytes:
        """Return the pattern that holds `states`. An array of 16-bit integers is the fastest.

        Raises:
            ValueError: There are too many or too few states, or the board lacks one of them.
        """
        try:
            words = _words(states)
            if len(words) == 2 * self.elements:
                return self._pack(words[_LOW::2], words[_HIGH::2])
        except (ValueError, OverflowError, TypeError):
            raise ValueError(f"states must be whole numbers from 0 to {self.states - 1}") from None
        raise ValueError(f"the board has {self.elements} elements, not {len(words) // 2}")

    def unpack(self, pattern: bytes) -> list[int]:
        """Return the states in `pattern`. Raises ValueError if its size is wrong."""
        if len(pattern) != self.pattern_size:
            raise ValueError(f"a pattern must have {self.pattern_size} bytes, not {len(pattern)}")
        count, width = self.elements, self.bits
        bits = f"{int.from_bytes(pattern):0{8 * len(pattern)}b}".encode().translate(_BIT_VALUES)
        # Each element has one byte of this long number, and gathers its bits there.
        lanes = 0
        for place in range(width):
            lanes = lanes << 1 | int.from_bytes(bits[place : count * width : width])
        phases = lanes.to_bytes(count)
        if not self.off:
            return list(phases)
        switches, off = bits[(count * width + 7) // 8 * 8 :], self.rest_state
        return [phase if on else off for phase, on in zip(phases, switches, strict=False)]

    def _pack(self, low: bytes, high: bytes) -> bytes:
        if self.bits == 8 and self.off:
            # Off is 256, the one state that needs the high byte. Its low byte must be zero.
            if int.from_bytes(low) & int.from_bytes(high) * 0xFF:
                raise ValueError
            return low + _join(high.translate(_switch_table(1)), 1)
        if high != bytes(len(high)):
            raise ValueError
        phases = low if self.bits == 8 else _join(*_spell(low, self.bits, self.states))
        if not self.off:
            return phases
        return phases + _join(low.translate(_switch_table(1 << self.bits)), 1)


def _words(states: Iterable[SupportsIndex]) -> bytes:
    """Return the states as native 16-bit words."""
    try:
        view = memoryview(states)  # type: ignore[arg-type]
        if view.format in ("h", "H"):
            return view.tobytes()
    except TypeError:
        pass
    # Given bytes, `array` would take them for words, so it gets an iterator.
    return array("H", iter(states)).tobytes()  # type: ignore[type-var]


def _spell(states: bytes, bits: int, count: int) -> tuple[bytes | bytearray, int]:
    """Return the phase bits of `states` as digits, and the bits in each digit."""
    width, tables = _digit_tables(bits, count)
    if len(tables) == 1:
        return states.translate(tables[0]), width
    digits = bytearray(len(states) * len(tables))
    for place, table in enumerate(tables):
        digits[place :: len(tables)] = states.translate(table)
    return digits, width


def _join(digits: bytes | bytearray, width: int) -> bytes:
    """Pack digits of `width` bits, the first at the top, and pad with zeros to a whole byte."""
    bits = len(digits) * width
    return (int(digits, 1 << width) << (-bits % 8)).to_bytes((bits + 7) // 8)


@cache
def _digit_tables(bits: int, count: int) -> tuple[int, list[bytes]]:
    # `int` knows no base above 36, so six bits take two octal digits and seven take seven binary.
    width = {6: 3, 7: 1}.get(bits, bits)
    tables = [
        bytes(_DIGITS[(state >> shift) % (1 << width)] for state in range(count))
        for shift in range(bits - width, -1, -width)
    ]
    return width, [table.ljust(256, _NOT_A_DIGIT) for table in tables]


@cache
def _switch_table(off: int) -> bytes:
    return (b"1" * off + b"0").ljust(256, _NOT_A_DIGIT)
