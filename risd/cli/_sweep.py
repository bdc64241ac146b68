"""`risd sweep`"""

import math
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from risd.cli._config_option import DEFAULT_CONFIG, ConfigFile
from risd.common import InputError, RisdError, printable

if TYPE_CHECKING:
    from risd.bench import Bench, Best, Sweep

_INTERRUPTED = 130
# With no terminal, progress is a line so often.
_PROGRESS_S = 10


def command(
    book: Annotated[Path, Argument(help="The codebook, as from `risd codebook`.")],
    out: Annotated[
        Path, Option(metavar="LOG.csv", help="The log. If it exists, the sweep goes on from there.")
    ],
    config: ConfigFile = DEFAULT_CONFIG,
    repeats: Annotated[int, Option(min=1, max=100_000, help="Sweeps of the codebook.")] = 1,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Save a picture.")] = None,
    best_for: Annotated[
        str | None, Option(metavar="NAME", help="Whose best pattern stays.  [default: the first]")
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(metavar="AXIS=LIST", help="Other positions for an [[axis]]. Repeatable."),
    ] = None,
    turntable: Annotated[
        str | None, Option(metavar="RESOURCE", help="A turntable's VISA address.")
    ] = None,
    move: Annotated[
        str | None, Option(metavar="COMMAND", help='What moves it, such as "POS {}".')
    ] = None,
    positions: Annotated[
        str | None, Option(metavar="LIST", help="Where to, as 0,15,45 or FROM:TO:STEP.")
    ] = None,
    move_wait_s: Annotated[float, Option(min=0, max=3600, help="Rest after each move.")] = 0,
) -> None:
    """Apply each pattern of a codebook, read the receivers and log, with no daemon.

    This is done at every position of the [[axis]] tables. The strongest pattern is read again, and
    stays on the boards. After Ctrl-C, the same command goes on.
    """
    from risd.bench import Bench, Sweep, hardware_for, with_positions, with_turntable
    from risd.config import load_config
    from risd.files import PLOT_SUFFIXES, check_output, read_codebook

    settings = with_positions(load_config(config), at or ())
    settings = with_turntable(settings, turntable, move, positions, move_wait_s)
    codebook = read_codebook(book, settings.surface)
    if plot is not None:
        check_output(plot, PLOT_SUFFIXES, [book, config, out])
        if plot.resolve() == out.resolve():
            raise InputError("--plot and --out are the same file")

    with (
        Bench(hardware_for(settings)) as bench,
        Sweep(bench, codebook, out, repeats, best_for) as sweep,
    ):
        if damaged := sweep.log.damaged:
            _note(f"{len(damaged)} lines of {out} are damaged, from line {damaged[0]} on")
        if (left := sweep.remaining()) < sweep.total:
            print(f"{out} has {sweep.total - left} of {sweep.total} patterns already.", flush=True)
        try:
            if left:
                _run(bench, sweep, left)
            best, is_finished = sweep.best(), True
        except KeyboardInterrupt:
            best, is_finished = sweep.best(reads_again=False), False
        if best is not None:
            _print_best(sweep, best)
            try:
                bench.show(best.entry.states)
                print("That pattern is in force.")
            finally:
                if plot is not None:
                    from risd.bench import plot_log

                    plot_log(out, plot, best=best.entry.id)
    if sweep.missed:
        _note(f"{sweep.missed.total()} readings were missed. The same command takes them again")
    if not is_finished:
        _note("Interrupted. The same command goes on from here")
        raise typer.Exit(_INTERRUPTED)
    advice = "`risd receiver` helps to find out why"
    if best is None:
        raise RisdError(f"no reading came from {sweep.best_for}; {advice}")
    if sweep.mute:
        _note(f"The sweep failed: no reading came from {', '.join(sweep.mute)}; {advice}")
        raise typer.Exit(1)


def _run(bench: "Bench", sweep: "Sweep", left: int) -> None:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    # Moves take most of the time and are rare, so the rate is taken over a long period.
    progress = Progress(
        *columns, console=console, disable=not console.is_terminal, speed_estimate_period=3600
    )
    faulty: set[str] = set()
    done, began = 0, time.monotonic()
    told_at = began
    try:
        with progress:
            task = progress.add_task("Sweeping", total=sweep.total, completed=sweep.total - left)
            for is_done in sweep.run():
                done, now = done + is_done, time.monotonic()
                if console.is_terminal:
                    progress.update(task, advance=is_done, description=f"Sweeping{_where(sweep)}")
                elif done and now - told_at > _PROGRESS_S:
                    told_at, rest = now, _duration((now - began) / done * (left - done))
                    count = sweep.total - left + done
                    _note(f"{count} of {sweep.total} patterns{_where(sweep)}, about {rest} left")
                for name, state, reason in bench.backend.take_events():
                    if reason or name in faulty:
                        faulty.add(name)
                        _note(f"{name} is {state}: {reason or 'it reads again'}")
    except RisdError as error:
        if sweep.remaining() < sweep.total and not isinstance(error, InputError):
            raise RisdError(f"{error}\nThe same command goes on from here.") from None
        raise


def _print_best(sweep: "Sweep", best: "Best") -> None:
    entry = best.entry
    label = printable(f"{entry.id} ({entry.description})" if entry.description else entry.id)
    lead = f", {best.lead_db:z.1f} dB over the median of {best.count}"
    print(
        f"Best for {sweep.best_for}{_where(sweep)}: {label}, with {best.power_db:.2f} dB"
        f"{lead if math.isfinite(best.lead_db) else ''}.",
        flush=True,
    )
    for warning in best.warnings:
        _note(warning)


def _where(sweep: "Sweep") -> str:
    places = ", ".join(f"{name} {position:.12g}" for name, position in sweep.place.items())
    return f" at {places}" if places else ""


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def _note(text: str) -> None:
    print(f"{printable(text, 700)}.", file=sys.stderr, flush=True)
