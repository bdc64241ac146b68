"""The peak memory of writing, resuming and exporting a log of 10,000 and of 100,000 traces.

Each has 201 points, and each step is a process of its own. The sweep is of 100 patterns over an
axis, on a bench that is a formula. Touchstone files are exported only with --touchstone.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from risd.files import CodebookEntry, export_traces
from tests.support.lab import Lab, sweep

PATTERNS, POINTS, TRACES = 100, 201, (10_000, 100_000)


def run_step(step: str, traces: int, log: Path) -> None:
    if step in ("write", "resume"):
        states = np.random.default_rng(0).integers(2, size=(PATTERNS, 16), dtype=np.int16)
        book = [CodebookEntry(str(n), "random", pattern) for n, pattern in enumerate(states)]
        # The first run stops one position short.
        positions = [n / 1000 for n in range(traces // PATTERNS - (step == "write"))]
        sweep(Lab(points=POINTS, turn=positions), log, book=book)
    else:
        assert export_traces(log, log.with_name(f"out{step}")) == traces
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, time.process_time())


def main(steps: list[str]) -> None:
    figures: dict[str, list[float]] = {step: [] for step in steps}
    for traces in TRACES:
        with tempfile.TemporaryDirectory() as folder:
            for step in steps:
                command = [sys.executable, __file__, step, str(traces), f"{folder}/log.csv"]
                figures[step] += map(float, subprocess.check_output(command).split())
    print("Step        MiB at 10,000  at 100,000  ratio  CPU seconds at 100,000")
    for step, (small, _, large, seconds) in figures.items():
        print(f"{step:11} {small:13.1f} {large:11.1f} {large / small:6.2f} {seconds:23.1f}")


if __name__ == "__main__":
    if len(sys.argv) == 4:
        run_step(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]))
    else:
        main(["write", "resume", ".npz", ".mat", *["-touchstone"] * ("--touchstone" in sys.argv)])
