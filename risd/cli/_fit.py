"""`risd fit`."""

import math
import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from risd.cli import _reading
from risd.cli._config_option import DEFAULT_CONFIG, ConfigFile
from risd.common import InputError, printable
from risd.files import (
    ANY,
    COLUMN_ROLES,
    FIT_SUFFIXES,
    PLOT_SUFFIXES,
    Band,
    PatternCodec,
    PatternMeans,
    check_output,
    read_codebook,
    write_fit,
)
from risd.model import SurfaceSet

if TYPE_CHECKING:
    from risd.config import Config


def command(
    log: Annotated[
        Path,
        Argument(metavar="LOG", help="A CSV file, a folder of Touchstone files, or recordings."),
    ],
    config: ConfigFile = DEFAULT_CONFIG,
    out: Annotated[Path | None, Option(metavar="FILE", help="Save it: .npz or .mat.")] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the beam: .png, .pdf or .svg.")
    ] = None,
    raised: Annotated[
        list[str] | None,
        Option("--raise", metavar="NAME", help="A receiver to raise.  [default: sounding.goal]"),
    ] = None,
    suppress: Annotated[
        list[str] | None, Option(metavar="NAME", help="A receiver to suppress. Both may repeat.")
    ] = None,
    band: Annotated[
        str | None,
        Option(metavar="LOW[:HIGH]", help="Of the traces, in GHz.  [default: the receiver's]"),
    ] = None,
    reduce: Annotated[
        str | None, Option(metavar="mean|min", help="The power over that band.  [default: mean]")
    ] = None,
    calibrate: Annotated[
        bool, Option("--calibrate", help="Estimate the states, and find dead elements.")
    ] = False,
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
        Option(
            metavar="FIRST-LAST",
            help="Check on the patterns of these lines.  [default: a random fifth]",
        ),
    ] = None,
) -> None:
    """Find the best pattern from logged readings. No board or receiver is opened."""
    from risd import learning
    from risd.cli import _fit_report as report
    from risd.cli._fit_source import open_source
    from risd.config import load_config

    for path, suffixes in ((out, FIT_SUFFIXES), (plot, PLOT_SUFFIXES)):
        if path is not None:
            check_output(path, suffixes, [log, *filter(None, [codebook])])
    held_lines, stated_band = _lines(hold_out), _band(band, reduce)
    columns = _reading.assignments("--column", column, "ROLE")
    wanted = _reading.assignments("--where", where, "COLUMN")
    only = next((wanted.pop(key) for key in list(wanted) if key.lower() == "receiver"), None)
    settings = load_config(config)
    goal = settings.sounding.goal if "goal" in settings.sounding.model_fields_set else None
    names = [receiver.name for receiver in settings.receiver]
    goals = learning.Goals(raised or (), suppress or (), only, goal, names)
    surfaces, codec = SurfaceSet(settings.specs), PatternCodec(settings.surface)
    book = read_codebook(codebook, settings.surface) if codebook else []

    source = open_source(log, settings.surface, surfaces, book, columns, wanted, goals.named)
    bands = [{ANY: stated_band} if stated_band else {}, _configured_bands(settings), source.bands]
    with _reading.progress(source.rows, None, "Reading") as rows:
        receivers, others = learning.gather(
            rows, goals, bands, partial(PatternMeans, held_lines, source.place)
        )
    if stated_band and any(receiver.frequency_hz is None for receiver in receivers):
        raise InputError("--band and --reduce need traces; sweep with trace = true in [[receiver]]")
    readings = [learning.Readings.of(r.means, codec, r.reduce) for r in receivers]
    report.print_log(receivers, readings, [] if only else others, source.notes)

    verdicts = [learning.judge(surfaces, each) for each in readings]
    choice = learning.choose_pattern(surfaces, verdicts, [r.sign for r in receivers])
    report.print_findings(receivers, verdicts, choice, codec, book)
    if calibrate:
        report.print_calibration(learning.calibrate(surfaces, verdicts), settings.surface)
    if out is not None:
        write_fit(out, report.results(receivers, verdicts, choice), surfaces)
    if plot is not None:
        from risd.cli._fit_plot import write_plot  # matplotlib is slow to import.

        write_plot(plot, settings.surface, surfaces, receivers, verdicts, choice.best.states)
    for path in filter(None, (out, plot)):
        print("Saved", printable(str(path), 4096))


def _lines(text: str | None) -> range:
    if text is None:
        return range(0)
    found = re.fullmatch(r"([0-9]{1,12})[-:]([0-9]{1,12})", text)
    if not found or int(found[1]) > int(found[2]):
        raise InputError(f"--hold-out takes the first and the last line, as in 1-100, not {text!r}")
    return range(int(found[1]), int(found[2]) + 1)


def _band(text: str | None, reduce: str | None) -> Band | None:
    if reduce not in (None, "mean", "min"):
        raise InputError(f"--reduce takes mean or min, not {reduce!r}")
    how: Literal["mean", "min"] = "min" if reduce == "min" else "mean"
    if text is None:
        return Band(None, how) if reduce else None
    try:
        edges = [float(word) for word in text.split(":")]
    except ValueError:
        edges = []
    if not (1 <= len(edges) <= 2 and 0 < edges[0] <= edges[-1] < math.inf):
        raise InputError(f"--band takes GHz, as in 5.4:5.6 or 5.5, not {text!r}")
    return Band((edges[0], edges[-1]), how)


def _configured_bands(settings: "Config") -> dict[str, Band]:
    tables = {receiver.name: receiver.model_dump() for receiver in settings.receiver}
    return {name: band for name, table in tables.items() if (band := Band.of(table))}
