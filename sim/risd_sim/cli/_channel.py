"""`risd-sim channel`."""

import json
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from rich.console import Console, Group
from typer import Context, Option

from risd.common import printable, require_linux
from risd_sim import emulator
from risd_sim.cli import _emulator_options as options
from risd_sim.cli._emulator_view import progress_line, summary_view


def command(
    context: Context,
    boards: Annotated[
        Path | None,
        Option(
            metavar="FOLDER",
            help="Start the boards too, and score what they latch. Their ports and a "
            "configuration for the daemon are put here.",
        ),
    ] = None,
    endpoint: Annotated[str, Option(help="Bind here, for the daemon.")] = "tcp://127.0.0.1:5556",
    decisions: Annotated[str, Option(help="The daemon's decisions.")] = "tcp://127.0.0.1:5557",
    mode: options.ModeOption = options.Mode.CSI,
    scene: options.SceneOption = None,
    scenario: options.Scenario = None,
    trace: options.Trace = None,
    speed: options.Speed = 1.0,
    interval_ms: options.IntervalMs = 10.0,
    baud: options.Baud = 921_600,
    seed: options.Seed = 0,
    no_predict: options.NoPredict = False,
    follow: options.Follow = False,
    intervals: Annotated[
        int | None, Option(min=1, help="End after so many.  [default: at Ctrl-C]")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print events as JSON lines.")] = False,
) -> None:
    """Emulate a base station or a receiver for a daemon that you run yourself."""
    if boards is not None:
        require_linux("simulating boards")
    stop = emulator.StopRequest()
    settings = replace(options.settings(context), endpoint=endpoint, decisions=decisions)
    console = Console()
    every = 0.1 if as_json else 1 if console.is_terminal else 60
    for event in emulator.emulate(settings, boards, every, stop):
        if as_json:
            print(json.dumps(event), flush=True)
        elif event["event"] == "summary":
            console.print(Group("", summary_view([event])))
        elif event["event"] == "ready":
            print(_next_step(settings, boards), flush=True)
        elif event["intervals"]:
            print(progress_line(event), flush=True)


def _next_step(settings: "emulator.EmulatorSettings", boards: Path | None) -> str:
    if boards is None:
        elements = settings.walk().at(0).elements
        return f"Waiting on {settings.endpoint} for a daemon with {elements} elements."
    config = printable(shlex.quote(str(boards / emulator.CONFIG_NAME)), 1000)
    return f"The boards are up. Start the daemon: risd run --config {config}"
