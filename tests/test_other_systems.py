"""Help, the file commands, the studies and the clients need nothing that only Linux has."""

import subprocess
import sys

from tests.released.describe import STORED
from tests.support.daemon import START_PATIENCE, free_port

# The libraries load first, since on a real Windows or macOS they would take other paths.
SCRIPT = """
import multiprocessing.resource_tracker, os, select, signal, socket, sys
import concurrent.futures.process, matplotlib.figure, numba, pydantic, rich.progress
import scipy.io, scipy.linalg, threadpoolctl, typer, zmq.utils.monitor

for name in ("fcntl", "termios", "tty", "pty", "grp", "pwd", "resource", "serial"):
    sys.modules[name] = None
del os.eventfd, os.pipe2, os.sched_getaffinity, os.getuid, os.pread, os.EX_CONFIG, os.O_NONBLOCK
del select.poll, signal.SIGHUP, socket.AF_UNIX
os.cpu_count = lambda: 1

import risd, risd.cli._main, risd_sim.cli._main

def run(program, *words):
    sys.argv = [program, *words]
    try:
        (risd.cli._main if program == "risd" else risd_sim.cli._main).main()
    except SystemExit as end:
        return end.code

stored, endpoint = sys.argv[1:]
channel, study = f"{stored}/channel.npz", f"{stored}/study.toml"
for program, module in ("risd", risd.cli._main), ("risd-sim", risd_sim.cli._main):
    for name in [None, *module._COMMANDS]:
        assert run(program, *filter(None, [name]), "--help") == 0, name
for words in [
    ("risd", "check", "--config", f"{stored}/config-every-key.toml"),
    ("risd", "codebook", "--config", f"{stored}/config-gnuradio.toml", "--random=2", "--out=b.csv"),
    ("risd", "inspect", channel),
    ("risd", "solve", channel, "--out", "result.mat"),
    ("risd", "replay", f"{stored}/recording.mcap"),
    ("risd", "keygen", "laptop"),
    ("risd-sim", "study", "power-scaling", "--scenario", study, "--draws", "1"),
]:
    assert run(*words) == 0, words
with risd.Publisher(endpoint) as publisher, risd.Subscriber(endpoint) as subscriber:
    publisher.send(risd.load_channels(channel)[0])
    assert subscriber.receive(0) is None

print("REFUSALS", file=sys.stderr)
assert run("risd", "check", "--config", channel) == 78
for words in ("risd", "run"), ("risd", "status"), ("risd", "ctl", "pause"), ("risd-sim", "demo"):
    assert run(*words) == 1, words
"""


def test_only_what_drives_boards_or_a_local_daemon_needs_linux(tmp_path):
    command = [sys.executable, "-c", SCRIPT, STORED, f"tcp://127.0.0.1:{free_port()}"]
    done = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, timeout=START_PATIENCE
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.partition("REFUSALS")[2].count("needs Linux") == 4
