"""`risd fit`."""

import heapq
import math
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
from numpy.typing import ArrayLike
from typer import Argument, Option

from risd.cli import _reading
from risd.cli._config_option import DEFAULT_CONFIG, ConfigFile
from risd.common import InputError, printable
from risd.files import (
    ANY,
    COLUMN_ROLES,
    FIT_SUFFIXES,
    PLOT_SUFFIXES,
    CodebookEntry,
    LogRow,
    PatternCodec,
    PatternMeans,
    ReadingLog,
    check_output,
    read_codebook,
    write_fit,
)
from risd.model import SurfaceSet
from risd.surfaces import SurfaceSettings

if TYPE_CHECKING:
    from risd.learning import Verdict

_MOST_RANKED = 3
_LONGEST_HEX = 200


def command(
    log: Annotated[
        Path, Argument(metavar="LOG", help="A CSV file, or a recording or a folder of them.")
    ],
    config: ConfigFile = DEFAULT_CONFIG,
    out: Annotated[Path | None, Option(metavar="FILE", help="Save it: .npz or .mat.")] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the beam: .png, .pdf or .svg.")
    ] = None,
    codebook: Annotated[
        Path | None, Option(metavar="BOOK", help="For a log that has ids in place of patterns.")
    ] = None,
    column: Annotated[
        list[str] | None,
        Option(
            metavar="ROLE=COLUMN",
            help=f"A name, or a number from 1, for {', '.join(COLUMN_ROLES)}.",
        ),
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help=f"Take only these rows, or with {ANY} take all."),
    ] = None,
    hold_out: Annotated[
        str | None,
        Option(metavar="FIRST-LAST", help="Check on these lines.  [default: a random fifth]"),
    ] = None,
) -> None:
    """Find the best pattern from logged readings. No board or receiver is opened."""
    from risd.config import load_config
    from risd.learning import Readings, judge

    for path, suffixes in ((out, FIT_SUFFIXES), (plot, PLOT_SUFFIXES)):
        if path is not None:
            check_output(path, suffixes, [log, *filter(None, [codebook])])
    held_lines = _lines(hold_out)
    columns = _reading.assignments("--column", column, "ROLE")
    wanted = _reading.assignments("--where", where, "COLUMN")
    settings = load_config(config)
    surfaces, codec = SurfaceSet(settings.specs), PatternCodec(settings.surface)
    book = read_codebook(codebook, settings.surface) if codebook else []

    notes: list[str] = []
    if log.is_dir() or log.suffix.lower() == ".mcap":
        if columns:
            raise InputError("a recording has no columns to name")
        rows = _recorded_rows(log, surfaces, codec, wanted, notes)
    else:
        table = ReadingLog(log, settings.surface, book, columns, wanted)
        rows = _table_rows(table, settings.surface, notes)
    means, *parts = _gather(rows, held_lines)
    readings = Readings.of(means, codec)
    print(_summary(means, len(readings)), *(f"  {note}" for note in notes), sep="\n", flush=True)
    if not len(readings):
        raise InputError("the receiver heard nothing with any pattern")
    if not all(part.by_pattern for part in parts):
        raise InputError("--hold-out must leave readings both inside and outside its lines")

    split = (Readings.of(parts[0], codec), Readings.of(parts[1], codec)) if parts else None
    verdict = judge(surfaces, readings, split)
    results = _conclude(verdict, means, codec, book)
    if out is not None:
        write_fit(out, results)
    if plot is not None:
        from risd.cli._fit_plot import write_plot  # matplotlib is slow to import.

        write_plot(
            plot, settings.surface, surfaces, readings, verdict, np.asarray(results["states"])
        )
    for path in filter(None, (out, plot)):
        print("Saved", printable(str(path), 4096))


def _lines(text: str | None) -> range:
    if text is None:
        return range(0)
    found = re.fullmatch(r"([0-9]{1,12})[-:]([0-9]{1,12})", text)
    if not found or int(found[1]) > int(found[2]):
        raise InputError(f"--hold-out takes the first and the last line, as in 1-100, not {text!r}")
    return range(int(found[1]), int(found[2]) + 1)


def _gather(rows: Iterable[LogRow], held_lines: range) -> list[PatternMeans]:
    """Return the means of all rows and, if lines are held out, of those outside and inside."""
    means = [PatternMeans() for _ in range(3 if held_lines else 1)]
    with _reading.progress(rows, None, "Reading") as shown:
        for line, pattern, value in shown:
            means[0].add(pattern, value)
            if held_lines:
                means[1 + (line in held_lines)].add(pattern, value)
    return means


