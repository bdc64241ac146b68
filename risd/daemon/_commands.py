"""Carry out what an operator asks for with `risd ctl`."""

from risd.admin import Pause, Pin, Request, Resume, SetSolver, Unpin
from risd.common import InputError
from risd.control import check_solver, intended_pattern
from risd.daemon._supervisor import Supervisor
from risd.messages import encode_event


def steer(supervisor: Supervisor, request: Request) -> str:
    """Make the change, and say what it was. On InputError nothing has changed."""
    controller, memory = supervisor.controller, supervisor.controller.memory
    match request:
        case Pause():
            memory.paused = {board.name: intended_pattern(board) for board in supervisor.boards}
            done = "paused: the surfaces keep their patterns"
        case Resume():
            memory.paused = {}
            done = "resumed"
        case Pin(name, states):
            memory.pins |= {
                board.name: intended_pattern(board)
                if states is None
                else supervisor.surfaces.spec(board.name).pattern(states)
                for board in supervisor.boards
                if board.name in _names(supervisor, name)
            }
            done = f"pinned {', '.join(_names(supervisor, name))}"
        case Unpin(name):
            names = _names(supervisor, name)
            memory.pins = {key: pin for key, pin in memory.pins.items() if key not in names}
            done = f"unpinned {', '.join(names)}"
        case SetSolver(solver):
            check_solver(supervisor.surfaces, solver)
            controller.planner.solver = solver
            done = f"the solver is {solver}, until the next reload"
        case _:
            if memory.probing is None:
                raise InputError('only control.mode = "sounding" or "power" probes the channel')
            if memory.paused or memory.pins:
                raise InputError("a probe needs every surface: resume and unpin first")
            memory.probing.restart()
            done = "probing again"
    controller.decide_again()
    return done


def encoded_channel(supervisor: Supervisor) -> bytes:
    """Return the newest channel, reported or learned, as a report."""
    snapshot = supervisor.controller.snapshot()
    if snapshot is None:
        lack = {
            "csi": "no report has arrived yet",
            "sounding": "no round of sounding has ended yet",
            "power": "power readings give a pattern, but no channel",
        }
        raise InputError(f"there is no channel to save: {lack[supervisor.config.control.mode]}")
    return encode_event(snapshot.as_report())


def _names(supervisor: Supervisor, name: str | None) -> list[str]:
    return (
        list(supervisor.surfaces.specs) if name is None else [supervisor.surfaces.spec(name).name]
    )
