"""The three kinds of log that `risd fit` reads, each as rows and as notes on how it was read."""

import re
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from risd.common import InputError, printable
from risd.files import (
    ANY,
    Band,
    CodebookEntry,
    LogRow,
    PatternCodec,
    ReadingLog,
    TouchstoneLog,
    touchstone_files,
)
from risd.model import SurfaceSet
from risd.surfaces import SurfaceSettings


class Source(NamedTuple):
    """`notes` and `bands` fill as `rows` are read. `place` names a row's line for a person."""

    rows: Iterator[LogRow]
    notes: list[str]
    bands: Mapping[str, Band]
    place: Callable[[int], str]


def open_source(
    path: Path,
    settings: Sequence[SurfaceSettings],
    surfaces: SurfaceSet,
    book: Sequence[CodebookEntry],
    columns: Mapping[str, str],
    where: Mapping[str, str],
    receivers: Sequence[str],
) -> Source:
    notes: list[str] = []
    if not path.is_dir() and path.suffix.lower() != ".mcap":
        table = ReadingLog(path, settings, book, columns, where)
        return Source(_table_rows(table, settings, notes), notes, table.bands, "line {}".format)
    if columns:
        raise InputError("--column is for a CSV file")
    if files := touchstone_files(path) if path.is_dir() else []:
        ghz = settings[0].frequency_ghz
        rows = _touchstone_rows(TouchstoneLog(files, settings, book, where, receivers), notes)
        band = Band((ghz, ghz) if ghz else None)
        return Source(rows, notes, {ANY: band}, lambda line: printable(files[line - 1].name))
    rows = _recorded_rows(path, surfaces, PatternCodec(settings), where, notes)
    return Source(rows, notes, {}, "measurement {}".format)


def where_option(name: str, value: str) -> str:
    return printable(shlex.join(["--where", f"{name}={value}"]))


def counted(count: int, what: str) -> str:
    return f"{count:,} {what}{'s' * (count != 1)}"


def _table_rows(
    log: ReadingLog, surfaces: Sequence[SurfaceSettings], notes: list[str]
) -> Iterator[LogRow]:
    yield from log
    notes.append(log.layout)
    if log.missed:
        notes.append(f"{counted(log.missed, 'row')} with no reading")
    if log.damaged:
        notes.append(f"{counted(log.damaged, 'damaged row')} skipped:")
        notes += [f"  {fault}" for fault in log.faults] + ["  …"] * (log.damaged > len(log.faults))
    notes += _chosen(log.chosen)
    for name, values in log.pooled.items():
        notes.append(
            f"column {name} has {len(values)} values, whose rows are pooled; if it is a position, "
            f"choose one, as in {where_option(name, values[0])}"
        )
    if not log.is_own and any(surface.rotation or surface.mirror for surface in surfaces):
        notes.append("patterns are taken as the surface is mounted, not in the board's own order")


def _touchstone_rows(log: TouchstoneLog, notes: list[str]) -> Iterator[LogRow]:
    yield from log
    notes += _chosen(log.chosen)


def _chosen(chosen: Mapping[str, tuple[str, list[str]]]) -> Iterator[str]:
    for name, (taken, values) in chosen.items():
        other = next(value for value in values if value != taken)
        yield (
            f"only {printable(name)} {printable(taken)} of {len(values)} is taken; "
            f"{where_option(name, other)} takes another"
        )


def _recorded_rows(
    path: Path,
    surfaces: SurfaceSet,
    codec: PatternCodec,
    where: Mapping[str, str],
    notes: list[str],
) -> Iterator[LogRow]:
    """Yield what each receiver measured of one antenna. A measurement's number is its line."""
    from risd.recording import recorded_measurements, recordings_at

    number = where.get("antenna", "1")
    if where.keys() - {"antenna"} or not re.fullmatch("[1-9][0-9]{0,3}", number):
        raise InputError(
            "for a recording, --where takes receiver= or antenna=, and a number from 1"
        )
    antenna, antennas, count = int(number) - 1, 0, 0
    for states, values in recorded_measurements(recordings_at([path]), surfaces):
        # Of a wideband measurement, the middle subcarrier.
        grid = values[len(values) // 2] if values.ndim == 3 else values.reshape(len(values), -1)
        antennas = max(antennas, grid.shape[1])
        if antenna < grid.shape[1] and not np.isnan(grid[:, antenna]).all():
            count += 1
            pattern = codec.pack(states)
            for receiver, value in enumerate(grid[:, antenna].tolist(), 1):
                yield LogRow(count, pattern, value, str(receiver))
    if not count:
        raise InputError(
            f"{path} holds no measurement of antenna {number}. "
            "For reported channels, use risd replay"
        )
    if antennas > 1 and not where:
        notes += _chosen({"antenna": ("1", [str(m + 1) for m in range(antennas)])})
