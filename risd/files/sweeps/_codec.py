"""A pattern in a cell of text: as hex, or as a state for each element."""

import re
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from risd.common import InputError, printable
from risd.model import States
from risd_protocol import Geometry

HEX_PREFIX = re.compile(r"\s*!?0x", re.IGNORECASE)
#: Commas, semicolons, brackets and quotes cover CSV, MATLAB, JSON and what NumPy prints.
WORD = re.compile(r"[^\s,;\[\]\"']+")

_NOT_HEX = re.compile("[^0-9a-fA-F]")


class SurfaceShape(Protocol):
    """As much of a surface's settings as it takes to spell its patterns."""

    @property
    def name(self) -> str: ...
    @property
    def rows(self) -> int: ...
    @property
    def columns(self) -> int: ...
    @property
    def bits(self) -> int: ...
    @property
    def off(self) -> bool: ...
    @property
    def state_count(self) -> int: ...


class PatternCodec:
    """Converts the patterns of surfaces, joined in their order, between text, bytes and states.

    The bytes of each surface are those of risd's protocol. With one bit and no off state that is
    a bit for each element, row by row from the top bit, as other boards have it too.

    Attributes:
        names, shapes: of each surface; its rows and columns.
        elements: N, over all surfaces.
        digits: the length of a pattern in hex.
    """

    def __init__(self, surfaces: Sequence[SurfaceShape]) -> None:
        self._geometries = [Geometry(s.rows, s.columns, s.bits, s.off) for s in surfaces]
        self._counts = [s.state_count for s in surfaces for _ in range(s.rows * s.columns)]
        self._most_states = max(s.state_count for s in surfaces)
        self._has_unused_codes = any(s.state_count < 2**s.bits for s in surfaces)
        self.names = [s.name for s in surfaces]
        self.shapes = [(s.rows, s.columns) for s in surfaces]
        self.elements = len(self._counts)
        self.digits = 2 * sum(geometry.pattern_size for geometry in self._geometries)

    def __str__(self) -> str:
        return " and ".join(map(str, self._geometries))

    def parse(self, text: str) -> bytes:
        """Read hex, with or without 0x or !0x, or the states, with or without gaps between."""
        if HEX_PREFIX.match(text):
            return self._from_hex(HEX_PREFIX.sub("", text))
        words = WORD.findall(text)
        if not words:
            raise InputError("the pattern is empty")
        if len(words) == self.elements:
            return self.from_words(words)
        digits = "".join(words)
        if len(digits) == self.elements and digits.isdecimal():
            return self._from_digits(digits)
        if len(words) > len(self._geometries) and len(digits) != self.digits:
            return self.from_words(words)
        return self._from_hex(digits)

    def from_words(self, words: Sequence[str]) -> bytes:
        """Read a state for each element."""
        if len(words) != self.elements:
            raise InputError(f"a pattern for {self} has {self.elements} states, not {len(words)}")
        return self.pack(np.array(list(map(parse_state, words, self._counts)), np.int16))

    def from_numbers(self, values: NDArray[Any]) -> bytes:
        """Read an array (N,) of states."""
        for element in np.flatnonzero(
            (values != np.floor(values)) | ~(values >= 0) | (values >= self._counts)
        )[:1]:
            parse_state(str(values[element]).removesuffix(".0"), self._counts[element])
        return self.pack(values.astype(np.int16))

    def is_state(self, word: str) -> bool:
        """Whether any of the surfaces has this state."""
        try:
            parse_state(word, self._most_states)
        except InputError:
            return False
        return True

    def pack(self, states: States) -> bytes:
        return b"".join(self._packed_surfaces(states))

    def unpack(self, pattern: bytes) -> States:
        states: list[int] = []
        for geometry in self._geometries:
            states += geometry.unpack(pattern[: geometry.pattern_size])
            pattern = pattern[geometry.pattern_size :]
        return np.array(states, np.int16)

    def to_hex(self, states: States) -> str:
        """Spell each surface's pattern as 0x and hex, with a space between surfaces."""
        return " ".join(f"0x{packed.hex()}" for packed in self._packed_surfaces(states))

    def _packed_surfaces(self, states: States) -> list[bytes]:
        packed = []
        for geometry in self._geometries:
            packed.append(geometry.pack(states[: geometry.elements]))
            states = states[geometry.elements :]
        return packed

    def _from_hex(self, text: str) -> bytes:
        digits = "".join(text.split())
        if stray := _NOT_HEX.search(digits):
            raise InputError(f"'{printable(stray[0])}' is not a hex digit")
        if len(digits) != self.digits:
            raise InputError(
                f"a pattern for {self} has {self.digits} hex digits, not {len(digits)}"
            )
        pattern = bytes.fromhex(digits)
        return self.from_numbers(self.unpack(pattern)) if self._has_unused_codes else pattern

    def _from_digits(self, digits: str) -> bytes:
        if self.digits != self.elements:
            return self.from_words(digits)
        pattern = self._from_hex(digits)
        if all(map(self.is_state, set(digits))) and self.from_words(digits) != pattern:
            raise InputError("it may be hex or states: put 0x before hex, or spaces between states")
        return pattern


def parse_state(word: str, count: int) -> int:
    """Read one of `count` states."""
    try:
        # NumPy and MATLAB save 1 as 1.000000e+00.
        if (number := float(word.replace(",", "."))).is_integer() and 0 <= number < count:
            return int(number)
    except ValueError:
        number = -1
    hint = ". If these count from 1, subtract 1 from each" * (number == count)
    raise InputError(
        f"'{printable(word, 40)}' is no state; this surface has 0 to {count - 1}{hint}"
    )
