"""How near the optimum the daemon steers an emulated OpenSourceRIS, through each kind of receiver.

The daemon has only a TOML file. With a lag, that file gets the settings that `risd receiver`
prints. The score is of the pattern that the board confirmed, in the room without its noise.
"""

import argparse
import json
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import tomli_w
from _instrument import emulated_bench, running

from risd.admin import GetStatus, ask
from risd.receivers import parse_receiver
from risd_sim.channels import RoomSettings
from risd_sim.instruments import BoardInRoom, dbm
from risd_sim.studies import strongest_pattern

KINDS = ("scpi", "iq", "lines", "srsran")


def steer(folder: Path, kind: str, seed: int, lag_ms: float, patterns: int) -> str:
    config = folder / "risd.toml"
    with emulated_bench(folder, "--kind", kind, "--seed", seed, "--lag-ms", lag_ms) as tables:
        tables["csi"] = {"endpoints": [f"ipc://{folder}/csi"]}
        tables["decisions"] = {"endpoint": f"ipc://{folder}/decisions"}
        tables["sounding"] = {"patterns": patterns}
        config.write_text(tomli_w.dumps(tables))
        receiver = tables["receiver"][0]
        if lag_ms:
            with running("risd", "receiver", "-c", config, stdout=subprocess.PIPE) as survey:
                advice = re.findall(r"(\w+) = (\d+)", survey.stdout.read())
            receiver |= {key: int(value) for key, value in advice}
            config.write_text(tomli_w.dumps(tables))
        with running("risd", "run", "-c", config, stderr=subprocess.PIPE) as daemon:
            events = (json.loads(line)["event"] for line in daemon.stderr)
            assert "ready" in events
            began = time.monotonic()
            assert "learned" in events
            seconds = time.monotonic() - began
            time.sleep(0.2)
            states = ask(config, GetStatus())["surfaces"][0]["states"]
    room = BoardInRoom(RoomSettings(), seed)
    channel, values = room.channel(0), np.array(room.alphabet.values)
    best, found = (
        dbm(channel.effective(values[pattern])[0, 0])
        for pattern in (strongest_pattern(channel, room.alphabet), states)
    )
    settle_ms = round(parse_receiver(receiver).settle_ms)
    return f"{kind:7} {seed:4} {settle_ms:10} {seconds:8.1f} {best - found:9.2f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    parser.add_argument("--lag-ms", type=float, default=0)
    parser.add_argument("--patterns", type=int, default=96)
    options = parser.parse_args()
    print("kind    seed  settle_ms  seconds  dB short")
    for seed in options.seeds:
        for kind in options.kinds:
            with tempfile.TemporaryDirectory() as name:
                print(steer(Path(name), kind, seed, options.lag_ms, options.patterns), flush=True)
