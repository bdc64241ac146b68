"""The log of `risd sweep`: a CSV file that grows by a row for each reading."""

import cmath
import csv
import io
import math
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from risd.common import InputError, printable
from risd.files.formats._lines import cell_text, text_cell
from risd.files.sweeps._codebook import CodebookEntry
from risd.files.sweeps._codec import PatternCodec, SurfaceShape
from risd.files.sweeps._means import Mean, decibels

VERSION_KEY, VERSION = "risd_sweep", 1
COLUMNS = (
    VERSION_KEY,
    "time",
    "position",
    "sweep",
    "id",
    "pattern",
    "receiver",
    "power_db",
    "phase_deg",
)


class SweepLog:
    """Starts a log at `path`, or goes on with the one that is there.

    Each row goes to the system in one write, so a kill costs no row but the one under way.

    Attributes:
        resumed: the readings that the log held already.
        damaged: the numbers of its lines that could not be read. They stay in the file.

    Raises:
        InputError: the file is no log of a sweep, or an id in it stands for another pattern.
    """

    def __init__(
        self, path: Path, surfaces: Sequence[SurfaceShape], codebook: Sequence[CodebookEntry]
    ) -> None:
        codec = PatternCodec(surfaces)
        self.resumed = 0
        self.damaged: list[int] = []
        self._path = path
        self._hex = {entry.id: codec.to_hex(entry.states) for entry in codebook}
        # By receiver and position, and then by id: the mean, and the sweeps that are in it.
        self._means: dict[tuple[str, str], dict[str, Mean]] = defaultdict(dict)
        self._sweeps: dict[tuple[str, str, str], set[int]] = defaultdict(set)
        try:
            if path.exists() and not path.is_file():
                raise InputError("it is not a regular file")
            if path.exists():
                self._resume()
            self._file = path.open("ab", buffering=0)
        except (InputError, OSError) as error:
            raise self._refusal(error) from None
        if not self._file.tell():
            self._write(COLUMNS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._file:
            os.fsync(self._file.fileno())

    def has(self, entry: CodebookEntry, *, receiver: str, sweep: int, position: str = "") -> bool:
        """Whether this reading is in the log. One that was missed is not."""
        return sweep in self._sweeps.get((*_place(receiver, position), entry.id), ())

    def add(
        self,
        entry: CodebookEntry,
        *,
        receiver: str,
        sweep: int,
        position: str = "",
        value: float | complex | None,
    ) -> None:
        """Log a power in dB or a complex gain. None or NaN is a reading that was missed."""
        power = phase = ""
        if value is not None and not math.isnan(level := decibels(value)):
            power = f"{level:.3f}"
            phase = f"{math.degrees(cmath.phase(value)):.3f}" if isinstance(value, complex) else ""
        time = datetime.now(UTC).isoformat(timespec="milliseconds")
        names = text_cell(position), sweep, text_cell(entry.id), self._hex[entry.id]
        self._write((VERSION, time, *names, text_cell(receiver), power, phase))
        if power:
            self._count(_place(receiver, position), entry.id, sweep, float(power))

    def mean_db(self, receiver: str, position: str = "") -> dict[str, float]:
        """Return the mean power of each id of the codebook that has been read, in its order."""
        means = self._means.get(_place(receiver, position), {})
        return {id: means[id].power_db for id in self._hex if id in means}

    def _count(self, place: tuple[str, str], id: str, sweep: int, power_db: float) -> None:
        self._means[place].setdefault(id, Mean()).add(power_db)
        self._sweeps[(*place, id)].add(sweep)

    def _write(self, cells: Iterable[object]) -> None:
        data = _encoded(cells)
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise self._refusal(error) from None

    def _refusal(self, error: Exception) -> InputError:
        cause = error.strerror if isinstance(error, OSError) else error
        return InputError(f"cannot write {printable(str(self._path))}: {cause}")

    def _resume(self) -> None:
        header = _encoded(COLUMNS)
        with self._path.open("r+b") as file:
            first = file.readline(len(header))
            is_torn = not first.endswith(b"\n") and header.startswith(first)
            if not is_torn and first.rstrip(b"\r\n") != header.rstrip():
                raise InputError(
                    "it exists, and is not a log as this version of risd sweep writes them. "
                    "Choose another name"
                )
            whole = 0 if is_torn else file.tell()
            for number, line in enumerate(file, 2):
                if line.endswith(b"\n"):
                    whole += len(line)
                    self._take(number, line)
            # What follows the last line end is a row that a crash cut short.
            if whole < file.tell():
                file.truncate(whole)

    def _take(self, number: int, line: bytes) -> None:
        try:
            [cells] = csv.reader([line.decode()])
            version, _, position, count, id, pattern, receiver, power, _ = map(cell_text, cells)
            sweep, power_db, is_known = int(count), float(power or "nan"), int(version) == VERSION
        except (ValueError, csv.Error):
            self.damaged.append(number)
            return
        if not is_known:
            raise InputError(f"its {VERSION_KEY} is not {VERSION}: it needs a newer risd")
        if self._hex.get(id, pattern) != pattern:
            raise InputError(
                f"on line {number}, id {printable(id, 40)!r} has another pattern than in the "
                "codebook. Choose another name for this sweep's log"
            )
        if not math.isnan(power_db):
            self._count((receiver, position), id, sweep, power_db)
            self.resumed += 1


def _place(receiver: str, position: str) -> tuple[str, str]:
    """Return the names as they come back from the file."""
    return " ".join(receiver.split()), " ".join(position.split())


def _encoded(cells: Iterable[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode(errors="replace")
