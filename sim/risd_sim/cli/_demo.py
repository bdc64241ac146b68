"""`risd-sim demo`."""

import json
import signal
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Annotated

from rich.console import Console
from rich.live import Live
from rich.text import Text
from typer import Abort, Option

from risd_sim.channels import load_scenario
from risd_sim.cli import _stage_options as options
from risd_sim.cli._emulator_view import describe, live_view, summary_view
from risd_sim.emulator import EmulatorSettings, Event, run_demo

_INTERVALS = 1000
# Probes follow one another as fast as the board and the receiver allow.
_PROBE_INTERVAL_MS = 1.0


def command(
    mode: options.ModeOption = options.Mode.CSI,
    solver: Annotated[str, Option(help="Such as lo-risma, sum-rate or fair.")] = "lo-risma",
    scenario: options.Scenario = None,
    speed: options.Speed = 1.0,
    interval_ms: options.IntervalMs = 10.0,
    baud: options.Baud = 921_600,
    seed: options.Seed = 0,
    intervals: Annotated[
        int | None,
        Option(min=1, help=f"End after so many.  [default: {_INTERVALS}, or once probing is over]"),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print just the summary, as JSON.")] = False,
) -> None:
    """Run boards, a channel emulator and the daemon together, and show what the users get."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if mode is options.Mode.CSI:
        intervals = intervals or _INTERVALS
    else:
        interval_ms = _PROBE_INTERVAL_MS
    stage = EmulatorSettings(
        mode.value, load_scenario(scenario).cell, speed, interval_ms, baud, seed, "", ""
    )
    given = {"mode": mode, "scenario": scenario, "speed": speed, "interval-ms": interval_ms}
    given |= {"baud": baud, "seed": seed, "intervals": intervals}
    flags = [f"--{name}={value}" for name, value in given.items() if value is not None]

    console = Console(quiet=as_json)
    console.print(Text(describe(stage, solver)), end="\n\n")
    with closing(run_demo(stage, solver, flags, until_tracking=intervals is None)) as events:
        last = _watch(events, console)
    if last is None:
        raise Abort
    if as_json:
        del last["event"]
        print(json.dumps(last))
    console.print(summary_view(last))


def _watch(events: Iterator[Event], console: Console) -> Event | None:
    """Show the events as they come, and return the last that had figures."""
    last = None
    compiling = "Starting. The first run compiles the solvers, which can take a minute."
    if not console.is_terminal:
        console.print(compiling, end="\n\n")
    screen = Live(compiling, console=console, auto_refresh=False, transient=True)
    with screen, suppress(KeyboardInterrupt):
        for count, event in enumerate(events):
            if event.get("intervals"):
                last = event
                # Drawing takes time from the processes that it shows.
                if console.is_terminal and count % 2:
                    screen.update(live_view(event), refresh=True)
    return last
