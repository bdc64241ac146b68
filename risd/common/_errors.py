"""The errors that risd raises on purpose. Each message gives the cause and, if known, the cure."""

import os
import sys
import traceback


class RisdError(Exception):
    """Base of every error that risd raises on purpose."""


class InputError(RisdError, ValueError):
    """An argument, a file or a message is at fault."""


class ConfigError(InputError):
    """The daemon's configuration is at fault."""


class SolverError(RisdError, RuntimeError):
    """The input was valid, but the solver found no answer."""


def describe_error(error: Exception) -> str:
    """Return the message of one of our errors. Of any other, give the kind and the place too."""
    if isinstance(error, RisdError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{error!r} at {os.path.basename(place.filename)}:{place.lineno}"


def require_linux(what: str) -> None:
    """Call this before importing or using anything that other systems lack."""
    try:
        import fcntl  # noqa: F401
        import termios  # noqa: F401

        is_linux = sys.platform.startswith("linux") and hasattr(os, "eventfd")
    except ImportError:
        is_linux = False
    if not is_linux:
        raise RisdError(
            f"{what} needs Linux; the file commands, the studies and the clients work anywhere"
        )
