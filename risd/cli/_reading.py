"""The arguments that `risd solve`, `risd inspect` and `risd publish` share, and their progress."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, TypeVar

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from risd.common import InputError
from risd.files import CSV_CHOICES, LEGEND, ROLES, ChannelSet, Options, open_set

_Item = TypeVar("_Item")


class End(StrEnum):
    FIRST = "first"
    LAST = "last"


class FlatOrder(StrEnum):
    COLUMNS = "columns"
    ROWS = "rows"


Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE", help="One set: .mat, .npz, .npy, HDF5, JSON or CSV."),
]
DrawAxis = Annotated[End | None, typer.Option(help="Where the arrays have their draws.")]
Variables = Annotated[
    list[str] | None,
    typer.Option(metavar="LINK=NAME", help=f"The variable, or none, for {', '.join(ROLES)}."),
]
Axes = Annotated[
    list[str] | None,
    typer.Option(metavar="LINK=LETTERS", help=f"A link's axes, as in h_r=KNT: {LEGEND}."),
]
Conjugated = Annotated[
    list[str] | None, typer.Option("--conj", metavar="LINK", help="Conjugate the stored values.")
]
Unconjugated = Annotated[
    list[str] | None, typer.Option("--no-conj", metavar="LINK", help="Take them as they are.")
]
CsvWords = Annotated[
    list[str] | None,
    typer.Option(
        metavar="WORD",
        help=f"What a CSV file leaves open: {'; '.join(map(', '.join, CSV_CHOICES))}.",
    ),
]
Flat = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, help="Each row is a draw's matrix, flattened; N elements."),
]
FlatBy = Annotated[FlatOrder, typer.Option(help="How the matrices were flattened.")]


def open_files(
    files: list[Path],
    draw_axis: End | None,
    variables: list[str] | None,
    axes: list[str] | None,
    conjugated: list[str] | None,
    unconjugated: list[str] | None,
    csv: list[str] | None,
    flat: int | None,
    flat_order: FlatOrder,
) -> ChannelSet:
    for link in set(conjugated or ()) & set(unconjugated or ()):
        raise InputError(f"--conj {link} and --no-conj {link} contradict each other")
    options = Options(
        assignments("--var", variables),
        assignments("--axes", axes),
        dict.fromkeys(conjugated or (), True) | dict.fromkeys(unconjugated or (), False),
        None if draw_axis is None else draw_axis.value,
        frozenset(csv or ()),
        flat,
        flat_order.value,
        as_flags=True,
    )
    return open_set(files, options)


def check_dbm(value: float | None) -> float | None:
    """Hold a power to the range that the daemon takes. Typer's own bounds let NaN through."""
    if value is not None and not -300 <= value <= 300:
        raise typer.BadParameter("must be from -300 to 300")
    return value


@contextmanager
def progress(items: Iterable[_Item], total: int | None, verb: str) -> Iterator[Iterable[_Item]]:
    """Show how far `items` have got, if a person is watching."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield items
        return
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=console, transient=True) as bar:
        yield bar.track(items, total, description=verb)


def assignments(flag: str, words: list[str] | None, key: str = "LINK") -> dict[str, str]:
    """Read the values of an option that is given as KEY=VALUE."""
    values: dict[str, str] = {}
    for word in words or ():
        link, equals, value = word.partition("=")
        if not equals:
            raise InputError(f"{flag} takes {key}=…, not {word!r}")
        if values.setdefault(link, value) != value:
            raise InputError(f"{flag} is given twice for {link}")
    return values
