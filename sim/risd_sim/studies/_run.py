"""Run studies: resume each from its saved draws, then write its table and its figure."""

import json
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from risd.common import InputError, RisdError, explain, printable, replacing
from risd_sim.studies._store import DrawChangedError, Store, open_store
from risd_sim.studies._study import Draw, Study
from risd_sim.studies._summary import summarise, write_csv
from risd_sim.studies._workers import Workers

#: How often progress is told where there is no terminal to draw a bar on.
_SECONDS_BETWEEN_LINES = 10
#: The settings that the memory of a draw grows with.
_SIZES = {"surfaces", "rows", "columns", "sides", "elements", "antennas", "users", "subcarriers"}


def run_studies(
    studies: Mapping[str, Study],
    out: Path,
    draws: int,
    seed: int,
    workers: AbstractContextManager[Workers],
    as_saved: bool = False,
) -> Iterator[Path]:
    """Bring each study in `out` up to `draws` draws, and yield each file once it is written.

    With `as_saved`, a study that has draws keeps the seed and the settings of those.
    """
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out} cannot be used as a directory: {error.strerror}") from None
    with ExitStack() as stack:
        # Opening every store first, so that a refusal does not come an hour into the run.
        plans = []
        for name, study in studies.items():
            path = out / f"{name}.sqlite"
            store = stack.enter_context(open_store(path, _results(path)))
            if as_saved and store.draws:
                plans.append(_Plan(name, *_saved(store, study), store, console))
            else:
                store.adopt({"seed": seed} | study.model_dump())
                plans.append(_Plan(name, study, seed, store, console))
        run = stack.enter_context(workers)
        for plan in plans:
            yield from plan.complete(draws, run)


def _saved(store: Store, given: Study) -> tuple[Study, int]:
    settings, kind = store.settings(), type(given)
    options = {key: value for key, value in settings.items() if key in kind.model_fields}
    try:
        study = kind.model_validate_json(json.dumps(options))
    except ValidationError as error:
        raise InputError(f"the settings in {store.path} are not valid:\n{explain(error)}") from None
    # Saved draws may have come from anyone, so they alone never choose code to run.
    if unnamed := [name for name in study.plugins if name not in given.plugins]:
        raise InputError(
            f"{store.path} was made with the plug-in {printable(unnamed[0])}: "
            "give the --scenario that names it"
        )
    return study.with_plugins({name: given.located(name) for name in study.plugins}), settings[
        "seed"
    ]


def _results(store: Path) -> tuple[Path, Path]:
    return store.with_suffix(".csv"), store.with_suffix(".png")


class _Plan(NamedTuple):
    """One study, and where its draws and its messages go."""

    name: str
    study: Study
    seed: int
    store: Store
    console: Console

    def complete(self, draws: int, run: Workers) -> Iterator[Path]:
        name, store = self.name, self.store
        if store.reported > draws:
            self.console.print(f"{name}: keeping the finished result of {store.reported} draws")
        draws = max(draws, store.reported)
        try:
            self._fill(draws, run)
        except DrawChangedError as change:
            if draws > store.draws:
                if store.reported < store.draws or not all(map(Path.exists, _results(store.path))):
                    self._report(store.draws)
                raise InputError(
                    f"{change}. The table and the figure are of the {store.draws} saved draws. "
                    "For more draws, choose another --out."
                ) from None
            self.console.print(printable(f"{name}: {change}. These are the saved draws.", 4096))
        except MemoryError:
            raise RisdError(
                f"{name} ran out of memory; lower --jobs, or {_sizes(name, self.study)}"
            ) from None
        self._report(draws)
        yield from _results(store.path)

    def _fill(self, draws: int, run: Workers) -> None:
        name, study, seed, store, console = self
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

    def _report(self, draws: int) -> None:
        # matplotlib takes a second to import, and a run that is refused never needs it.
        from risd_sim.studies._plot import write_plot

        name, study, seed, store, console = self
        rows = summarise(study, store.samples(range(draws)), draws)
        note = f"Draws: {draws}, seed {seed}. Bars are 95% confidence intervals."
        if failed := sum(row.failed for row in rows):
            note += f" Failed solves left out: {failed}."
            cause = "\n".join(
                printable(line, 400)
                for line in (store.first_failure() or "no value").splitlines()[:40]
            )
            console.print(f"{name}: {failed} solves failed and are left out. The first: {cause}")
        store.mark_reported(draws)
        table, figure = _results(store.path)
        with replacing(table) as scratch:
            write_csv(scratch, study, rows)
        with replacing(figure) as scratch:
            write_plot(scratch, study, rows, note)


def _sizes(name: str, study: Study) -> str:
    """Name the keys of the scenario that make a draw of this study large."""
    own = study.model_dump()
    tables = {key: table for key, table in own.items() if isinstance(table, dict)}
    # What a study sets itself takes the place of the same key of its site.
    keys = [f"{site}.{key}" for site in tables for key in tables[site] if key not in own]
    keys += [f"study.{name}.{key}" for key in own]
    return ", ".join(key for key in keys if key.rpartition(".")[2] in _SIZES)
