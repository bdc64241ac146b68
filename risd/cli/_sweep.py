"""`risd sweep`"""

import math
import re
import sys
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from risd.cli._config_option import DEFAULT_CONFIG, ConfigFile
from risd.common import ConfigError, InputError, RisdError, printable

if TYPE_CHECKING:
    from risd.bench import Bench, Sweep, Turntable
    from risd.files import CodebookEntry
    from risd.surfaces import SurfaceSettings

_MOST_POSITIONS = 10_000
_INTERRUPTED = 130
_NUMBER = r"\s*([-+]?\d{1,9}(?:\.\d{1,9})?)\s*"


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

    The strongest pattern stays on the boards. After Ctrl-C, the same command goes on.
    """
    from risd.bench import Bench, Sweep, load_bench
    from risd.files import PLOT_SUFFIXES, SweepLog, check_output, read_codebook

    settings = load_bench(config)
    if not settings.surface:
        raise ConfigError(f"{config} has no [[surface]] table")
    names = [receiver.name for receiver in settings.receiver]
    if (best_for := best_for or names[0]) not in names:
        raise InputError(f"there is no receiver '{printable(best_for)}'; try {', '.join(names)}")
    table, places = _turntable(turntable, move, positions, move_wait_s)
    codebook = read_codebook(book, settings.surface)
    if plot is not None:
        check_output(plot, PLOT_SUFFIXES, [book, config, out])
        if plot.resolve() == out.resolve():
            raise InputError("--plot and --out are the same file")

    with SweepLog(out, settings.surface, codebook) as log:
        if log.damaged:
            _note(f"{len(log.damaged)} lines of {out} are damaged, from line {log.damaged[0]} on")
        with Bench(settings.surface, settings.receiver) as bench:
            sweep = Sweep(bench, codebook, log, repeats, places, table)
            total, left = len(codebook) * repeats * len(places), sweep.remaining()
            if left < total:
                print(f"{out} has {total - left} of {total} patterns already.", flush=True)
            is_finished = not left or _run(bench, sweep, total, left)
        powers = log.mean_db(best_for, sweep.position)
        if plot is not None and powers:
            from risd.cli._sweep_plot import write_plot

            means = {name: [log.mean_db(name, place) for place in places] for name in names}
            write_plot(plot, [entry.id for entry in codebook], places, means)
    if powers:
        _leave_best(settings.surface, codebook, powers, best_for, sweep.position)
    if sweep.missed:
        _note(f"{sweep.missed} readings were missed. The same command takes them again")
    if not is_finished:
        _note("Interrupted. The same command goes on from here")
        raise typer.Exit(_INTERRUPTED)
    if not powers:
        raise RisdError(f"no reading came from {best_for}; `risd receiver` helps to find out why")


def _run(bench: "Bench", sweep: "Sweep", total: int, left: int) -> bool:
    """Sweep, and return whether it was to the end."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    try:
        bench.await_boards()
        bench.await_receivers()
        workers = bench.receivers.workers
        if all(worker.state != "ready" for worker in workers):
            raise RisdError("\n".join(f"{w.name} is {w.state}: {w.reason}" for w in workers))
        faulty: set[str] = set()
        with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
            task = progress.add_task("Sweeping", total=total, completed=total - left)
            for is_done in sweep.run():
                progress.advance(task, is_done)
                for name, state, reason in bench.receivers.take_events():
                    if reason or name in faulty:
                        faulty.add(name)
                        _note(f"{name} is {state}: {reason or 'it reads again'}")
    except KeyboardInterrupt:
        return False
    except RisdError as error:
        if sweep.remaining() < total:
            raise RisdError(f"{error}\nThe same command goes on from here.") from None
        raise
    return True


def _leave_best(
    surfaces: Sequence["SurfaceSettings"],
    codebook: Sequence["CodebookEntry"],
    powers: dict[str, float],
    receiver: str,
    position: str,
) -> None:
    from risd.bench import Bench

    best = max(codebook, key=lambda entry: (entry.id in powers, powers.get(entry.id, 0)))
    label = f"{best.id} ({best.description})" if best.description else best.id
    where = f" at position {position}" if position else ""
    median = sorted(powers.values())[len(powers) // 2]
    over = powers[best.id] - median
    lead = f", {over:.1f} dB over the median of {len(powers)}" if math.isfinite(over) else ""
    print(f"Best for {receiver}{where}: {printable(label)}, with {powers[best.id]:.2f} dB{lead}.")
    # Ctrl-C may have come in the middle of a frame, so the boards are greeted afresh.
    with Bench(surfaces, ()) as bench:
        bench.await_boards()
        bench.show(best.states)
    print("That pattern is in force.")


def _turntable(
    resource: str | None, move: str | None, positions: str | None, wait: float
) -> tuple["Turntable | None", list[str]]:
    from risd.bench import Turntable

    if resource is None and move is None and positions is None:
        return None, [""]
    if resource is None or move is None or positions is None or not wait >= 0:
        raise InputError("a turntable needs all of --turntable, --move and --positions")
    return Turntable(resource, move, wait), _positions(positions)


def _positions(text: str) -> list[str]:
    if span := re.fullmatch(":".join([_NUMBER] * 3), text):
        first, last, step = map(Decimal, span.groups())
        if not step or not 0 <= (last - first) / step < _MOST_POSITIONS:
            raise InputError(f"--positions {text} must be 1 to {_MOST_POSITIONS} steps on its way")
        numbers = [first + n * step for n in range(int((last - first) / step) + 1)]
    elif all(re.fullmatch(_NUMBER, part) for part in text.split(",")):
        numbers = [Decimal(part) for part in text.split(",")]
    else:
        raise InputError(f"--positions takes 0,15,45 or FROM:TO:STEP, not '{printable(text)}'")
    # One spelling for each number, so that a sweep can go on under another list.
    return list(dict.fromkeys(f"{number.normalize():zf}" for number in numbers))


def _note(text: str) -> None:
    print(f"{printable(text, 700)}.", file=sys.stderr, flush=True)
