"""Where a daemon's control socket is, given its configuration file, and how to ask it something.

This imports little, so that `risd status` answers quickly.
"""

import hashlib
import os
import socket
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from risd.admin._requests import Reply, Request
from risd.common import InputError, RisdError

_TIMEOUT_S = 10


class RefusedError(RisdError):
    """The daemon has answered, with the reason why it will not do this."""


def default_socket(config: Path) -> Path:
    """Return where a daemon listens unless `control.socket` says otherwise."""
    if service_folders := os.environ.get("RUNTIME_DIRECTORY"):
        return Path(service_folders.split(":")[0], _socket_name(config))
    folder, otherwise = _own_folders()
    if not os.access(folder.parent, os.W_OK):
        folder = otherwise
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.is_symlink() or folder.stat().st_uid != os.getuid():
        raise InputError(f"{folder} belongs to someone else; set control.socket")
    return folder / _socket_name(config)


def ask(config: Path, request: Request, timeout_s: float = _TIMEOUT_S) -> Any:
    """Return the answer of the daemon that runs with `config`, or raise RisdError."""
    with _connect(config, timeout_s) as link:
        try:
            link.sendall(msgspec.msgpack.encode(request))
            link.shutdown(socket.SHUT_WR)
            with link.makefile("rb") as stream:
                reply = msgspec.msgpack.decode(stream.read(), type=Reply)
        except TimeoutError:
            cause = f"the daemon did not answer within {timeout_s:g} s"
            raise RisdError(f"{cause}, so the request is withdrawn") from None
        except (ConnectionError, msgspec.DecodeError):
            raise RisdError("the daemon hung up without an answer; see its log") from None
    if reply.error is not None:
        raise RefusedError(reply.error)
    return reply.result


def _connect(config: Path, timeout_s: float) -> socket.socket:
    folders = [*_own_folders(), Path("/run/risd"), *Path("/run").glob("risd@*")]
    defaults = [folder / _socket_name(config) for folder in folders]
    denied = None
    for path in [*_configured_socket(config), *defaults]:
        link = socket.socket(socket.AF_UNIX)
        link.settimeout(timeout_s)
        try:
            link.connect(os.fspath(path))
        except OSError as error:
            link.close()
            denied = path if isinstance(error, PermissionError) else denied
        else:
            return link
    if denied:
        raise RisdError(f"you may not use {denied}; join the daemon's group, or use sudo")
    if not config.exists():
        raise RisdError(f"there is no {config}; give the daemon's configuration with --config")
    raise RisdError(f"no daemon of yours is running with {config}, or it is still starting")


def _configured_socket(config: Path) -> list[Path]:
    """Read that one key. A daemon goes on running while its file is half edited."""
    with suppress(InputError, LookupError, TypeError, OSError):
        # Importing the reader takes longer than all the rest, and most files lack the key.
        if b"socket" in config.read_bytes().replace(b"\0", b""):
            from risd.common import read_toml

            return [config.parent / read_toml(config)["control"]["socket"]]
    return []


def _own_folders() -> list[Path]:
    runtime = os.environ.get("XDG_RUNTIME_DIR") or f"/run/user/{os.getuid()}"
    return [Path(runtime, "risd"), Path(f"/tmp/risd-{os.getuid()}")]


def _socket_name(config: Path) -> str:
    return hashlib.sha256(os.fsencode(config.resolve())).hexdigest()[:12] + ".sock"
