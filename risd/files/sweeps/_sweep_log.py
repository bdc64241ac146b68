"""The writer of a sweep's log: a CSV file that grows by a row for each reading."""

import cmath
import csv
import io
import json
import math
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self

from risd.common import InputError, printable
from risd.files.formats._lines import one_line, text_cell
from risd.files.sweeps._codebook import CodebookEntry
from risd.files.sweeps._codec import PatternCodec, SurfaceShape
from risd.files.sweeps._means import decibels
from risd.files.sweeps._sweep_rows import (
    FIRST_COLUMNS,
    LAST_COLUMNS,
    VERSION,
    SweepRow,
    SweepRows,
)
from risd.files.sweeps._traces import AppendedFile, TraceWriter, cannot_write, traces_path
from risd.model import Complex, Real

#: The name of each axis → where it stands.
Position = Mapping[str, str]

_NOWHERE: Position = MappingProxyType({})
_BLOCK = 1 << 16


class SweepLog:
    """Starts a log at `path`, or goes on with the one that is there, in that log's version.

    Each row goes to the system in one write, so a kill costs no row but the one under way. Of each
    reading of the codebook, one bit stays in memory.

    Attributes:
        version: 1 has no place for other axes than `position`, for traces or for a setup.
        damaged: the numbers of its lines that could not be read. They stay in the file.
        setups: receiver → the setup that the log held for it already.
        frequencies_hz: receiver → the frequency of its last reading, if the log has that.
        highest_id: of the ids that are whole numbers, when the log was opened.

    Raises:
        InputError: the file is no log of a sweep with these axes, or an id in it stands for another
            pattern.
    """

    def __init__(
        self,
        path: Path,
        surfaces: Sequence[SurfaceShape],
        codebook: Sequence[CodebookEntry] = (),
        axes: Sequence[str] = (),
    ) -> None:
        self.path, self.version, self.highest_id = path, VERSION, 0
        self.damaged: list[int] = []
        self._receivers: set[str] = set()
        self.setups: dict[str, dict[str, Any]] = {}
        self.frequencies_hz: dict[str, float] = {}
        self._codec, self._codebook = PatternCodec(surfaces), codebook
        self._axes = ("position", *(name for name in axes if name != "position"))
        self._index = {entry.id: index for index, entry in enumerate(codebook)}
        self._index |= {one_line(id): index for id, index in self._index.items()}
        # By receiver and position: bit (sweep × entries + entry) says that the reading is there.
        self._logged: dict[tuple[str, ...], bytearray] = defaultdict(bytearray)
        self._unwritten_setups: dict[str, str] = {}
        self._traces: TraceWriter | None = None
        header = _encoded((*FIRST_COLUMNS, *self._axes[1:], *LAST_COLUMNS))
        try:
            if path.exists():
                self._resume(header)
        except (InputError, OSError) as error:
            raise cannot_write(path, error) from None
        self._file = AppendedFile(path)
        if not self._file.size:
            self._file.append(header)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        try:
            if self._traces is not None:
                self._traces.close()
        finally:
            self._file.close()

    def describe(self, receiver: str, setup: Mapping[str, Any]) -> None:
        """Have `setup` written, as JSON, in the receiver's next row."""
        # `text_cell` would make one space of two.
        text = json.dumps(setup, ensure_ascii=True).replace("  ", " \\u0020")
        self._unwritten_setups[receiver] = text_cell(text)

    def has(
        self, entry: CodebookEntry, *, receiver: str, sweep: int, position: Position = _NOWHERE
    ) -> bool:
        """Whether this reading of the codebook is in the log. One that was missed is not."""
        bits = self._logged.get((one_line(receiver), *self._cells(position)), b"")
        byte, bit = divmod(sweep * len(self._codebook) + self._index[entry.id], 8)
        return byte < len(bits) and bool(bits[byte] >> bit & 1)

    def has_heard(self, receiver: str) -> bool:
        """Whether any reading of the codebook by this receiver is in the log."""
        return one_line(receiver) in self._receivers

    def add(
        self,
        entry: CodebookEntry,
        *,
        receiver: str,
        sweep: int,
        position: Position = _NOWHERE,
        value: float | complex | None,
        frequency_hz: float | None = None,
        trace: tuple[Real, Complex] | None = None,
    ) -> None:
        """Log a power in dB or a complex gain. None or NaN is a reading that was missed."""
        power = phase = frequency = offset = ""
        if value is not None and not math.isnan(level := decibels(value)):
            power = f"{level:.3f}"
            phase = f"{math.degrees(cmath.phase(value)):.3f}" if isinstance(value, complex) else ""
            frequency = "" if frequency_hz is None else f"{frequency_hz:.15g}"
            if trace is not None:
                self._traces = self._traces or TraceWriter(traces_path(self.path))
                offset = str(self._traces.add(receiver, *trace, level))
        time = datetime.now(UTC).isoformat(timespec="milliseconds")
        first, *others = place = self._cells(position)
        names = sweep, text_cell(entry.id), self._codec.to_hex(entry.states), text_cell(receiver)
        cells = [self.version, time, first, *names, power, phase]
        if self.version > 1:
            setup = self._unwritten_setups.get(receiver, "")
            cells += [*others, text_cell(entry.description), frequency, offset, setup]
        self._file.append(_encoded(cells))
        self._unwritten_setups.pop(receiver, None)
        if power and entry.id in self._index:
            self._mark((one_line(receiver), *place), self._index[entry.id], sweep)

    def readings(self, receiver: str, position: Position) -> Iterator[tuple[int, float]]:
        """Yield the index in the codebook and the power of each reading there, oldest first."""
        wanted = one_line(receiver), self._cells(position)
        for row in SweepRows(self.path, damaged=[]):
            is_wanted = (row.receiver, row.position) == wanted and row.id in self._index
            if is_wanted and not math.isnan(row.power_db):
                yield self._index[row.id], row.power_db

    def _cells(self, position: Position) -> tuple[str, ...]:
        return tuple(position.get(name, "") for name in self._axes)

    def _mark(self, place: tuple[str, ...], index: int, sweep: int) -> None:
        bits, (byte, bit) = self._logged[place], divmod(sweep * len(self._codebook) + index, 8)
        bits.extend(bytes(max(0, byte + 1 - len(bits))))
        bits[byte] |= 1 << bit
        self._receivers.add(place[0])

    def _resume(self, header: bytes) -> None:
        if not self.path.is_file():
            raise InputError("it is not a regular file")
        with self.path.open("r+b") as file:
            first = file.readline(_BLOCK)
            old_header = _encoded(FIRST_COLUMNS)
            if first.endswith(b"\n") or not header.startswith(first):
                self._check_header(first.rstrip(b"\r\n"), header.rstrip(), old_header.rstrip())
            # What follows the last line end is a row that a crash cut short.
            size = whole = file.seek(0, os.SEEK_END)
            while whole:
                start = file.seek(max(0, whole - _BLOCK))
                whole = start + file.read(whole - start).rfind(b"\n") + 1
                if whole > start:
                    break
            if whole:
                self._take_rows()
            if whole < size:
                file.truncate(whole)

    def _check_header(self, found: bytes, header: bytes, old_header: bytes) -> None:
        if found == old_header and len(self._axes) == 1:
            self.version = 1
        elif found != header:
            cause = "it exists, and is not a log as this version of risd sweep writes them"
            if found.startswith(old_header):
                theirs, ours = SweepRows(self.path).axes[1:], self._axes[1:]
                if theirs != ours:
                    listed = [printable(", ".join(names)) or "none" for names in (theirs, ours)]
                    cause = "its [[axis]] tables were {}, and are now {}".format(*listed)
            raise InputError(f"{cause}. Choose another name")

    def _take_rows(self) -> None:
        patterns: dict[int, str] = {}
        last_traced: SweepRow | None = None
        with SweepRows(self.path, self.damaged) as rows:
            for row in rows:
                if row.id.isdecimal() and len(row.id) < 16:
                    self.highest_id = max(self.highest_id, int(row.id))
                if not math.isnan(row.frequency_hz):
                    self.frequencies_hz[row.receiver] = row.frequency_hz
                last_traced = last_traced if row.trace is None else row
                if (index := self._index.get(row.id)) is None:
                    continue
                if index not in patterns:
                    patterns[index] = self._codec.to_hex(self._codebook[index].states)
                if patterns[index] != row.pattern:
                    raise InputError(
                        f"on line {row.line}, id {printable(row.id, 40)!r} has another pattern "
                        "than in the codebook. Choose another name for this sweep's log"
                    )
                if not math.isnan(row.power_db) and row.sweep < 1 << 24:
                    self._mark((row.receiver, *row.position), index, row.sweep)
            # New traces would take the offsets of any that are lost.
            if last_traced is not None:
                rows.trace(last_traced)
            self.setups = rows.setups


def _encoded(cells: Iterable[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode(errors="replace")
