"""`risd status`."""

import json
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from rich.console import Console, RenderableType
from rich.live import Live
from rich.text import Text
from typer import Option

from risd.admin import GetStatus, ask
from risd.cli._config_option import DEFAULT_CONFIG, ConfigFile
from risd.cli._status_view import status_view
from risd.common import RisdError

_REFRESH_S = 0.25


def command(
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: Annotated[bool, Option("--json", help="Print one line of JSON.")] = False,
    watch: Annotated[
        bool, Option("--watch", help="Keep it up to date, and draw the surfaces. Ctrl-C ends it.")
    ] = False,
) -> None:
    """Show the state of a running daemon."""
    console = Console()
    status = ask(config, GetStatus())
    if not watch:
        print(json.dumps(status)) if as_json else console.print(status_view(status))
        return
    with suppress(KeyboardInterrupt):
        if console.is_terminal and not as_json:
            with Live(console=console, screen=True, auto_refresh=False) as screen:
                while True:
                    screen.update(_picture(config), refresh=True)
                    time.sleep(_REFRESH_S)
        while True:
            if as_json:
                print(json.dumps(ask(config, GetStatus())), flush=True)
            else:
                console.print(_picture(config), "")
            time.sleep(1)


def _picture(config: Path) -> RenderableType:
    try:
        return status_view(ask(config, GetStatus()), draw=True)
    except RisdError as error:  # It may be restarting.
        return Text(str(error), "red")
