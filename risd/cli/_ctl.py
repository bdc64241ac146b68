"""`risd ctl`."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option, Typer

from risd.admin import (
    GetAlphabets,
    GetChannel,
    Pause,
    Pin,
    Request,
    Resume,
    SetSolver,
    Sound,
    Unpin,
    ask,
)
from risd.cli._config_option import DEFAULT_CONFIG
from risd.common import InputError, printable

command = Typer(help="Steer a running daemon.", no_args_is_help=True)

# The option is taken both before and after the verb.
Config = Annotated[
    Path | None,
    Option(
        "--config",
        "-c",
        metavar="FILE",
        help=f"The daemon's configuration.  [default: {DEFAULT_CONFIG}]",
    ),
]
Surface = Annotated[str | None, Argument(help="A surface's name.  [default: all of them]")]


@command.callback()
def _remember_config(context: Context, config: Config = None) -> None:
    context.obj = config or DEFAULT_CONFIG


@command.command()
def pause(context: Context, config: Config = None) -> None:
    """Keep the surfaces as they are. The precoder still follows the channel."""
    _tell(config or context.obj, Pause())


@command.command()
def resume(context: Context, config: Config = None) -> None:
    """End a pause."""
    _tell(config or context.obj, Resume())


@command.command()
def pin(
    context: Context,
    surface: Surface = None,
    pattern: Annotated[
        str | None,
        Argument(
            help="Any that risd board set takes, such as off, 0x and hex, or CODEBOOK:ID.  "
            "[default: the pattern in force]"
        ),
    ] = None,
    config: Config = None,
) -> None:
    """Hold a surface at a pattern, and solve around it."""
    config = config or context.obj
    _tell(config, Pin(surface, _states(config, surface, pattern)))


@command.command()
def unpin(context: Context, surface: Surface = None, config: Config = None) -> None:
    """Give a pinned surface back to the solver."""
    _tell(config or context.obj, Unpin(surface))


@command.command()
def solver(
    context: Context,
    name: Annotated[str, Argument(help="Such as lo-risma, sum-rate or fair.")],
    config: Config = None,
) -> None:
    """Change the solver, until the daemon reloads its configuration."""
    _tell(config or context.obj, SetSolver(name))


@command.command()
def sound(context: Context, config: Config = None) -> None:
    """Begin a new round of probes, in the sounding and power modes."""
    _tell(config or context.obj, Sound())


@command.command()
def save(
    context: Context,
    out: Annotated[Path, Argument(help="An .npz file, for `risd solve`.")],
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
    config: Config = None,
) -> None:
    """Save the newest channel, whether it was reported or learned."""
    from risd.files import save_channel
    from risd.messages import decode_report
    from risd.model import Alphabet, Channel

    if out.suffix != ".npz":
        raise InputError(f"{out} must end in .npz")
    if out.exists() and not force:
        raise InputError(f"{out} exists already; choose another name, or add --force")
    config = config or context.obj
    report = decode_report(ask(config, GetChannel()))
    alphabets = [
        (Alphabet.measured([complex(*pair) for pair in values]), size)
        for values, size in ask(config, GetAlphabets())
    ]
    assert report.h_d is not None
    save_channel(
        out,
        Channel.unchecked(report.G, report.h_r, report.cascade, report.h_d),
        tx_power_dbm=report.tx_power_dbm,
        noise_dbm=report.noise_dbm,
        alphabets=alphabets,
    )
    print(f"saved {printable(str(out))}")


def _tell(config: Path, request: Request) -> None:
    print(printable(ask(config, request), 1000))


def _states(config: Path, surface: str | None, pattern: str | None) -> str | int | list[int] | None:
    """Leave plain states to the daemon, which may be running while its file is half edited."""
    if pattern is None or pattern == "off":
        return pattern
    words = re.split(r"[\s,]+", pattern.strip("[] ,\n"))
    if all(re.fullmatch(r"[0-9]{1,5}", word) for word in words):
        return [int(word) for word in words] if len(words) > 1 else int(words[0])

    from risd.cli._patterns import configured_surfaces, make_pattern

    known = {settings.name: settings for settings in configured_surfaces(config)}
    if surface not in known:
        names = ", ".join(known)
        raise InputError(f"there is no surface '{printable(str(surface))}'; there are {names}")
    return [int(state) for state in make_pattern(pattern, known[surface], config)]
