"""`risd-sim instrument`"""

import math
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from risd.common import InputError

if TYPE_CHECKING:
    from risd_sim.instruments import BoardInRoom


def command(
    link: Annotated[Path, Option(help="Make this symlink to the board's pty.")],
    kind: Annotated[str, Option(help="scpi, iq, lines or srsran.")] = "scpi",
    model: Annotated[
        str | None, Option(help="Such as fsv, pna, librevna, esp32, oai, ue or websocket.")
    ] = None,
    port: Annotated[int, Option(min=0, max=65535, help="On loopback; 0 picks one.")] = 0,
    period_ms: Annotated[
        float, Option(min=0, max=60_000, help="The time of a sweep, or between two messages.")
    ] = 5,
    lag_ms: Annotated[float, Option(min=0, max=10_000, help="The age of what it measures.")] = 0,
    noise_db: Annotated[float, Option(min=0, max=30, help="Of each reading.")] = 0.5,
    walk: Annotated[
        float | None, Option(min=0, max=100, metavar="M/S", help="Carry the antenna to and fro.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="Chooses the room, and the noise.")] = 0,
    score: Annotated[
        bool, Option("--score", help="Print each second how far the power is from the optimum.")
    ] = False,
) -> None:
    """Run an instrument and an OpenSourceRIS board in a room, and print the tables for them.

    The instrument reads what the board really latched. A log or a serial port of its own appears
    beside the link.
    """
    import tomli_w

    from risd_sim.boards import Host, Pty
    from risd_sim.channels import RoomSettings
    from risd_sim.instruments import BoardInRoom, Flaws, serve

    if math.isnan(period_ms + lag_ms + noise_db + (walk or 0)):
        raise InputError("nan is not a number")
    board = BoardInRoom(RoomSettings(speed_mps=walk), seed)
    # A sender with no pause would fill the disk.
    flaws = Flaws(noise_db, lag_ms, period_ms if kind == "scpi" else max(period_ms, 1))
    with serve(kind, board.gain, link.parent, flaws, seed, model=model, port=port) as instrument:
        surface = {"name": "board", "driver": "opensourceris", "port": str(link.absolute())}
        for name, table in ("surface", surface), ("receiver", instrument.table):
            print(f"[[{name}]]\n{tomli_w.dumps(table)}", flush=True)
        if score:
            threading.Thread(target=_score, args=(board,), daemon=True).start()
        Host(board, Pty(link, board.timing.baud)).run()


def _score(board: "BoardInRoom") -> None:
    import numpy as np

    from risd_sim.instruments import dbm
    from risd_sim.studies import strongest_pattern

    while True:
        time.sleep(1)
        channel, power = board.channel(now := time.monotonic()), dbm(board.gain(now))
        best = np.array(board.alphabet.values)[strongest_pattern(channel, board.alphabet)]
        short = dbm(channel.effective(best)[0, 0]) - power
        print(f"{power:.1f} dBm, {short:.1f} dB short of the optimum", flush=True)
