"""`risd run`."""

from risd.cli._config_option import DEFAULT_CONFIG, ConfigFile
from risd.daemon import Signals


def command(config: ConfigFile = DEFAULT_CONFIG) -> None:
    """Run the daemon. SIGHUP reloads the configuration; a bad one at the start exits with 78."""
    # Signals come first, because the imports take a second or two.
    signals = Signals()
    from risd.daemon import run_daemon

    run_daemon(config, signals)
