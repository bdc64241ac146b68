"""`risd-sim instrument`"""

import math
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from risd.common import InputError, printable

if TYPE_CHECKING:
    from risd_sim.instruments import BoardInHall, BoardInRoom

_SIDE = 16
_SCORED_MOMENTS = 10


def command(
    link: Annotated[Path, Option(help="Make this symlink to the board's pty.")],
    kind: Annotated[str, Option(help="scpi, iq, lines, srsran, or oai: a gNB in a hall.")] = "scpi",
    model: Annotated[
        str | None, Option(help="Such as fsv, pna, librevna, esp32, ue, or for oai 2025.")
    ] = None,
    port: Annotated[int, Option(min=0, max=65535, help="On loopback; 0 picks one.")] = 0,
    period_ms: Annotated[
        float | None,
        Option(min=0, max=60_000, help="Of a sweep or a message.  [default: 5; oai: 80]"),
    ] = None,
    lag_ms: Annotated[float, Option(min=0, max=10_000, help="The age of what it measures.")] = 0,
    noise_db: Annotated[float, Option(min=0, max=30, help="Of each reading's gain.")] = 0.5,
    floor_dbm: Annotated[
        float | None, Option(min=-300, max=0, help="Noise power added to each point.")
    ] = None,
    walk: Annotated[
        float | None, Option(min=0, max=100, metavar="M/S", help="Carry the antenna to and fro.")
    ] = None,
    receivers: Annotated[
        int | None, Option(min=1, max=8, help="Or phones.  [default: 1; oai: 2]")
    ] = None,
    points: Annotated[int, Option(help="In a VNA's trace.")] = 21,
    span_mhz: Annotated[float, Option(help="Of a VNA's trace, around 5.53 GHz.")] = 200,
    turntable: Annotated[
        int | None,
        Option(min=0, max=65535, metavar="PORT", help="Add a SCPI turntable; 0 picks a port."),
    ] = None,
    anechoic: Annotated[
        bool, Option("--anechoic", help="No echoes, no direct link, and identical elements.")
    ] = False,
    blocked: Annotated[
        bool, Option("--blocked", help="For oai: the direct link is 40 dB down, not 20.")
    ] = False,
    power_control_db: Annotated[
        float | None,
        Option(min=-30, max=60, help="For oai: the SNR that phones hold their SRS to."),
    ] = None,
    bits: Annotated[
        int | None, Option(min=1, max=8, help="Use a board of risd's protocol, with these bits.")
    ] = None,
    state_error: Annotated[
        float, Option(min=0, max=1, help="Standard deviation of each state's complex gain.")
    ] = 0,
    dead: Annotated[
        list[str] | None,
        Option(metavar="ROW,COLUMN", help="An element stuck in state 0, from 0,0. * is all."),
    ] = None,
    seed: Annotated[int, Option(min=0, help="Chooses the room, and the noise.")] = 0,
    score: Annotated[
        bool, Option("--score", help="Print each second how good the pattern really is.")
    ] = False,
) -> None:
    """Run instruments and a board of 16 × 16 elements, and print the tables for them.

    The instruments read what the board really latched. A log or a serial port of their own appears
    beside the link.
    """
    from risd_sim.boards import Host, Pty
    from risd_sim.channels import RoomSettings
    from risd_sim.instruments import (
        ANECHOIC,
        BoardInHall,
        BoardInRoom,
        Flaws,
        Panel,
        Span,
        equip_room,
    )

    numbers = period_ms, lag_ms, noise_db, state_error, walk, floor_dbm, power_control_db
    if any(math.isnan(number or 0) for number in numbers):
        raise InputError("nan is not a number")
    is_gnb = kind == "oai"
    if is_gnb and (anechoic or turntable is not None or floor_dbm is not None):
        raise InputError("--anechoic, --turntable and --floor-dbm are not for --kind oai")
    if not is_gnb and (blocked or power_control_db is not None):
        raise InputError("--blocked and --power-control-db need --kind oai")
    if walk is not None and turntable is not None:
        raise InputError("give either --walk or --turntable")
    panel = Panel(bits or (2 if is_gnb else None), state_error, _dead_elements(dead or []))
    receivers = receivers or (2 if is_gnb else 1)
    period_ms = (80 if is_gnb else 5) if period_ms is None else period_ms
    # A sender with no pause would fill the disk.
    flaws = Flaws(noise_db, lag_ms, period_ms if kind == "scpi" else max(period_ms, 1), floor_dbm)

    def run(board: BoardInRoom | BoardInHall, tables: list[dict[str, Any]]) -> None:
        _print_tables("surface", [board.table | {"port": str(link.absolute())}])
        _print_tables("receiver", tables)
        if score:
            threading.Thread(target=_print_scores, args=(board,), daemon=True).start()
        Host(board, Pty(link, board.timing.baud)).run()

    if is_gnb:
        # The board must answer on time while the gNB's thread works out an estimate.
        sys.setswitchinterval(0.0005)
        hall = BoardInHall(
            seed,
            panel,
            receivers,
            walk or 0.0,
            is_blocked=blocked,
            gain_jitter_db=noise_db,
            power_control_db=power_control_db,
        )
        with hall.tracer(flaws, model, port) as tracer:
            run(hall, [tracer.table])
        return
    room = RoomSettings.model_validate({"speed_mps": walk} | (ANECHOIC if anechoic else {}))
    board = BoardInRoom(room, seed, panel, receivers)
    span = Span(1e9 * room.frequency_ghz, 1e6 * span_mhz, points, receivers)
    with equip_room(
        board, kind, link.parent, flaws, seed, model=model, port=port, span=span,
        turntable_port=turntable,
    ) as (tables, resource):  # fmt: skip
        source = board.room.transmitter
        print(
            f"# The transmitter is at {source.azimuth_deg:.2f},{source.elevation_deg:.2f},"
            f"{source.distance_m:.3f} (azimuth, elevation, metres), on {room.frequency_ghz} GHz."
        )
        if resource:
            print(f'# The turntable is at {resource}, and takes "POS {{}}" and "TILT {{}}".')
        run(board, tables)


