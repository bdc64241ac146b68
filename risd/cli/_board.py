"""`risd board`: talk to one board, with no daemon."""

import statistics
import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

import tomli_w
import typer
from rich.console import Console
from typer import Argument, Option

from risd.bench import connected, read_back, round_trip, show
from risd.cli import _patterns
from risd.cli._drawing import draw_surface, legend
from risd.cli._surface_choice import Table, choose, parse_keys, settings_for, sizeless
from risd.common import InputError, RisdError, printable, require_linux
from risd.files import write_pattern
from risd.model import Bearing, States
from risd.surfaces import Board, SurfaceSettings, describe, parse_pitch, shape_beam, usual_pitch

command = typer.Typer(help="Find, try and test one board, with no daemon.", no_args_is_help=True)

Target = Annotated[
    str, Argument(metavar="PORT", help="The board's port, or with --config its surface's name.")
]
Config = Annotated[Path | None, Option(metavar="FILE", help="Take the surface from this file.")]
Make = Annotated[
    str | None,
    Option(metavar="NAME", help="opensourceris, openris or an installed one.  [default: risd]"),
]
Baud = Annotated[int | None, Option(metavar="RATE", help="[default: the driver's]")]
Keys = Annotated[
    list[str] | None,
    Option(
        "--key", metavar="KEY=VALUE", help="Any [[surface]] key, as in rotation=90. Repeatable."
    ),
]

_LONGEST_HEX = 200


@command.command("list")
def list_ports() -> None:
    """List the serial ports, without opening them."""
    from risd.surfaces import find_ports

    ports = find_ports()
    if not ports:
        print("No serial port was found. Plug the board in, and try a cable that carries data.")
    for port in ports:
        device = "" if port.name == port.device else f"{port.device}, "
        print(printable(port.name, 1000), device + port.description, *port.notes, sep="\n    ")


@command.command()
def info(
    target: Target, config: Config = None, driver: Make = None, baud: Baud = None, key: Keys = None
) -> None:
    """Ask a board what it is, and print its table."""
    table = _table(target, config, driver, baud, key)
    with connected(settings_for(table)) as board:
        if found := board.description:
            print(f"# {describe(found.rows, found.columns, found.bits, found.off)}", end="")
            print(f", identity {board.identity}" if found.identity else "")
        else:
            print("# The port is open. This make cannot say what it is, so the size is assumed.")
        wanted = {"name", "driver", "port", *table, *board.settings.model_fields_set}
        keys = board.settings.model_dump(mode="json", include=wanted, exclude_none=True)
        print(tomli_w.dumps({"surface": keys}).replace("[surface]", "[[surface]]", 1), end="")
        _advise(board)


@command.command("set")
def set_pattern(
    target: Target,
    pattern: Annotated[str, Argument(help=f"One of {_patterns.CHOICES}.")],
    config: Config = None,
    driver: Make = None,
    baud: Baud = None,
    key: Keys = None,
) -> None:
    """Put a pattern on a board."""
    settings = settings_for(_table(target, config, driver, baud, key))
    _show(_patterns.make_pattern(pattern, settings, config), settings)


@command.command()
def get(
    target: Target,
    out: Annotated[Path | None, Option(metavar="FILE", help="Save it as CSV, for `set`.")] = None,
    config: Config = None,
    driver: Make = None,
    baud: Baud = None,
    key: Keys = None,
) -> None:
    """Read back the pattern that a board shows."""
    settings = settings_for(_table(target, config, driver, baud, key))
    with connected(settings) as board:
        states = read_back(board)
    _draw(states, settings)
    digits = _patterns.to_hex(states, settings)
    if out is not None:
        write_pattern(out, states, settings)
    elif len(digits) > _LONGEST_HEX and sys.stdout.isatty():
        print("The pattern is too long to print in hex; --out saves it.")
    else:
        print(digits)


