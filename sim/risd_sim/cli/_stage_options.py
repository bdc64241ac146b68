"""The options that `risd-sim channel` and `risd-sim demo` share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option


class Mode(StrEnum):
    CSI = "csi"
    SOUNDING = "sounding"
    POWER = "power"


def _a_number(value: float | None) -> float | None:
    if value != value:
        raise BadParameter("it is not a number")
    return value


ModeOption = Annotated[
    Mode, Option(help="Report the whole channel, or play a receiver that measures end to end.")
]
Scenario = Annotated[
    Path | None, Option(metavar="FILE", help="Change the cell or the receiver, in TOML.")
]
Speed = Annotated[
    float, Option(min=0, max=1000, callback=_a_number, help="Of the users in csi mode, in m/s.")
]
IntervalMs = Annotated[
    float,
    Option(min=0.1, max=60_000, callback=_a_number, help="The coherence interval in csi mode."),
]
Baud = Annotated[
    int, Option(min=0, max=10**8, help="Of the boards in csi mode; 0 makes them instant.")
]
Seed = Annotated[int, Option(min=0, help="Picks the users and their channels.")]
