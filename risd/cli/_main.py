"""The entry point of `risd`."""

from risd.cli._dispatch import dispatch

_COMMANDS = (
    "run",
    "check",
    "status",
    "ctl",
    "web",
    "board",
    "receiver",
    "sweep",
    "codebook",
    "fit",
    "compare",
    "plot",
    "export",
    "solve",
    "inspect",
    "publish",
    "replay",
    "keygen",
)


def main() -> None:
    dispatch("risd", "Steer reconfigurable intelligent surfaces.", "risd.cli", _COMMANDS)
