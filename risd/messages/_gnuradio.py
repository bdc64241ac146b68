"""Reports from GNU Radio's ZMQ PUB Sink: bare complex64 vectors, perhaps behind a tag header."""

import math
import struct
from contextlib import suppress

import numpy as np

from risd.common import InputError, printable
from risd.messages._links import LINK_AXES
from risd.messages._settings import GnuRadioSettings
from risd.messages._wire import require_finite, widen
from risd.model import Complex, Report

_MAGIC = b"\xf0\x5f\x01"
_HEADER = struct.Struct("<3sQQ")  # magic and version, index of the first vector, number of tags
_MAX_TAG_VALUES = 10_000

# A tag is three serialised values, each led by its type. These tables give how far to skip.
_FIXED_BYTES = {0x00: 0, 0x01: 0, 0x06: 0, 0x03: 4, 0x04: 8, 0x0B: 8, 0x0D: 8, 0x05: 16}
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_SYMBOL, _PAIRS, _SEQUENCES, _UNIFORM_VECTOR = 0x02, (0x07, 0x09), (0x08, 0x0C), 0x0A


class VectorReader:
    """Cuts each message's newest vector into the links that the configuration lists."""

    def __init__(self, settings: GnuRadioSettings, elements: int) -> None:
        sizes = {"N": elements, "M": settings.antennas, "K": settings.users}
        band = () if settings.subcarriers is None else (settings.subcarriers,)
        self._shapes = {
            link: (*band, *(sizes[axis] for axis in LINK_AXES[link])) for link in settings.layout
        }
        self._length = sum(math.prod(shape) for shape in self._shapes.values())
        self._key = settings.key.encode()
        self._vectors = 0

    def read(self, parts: list[bytes]) -> Report:
        key = parts[0] if len(parts) == 2 else b""
        if key != self._key:
            shown = printable(key[:80].decode(errors="replace"))
            raise InputError(
                f'the sink\'s key is "{shown}", but csi.gnuradio.key is "{self._key.decode()}"'
            )
        payload = parts[-1]
        self._vectors += self._count_vectors(payload)
        # The scheduler may pack several vectors into one message. Only the last one matters.
        rest = np.frombuffer(payload, "<c8", offset=len(payload) - 8 * self._length)
        links: dict[str, Complex] = {}
        for link, shape in self._shapes.items():
            values, rest = np.split(rest, [math.prod(shape)])
            links[link] = widen(values.reshape(shape))
            require_finite(link, links[link])
        G, h_r, cascade, h_d = map(links.get, ("G", "h_r", "cascade", "h_d"))
        return Report(self._vectors - 1, G, h_r, cascade, h_d)

    def _count_vectors(self, payload: bytes) -> int:
        size = len(payload) - samples_offset(payload)
        if size > 0 and size % (8 * self._length) == 0:
            return size // (8 * self._length)
        if payload.startswith(_MAGIC) and size == len(payload):
            raise InputError("the tag header is unreadable; set Pass Tags to No on the sink")
        links = ", ".join(f"{link} {shape}" for link, shape in self._shapes.items())
        raise InputError(
            f"got {size / 8:g} complex values, but csi.gnuradio describes vectors of "
            f"{self._length} ({links}); the sink's Vector Length must be {self._length}"
        )


def samples_offset(payload: bytes) -> int:
    """Return where the samples begin in a stream sink's message: after its tags, if it has any."""
    if payload.startswith(_MAGIC):
        # Samples can begin with the magic by chance, so what follows it decides.
        with suppress(LookupError, struct.error):
            return _header_size(payload)
    return 0


def _header_size(payload: bytes) -> int:
    """Walk over the tags, which do not state their total length."""
    _, _, tags = _HEADER.unpack_from(payload)
    offset, values_left = _HEADER.size, _MAX_TAG_VALUES
    for _ in range(tags):
        offset += 8
        unread = 3
        while unread:
            values_left -= 1
            if values_left < 0:
                raise LookupError("too many values")
            offset, children = _skip_value(payload, offset)
            unread += children - 1
    if offset > len(payload):
        raise LookupError("the tags run past the end")
    return offset


def _skip_value(payload: bytes, offset: int) -> tuple[int, int]:
    """Return the offset after one value's own bytes, and how many values it contains."""
    kind = payload[offset]
    offset += 1
    if kind in _PAIRS:
        return offset, 2
    if kind in _SEQUENCES:
        return offset + 4, struct.unpack_from(">I", payload, offset)[0]
    if kind == _SYMBOL:
        return offset + 2 + struct.unpack_from(">H", payload, offset)[0], 0
    if kind == _UNIFORM_VECTOR:
        item, count, padding = struct.unpack_from(">BIB", payload, offset)
        return offset + 6 + padding + count * _ITEM_BYTES[item], 0
    return offset + _FIXED_BYTES[kind], 0
