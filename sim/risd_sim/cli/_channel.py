"""`risd-sim channel`."""

import json
import shlex
import signal
from pathlib import Path
from typing import Annotated

from rich.console import Console
from typer import Option

from risd.common import printable
from risd_sim.channels import load_scenario
from risd_sim.cli import _stage_options as options
from risd_sim.cli._emulator_view import progress_line, summary_view
from risd_sim.emulator import CONFIG_NAME, EmulatorSettings, emulate


def command(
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
    scenario: options.Scenario = None,
    speed: options.Speed = 1.0,
    interval_ms: options.IntervalMs = 10.0,
    baud: options.Baud = 921_600,
    seed: options.Seed = 0,
    intervals: Annotated[
        int | None, Option(min=1, help="End after so many.  [default: at Ctrl-C]")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print events as JSON lines.")] = False,
) -> None:
    """Emulate a cell or a receiver for a daemon that you run yourself."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    world = load_scenario(scenario)
    stage = EmulatorSettings(
        mode.value, world.cell, speed, interval_ms, baud, seed, endpoint, decisions
    )
    console = Console()
    every = 0.1 if as_json else 1 if console.is_terminal else 60
    for event in emulate(stage, world.receiver, boards, intervals, every):
        if as_json:
            print(json.dumps(event), flush=True)
        elif event["event"] == "summary":
            console.print("", summary_view(event))
        elif event["event"] == "ready":
            print(_invitation(stage, boards), flush=True)
        elif event["intervals"]:
            print(progress_line(event), flush=True)


def _invitation(stage: EmulatorSettings, boards: Path | None) -> str:
    if boards is None:
        return f"Waiting on {stage.endpoint} for a daemon with {stage.cell.elements} elements."
    config = printable(shlex.quote(str(boards / CONFIG_NAME)), 1000)
    return f"The boards are up. Start the daemon: risd run --config {config}"