def _dead_elements(places: list[str]) -> tuple[int, ...]:
    choices = {str(n): [n] for n in range(_SIDE)} | {"*": list(range(_SIDE))}
    dead = set()
    for place in places:
        row, _, column = place.replace(" ", "").partition(",")
        if row not in choices or column not in choices:
            raise InputError(
                f"--dead takes ROW,COLUMN, each 0 to {_SIDE - 1} or *, not '{printable(place)}'"
            )
        dead |= {_SIDE * r + c for r in choices[row] for c in choices[column]}
    return tuple(sorted(dead))


def _print_tables(name: str, tables: list[dict[str, Any]]) -> None:
    import tomli_w

    for table in tables:
        print(f"[[{name}]]\n{tomli_w.dumps(table)}", flush=True)


def _print_scores(board: "BoardInRoom | BoardInHall") -> None:
    from risd_sim.instruments import BoardInHall

    while True:
        time.sleep(1)
        print(
            _score_hall(board) if isinstance(board, BoardInHall) else _score_room(board), flush=True
        )


def _score_hall(board: "BoardInHall") -> str:
    """Describe the last second, beside random patterns at the same moments."""
    import numpy as np

    from risd_sim.instruments import FIRST_RNTI

    moments = time.monotonic() - np.arange(_SCORED_MOMENTS) / _SCORED_MOMENTS
    random = np.random.default_rng(0).integers(len(board.values), size=(len(moments), _SIDE**2))
    snr = np.array([board.snr(board.states(at), board.seconds(at)) for at in moments])
    baseline = np.mean(list(map(board.rate, random, map(board.seconds, moments))))
    phones = ", ".join(
        f"{FIRST_RNTI + k:04x} {10 * np.log10(mean):.1f} dB"
        for k, mean in enumerate(snr.mean((0, 1)))
    )
    return (
        f"SNR {phones}: {np.log2(1 + snr).mean():.2f} bit/s/Hz; random patterns give {baseline:.2f}"
    )


def _score_room(board: "BoardInRoom") -> str:
    from risd.model import Alphabet, Channel
    from risd_sim.instruments import dbm
    from risd_sim.studies import strongest_pattern

    channel, power = board.channel(now := time.monotonic()), dbm(board.gain(now))
    assert channel.G is not None
    assert channel.h_r is not None
    assert channel.h_d is not None
    first = Channel(channel.G, channel.h_r[:, :1], channel.h_d[:, :1])
    best = board.reflection(strongest_pattern(first, Alphabet.measured(board.values)))
    short = dbm(first.effective(best)[0, 0]) - power
    return f"{power:.1f} dBm, {short:.1f} dB short of the optimum"
