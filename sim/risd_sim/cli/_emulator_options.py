"""The options that `risd-sim channel` and `risd-sim demo` share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Context, Option

from risd.common import InputError
from risd_sim import channels

_WALKER_MPS = 0.5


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
    Path | None, Option(metavar="FILE", help="Change the cell, the room or the faults, in TOML.")
]
Trace = Annotated[
    Path | None,
    Option(metavar="FILE", help="Play a scene from `risd-sim trace`, or `street`, for the cell."),
]
Speed = Annotated[
    float,
    Option(
        min=0,
        max=1000,
        callback=_a_number,
        help=f"In m/s; with --follow, {_WALKER_MPS} unless given.",
    ),
]
IntervalMs = Annotated[
    float, Option(min=0.1, max=60_000, callback=_a_number, help="Between reports in csi mode.")
]
Baud = Annotated[
    int, Option(min=0, max=10**8, help="Of the boards in csi mode; 0 makes them instant.")
]
Seed = Annotated[int, Option(min=0, help="Picks the users and their channels.")]
NoPredict = Annotated[
    bool,
    Option("--no-predict", help="Leave out when each report was sampled, so none is predicted."),
]
Follow = Annotated[
    bool, Option("--follow", help="The receiver walks through the room, and the beam follows it.")
]


def is_given(context: Context, name: str) -> bool:
    """Whether an option was typed, even if with its default value."""
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"


def speed(context: Context, given: float, follow: bool) -> float:
    return _WALKER_MPS if follow and not is_given(context, "speed") else given


def scenario(
    file: Path | None, trace: Path | None, mode: Mode, follow: bool
) -> "channels.Scenario":
    """Read the scenario, with the trace of the command line in it."""
    if trace is not None and mode is not Mode.CSI:
        raise InputError(f"a trace is played in csi mode, and {mode} mode has a room")
    if follow and mode is Mode.CSI:
        raise InputError("--follow needs --mode power or --mode sounding")
    read = channels.load_scenario(file)
    return read if trace is None else read.model_copy(update={"trace": trace})