@command.command()
def steer(
    target: Target,
    to: Annotated[
        list[str],
        Option(metavar="AZ[,EL[,METRES]]", help="Where the receiver is. Repeat it for more beams."),
    ],
    source: Annotated[
        str, Option("--from", metavar="AZ[,EL[,METRES]]", help="Where the transmitter is.")
    ] = "0",
    frequency_ghz: Annotated[
        float | None, Option(metavar="GHZ", help="[default: the surface's, if it has one]")
    ] = None,
    pitch_mm: Annotated[
        str | None,
        Option(metavar="ACROSS[,DOWN]", help="[default: the surface's, or half a wavelength]"),
    ] = None,
    config: Config = None,
    driver: Make = None,
    baud: Baud = None,
    key: Keys = None,
) -> None:
    """Steer a beam from geometry alone.

    Angles are in degrees from the normal. As you face the surface, azimuth is positive to the
    right and elevation upwards. With a distance the beam is focused there.
    """
    transmitter, beams = Bearing.parse(source), [Bearing.parse(text) for text in to]
    table = _table(target, config, driver, baud, key)
    if frequency_ghz is not None:
        table["frequency_ghz"] = frequency_ghz
    settings = settings_for(table)
    if (ghz := settings.frequency_ghz) is None:
        raise InputError("give the carrier's frequency, as in --frequency-ghz 5.3")
    pitch = parse_pitch(pitch_mm) if pitch_mm else usual_pitch(settings, ghz)
    shaped = shape_beam(settings, transmitter, beams, ghz, pitch)
    _show(shaped.states, settings)
    gains = " and ".join(f"{least:z.1f}" for least, _ in shaped.beams_db)
    print(
        f"At {ghz:g} GHz and a pitch of {pitch[0]:.3g} × {pitch[1]:.3g} mm, "
        f"expect {gains} dB against an ideal surface."
    )


@command.command()
def ping(
    target: Target,
    count: Annotated[int, Option(min=1, max=1_000_000, help="Round trips to time.")] = 50,
    config: Config = None,
    driver: Make = None,
    baud: Baud = None,
    key: Keys = None,
) -> None:
    """Time round trips that change no element."""
    settings = settings_for(_table(target, config, driver, baud, key))
    with connected(settings) as board:
        ms = [1000 * round_trip(board) for _ in range(count)]
        print(
            f"{count} answered, {board.counters['timeouts']} lost. Round trip: least "
            f"{min(ms):.2f} ms, median {statistics.median(ms):.2f} ms, most {max(ms):.2f} ms."
        )
        _advise(board)


@command.command("conform")
def check_firmware(
    target: Target,
    reset: Annotated[
        bool, Option("--reset", help="Also check a reset, which you will be asked to press.")
    ] = False,
    config: Config = None,
    baud: Baud = None,
    key: Keys = None,
) -> None:
    """Check firmware against risd's protocol, rule by rule. This changes the pattern."""
    require_linux("checking a board")
    from risd.surfaces import conform, open_serial

    table = _table(target, config, None, baud, key)
    if table.get("driver", "risd") != "risd":
        raise InputError(f"conform checks risd's own protocol, not that of {table['driver']}")
    outcomes: Counter[str] = Counter()
    with open_serial(sizeless(table)) as port:
        for verdict in conform(port, reset=_ask_for_reset if reset else None):
            outcomes[verdict.outcome] += 1
            outcome = "FAILED" if verdict.outcome == "failed" else verdict.outcome
            detail = f": {verdict.detail}" if verdict.detail else ""
            print(f"{verdict.rule:4} {outcome:8} {verdict.title}{detail}", flush=True)
    print(", ".join(f"{outcomes[word]} {word}" for word in ("passed", "failed", "skipped")))
    if outcomes["failed"]:
        raise RisdError("the firmware breaks the protocol; PROTOCOL.md has each rule by number")


def _table(
    target: str, config: Path | None, driver: str | None, baud: int | None, keys: list[str] | None
) -> Table:
    return choose(target, config, parse_keys(keys or ()) | _given(driver=driver, baud=baud))


def _given(**options: object) -> Table:
    return {name: value for name, value in options.items() if value is not None}


def _show(states: States, settings: SurfaceSettings) -> None:
    with connected(settings) as board:
        show(board, states)
        _draw(states, settings)
        if board.counters["sent"]:
            print(f"The board confirmed this pattern in {1000 * board.link_time:.1f} ms.")
        else:
            print("The board confirmed that it already had this pattern.")
        _advise(board)


def _draw(states: States, settings: SurfaceSettings) -> None:
    kinds = 2**settings.bits + settings.off, settings.alphabet.off_state
    console = Console()
    console.print(draw_surface(states, settings.rows, settings.columns, *kinds))
    console.print(legend(*kinds).append("   (seen from the front)"))


def _advise(board: Board) -> None:
    for event in board.take_events():
        if event.kind == "advice":
            print(f"Note: {event.detail}", file=sys.stderr)


def _ask_for_reset() -> None:
    typer.prompt("Reset the board, then press Enter", default="", show_default=False, err=True)
