"""The format of a recording, and a reader that takes what a crash has left of one.

A recording is an MCAP file without chunks, so that each message stands alone. Its metadata record
"risd" is the `Header`. The topics `csi`, `measurement` and `decision` carry the MessagePack maps of
the ZeroMQ messages, and `event` carries log entries as JSON. Version 2 adds `timing`, which follows
a `csi` message whose users' times are known. Version 3 adds `scalars`, and for the end-to-end mode
`observation` after each measurement and `tracking` before each decision.
"""

import io
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, NamedTuple, Self, TypeVar

import msgspec
from mcap.exceptions import EndOfFile, McapError
from mcap.records import Channel, Footer, Message, Metadata
from mcap.stream_reader import StreamReader

from risd.common import MAX_CHANNEL_ENTRIES, MAX_ELEMENTS, InputError, printable
from risd.model import Alphabet, SurfaceSpec

FORMAT_VERSION = 3
METADATA_NAME = "risd"
TOPICS = {
    "csi": "msgpack",
    "timing": "msgpack",
    "measurement": "msgpack",
    "decision": "msgpack",
    "event": "json",
    "observation": "msgpack",
    "tracking": "msgpack",
    "scalars": "json",
}

_READABLE = [str(number + 1) for number in range(FORMAT_VERSION)]
_FILE_NAME = re.compile(r"risd-(\d+)-\d{8}T\d{6}Z\.mcap")
_MAGIC = b"\x89MCAP0\r\n"
_MAX_RECORD_BYTES = 48 * MAX_CHANNEL_ENTRIES
_Seconds = Annotated[float, msgspec.Meta(ge=-1e305, le=1e305)]
_Decibels = Annotated[float, msgspec.Meta(ge=-300, le=300)]
_Body = TypeVar("_Body")


@dataclass(frozen=True)
class Header:
    """What it takes, besides the messages, to make the same decisions again."""

    specs: Sequence[SurfaceSpec]
    interval_ms: float

    def to_metadata(self) -> dict[str, str]:
        surfaces = [
            {
                "name": spec.name,
                "rows": spec.rows,
                "columns": spec.columns,
                "states": [[value.real, value.imag] for value in spec.alphabet.values],
                "stuck": list(spec.stuck.items()),
                "dead": list(spec.dead),
            }
            for spec in self.specs
        ]
        return {
            "format_version": str(FORMAT_VERSION),
            "risd_version": version("risd"),
            "interval_ms": repr(self.interval_ms),
            "surfaces": json.dumps(surfaces),
        }

    @classmethod
    def from_metadata(cls, metadata: dict[str, str]) -> Self:
        if (found := metadata.get("format_version")) not in _READABLE:
            raise InputError(
                f"has format version {printable(str(found), 20)}, "
                f"but this risd reads up to version {FORMAT_VERSION}; upgrade risd"
            )
        try:
            specs = [
                SurfaceSpec(
                    str(surface["name"]),
                    int(surface["rows"]),
                    int(surface["columns"]),
                    Alphabet.measured([complex(*pair) for pair in surface["states"]]),
                    {int(element): int(state) for element, state in surface["stuck"]},
                    [int(element) for element in surface["dead"]],
                )
                for surface in json.loads(metadata["surfaces"])
            ]
            if not 0 < sum(abs(spec.size) for spec in specs) <= MAX_ELEMENTS:
                raise ValueError
            return cls(specs, float(metadata["interval_ms"]))
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            raise InputError("is damaged: its description of the surfaces is unreadable") from None


class Timing(msgspec.Struct):
    """A `timing` message. The lists have a time for each user, on its own clock, or else nil.

    Attributes:
        sampled_at: of its newest report.
        solved_for: of the forecast that the pattern was chosen for.
        interval: the seconds for which that pattern was expected to stay in force.
        is_held: whether the pattern was chosen for the reports themselves, and not the forecast.
    """

    sampled_at: list[_Seconds | None]
    solved_for: list[_Seconds | None]
    interval: Annotated[float, msgspec.Meta(gt=0, le=1e300)] | None
    is_held: bool = False

    @classmethod
    def decode(cls, data: bytes, users: int) -> "Timing":
        timing = decode("timing", data, cls)
        if not len(timing.sampled_at) == len(timing.solved_for) == users:
            raise InputError("a timing message is damaged")
        return timing


class Observed(msgspec.Struct):
    """An `observation` message: what came of the measurement before it.

    Attributes:
        states: (N,) that were showing, and time: that the tracker was told. Both nil if it was not.
        ignored: the cause, if the measurement was ignored.
    """

    states: list[Annotated[int, msgspec.Meta(ge=0, lt=2**15)]] | None
    time: _Seconds | None
    ignored: str | None


class Tracked(msgspec.Struct):
    """A `tracking` message, with the fields of `risd.control.TrackingStep`."""

    asked_for: _Seconds | None
    serves_at: _Seconds
    tx_power_dbm: _Decibels
    noise_dbm: _Decibels


class Entry(NamedTuple):
    """One message, with the Unix time at which it was recorded."""

    header: Header
    topic: str
    time: float
    data: bytes


def decode(topic: str, data: bytes, body: type[_Body]) -> _Body:
    try:
        return msgspec.msgpack.decode(data, type=body)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raise InputError(f"one {topic} message is damaged") from None


def numbered_files(directory: Path) -> dict[int, Path]:
    """Return the recordings in a folder by number, oldest first. A clock step cannot mix them."""
    matches = ((_FILE_NAME.fullmatch(path.name), path) for path in directory.iterdir())
    return dict(sorted((int(match[1]), path) for match, path in matches if match))


class Recording:
    """The entries of one file.

    Attributes:
        is_whole: after reading, whether the file was closed in good order.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_whole = False

    def __iter__(self) -> Iterator[Entry]:
        try:
            yield from self._entries()
        except InputError as error:
            raise InputError(f"{self.path} {error}") from None

    def _entries(self) -> Iterator[Entry]:
        header, topics = None, {}
        for record in self._records():
            match record:
                case Metadata() if record.name == METADATA_NAME:
                    header = Header.from_metadata(record.metadata)
                case Channel():
                    topics[record.id] = record.topic
                case Message() | Footer() if header is None:
                    raise InputError("is an MCAP file, but risd did not record it")
                case Message() if header is not None:
                    topic = topics.get(record.channel_id, "")
                    yield Entry(header, topic, record.log_time / 1e9, record.data)
                case Footer():
                    self.is_whole = True

    def _records(self) -> Iterator[object]:
        with _WholeReads(io.FileIO(self.path)) as file:
            if not _MAGIC.startswith(file.peek()[: len(_MAGIC)]):
                raise InputError("is not an MCAP file")
            try:
                yield from StreamReader(file, record_size_limit=_MAX_RECORD_BYTES).records
            except EndOfFile:
                return
            except (McapError, ValueError, MemoryError, OverflowError) as error:
                raise InputError(f"is damaged at byte {file.tell()}: {error}") from None


class _WholeReads(io.BufferedReader):
    """The MCAP reader would pass off a message that the end of the file cuts short as whole."""

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        if size is not None and len(data) < size:
            raise EndOfFile
        return data
