"""`risd check`."""

import sys

from risd.cli._config_option import DEFAULT_CONFIG, ConfigFile


def command(config: ConfigFile = DEFAULT_CONFIG) -> None:
    """Check a configuration, and print it with every default filled in."""
    from risd.daemon._config import load_config

    checked = load_config(config)
    print(checked.as_toml(), end="")
    for warning in checked.warnings():
        print(f"risd: warning: {warning}", file=sys.stderr)
