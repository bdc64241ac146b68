"""The `--config` option, which the daemon and the commands that talk to it share."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_CONFIG = Path("/etc/risd/risd.toml")

ConfigFile = Annotated[
    Path,
    typer.Option("--config", "-c", metavar="FILE", help="The daemon's configuration."),
]
