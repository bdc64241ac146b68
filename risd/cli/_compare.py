"""`risd compare`."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from rich.console import Console
from rich.table import Table
from rich.text import Text
from typer import Argument, Option

from risd.bench import (
    Bench,
    Comparison,
    ComparisonTable,
    Result,
    Summary,
    plot_comparison,
    summarise,
)
from risd.cli import _reading
from risd.common import InputError, RisdError, printable
from risd.config import load_config
from risd.files import PLOT_SUFFIXES, check_output

_USUAL = ["risd", "greedy", "random", "codebook"]
_RICIAN_DB = {"ordinary": 10, "rich": 3}


class RoomKind(StrEnum):
    ORDINARY = "ordinary"
    RICH = "rich"


def command(
    learners: Annotated[
        list[str] | None,
        Argument(
            metavar="[LEARNER]...",
            help="risd, greedy, greedy-elements, greedy-rows, greedy-columns, random, codebook, "
            f"or your own FILE.py:CLASS.  [default: {' '.join(_USUAL)}]",
        ),
    ] = None,
    config: Annotated[
        Path | None,
        Option("--config", "-c", metavar="FILE", help="The bench. With --room, only its surface."),
    ] = None,
    room: Annotated[
        RoomKind | None, Option(help="Simulate a new room of this kind for each repeat.")
    ] = None,
    readings: Annotated[int, Option(min=32, max=1 << 17, help="For each learner.")] = 256,
    repeats: Annotated[int, Option(min=1, max=100_000)] = 10,
    out: Annotated[Path, Option(metavar="FILE.csv", help="The table.")] = Path("compare.csv"),
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="[default: the table's name, as .png]")
    ] = None,
    noise_db: Annotated[
        float, Option(min=0, max=30, help="Of a reading in a simulated room.")
    ] = 0.5,
    seed: Annotated[int, Option(min=0, help="Of the rooms and of risd's learners.")] = 0,
    timeout_s: Annotated[float, Option(min=0.01, help="For one call of your own learner.")] = 60,
    force: Annotated[bool, Option("--force", help="Replace the table if it exists.")] = False,
) -> None:
    """Compare learners on a bench or in simulated rooms: power against readings.

    They take turns reading by reading, and each one's best pattern so far is measured afresh.
    """
    if config is None and room is None:
        raise InputError("give a bench as in --config risd.toml, or simulate one: --room ordinary")
    if out.exists() and not force:
        raise InputError(f"{printable(str(out))} exists already; choose another --out, or --force")
    plot, inputs = plot or out.with_suffix(".png"), [config] if config else []
    check_output(out, [".csv"], inputs)
    check_output(plot, PLOT_SUFFIXES, inputs)
    comparison = Comparison(learners or _USUAL, readings, timeout_s, seed)
    results: list[Result] = []
    with ExitStack() as stack:
        if room is not None:
            bench_for = _rooms(room, config, noise_db, seed)
        else:
            hardware = stack.enter_context(Bench(config or ""))
            bench_for = lambda _: hardware  # noqa: E731
        table = ComparisonTable(out)

        def steps() -> Iterator[None]:
            for repeat in range(repeats):
                bench = bench_for(repeat)
                for found in comparison.run(bench, repeat):
                    table.add(found, bench.receivers)
                    results.extend(found)
                    yield

        with _reading.progress(steps(), repeats * readings, "Comparing") as shown:
            for _ in shown:
                pass
    for cause in comparison.failures.values():
        print(cause, file=sys.stderr)
    if summaries := summarise(results, comparison.labels):
        place = f"{repeats} {room} room" if room else f"{repeats} repeat"
        plot_comparison(plot, summaries, place + "s" * (repeats > 1))
        _print(summaries)
        print(f"Saved {printable(str(out), 4096)} and {printable(str(plot), 4096)}")
    if comparison.failures:
        raise RisdError(f"{', '.join(comparison.failures)} failed, and was left out from then on")


def _rooms(room: str, config: Path | None, noise_db: float, seed: int) -> Callable[[int], Bench]:
    from risd_sim import RoomBench, RoomSettings

    settings = RoomSettings(rician_db=_RICIAN_DB[room])
    if config is None:
        return lambda repeat: RoomBench(settings, seed=seed + repeat, noise_db=noise_db)
    surface, *others = load_config(config).surface
    if others:
        raise InputError(f"a simulated room has one surface, and {config} has {1 + len(others)}")
    if surface.frequency_ghz and surface.mounted_pitch_mm:
        scale = {"frequency_ghz": surface.frequency_ghz, "pitch_mm": surface.mounted_pitch_mm}
        settings = settings.model_copy(update=scale)
    board = settings, (surface.rows, surface.columns), surface.alphabet
    return lambda repeat: RoomBench(*board, seed + repeat, noise_db=noise_db)


def _print(summaries: Sequence[Summary]) -> None:
    reference = "the optimum" if summaries[0].is_against_optimum else "the best"
    table = Table("Learner", box=None, pad_edge=False)
    for heading in "Power, dB", f"Against {reference}", "8 in 10", "Readings to 1 dB":
        table.add_column(heading, justify="right")
    for each in summaries:
        low, median, high = each.relative_db[:, -1]
        needed = str(each.needed) if each.needed else f"over {each.readings[-1]}"
        numbers = f"{each.power_db:.1f}", f"{median:z.1f}", f"{low:z.1f} to {high:z.1f}", needed
        table.add_row(Text(printable(each.learner)), *numbers)
    Console(highlight=False).print(table)
    print("Medians over the repeats.")
