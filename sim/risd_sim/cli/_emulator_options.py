"""The options that `risd-sim channel` and `risd-sim demo` share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Context, Option

from risd.common import InputError, is_plugin_name, resolve_plugin
from risd_sim import channels, emulator

_WALKER_MPS = 0.5


class Mode(StrEnum):
    CSI = "csi"
    SOUNDING = "sounding"
    POWER = "power"
    END_TO_END = "end-to-end"


class Scene(StrEnum):
    CELL = "cell"
    HALL = "hall"


def _a_number(value: float | None) -> float | None:
    if value != value:
        raise BadParameter("it is not a number")
    return value


ModeOption = Annotated[
    Mode,
    Option(
        help="csi reports each element's channel, and end-to-end what a base station measures. "
        "The other two play a receiver in a room."
    ),
]
SceneOption = Annotated[
    Scene | None, Option(help="Where the users walk.  [default: cell; hall if end-to-end]")
]
Scenario = Annotated[
    Path | None, Option(metavar="FILE", help="Change the scene or the faults, in TOML.")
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
    float, Option(min=0.1, max=60_000, callback=_a_number, help="Between a user's reports.")
]
Baud = Annotated[
    int, Option(min=0, max=10**8, help="Of the boards, but not in a room; 0 makes them instant.")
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


def settings(context: Context) -> "emulator.EmulatorSettings":
    """Return the world that the shared options describe, with one run of it."""
    given = {name: value for name, value in context.params.items() if is_given(context, name)}
    mode, scene = Mode(context.params["mode"]), given.get("scene")
    if (given.get("follow") or given.get("bench")) and "bench" in context.params:
        mode = Mode(given.get("mode", Mode.POWER))
    has_room = mode in (Mode.SOUNDING, Mode.POWER)
    for flag in "follow", "bench":
        if given.get(flag) and not has_room:
            raise InputError(f"--{flag} needs --mode power or --mode sounding")
    for flag in "trace", "scene":
        if flag in given and has_room:
            raise InputError(f"{mode} mode has a room; --{flag} needs --mode csi or end-to-end")
    world = channels.load_scenario(Path(given["scenario"]) if "scenario" in given else None)
    if "trace" in given:
        if scene is not None:
            raise InputError("a trace is a scene of its own; give --trace or --scene")
        world = world.model_copy(update={"trace": Path(given["trace"])})
    elif scene is not None:
        world = world.model_copy(update={"trace": None})
    tables = world.model_fields_set
    if scene is None and not has_room and world.trace is None and "cell" not in tables:
        scene = Scene.HALL if mode is Mode.END_TO_END or "hall" in tables else Scene.CELL
    speed, interval_ms = context.params["speed"], context.params["interval_ms"]
    if given.get("follow"):
        speed = _WALKER_MPS
    elif scene == Scene.HALL:
        speed = world.hall.speed_mps
    if mode is Mode.END_TO_END:
        interval_ms = world.gnb.period_ms
    if is_plugin_name(solver := given.get("solver", "")):
        solver = resolve_plugin(solver, Path.cwd())
    return emulator.EmulatorSettings(
        mode.value,
        world,
        speed_mps=given.get("speed", speed),
        interval_ms=given.get("interval_ms", interval_ms),
        baud=context.params["baud"],
        seed=context.params["seed"],
        intervals=given.get("intervals"),
        runs=(emulator.Run(solver or None, not given.get("no_predict")),),
        follow=bool(given.get("follow")),
        bench=bool(given.get("bench")),
        in_hall=scene == Scene.HALL,
    )
