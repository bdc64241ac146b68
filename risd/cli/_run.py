"""`risd run`."""

import errno
import socket

from risd.cli._config_option import DEFAULT_CONFIG, ConfigFile
from risd.common import ConfigError, InputError
from risd.daemon import Signals

# A port or a path that is taken, a network that is not up yet, or a computer that is short.
_MAY_PASS = {
    errno.EADDRINUSE,
    errno.EADDRNOTAVAIL,
    errno.ENODEV,
    errno.ENETDOWN,
    socket.EAI_AGAIN,
    errno.EAGAIN,
    errno.EMFILE,
    errno.ENFILE,
    errno.ENOBUFS,
    errno.ENOMEM,
    errno.ENOSPC,
}


def command(config: ConfigFile = DEFAULT_CONFIG) -> None:
    """Run the daemon. SIGHUP reloads the configuration; a bad one at the start exits with 78."""
    # Signals come first, because the imports take a second or two.
    signals = Signals()
    from risd.daemon import run_daemon

    try:
        run_daemon(config, signals)
    except (InputError, PermissionError) as error:
        # Once it serves, the daemon outlives such errors. So this one is from its start.
        if _may_pass(error):
            raise
        raise ConfigError(str(error)) from None


def _may_pass(error: BaseException | None) -> bool:
    """Whether a restart may cure `error`, going by the system's error that led to it."""
    if error is None:
        return False
    return getattr(error, "errno", None) in _MAY_PASS or _may_pass(error.__context__)