def _table_rows(
    log: ReadingLog, surfaces: Sequence[SurfaceSettings], notes: list[str]
) -> Iterator[LogRow]:
    """Yield a CSV file's rows, and then add to `notes` how it was read."""
    yield from log
    notes.append(log.layout)
    if log.missed:
        notes.append(f"{_counted(log.missed, 'row')} with no reading")
    if log.damaged:
        notes += [
            f"{_counted(log.damaged, 'damaged row')} skipped:",
            *(f"  {f}" for f in log.faults),
        ]
        notes += ["  …"] * (log.damaged > len(log.faults))
    for name, (taken, values) in log.chosen.items():
        other = next(value for value in values if value != taken)
        notes.append(
            f"only {name} {printable(taken)} of {len(values)} is taken; "
            f"{_where(name, other)} takes another"
        )
    for name, values in log.pooled.items():
        notes.append(
            f"column {name} has {len(values)} values, whose rows are pooled; if it is a position, "
            f"choose one, as in {_where(name, values[0])}"
        )
    if not log.is_own and any(surface.rotation or surface.mirror for surface in surfaces):
        notes.append("patterns are taken as the surface is mounted, not in the board's own order")


def _recorded_rows(
    path: Path,
    surfaces: SurfaceSet,
    codec: PatternCodec,
    where: Mapping[str, str],
    notes: list[str],
) -> Iterator[LogRow]:
    """Yield what one receiver measured of one antenna. A measurement's number is its line."""
    from risd.recording import recorded_measurements, recordings_at

    chosen = {"receiver": "1", "antenna": "1", **where}
    if len(chosen) > 2 or not all(re.fullmatch("[1-9][0-9]{0,3}", v) for v in chosen.values()):
        raise InputError(
            "for a recording, --where takes receiver= or antenna=, and a number from 1"
        )
    k, m = (int(number) - 1 for number in chosen.values())
    sizes, count = (0, 0), 0
    for states, values in recorded_measurements(recordings_at([path]), surfaces):
        grid = values.reshape(len(values), -1)
        sizes = max(sizes, (len(grid), grid.shape[1]))
        if k < len(grid) and m < grid.shape[1] and not np.isnan(grid[k, m]):
            count += 1
            yield LogRow(count, codec.pack(states), grid[k, m].item())
    if not count:
        raise InputError(
            f"{path} holds no measurement of receiver {k + 1} and antenna {m + 1}. "
            "For reported channels, use risd replay"
        )
    for name, size in zip(chosen, sizes, strict=True):
        if size > 1 and name not in where:
            notes.append(f"only {name} 1 of {size} is taken; {_where(name, '2')} takes another")


def _summary(means: PatternMeans, fitted: int) -> str:
    patterns = _counted(len(means.by_pattern), "pattern")
    if means.is_sample:
        patterns = f"so many patterns that a random {len(means.by_pattern):,} are kept"
    heard = sum(mean.heard > 0 for mean in means.by_pattern.values())
    share = f"; {fitted:,} go into the fit" * (fitted < heard)
    return f"{_counted(means.count, 'reading')} of {patterns}{share}"


def _conclude(
    verdict: "Verdict", means: PatternMeans, codec: PatternCodec, book: Sequence[CodebookEntry]
) -> dict[str, ArrayLike]:
    """Print the findings, and return them as they are saved."""
    from risd.learning import choose_pattern

    ranked = heapq.nlargest(_MOST_RANKED, means.by_pattern.items(), lambda item: item[1].power_db)
    entries = {codec.pack(entry.states): entry for entry in reversed(book)}
    print("Best measured")
    for pattern, mean in ranked:
        entry = entries.get(pattern)
        name = (
            f"id {entry.id} {entry.description}" if entry else codec.to_hex(codec.unpack(pattern))
        )
        print(
            f"  {mean.power_db:7.2f} dB from {_counted(mean.heard, 'reading')}",
            printable(name, 70),
            sep="  ",
        )
    states, power_db = codec.unpack(ranked[0][0]), ranked[0][1].power_db
    results: dict[str, ArrayLike] = {"measured_states": states, "measured_power_db": power_db}

    check, channel = verdict.check, verdict.channel
    results["held_out_error_db"] = math.nan if check is None else check.error_db
    if check is not None:
        print(
            f"Held-out error: {check.error_db:.2f} dB rms, median {check.median_error_db:.2f} dB, "
            f"on {_counted(len(check.measured), 'pattern')} that spread by {check.spread_db:.2f} dB"
            + ", using the phases"
            * check.with_phase
        )
    if channel is None:
        print(f"This log cannot determine a channel: {verdict.reason}.")
    else:
        results |= {"cascade": channel.cascade, "direct": channel.direct}
    choice = choose_pattern(verdict, states, power_db)
    if choice.declined_db is not None:
        print(f"The fit promises {choice.declined_db:.2f} dB, which is no gain beyond its error.")
    states, power_db, origin = choice.states, choice.power_db, choice.origin
    digits = codec.to_hex(states)
    how = "the fitted one, predicted at" if origin == "fitted" else "the best measured one, at"
    print(f"The best pattern is {how} {power_db:.2f} dB")
    print(f"  {digits}" if len(digits) <= _LONGEST_HEX else "  too long to print; --out saves it")
    return {"states": states, "power_db": power_db, "origin": origin, **results}


def _where(name: str, value: str) -> str:
    return printable(shlex.join(["--where", f"{name}={value}"]))


def _counted(count: int, what: str) -> str:
    return f"{count:,} {what}{'s' * (count != 1)}"
