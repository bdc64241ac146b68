"""What `risd-sim` does without Linux."""

import subprocess
import sys

from tests.support.daemon import START_PATIENCE

# The libraries load first, since they know other systems by more than `sys.platform`.
SCRIPT = """
import concurrent.futures.process, multiprocessing.connection, os, select, sys
import matplotlib.figure, numba, pydantic, rich.console, scipy.linalg, typer, zmq

for name in ("fcntl", "termios", "tty", "pty", "grp", "pwd", "resource", "serial"):
    sys.modules[name] = None
del os.eventfd, os.pipe2, os.sched_getaffinity, select.poll
sys.platform = "win32"

from risd_sim.cli._main import main
from risd_sim.emulator import BaseStation
from risd_sim.raytrace import STREET, TracedWalk, load_trace

assert TracedWalk(load_trace(STREET)).at(0).users == 3
for words in "--help", "demo", "channel --boards cell":
    sys.argv = ["risd-sim", *words.split()]
    try:
        main()
    except SystemExit as end:
        assert end.code == (0 if "help" in words else 1), words
"""


def test_help_and_traces_load_but_the_demo_says_that_it_needs_linux(tmp_path):
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=START_PATIENCE, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert "trace" in done.stdout
    assert ["needs Linux" in line for line in done.stderr.splitlines()] == [True] * 2
