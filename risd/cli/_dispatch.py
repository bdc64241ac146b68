"""Run one subcommand, and turn its errors into a message and an exit code."""

import io
import os
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from risd.common import ConfigError, RisdError, printable, require_linux

# As sysexits.h has it. Windows has no `os.EX_CONFIG`.
_NO_RESTART_CURES = 78
# These drive or play boards, or talk to a daemon on the same computer.
_NEED_LINUX = {"run", "status", "ctl", "web", "board", "receiver", "sweep", "demo", "channel"}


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
    try:
        # Import only the command that was asked for: some of them need seconds to load.
        for name in [name for name in sys.argv[1:2] if name in commands] or commands:
            command = _load(program, package, name)
            if isinstance(command, typer.Typer):
                app.add_typer(command, name=name)
            else:
                app.command(name)(command)
        app(prog_name=program)
    except (RisdError, OSError, MemoryError) as error:
        cause = f"out of memory. {error}" if isinstance(error, MemoryError) else str(error)
        lines = (printable(line, 1000) for line in cause.split("\n"))
        print(f"{program}:", "\n".join(lines), file=sys.stderr)
        sys.exit(_NO_RESTART_CURES if isinstance(error, ConfigError) else 1)


def _load(program: str, package: str, name: str) -> Callable[..., None]:
    """Import a command. In the help, a stand-in serves for one that this system cannot import."""
    if name in _NEED_LINUX and sys.argv[1:2] == [name] and "--help" not in sys.argv:
        require_linux(f"`{program} {name}`")
    try:
        command: Callable[..., None] = import_module(f"{package}._{name}").command
    except ModuleNotFoundError as error:
        if name not in _NEED_LINUX or error.name not in ("fcntl", "termios"):
            raise
        return _needs_linux
    return command


def _needs_linux() -> None:
    """This command needs Linux."""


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
