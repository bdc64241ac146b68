"""Put the emulator together, and tell how it is going."""

import os
import signal
import time
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import astuple
from itertools import chain
from pathlib import Path
from typing import Any

import tomli_w

from risd import admin, tracking
from risd.common import InputError
from risd.messages import Publisher, Subscriber
from risd.prediction import load_prediction
from risd.solvers import warm_up
from risd_sim.channels import Hall
from risd_sim.emulator._boards import BoardProcesses
from risd_sim.emulator._measuring import Measurer
from risd_sim.emulator._reporting import LockstepReporter, RealTimeReporter, Reporter
from risd_sim.emulator._settings import CONFIG_NAME, EmulatorSettings, Table
from risd_sim.emulator._stop import StopRequest
from risd_sim.instruments import Flaws, serve

Event = dict[str, Any]

# A reload into another mode may have to compile its kernels.
_RELOAD_TIMEOUT_S = 900.0


def emulate(
    settings: EmulatorSettings, folder: Path | None, every: float, stop: StopRequest
) -> Iterator[Event]:
    """Yield a `ready` event, then for each run `progress` every so many seconds and a `summary`.

    With a `folder`, the boards are started too, and a configuration for them is put there unless
    one is there already. A `stop` ends it early, with the summary of the run so far.
    """
    if folder is None and settings.mode != "csi":
        raise InputError(
            f"a receiver measures what a board has latched, so {settings.mode} needs --boards"
        )
    with ExitStack() as cleanup:
        boards = None
        if folder is not None:
            folder = folder.absolute()
            folder.mkdir(parents=True, exist_ok=True)
            boards = BoardProcesses(settings.surfaces(folder), settings.baud, cleanup)
            _load_kernels(settings)
        stop.is_deferred = True
        players, receivers = _players(settings, folder, boards, cleanup)
        if folder is not None:
            with suppress(FileExistsError), (folder / CONFIG_NAME).open("x") as file:
                file.write(settings.configuration(folder, receivers))
        ready: Event = {"event": "ready"}
        if isinstance(players[0], Measurer):
            ready["transmitter"] = astuple(players[0].transmitter)
        elif settings.in_hall:
            ready["transmitter"] = astuple(Hall(settings.scenario.hall).transmitter)
        yield ready

        def event(kind: str) -> Event:
            heading = {"event": kind, "mode": settings.mode_of(run), "run": number}
            return heading | player.summary() | {"surfaces": boards.pictures() if boards else []}

        for number, (run, player) in enumerate(zip(settings.runs, players, strict=True)):
            told_at, steps = time.monotonic(), player.play()
            if number and folder:
                steps = chain(_reconfigure(folder / CONFIG_NAME, settings.control(run)), steps)
            for _ in steps:
                if stop.is_set:
                    if isinstance(player, Reporter):
                        list(player.catch_up())
                    yield event("summary")
                    return
                if boards is not None:
                    boards.listen()
                if time.monotonic() >= told_at + every:
                    told_at = time.monotonic()
                    yield event("progress")
            yield event("summary")


def _load_kernels(settings: EmulatorSettings) -> None:
    """Load what the scores need. In the demo, the daemon then finds it compiled."""
    if settings.has_room:
        warm_up(solvers=["sum-rate"], forecasts=False)
    else:
        solvers = [settings.control(run)["solver"] for run in settings.runs]
        warm_up(solvers=[*solvers, "sum-rate", "mmse", "wmmse"])
        load_prediction()
    if any(settings.mode_of(run) == "end-to-end" for run in settings.runs):
        tracking.load_tracking()


def _reconfigure(config: Path, control: Table) -> Iterator[None]:
    """Give the daemon another `[control]` table, and yield until it is in force."""
    config.write_text(tomli_w.dumps(tomllib.loads(config.read_text()) | {"control": control}))
    os.kill(admin.ask(config, admin.GetStatus())["pid"], signal.SIGHUP)
    while True:
        status = admin.ask(config, admin.GetStatus(), _RELOAD_TIMEOUT_S)
        if all(status[key] == control[key] for key in ("mode", "solver")):
            return
        time.sleep(0.01)
        yield


def _players(
    settings: EmulatorSettings,
    folder: Path | None,
    boards: BoardProcesses | None,
    cleanup: ExitStack,
) -> tuple[list[Reporter | Measurer], tuple[Table, ...]]:
    """Return a player for each run, and the `[[receiver]]` tables that the daemon needs."""
    publisher = None if settings.bench else cleanup.enter_context(Publisher(settings.endpoint))
    subscriber = cleanup.enter_context(Subscriber(settings.decisions))
    if not settings.has_room:
        assert publisher is not None
        reporters = {False: RealTimeReporter, True: LockstepReporter}
        return [
            reporters[settings.is_lockstep(run)](settings, run, publisher, subscriber, boards)
            for run in settings.runs
        ], ()
    assert folder is not None
    assert boards is not None
    measurer = Measurer(settings, publisher, subscriber, boards)
    if not settings.bench:
        return [measurer], ()
    flaws = Flaws(noise_db=settings.scenario.receiver.reading_noise_db)
    model = "fsv" if settings.mode == "power" else "pna"
    analyser = serve("scpi", measurer.amplitude, folder, flaws, settings.seed, model=model)
    return [measurer], (cleanup.enter_context(analyser).table,)
