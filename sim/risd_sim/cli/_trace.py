"""`risd-sim trace`."""

import math
import shlex
import sys
from pathlib import Path
from typing import Annotated

from rich.console import Console
from rich.progress import Progress
from typer import Argument, Option

from risd.common import printable
from risd_sim import raytrace


def command(
    file: Annotated[
        Path,
        Argument(metavar="LAYOUT", help="TOML file that places base station, surfaces and users."),
    ],
    out: Annotated[
        Path,
        Option(metavar="DIR", help="Gets NAME-trace.npz, NAME-channels.npz and NAME-coverage.png."),
    ] = Path("results"),
    draws: Annotated[
        int, Option(min=1, max=100_000, metavar="N", help="Channels to save, along the routes.")
    ] = 100,
    no_map: Annotated[
        bool, Option("--no-map", help="Leave out the coverage map, which takes the longest.")
    ] = False,
) -> None:
    """Ray-trace a scene with Sionna RT, for the emulator, the studies and `risd solve`."""
    layout = raytrace.load_layout(file)
    stored, channels, picture = (
        out / f"{file.stem}-{name}" for name in ("trace.npz", "channels.npz", "coverage.png")
    )
    cells = 0 if no_map else math.prod(len(edges) - 1 for edges in layout.map_edges())
    places = cells + sum(map(len, layout.route_points()))
    links = len(layout.centres) * places + len(layout.surface) * layout.base_station.antennas
    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    ) as progress:
        task = progress.add_task("Tracing", total=links)
        tracer = raytrace.Tracer(layout, file.parent, lambda done: progress.advance(task, done))
        out.mkdir(parents=True, exist_ok=True)
        trace = raytrace.Trace.of(tracer)
        for doubt in trace.doubts():
            print(f"Warning: {doubt}.", file=sys.stderr)
        trace.save(stored)
        raytrace.save_channels(channels, trace, draws)
        if not no_map:
            raytrace.draw_coverage(picture, layout, raytrace.survey(tracer, trace))

    radio = f"--tx-power-dbm {layout.base_station.tx_power_dbm:g} --noise-dbm {layout.noise_dbm:g}"
    print(f"Play it:  risd-sim demo --trace {_quoted(stored)}")
    print(f"Solve it: risd solve {_quoted(channels)} {radio} --bits {layout.surface[0].bits}")
    if not no_map:
        print(f"Coverage: {_quoted(picture)}")


def _quoted(path: Path) -> str:
    return printable(shlex.quote(str(path)), 4096)
