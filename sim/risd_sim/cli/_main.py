"""The entry point of `risd-sim`."""

from risd.cli import dispatch

_COMMANDS = ("demo", "board", "instrument", "channel", "study", "trace")


def main() -> None:
    dispatch("risd-sim", "Simulate boards and channels for risd.", "risd_sim.cli", _COMMANDS)
