"""`risd-sim board`"""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from risd.common import InputError, require_linux
from risd_sim import boards
from risd_sim.boards import (
    Board,
    Build,
    Faults,
    Firmware,
    OpenRisFirmware,
    OpenSourceRisFirmware,
    RisdFirmware,
    Timing,
)


class Make(StrEnum):
    RISD = "risd"
    OPENSOURCERIS = "opensourceris"
    OPENRIS = "openris"


_FIRMWARES: dict[Make, type[Firmware]] = {
    Make.RISD: RisdFirmware,
    Make.OPENSOURCERIS: OpenSourceRisFirmware,
    Make.OPENRIS: OpenRisFirmware,
}


def command(
    link: Annotated[Path | None, Option(help="Make this symlink to the board's pty.")] = None,
    tcp: Annotated[
        int | None, Option(min=0, max=65535, help="Listen on this loopback port; 0 picks one.")
    ] = None,
    model: Annotated[Make, Option(help="The make of board.")] = Make.RISD,
    rows: Annotated[int | None, Option(help="[default: 10]")] = None,
    columns: Annotated[int | None, Option(help="[default: 10]")] = None,
    bits: Annotated[int | None, Option(help="Phase bits, 1 to 8.  [default: 2]")] = None,
    off: Annotated[
        bool | None, Option("--off/--no-off", help="Has an off state.  [default: it has]")
    ] = None,
    identity: Annotated[str | None, Option(help="What the board calls itself.")] = None,
    baud: Annotated[
        int | None, Option(min=0, max=10**9, help="0 is an instant board.  [default: 921600]")
    ] = None,
    buffer: Annotated[
        int | None, Option(min=1, help="Bytes that can wait while it is busy.  [default: 256]")
    ] = None,
    settle_us: Annotated[
        float | None, Option(min=0, max=1e7, help="Time that switching takes.  [default: 20]")
    ] = None,
    boot_ms: Annotated[float | None, Option(min=0, max=1e6, help="Deafness after a reset.")] = None,
    boot_text: Annotated[str, Option(help="Print this at each reset.")] = "",
    reset_on_open: Annotated[
        bool, Option("--reset-on-open", help="Reset when the port is opened, like an Arduino.")
    ] = False,
    usb_latency_ms: Annotated[
        float | None, Option(min=0, max=1e6, help="Hold back each reply; FTDI chips take 16.")
    ] = None,
    fault: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="A seeded fault, such as bit-errors=1e-4. Repeatable."),
    ] = None,
    seed: Annotated[int, Option(help="Seed of the faults.")] = 0,
    events: Annotated[
        bool, Option("--events", help="Print what the board latches, as JSON lines.")
    ] = False,
) -> None:
    """Run a simulated board on a pty or a TCP port.

    The defaults shown are those of the risd model. Type reboot, unplug, plug, stall or resume to
    make that happen.
    """
    require_linux("a simulated board on a port")
    firmware = _FIRMWARES[model]
    usual = firmware.usual_timing
    if baud == 0:
        usual = Timing()
    timing = replace(
        usual,
        baud=usual.baud if baud is None else baud,
        buffer=buffer or usual.buffer,
        settle=_seconds(settle_us, 1e-6, usual.settle),
        boot=_seconds(boot_ms, 1e-3, usual.boot),
        usb_latency=_seconds(usb_latency_ms, 1e-3, usual.usb_latency),
    )
    faults = Faults(seed)
    for setting in fault or ():
        faults.set(setting)
    build = Build(rows, columns, bits, off, identity)
    board = Board(firmware(build, timing), faults, boards.unescape(boot_text))
    boards.Host(board, _port(link, tcp, timing.baud), events, reset_on_open).run()


def _seconds(value: float | None, unit: float, usual: float) -> float:
    return usual if value is None else value * unit


def _port(link: Path | None, tcp: int | None, baud: int) -> "boards.Port":
    if link is not None and tcp is None:
        return boards.Pty(link, baud)
    if tcp is not None and link is None:
        return boards.Tcp(tcp)
    raise InputError("give either --link PATH or --tcp PORT")
