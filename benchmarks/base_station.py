"""How well the real daemon steers phones from an emulated gNB's T tracer, with only a TOML file.

The rates are true ones, with the phones served in turn, from the emulator's own score. For still
phones they are set against the best shared pattern that `in-turn` finds from the true channel.
"""

import argparse
import itertools
import json
import re
import subprocess
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
import tomli_w
from _instrument import running

import risd
from risd_sim.instruments import BoardInHall

SCORED_S = 3


def steer(folder: Path, seconds: int, *flags: object) -> tuple[float, float]:
    """Return the steered rate and that of random patterns, over the last few of `seconds`."""
    words = "risd_sim", "instrument", "--link", folder / "board", "--kind", "oai", "--score", *flags
    with running(*words, stdout=subprocess.PIPE) as gnb:
        lines = itertools.takewhile(lambda line: "The board is at" not in line, gnb.stdout)
        tables = tomllib.loads("".join(lines)) | {
            "control": {"mode": "end-to-end", "solver": "in-turn"},
            "csi": {"endpoints": [f"ipc://{folder}/csi"]},
            "decisions": {"endpoint": f"ipc://{folder}/decisions"},
        }
        (config := folder / "risd.toml").write_text(tomli_w.dumps(tables))
        with running("risd", "run", "-c", config, stderr=subprocess.PIPE) as daemon:
            assert "ready" in (json.loads(line)["event"] for line in daemon.stderr)
            time.sleep(seconds)
            gnb.terminate()
            scores = re.findall(r"(\S+) bit/s/Hz; random patterns give (\S+)", gnb.stdout.read())
    steered, random = np.array(scores[-SCORED_S:], float).mean(axis=0)
    return steered, random


def best_rate(seed: int, is_blocked: bool) -> float:
    board = BoardInHall(seed, is_blocked=is_blocked)
    radio = board.hall.settings.radio
    best = risd.solve(board.hall.at(0), board.alphabet, radio.tx_power, radio.noise, "in-turn")
    return board.rate(best.states)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    parser.add_argument("--seconds", type=int, default=12, help="from the daemon's start")
    parser.add_argument("--blocked", action="store_true")
    parser.add_argument("--walk", type=float, default=0, help="m/s")
    options, more = parser.parse_known_args()
    print("seed  random  steered  best shared")
    for seed in options.seeds:
        flags = ["--seed", seed, "--walk", options.walk, *["--blocked"] * options.blocked, *more]
        with tempfile.TemporaryDirectory() as name:
            steered, random = steer(Path(name), options.seconds, *flags)
        best = "" if options.walk else f"{best_rate(seed, options.blocked):12.2f}"
        print(f"{seed:4} {random:7.2f} {steered:8.2f} {best}", flush=True)
