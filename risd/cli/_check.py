"""`risd check`."""

import sys

from risd.cli._config_option import DEFAULT_CONFIG, ConfigFile


def command(config: ConfigFile = DEFAULT_CONFIG) -> None:
    """Check a configuration, and print it with every default filled in."""
    from risd.config import load_config

    checked = load_config(config)
    sys.stdout.buffer.write(checked.as_toml().encode())  # TOML is UTF-8 in any locale.
    for warning in checked.warnings():
        print(f"risd: warning: {warning}", file=sys.stderr)
