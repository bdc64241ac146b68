"""`risd-sim demo`."""

import json
import signal
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from typing import Annotated

from rich.console import Console
from rich.live import Live
from rich.text import Text
from typer import Abort, Context, Option

from risd.common import printable, require_linux
from risd_sim import emulator
from risd_sim.cli import _emulator_options as options
from risd_sim.cli._emulator_view import Event, describe, live_view, summary_view


def command(
    context: Context,
    mode: options.ModeOption = options.Mode.CSI,
    scene: options.SceneOption = None,
    solver: Annotated[
        str,
        Option(
            help="Run just this one, such as sum-rate or fair. Without the flag, the default is "
            "compared with others.",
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
    real_time: Annotated[
        bool, Option("--real-time", help="Do not wait for the daemon, so that its delays count.")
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
    settings = emulator.plan_demo(
        options.settings(context), is_endless=web, has_mode=options.is_given(context, "mode")
    )
    settings = replace(settings, waits=not real_time)

    console = Console(quiet=as_json)
    console.print(Text(describe(settings)), end="\n\n")
    with closing(emulator.run_demo(settings, port if web else None)) as events:
        results = _watch(events, console)
    if not results:
        raise Abort
    if as_json:
        for result in results:
            del result["event"]
        # Of a comparison, the top level repeats the second run.
        print(json.dumps(results[:2][-1] | {"runs": results}))
    console.print(summary_view(results))


def _watch(events: Iterator[Event], console: Console) -> list[Event]:
    """Show the events as they come, and return of each run the last that had figures."""
    results: list[Event] = []
    compiling = "Starting. The first run on a machine compiles the solvers, which takes a while."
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
    """Print a line unbroken, so that a link in it can be clicked."""
    if console.quiet:
        print(printable(line, 1000), file=sys.stderr, flush=True)
    else:
        console.print(Text(printable(line, 1000), "bold"), soft_wrap=True)
