"""Carry out what an operator asks for with `risd ctl`."""

from risd.admin import Pause, Pin, Request, Resume, SetSolver, Unpin
from risd.common import InputError, is_plugin_name
from risd.control import check_solver
from risd.daemon._supervisor import Supervisor
from risd.messages import encode_event


def steer(supervisor: Supervisor, request: Request) -> str:
    """Make the change, and say what it was. On InputError nothing has changed."""
    controller, state = supervisor.controller, supervisor.controller.state
    match request:
        case Pause():
            state.paused = controller.kept_patterns()
            done = "paused: the surfaces keep their patterns"
        case Resume():
            state.paused = {}
            done = "resumed"
        case Pin(name, states):
            kept, surfaces = controller.kept_patterns(), supervisor.surfaces
            state.pins |= {
                each: kept[each] if states is None else surfaces.spec(each).pattern(states)
                for each in _names(supervisor, name)
            }
            done = f"pinned {', '.join(_names(supervisor, name))}"
        case Unpin(name):
            names = _names(supervisor, name)
            state.pins = {key: pin for key, pin in state.pins.items() if key not in names}
            done = f"unpinned {', '.join(names)}"
        case SetSolver(solver):
            if solver not in controller.planner.plugins:
                if is_plugin_name(solver):
                    raise InputError(
                        "only the configuration may name a plug-in; edit and reload it"
                    )
                check_solver(supervisor.surfaces, solver)
            controller.planner.solver = solver
            done = f"the solver is {solver}, until the next reload of the daemon's configuration"
        case _:
            if (state.paused or state.pins) and controller.settings.mode_info.has_rounds:
                raise InputError("a probe needs every surface: resume and unpin first")
            state.mode.restart()
            done = "probing again"
    controller.decide_again()
    return done


def encoded_channel(supervisor: Supervisor) -> bytes:
    """Return the newest channel, reported or learned, as a report."""
    try:
        return encode_event(supervisor.controller.state.mode.snapshot().as_report())
    except InputError as error:
        raise InputError(f"there is no channel to save: {error}") from None


def listed_alphabets(supervisor: Supervisor) -> list[tuple[list[tuple[float, float]], int]]:
    """Return each surface's reflection coefficients as (re, im), and its number of elements."""
    return [
        ([(value.real, value.imag) for value in map(complex, spec.alphabet.values)], spec.size)
        for spec in supervisor.surfaces.specs.values()
    ]


def _names(supervisor: Supervisor, name: str | None) -> list[str]:
    return (
        list(supervisor.surfaces.specs) if name is None else [supervisor.surfaces.spec(name).name]
    )
