"""Run one subcommand, and turn its errors into a message and an exit code."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from risd.common import ConfigError, RisdError, printable


def dispatch(program: str, summary: str, package: str, commands: Sequence[str]) -> None:
    """Run the command line. Subcommand `x` is the name `command` in the module `package._x`."""
    # Threads make small matrices slower, and BLAS reads these once, when numpy is imported.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the locale cannot spell is no reason to fail.
        sys.stdout.reconfigure(errors="backslashreplace")

    app = typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    # Import only the command that was asked for: some of them need seconds to load.
    for name in [name for name in sys.argv[1:2] if name in commands] or commands:
        command = import_module(f"{package}._{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)

    try:
        app(prog_name=program)
    except (RisdError, OSError) as error:
        lines = (printable(line, 1000) for line in str(error).split("\n"))
        print(f"{program}:", "\n".join(lines), file=sys.stderr)
        sys.exit(os.EX_CONFIG if isinstance(error, ConfigError) else 1)


def _show_version(asked: bool) -> None:
    if asked:
        print("risd", version("risd"))
        raise typer.Exit


def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Hold the options that come before the subcommand."""
