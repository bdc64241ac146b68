"""`risd web`."""

import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from risd.cli._config_option import DEFAULT_CONFIG, ConfigFile
from risd.common import ConfigError, InputError, printable

_EXTRA = ("fastapi", "starlette", "uvicorn")


def command(
    config: ConfigFile = DEFAULT_CONFIG,
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="0 takes any.")] = 8747,
    address: Annotated[
        str, Option(metavar="IP", help="Off loopback, reading needs the token too.")
    ] = "127.0.0.1",
    host: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Another name that browsers call this computer. Repeatable."),
    ] = None,
    token_file: Annotated[
        Path | None,
        Option(metavar="FILE", help="Keep the token here, so that it outlasts a restart."),
    ] = None,
    codebook: Annotated[
        Path | None, Option(metavar="BOOK", help="Patterns for the page to pick from.")
    ] = None,
    source: Annotated[
        str, Option("--from", metavar="AZ[,EL[,METRES]]", help="Where the transmitter is.")
    ] = "0",
) -> None:
    """Show a running daemon in a browser, and steer it. A lasting fault exits with 78."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        from risd.model import Bearing

        try:
            from risd.web import WebServer, new_token, stored_token
        except ModuleNotFoundError as error:
            if error.name not in _EXTRA:
                raise
            cure = 'in the clone of risd, run pip install ".[web]"'
            raise ConfigError(f"the page needs {error.name}; {cure}") from None

        if not config.exists():
            raise ConfigError(
                f"there is no {config}; give the daemon's configuration with --config"
            )
        if codebook is not None and not codebook.is_file():
            raise ConfigError(f"there is no file {codebook}")
        try:
            transmitter = Bearing.parse(source)
            token = new_token() if token_file is None else stored_token(token_file)
        except InputError as error:
            raise ConfigError(str(error)) from None
        server = WebServer(config, address, port, token, host or (), codebook, transmitter)
        if token_file is None:
            lines = [f"Open {server.url}#token={token}", f"Token: {token}"]
        else:  # A service's output goes to the journal, which more people may read.
            lines = [f"Open {server.url}", f"The token is in {printable(str(token_file), 4096)}"]
        if not server.is_local:
            lines.append("Plain HTTP hides nothing from the network. An SSH tunnel does.")
        print("\n".join(lines), flush=True)
        server.run()
