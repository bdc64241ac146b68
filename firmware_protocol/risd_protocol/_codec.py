"""Frames to bytes and back."""

import struct
from zlib import crc32

from cobs import cobs

from risd_protocol._frames import (
    Ack,
    Commit,
    Frame,
    Garbage,
    Get,
    Hello,
    Info,
    Pattern,
    Ping,
    Reason,
    Refusal,
    Reply,
    Set,
    Stage,
    Unknown,
)
from risd_protocol._geometry import Geometry

VERSION = 1
REPLY_BIT = 0x80
TYPES: dict[type[Frame], int] = {
    Hello: 0x01,
    Ping: 0x02,
    Set: 0x03,
    Stage: 0x04,
    Commit: 0x05,
    Get: 0x06,
    Ack: 0x80,
    Info: 0x81,
    Pattern: 0x82,
    Refusal: 0x83,
}
KINDS = {code: kind for kind, code in TYPES.items()}

_HEADER = struct.Struct("<BBH")
_STATUS = struct.Struct("<HB")
_HELLO = struct.Struct("<HI")
_COMMIT = struct.Struct("<H")
_INFO = struct.Struct("<HHBBIIB")
_CRC_SIZE = 4
_GARBAGE_HEAD = 64
#: The bytes in a request besides its body.
OVERHEAD = _HEADER.size + _CRC_SIZE
#: Every board takes frames of this size, which leaves requests room to grow.
MIN_FRAME_LIMIT = 32


def is_identity(name: str) -> bool:
    """Tell whether a board may call itself `name`."""
    return 1 <= len(name) <= 32 and name.isascii() and name.isprintable()


def encode(frame: Frame) -> bytes:
    """Return the bytes to write. Raises ValueError if a field does not fit its place."""
    try:
        if isinstance(frame, Unknown):
            data = _HEADER.pack(frame.version, frame.type, frame.seq) + frame.body
        else:
            data = _HEADER.pack(VERSION, TYPES[type(frame)], frame.seq) + _body(frame)
    except struct.error as error:
        raise ValueError(f"a field of {type(frame).__name__} is out of range: {error}") from None
    return b"\0%b\0" % cobs.encode(data + crc32(data).to_bytes(_CRC_SIZE, "little"))


class Decoder:
    """Finds frames in a stream of bytes, however it is cut into pieces. It never raises.

    Args:
        frame_limit: Longer frames (before COBS) are garbage. This bounds the memory in use.
    """

    def __init__(self, frame_limit: int = 1 << 16) -> None:
        self._limit = frame_limit
        self._room = max(frame_limit + frame_limit // 254 + 1, _GARBAGE_HEAD)
        self._kept = bytearray()
        self._size = 0

    def feed(self, data: bytes) -> list[Frame | Garbage]:
        """Take the next bytes from the line, and return what they complete."""
        *ended, rest = data.split(b"\0")
        found = []
        for piece in ended:
            if piece or self._size:
                self._keep(piece)
                found.append(self._finish())
        if rest:
            self._keep(rest)
        return found

    def _keep(self, piece: bytes) -> None:
        self._kept += piece[: self._room - len(self._kept)]
        self._size += len(piece)

    def _finish(self) -> Frame | Garbage:
        stuffed, size = bytes(self._kept), self._size
        self._kept.clear()
        self._size = 0
        try:
            data = cobs.decode(stuffed) if size <= self._room else b""
        except cobs.DecodeError:
            data = b""
        checked, crc = data[:-_CRC_SIZE], int.from_bytes(data[-_CRC_SIZE:], "little")
        if not OVERHEAD <= len(data) <= self._limit or crc32(checked) != crc:
            return Garbage(size, stuffed[:_GARBAGE_HEAD])
        return _parse(checked)


def _body(frame: Frame) -> bytes:
    match frame:
        case Set() | Stage():
            return frame.pattern
        case Commit():
            return _COMMIT.pack(frame.stage_seq)
        case Hello():
            return _HELLO.pack(frame.marker, frame.hold_ms)
        case Reply():
            return _STATUS.pack(frame.marker, frame.resting) + _reply_fields(frame)
    return b""


def _reply_fields(reply: Reply) -> bytes:
    match reply:
        case Pattern():
            return reply.pattern
        case Refusal():
            return bytes([reply.reason])
        case Info(geometry=shape):
            name = reply.identity.encode("latin-1")
            sizes = (shape.rows, shape.columns, shape.bits, shape.off)
            return _INFO.pack(*sizes, reply.frame_limit, reply.settle_us, len(name)) + name
    return b""


def _parse(data: bytes) -> Frame:
    version, code, seq = _HEADER.unpack_from(data)
    body = data[_HEADER.size :]
    if version == VERSION and code in KINDS:
        try:
            return (_parse_reply if code & REPLY_BIT else _parse_request)(KINDS[code], seq, body)
        except (struct.error, IndexError, ValueError):
            pass
    return Unknown(seq, version, code, body)


def _parse_request(kind: type[Frame], seq: int, body: bytes) -> Frame:
    if issubclass(kind, Set | Stage):
        return kind(seq, body)
    if kind is Commit:
        return Commit(seq, *_COMMIT.unpack_from(body))
    if kind is Hello:
        return Hello(seq, *_HELLO.unpack_from(body))
    return kind(seq)


def _parse_reply(kind: type[Frame], seq: int, body: bytes) -> Frame:
    marker, flags = _STATUS.unpack_from(body)
    status, fields = (seq, marker, bool(flags & 1)), body[_STATUS.size :]
    if kind is Ack:
        return Ack(*status)
    if kind is Pattern:
        return Pattern(*status, fields)
    if kind is Refusal:
        return Refusal(*status, Reason(fields[0]))
    rows, columns, bits, features, frame_limit, settle_us, length = _INFO.unpack_from(fields)
    (name,) = struct.unpack_from(f"{length}s", fields, _INFO.size)
    geometry = Geometry(rows, columns, bits, bool(features & 1))
    # Latin-1 has a character for every byte, so a faulty name cannot hide the rest.
    return Info(*status, geometry, frame_limit, settle_us, name.decode("latin-1"))
