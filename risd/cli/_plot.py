"""`risd plot`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from risd.common import InputError, printable


def command(
    log: Annotated[Path, Argument(help="A log of `risd sweep` or of risd.Bench.")],
    out: Annotated[Path, Option(metavar="FILE", help="A .png, .pdf or .svg file.")],
    polar: Annotated[bool, Option("--polar", help="Draw over an axis of degrees.")] = False,
    where: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Keep this receiver, id or position. Repeatable."),
    ] = None,
) -> None:
    """Draw a sweep's log: lines over one axis, maps over two, and traces over none."""
    from risd.bench import plot_log
    from risd.files import PLOT_SUFFIXES, check_output

    wanted: dict[str, list[str]] = {}
    for text in where or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"--where takes NAME=VALUE, as in id=3, not '{printable(text)}'")
        wanted.setdefault(name, []).append(value)
    check_output(out, PLOT_SUFFIXES, [log])
    drawn = plot_log(log, out, polar=polar, where=wanted)
    print(f"Saved {printable(drawn)} in {printable(str(out), 4096)}")
