"""Run studies: resume each from its saved draws, then write its table and its figure."""

import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack
from importlib.metadata import version
from itertools import chain
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from risd.common import InputError, printable, replacing
from risd_sim.studies._store import Store, open_store
from risd_sim.studies._study import Draw, Study
from risd_sim.studies._summary import summarise, write_csv
from risd_sim.studies._workers import Workers

#: How often progress is told where there is no terminal to draw a bar on.
_SECONDS_BETWEEN_LINES = 10


def run_studies(
    studies: Mapping[str, Study],
    out: Path,
    draws: int,
    seed: int,
    workers: AbstractContextManager[Workers],
) -> Iterator[Path]:
    """Bring each study in `out` up to `draws` draws, and yield each file once it is written."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out} cannot be used as a directory: {error.strerror}") from None
    with ExitStack() as stack:
        # Opening every store first, so that a refusal does not come an hour into the run.
        stores = {}
        for name, study in studies.items():
            path = out / f"{name}.sqlite"
            stores[name] = stack.enter_context(open_store(path, _results(path)))
            stores[name].adopt({"risd": version("risd"), "seed": seed} | study.model_dump())
        run = stack.enter_context(workers)
        for name, study in studies.items():
            store = stores[name]
            if store.reported > draws:
                console.print(f"{name}: keeping the finished result of {store.reported} draws")
            wanted = max(draws, store.reported)
            _fill(name, study, store, wanted, seed, run, console)
            _report(name, study, store, wanted, seed, console)
            yield from _results(store.path)


def _results(store: Path) -> tuple[Path, Path]:
    return store.with_suffix(".csv"), store.with_suffix(".png")


def _fill(
    name: str, study: Study, store: Store, draws: int, seed: int, run: Workers, console: Console
) -> None:
    saved, next_line = store.draws, 0.0
    if saved:
        console.print(f"{name}: resuming from {saved} saved draws")

    def numbers() -> Iterator[int]:
        # Repeating a saved draw shows a change of code, which the settings cannot.
        return chain(range(min(saved, 1)), range(saved, draws))

    results = run(study, (Draw(seed, number) for number in numbers()))
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
        bar = progress.add_task(name, total=draws, completed=min(store.draws, draws))
        for number, samples in zip(numbers(), results, strict=True):
            store.add(number, samples)
            progress.update(bar, completed=min(store.draws, draws))
            if not console.is_terminal and number >= saved and time.monotonic() >= next_line:
                console.print(f"{name}: {store.draws} of {draws} draws")
                next_line = time.monotonic() + _SECONDS_BETWEEN_LINES


def _report(name: str, study: Study, store: Store, draws: int, seed: int, console: Console) -> None:
    # matplotlib takes a second to import, and a run that is refused never needs it.
    from risd_sim.studies._plot import write_plot

    rows = summarise(study, store.samples(range(draws)), draws)
    note = f"Draws: {draws}, seed {seed}. Bars are 95% confidence intervals."
    if failed := sum(row.failed for row in rows):
        note += f" Failed solves left out: {failed}."
        cause = printable(store.first_failure() or "no value")
        console.print(f"{name}: {failed} solves failed and are left out. The first: {cause}")
    store.mark_reported(draws)
    table, figure = _results(store.path)
    with replacing(table) as scratch:
        write_csv(scratch, study, rows)
    with replacing(figure) as scratch:
        write_plot(scratch, study, rows, note)
