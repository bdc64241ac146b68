"""All the instruments around one emulated board, and the configuration that reads them."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from risd.common import InputError
from risd_sim.instruments._analyser import Analyser, Span
from risd_sim.instruments._board import BoardInRoom
from risd_sim.instruments._instrument import Flaws
from risd_sim.instruments._kinds import serve
from risd_sim.instruments._scpi_commands import VNAS

Table = dict[str, Any]


@contextmanager
def equip_room(
    board: BoardInRoom,
    kind: str,
    folder: Path,
    flaws: Flaws,
    seed: int,
    *,
    model: str | None,
    port: int,
    span: Span,
    turntable_port: int | None = None,
) -> Iterator[tuple[list[Table], str | None]]:
    """Yield a `[[receiver]]` table for each receiver, and the turntable's VISA address if any.

    A VNA measures all receivers in one sweep. Otherwise each has an instrument of its own, on the
    ports that follow `port`.
    """
    with ExitStack() as running:
        resource = None
        if turntable_port is not None:
            table = serve("scpi", board.gain, folder, flaws, model="turntable", port=turntable_port)
            turntable = running.enter_context(table)
            assert isinstance(turntable, Analyser)
            board.turn(0)
            turntable.on_move, resource = board.turn, turntable.table["resource"]
        start = partial(serve, kind, folder=folder, flaws=flaws, model=model, span=span)
        suffixes = ["", *map(str, range(2, span.receivers + 1))]
        if kind == "scpi" and model in VNAS:
            # The first trace takes longest to work out, and must not count against a timeout.
            board.response(0, span.frequency_hz)
            vna = start(board.gain, seed=seed, port=port, response=board.response)
            tables = [first := running.enter_context(vna).table]
            if span.receivers > 1:
                tables = [
                    first | {"name": first["name"] + suffix, "parameter": f"S{k + 2}1"}
                    for k, suffix in enumerate(suffixes)
                ]
        else:
            if port + span.receivers > 1 << 16:
                raise InputError(f"{span.receivers} instruments need as many ports, up to 65535")
            tables = []
            for k, suffix in enumerate(suffixes):
                instrument = start(
                    partial(board.gain, receiver=k),
                    seed=seed + k,
                    port=port and port + k,
                    response=lambda at, hertz, k=k: board.response(at, hertz)[:, [k]],  # type: ignore[misc]
                    suffix=suffix,
                )
                tables.append(running.enter_context(instrument).table)
        yield tables, resource
