"""The protocol's documents, and boards that run in virtual time."""

import json
import os
import re
import subprocess
from pathlib import Path

import risd_protocol as rp
from risd_sim.boards._board import Board, Latched
from risd_sim.boards._faults import Faults
from risd_sim.boards._firmware import Build, Timing
from risd_sim.boards._risd import RisdFirmware
from tests.support.boards import SANITIZER_OPTIONS, c_program

FOLDER = Path(__file__).parents[2] / "firmware_protocol"
SPEC = (FOLDER / "PROTOCOL.md").read_text(encoding="utf-8")
VECTORS = json.loads((FOLDER / "vectors.json").read_text(encoding="utf-8"))
REFERENCE = rp.Geometry(10, 10, 2, True)


def geometry_of(entry):
    return rp.Geometry(entry["rows"], entry["columns"], entry["bits"], entry["off"])


def virtual_board(geometry=REFERENCE, *, model=RisdFirmware, faults=None, boot_text=b"", **timing):
    """Return a simulated board that was switched on at time 0."""
    build = Build(geometry.rows, geometry.columns, geometry.bits, geometry.off, "east")
    board = Board(model(build, Timing(**timing)), faults or Faults(), boot_text)
    board.reboot(0.0)
    return board


def sent(outputs):
    return b"".join(output for output in outputs if isinstance(output, bytes))


def latches(outputs):
    return [output for output in outputs if isinstance(output, Latched)]


def run_python(geometry, script):
    """Run ("send", bytes), ("wait", ms) and ("reset", None) on the simulated board.

    Returns (what it sent, the states of each latch) for the power-on and for each step.
    """
    board, now = virtual_board(geometry, settle=20e-6, buffer=1 << 20), 0.0
    results = []
    for verb, value in [("wait", 0), *script]:
        if verb == "send":
            board.write(value, now)
        elif verb == "wait":
            now += value / 1000
        else:
            board.reboot(now)
        # Let the elements settle. That is too short to matter beside whole milliseconds.
        outputs = board.advance(now := now + 20e-6)
        while board.deadline < now + 21e-6:
            outputs += board.advance(now := board.deadline)
        results.append((sent(outputs), [latch.states for latch in latches(outputs)]))
    return results


def run_c(geometry, script):
    """Do as `run_python` does on the C firmware, which also knows ("jam", 0 or 1)."""
    lines = [
        "reset" if verb == "reset" else f"{verb} {value.hex() if verb == 'send' else value}"
        for verb, value in script
    ]
    shape = (geometry.rows, geometry.columns, geometry.bits, int(geometry.off))
    output = subprocess.run(
        [c_program("replay"), *map(str, shape), "east"],
        input="".join(f"{line}\n" for line in lines),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        env=os.environ | SANITIZER_OPTIONS,
    ).stdout
    parts = (re.split(r"(\[[^]]*\])", line) for line in output.splitlines())
    return [(bytes.fromhex("".join(p[::2])), list(map(json.loads, p[1::2]))) for p in parts]
