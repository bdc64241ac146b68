"""The stream of OpenAirInterface's T tracer: bytes in, events out, and no I/O.

An event is little-endian: int32 length of the rest, int64 seconds and nanoseconds (which a build
may leave out), int32 type, and then its fields with no padding. The stream begins with the sender's
T_messages.txt, in events of type −1 that end with one of type −2. That text numbers the types, and
lists their fields.
"""

import re
import struct
from collections.abc import Collection
from typing import NamedTuple

from risd.common import printable
from risd.receivers._receiver import ReceiverError

_TEXT, _TEXT_END = -1, -2
_MAX_EVENT_BYTES = 262_144
_MAX_TEXT_BYTES = 16 << 20
# Events that were queued for the previous client may come before the text.
_MOST_EARLY_EVENTS = 1000
_INT, _TIME = struct.Struct("<i"), struct.Struct("<qq")
_SCALARS = {"int": _INT, "float": struct.Struct("<f"), "ulong": struct.Struct("<Q")}

Field = int | float | bytes


class Event(NamedTuple):
    """`time` is when it was logged, in Unix seconds, or None if the sender does not say."""

    name: str
    time: float | None
    fields: dict[str, Field]


class TracerDecoder:
    """Decodes the events that are `wanted`, or all if that is None, and skips the others.

    Attributes:
        formats: each type's name and its fields' types and names. None until the text has ended.
        count: the events since then, of any type.
        reply: what to send to a live tracer, once, in one write. It switches the wanted events on.
    """

    def __init__(self, source: str, wanted: Collection[str] | None = None) -> None:
        self.formats: list[tuple[str, list[tuple[str, str]]]] | None = None
        self.count = 0
        self.reply = b""
        self._source, self._wanted = source, wanted
        self._unread = bytearray()
        self._offset = self._early = 0
        self._text = bytearray()
        self._has_time: bool | None = None

    @property
    def is_between_events(self) -> bool:
        return not self._unread

    def feed(self, data: bytes) -> list[Event]:
        """Return the events that `data` completes. Raises ReceiverError for a damaged stream."""
        self._unread += data
        events = []
        while len(self._unread) >= _INT.size:
            (length,) = _INT.unpack_from(self._unread)
            if not _INT.size <= length <= _MAX_EVENT_BYTES:
                raise self._damage(f"an event cannot be {length} bytes long")
            if len(self._unread) < (end := _INT.size + length):
                break
            if event := self._decode(bytes(self._unread[_INT.size : end])):
                events.append(event)
            del self._unread[:end]
            self._offset += end
        return events

    def _decode(self, body: bytes) -> Event | None:
        if self._has_time is None:
            is_text = [body[at : at + 4] == _INT.pack(_TEXT) for at in (0, _TIME.size)]
            if not any(is_text):
                self._early += 1
                if self._early > _MOST_EARLY_EVENTS:
                    raise self._damage("it does not begin with its T_messages.txt")
                return None
            self._has_time = not is_text[0]
        start = _TIME.size * self._has_time
        if len(body) < start + _INT.size:
            raise self._damage("an event is too short to have a type")
        (kind,), start = _INT.unpack_from(body, start), start + _INT.size
        if kind in (_TEXT, _TEXT_END):
            self._take_text(body[start + _INT.size :] if kind == _TEXT else None)
            return None
        if self.formats is None:
            return None
        if not 0 <= kind < len(self.formats):
            raise self._damage(f"its T_messages.txt has no event of type {kind}")
        self.count += 1
        name, fields = self.formats[kind]
        if self._wanted is not None and name not in self._wanted:
            return None
        time = None
        if self._has_time:
            seconds, nanoseconds = _TIME.unpack_from(body)
            if not (0 <= seconds < 1 << 40 and 0 <= nanoseconds < 10**9):
                raise self._damage(f"the time of a {printable(name)} is not a time")
            time = seconds + nanoseconds / 1e9
        try:
            return Event(name, time, _unpack(body, start, fields))
        except (struct.error, ValueError, KeyError):
            raise self._damage(f"a {printable(name)} does not have its fields") from None

    def _take_text(self, piece: bytes | None) -> None:
        if piece is not None:
            self._text += piece
            if len(self._text) > _MAX_TEXT_BYTES:
                raise self._damage("its T_messages.txt has no end")
            return
        text, self._text = self._text.decode(errors="replace"), bytearray()
        self.formats = []
        for key, value in re.findall(r"(?m)^[ \t]*(ID|FORMAT)[ \t]*=[ \t]*([^\r\n]*)", text):
            if key == "ID":
                self.formats.append((value.strip(), []))
            elif self.formats:
                self.formats[-1][1].extend(re.findall(r"(\w+)\s*,\s*([^\s:,]+)", value))
        if not self.formats:
            raise self._damage("its T_messages.txt names no events")
        flags = [self._wanted is None or name in self._wanted for name, _ in self.formats]
        self.reply = struct.pack(f"<bi{len(flags)}i", 1, len(flags), *flags)

    def _damage(self, cause: str) -> ReceiverError:
        if self._has_time is None:
            cure = "give the T tracer's port, usually 2021, or a file that its record tool wrote"
            return ReceiverError(f"{self._source} is no T tracer: {cause}; {cure}", "failing")
        return ReceiverError(
            f"the T tracer's stream from {self._source} is damaged at byte {self._offset:,}: "
            f"{cause}",
            "failing",
        )


def _unpack(body: bytes, at: int, formats: list[tuple[str, str]]) -> dict[str, Field]:
    fields: dict[str, Field] = {}
    for kind, name in formats:
        if kind == "string":
            end = body.index(b"\0", at)
            fields[name], at = body[at:end], end + 1
        elif kind == "buffer":
            (size,), at = _INT.unpack_from(body, at), at + _INT.size
            if not 0 <= size <= len(body) - at:
                raise ValueError
            fields[name], at = body[at : at + size], at + size
        else:
            (fields[name],), at = _SCALARS[kind].unpack_from(body, at), at + _SCALARS[kind].size
    return fields
