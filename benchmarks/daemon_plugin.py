"""What the daemon adds to a plug-in solver's own time, beside a built-in solver in the same run.

The plug-in calls Lo-RISMA, times itself, and returns its states and precoder. Two daemons take
turns on the same reports. Each decision's `solve_us` covers all from the snapshot to the precoder.
"""

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from _cell_rig import CELL, Daemon, surface, walk

import risd

INTERVAL = 0.01
PLUGIN = """
import atexit, pathlib, time
import risd

seconds = []
atexit.register(lambda: pathlib.Path(__file__).with_suffix(".txt").write_text(" ".join(seconds)))

def solver(channel, alphabet, tx_power, noise, start):
    global last
    began = time.perf_counter()
    last = risd.solve(channel, alphabet, tx_power, noise, start=globals().get("last"))
    seconds.append(str(time.perf_counter() - began))
    return last.states, last.W
"""

if __name__ == "__main__":
    times: dict[str, list[float]] = {"lo-risma": [], "lab.py:solver": [], "alone": []}
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        Path(second, "lab.py").write_text(PLUGIN)
        with ExitStack() as stack:
            tables = [surface("east", None, 20, 20)]
            daemons = {
                name: stack.enter_context(Daemon(folder, tables, control={"solver": name}))
                for name, folder in zip(times, (first, second), strict=False)
            }
            solution = None
            for channel in walk(400, INTERVAL):
                for name, daemon in daemons.items():
                    time.sleep(INTERVAL)
                    times[name].append(daemon.decide(channel).solve_us)
                time.sleep(INTERVAL)
                began = time.perf_counter()
                solution = risd.solve(channel, risd.Alphabet.uniform(), *CELL.radio, start=solution)
                times["alone"].append(1e6 * (time.perf_counter() - began))
        own = [1e6 * float(word) for word in Path(second, "lab.txt").read_text().split()]
    built_in, plugin, alone = map(np.array, times.values())
    # On a busy machine the median includes two waits for a core, and the lowest tenth does not.
    print("µs            median: daemon    alone    added   lowest tenth: daemon    alone    added")
    for name, whole, part in ("built in", built_in, alone), ("plug-in", plugin, np.array(own)):
        figures = np.percentile([whole, part], [50, 10], axis=1)
        print(f"{name:9}" + "".join(f"{a:19.0f}{b:9.0f}{a - b:9.0f}    " for a, b in figures))
