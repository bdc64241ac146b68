"""The listening socket, and the server on it."""

import errno
import ipaddress
import socket
from collections.abc import Sequence
from pathlib import Path

import uvicorn

from risd.common import ConfigError, InputError, printable
from risd.model import Bearing
from risd.web._app import PAGE_FILES, make_app
from risd.web._codebook import Codebook
from risd.web._guard import Guard


class WebServer:
    """Listens from the moment it is made, and answers during `run`.

    Args:
        config: the daemon's configuration, by which its control socket is found.
        names: what else the server may be called in a link.
        source: where the transmitter is.
    """

    def __init__(
        self,
        config: Path,
        address: str,
        port: int,
        token: str,
        names: Sequence[str],
        codebook: Path | None,
        source: Bearing,
    ) -> None:
        self._listener = _listen(address, port)
        address, port = self._listener.getsockname()[:2]
        app = make_app(config, Codebook(codebook), source)
        self._guard = Guard(app, token, address, names, PAGE_FILES)
        self.is_local = self._guard.is_local
        if ipaddress.ip_address(address).is_unspecified:
            address = socket.gethostname()
        self.url = f"http://{f'[{address}]' if ':' in address else address}:{port}/"

    def run(self) -> None:
        """Serve until SIGINT or SIGTERM, and then raise that signal again."""
        settings = uvicorn.Config(
            self._guard,
            ws="none",
            log_level="warning",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=3,
        )
        with self._listener:
            uvicorn.Server(settings).run([self._listener])


def _listen(address: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        listener = socket.create_server((address, port), family=family)
    except (OSError, TypeError) as error:
        if (code := getattr(error, "errno", None)) == errno.EADDRINUSE:
            raise InputError(f"port {port} is in use; choose another with --port") from None
        # An address may yet come up with its interface, so a service should try that again.
        kind = InputError if code in (errno.EADDRNOTAVAIL, socket.EAI_AGAIN) else ConfigError
        raise kind(f"cannot listen on {printable(address)}, port {port}: {error}") from None
    # An answer's head and body are written apart, and the body must not wait for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
