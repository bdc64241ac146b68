"""`risd keygen`."""

from pathlib import Path
from typing import Annotated

import typer

from risd.messages import write_key_pair


def command(
    name: Annotated[Path, typer.Argument(help="Writes NAME.key and NAME.key_secret.")],
) -> None:
    """Make a CURVE key pair for one end of a ZeroMQ link."""
    public, secret = write_key_pair(name)
    print(f"{secret}: keep it here, as this end's secret_key")
    print(f"{public}: copy it to the other end, into its authorized_keys")
