"""`risd-sim demo`."""

import json
import math
import signal
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Annotated

from rich.console import Console
from rich.live import Live
from rich.text import Text
from typer import Abort, Context, Option

from risd.common import InputError, printable, require_linux
from risd_sim import emulator
from risd_sim.cli import _emulator_options as options
from risd_sim.cli._emulator_view import Event, describe, live_view, summary_view

_INTERVALS = 1000
_INTERVALS_COMPARED = 400
# Probes follow one another as fast as the board and the receiver allow.
_PROBE_INTERVAL_MS = 1.0
_STANDING_S, _WALKING_S = 1, 15


def command(
    context: Context,
    mode: options.ModeOption = options.Mode.CSI,
    solver: Annotated[
        str,
        Option(
            help="Run just this one: lo-risma, sum-rate or fair. Without the flag, the default "
            "is also compared with itself unpredicted, and with sum-rate.",
        ),
    ] = "lo-risma",
    scenario: options.Scenario = None,
    trace: options.Trace = None,
    speed: options.Speed = 1.0,
    interval_ms: options.IntervalMs = 10.0,
    baud: options.Baud = 921_600,
    seed: options.Seed = 0,
    no_predict: options.NoPredict = False,
    follow: options.Follow = False,
    bench: Annotated[
        bool, Option("--bench", help="The daemon reads an emulated SCPI instrument by itself.")
    ] = False,
    web: Annotated[
        bool, Option("--web", help="Show it in a browser too, and run until Ctrl-C.")
    ] = False,
    port: Annotated[
        int, Option(min=0, max=65535, metavar="N", help="Of --web, on loopback; 0 takes any.")
    ] = 0,
    intervals: Annotated[
        int | None,
        Option(min=1, help="End each run after so many reports, or announced patterns."),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print just the summary, as JSON.")] = False,
) -> None:
    """Run boards, a channel emulator and the daemon together, and show what the users get."""
    require_linux("the demo")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if (follow or bench) and not options.is_given(context, "mode"):
        mode = options.Mode.POWER
    if bench and mode is options.Mode.CSI:
        raise InputError("--bench needs --mode power or --mode sounding")
    speed = options.speed(context, speed, follow)
    world = options.scenario(scenario, trace, mode, follow)
    runs: tuple[emulator.Run, ...] = (emulator.Run(solver, not no_predict),)
    tracking_s = math.inf
    if mode is not options.Mode.CSI:
        interval_ms = _PROBE_INTERVAL_MS
        if intervals is None and not web:
            tracking_s = _WALKING_S if follow or world.room.speed_mps else _STANDING_S
    elif web:
        runs = (
            emulator.Run(
                solver if options.is_given(context, "solver") else "sum-rate", not no_predict
            ),
        )
    elif no_predict or options.is_given(context, "solver"):
        intervals = intervals or _INTERVALS
    else:
        runs = emulator.Run(solver, False), *runs, emulator.Run("sum-rate", True)
        intervals = intervals or _INTERVALS_COMPARED
    settings = emulator.EmulatorSettings(
        *(mode.value, world, speed, interval_ms, baud, seed, intervals, runs, tracking_s),
        follow=follow,
        bench=bench,
    )

    console = Console(quiet=as_json)
    console.print(Text(describe(settings)), end="\n\n")
    with closing(emulator.run_demo(settings, port if web else None)) as events:
        results = _watch(events, console)
    if not results:
        raise Abort
    if as_json:
        for result in results:
            del result["event"]
        # A comparison's second run is the one that the default solver gives by itself.
        print(json.dumps(results[:2][-1] | {"runs": results}))
    console.print(summary_view(results))


def _watch(events: Iterator[Event], console: Console) -> list[Event]:
    """Show the events as they come, and return of each run the last that had figures."""
    results: list[Event] = []
    compiling = "Starting. The first run compiles the solvers, which can take a minute."
    if not console.is_terminal:
        console.print(compiling, end="\n\n")
    screen = Live(compiling, console=console, auto_refresh=False, transient=True)
    with screen, suppress(KeyboardInterrupt):
        for count, event in enumerate(events):
            if event["event"] == "output":
                _announce(event["text"], console)
            elif event.get("intervals"):
                results[event["run"] :] = [event]
                # Drawing takes time from the processes that it shows.
                if console.is_terminal and count % 2:
                    screen.update(live_view(results), refresh=True)
    return results


def _announce(line: str, console: Console) -> None:
    """Pass on a line of `risd web`, unbroken so that its link can be clicked."""
    if console.quiet:
        print(printable(line, 1000), file=sys.stderr, flush=True)
    else:
        console.print(Text(printable(line, 1000), "bold"), soft_wrap=True)
