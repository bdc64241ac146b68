"""What works without Linux, and what says that it needs it."""

import subprocess
import sys

from tests.support.boards import PATIENCE

# The libraries load first, since they know other systems by more than `sys.platform`.
SCRIPT = """
import os, select, sys
import numba, pydantic, rich.console, scipy.linalg, typer, zmq

for name in ("fcntl", "termios", "tty", "pty", "grp", "pwd", "resource", "serial"):
    sys.modules[name] = None
del os.eventfd, os.pipe2, os.sched_getaffinity, select.poll

from risd.surfaces import *

from risd_sim.loop import ClosedLoop
import risd.cli._main, risd_sim.cli._main

east = {"name": "east", "port": "COM3", "rows": 2, "columns": 2}
loop = ClosedLoop({"surface": [east]})
loop.pin("east", 3)
loop.run(1)
assert loop.surfaces["east"].states().tolist() == [3] * 4

sys.platform = "win32"
for main, words in [
    (risd.cli._main.main, "board --help"),
    (risd.cli._main.main, "board info COM3"),
    (risd.cli._main.main, "board conform COM3"),
    (risd_sim.cli._main.main, "board --help"),
    (risd_sim.cli._main.main, "board --tcp 0"),
]:
    sys.argv = ["risd", *words.split()]
    try:
        main()
    except SystemExit as end:
        assert end.code == (0 if "help" in words else 1), words
"""


def test_drivers_help_and_the_closed_loop_load_but_real_ports_need_linux():
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, capture_output=True, text=True, timeout=4 * PATIENCE)
    assert done.returncode == 0, done.stderr
    assert ["needs Linux" in line for line in done.stderr.splitlines()] == [True] * 3
