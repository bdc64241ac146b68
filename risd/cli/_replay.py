"""`risd replay`."""

import json
from pathlib import Path
from typing import Annotated, Any

from rich.console import Console
from rich.progress import Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text
from typer import Argument, Option

from risd.cli._status_view import duration
from risd.common import InputError, printable

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def command(
    recordings: Annotated[list[Path], Argument(help="MCAP files, or a folder of them.")],
    solver: Annotated[
        str | None, Option(help="A name, or FILE.py:NAME.  [default: the one that was recorded]")
    ] = None,
    deadline: Annotated[
        bool, Option(help="Hold the solver to the recorded interval, as the daemon would.")
    ] = True,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Plot rate and latency: .png, .pdf or .svg.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one line of JSON.")] = False,
) -> None:
    """Solve a recording again, with any solver, and show what prediction gains on it."""
    from risd.recording import recordings_at, replay

    if plot is not None and (plot.suffix.lower() not in _PLOT_SUFFIXES or not plot.parent.is_dir()):
        raise InputError(
            f"{plot} must be a {', '.join(_PLOT_SUFFIXES)} file in a folder that exists"
        )
    errors = Console(stderr=True)
    columns = TextColumn("Replayed {task.completed} decisions"), TimeElapsedColumn()
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("", total=None)
        comparison = replay(recordings_at(recordings), solver, deadline, lambda: bar.advance(task))
    summary = comparison.summary()
    print(json.dumps(summary)) if as_json else _show(summary)
    if plot is not None:
        from risd.cli._replay_plot import write_plot

        write_plot(plot, comparison)


def _show(summary: dict[str, Any]) -> None:
    sides = summary["recorded"], summary["replayed"]
    table = Table("", "Recorded", "Replayed", box=None, pad_edge=False)
    table.add_row("Solver", *(Text(printable(side["solver"])) for side in sides))
    table.add_row("Mean sum rate, bit/s/Hz", *(f"{side['sum_rate']:.2f}" for side in sides))
    table.add_row("Mean worst user, bit/s/Hz", *(f"{side['worst_rate']:.2f}" for side in sides))
    table.add_row("Median solve", *(duration(side["solve_us"] / 1e6) for side in sides))
    table.add_row("Median latency", duration(sides[0]["latency_us"] / 1e6))
    Console().print(table)
    print(
        f"\n{summary['same_states']} of {summary['decisions']} decisions, "
        f"over {duration(max(summary['seconds'], 0))}, came out with the same states."
    )
    if summary["skipped"]:
        print(f"{summary['skipped']} more had no channel, being probes or fallbacks.")
    if summary["failed"]:
        print(f"On {summary['failed']} more the solver failed, first with:")
        print(*(printable(line, 600) for line in summary["failure"].split("\n")), sep="\n")
    for path in summary["unclosed"]:
        print(f"{printable(path)} was not closed, and was read up to its last whole message.")
    if summary["prediction"]:
        _show_gain(summary["prediction"])


def _show_gain(gain: dict[str, Any]) -> None:
    print(f"\nScored on the report that came next, over {gain['intervals']} intervals:")
    table = Table("", "As reported", "Predicted", box=None, pad_edge=False)
    for key in "achieved", "promised":
        rates = (f"{gain[side][key]:.2f}" for side in ("as_reported", "predicted"))
        table.add_row(f"{key.capitalize()} sum rate, bit/s/Hz", *rates)
    Console().print(table)
