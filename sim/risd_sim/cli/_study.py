"""`risd-sim study`: run a Monte Carlo study."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from risd.common import InputError, printable
from risd_sim.channels import load_scenario
from risd_sim.studies import STUDIES, cluster_workers, local_workers, run_studies, set_up


def command(
    name: Annotated[str, typer.Argument(help=f"{', '.join(STUDIES)}, or all.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Gets NAME.csv, NAME.png and NAME.sqlite.")
    ] = Path("results"),
    draws: Annotated[
        int,
        typer.Option(
            min=1,
            max=10**9,
            metavar="N",
            help="Random channels at each point. The paper uses 1000.",
        ),
    ] = 100,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same numbers.")] = 0,
    scenario: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="TOML file with what differs from the paper's scenario."),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, max=1024, help="Local processes. By default, one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the draws on this Dask cluster.")
    ] = None,
    as_saved: Annotated[
        bool, typer.Option("--as-saved", help="Keep the seed and scenario of the saved draws.")
    ] = False,
) -> None:
    """Run a Monte Carlo study, or resume one that was interrupted."""
    if jobs is not None and scheduler is not None:
        raise InputError("give --jobs for local processes or --scheduler for a cluster, not both")
    studies = set_up(name, load_scenario(scenario), scenario.parent if scenario else Path())
    workers = local_workers(jobs) if scheduler is None else cluster_workers(scheduler)
    try:
        for path in run_studies(studies, out, draws, seed, workers, as_saved):
            print(printable(str(path), 4096), flush=True)
    except KeyboardInterrupt:
        print(
            "Interrupted. The finished draws are saved: run this again to go on.", file=sys.stderr
        )
        raise typer.Exit(130) from None
