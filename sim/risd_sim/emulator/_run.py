"""Put the emulator together, and tell how it is going."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from risd.common import InputError
from risd.messages import Publisher, Subscriber
from risd.solvers import warm_up
from risd_sim.channels import ReceiverSettings
from risd_sim.emulator._boards import BoardProcesses
from risd_sim.emulator._measuring import Measurer
from risd_sim.emulator._reporting import Reporter
from risd_sim.emulator._settings import EmulatorSettings

CONFIG_NAME = "risd.toml"

Event = dict[str, Any]


def emulate(
    stage: EmulatorSettings,
    flaws: ReceiverSettings,
    folder: Path | None,
    intervals: int | None,
    every: float,
) -> Iterator[Event]:
    """Yield a `ready` event, `progress` every so many seconds, and a `summary` at the end.

    With a `folder`, the boards are started too, and a configuration for them is put there unless
    one is there already. Ctrl-C ends the run early, with its summary.
    """
    if folder is None and stage.mode != "csi":
        raise InputError(
            f"a receiver measures what a board has latched, so {stage.mode} needs --boards"
        )
    with ExitStack() as cleanup:
        rig = None if folder is None else _set_up(stage, folder.absolute(), cleanup)
        publisher = cleanup.enter_context(Publisher(stage.endpoint))
        subscriber = cleanup.enter_context(Subscriber(stage.decisions))
        player: Reporter | Measurer
        if stage.mode == "csi" or rig is None:
            player = Reporter(stage, publisher, subscriber, rig)
        else:
            player = Measurer(stage, flaws, publisher, subscriber, rig)
        yield {"event": "ready"}
        told_at = time.monotonic()
        with suppress(KeyboardInterrupt):
            for _ in player.play(intervals):
                if rig is not None:
                    rig.listen()
                if time.monotonic() >= told_at + every:
                    told_at = time.monotonic()
                    yield _event("progress", stage, player, rig)
        yield _event("summary", stage, player, rig)


def _set_up(stage: EmulatorSettings, folder: Path, cleanup: ExitStack) -> BoardProcesses:
    folder.mkdir(parents=True, exist_ok=True)
    with suppress(FileExistsError), (folder / CONFIG_NAME).open("x") as file:
        file.write(stage.configuration(folder))
    warm_up()
    return BoardProcesses(stage.surfaces(folder), stage.baud, cleanup)


def _event(
    kind: str, stage: EmulatorSettings, player: Reporter | Measurer, rig: BoardProcesses | None
) -> Event:
    surfaces = [] if rig is None else rig.pictures()
    return {"event": kind, "mode": stage.mode} | player.summary() | {"surfaces": surfaces}
