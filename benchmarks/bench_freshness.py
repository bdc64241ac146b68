"""Count the stale readings that `Bench.measure` takes from receivers that are slow or lag.

The emulated instruments have no noise, so a reading is stale if it is not the true power of its
own pattern. The last row leaves `settle_ms` out, to show that a stale reading would be seen.
"""

import tempfile
from pathlib import Path

import numpy as np
import tomli_w
from _instrument import emulated_bench

from risd import Bench
from risd_sim.channels import RoomSettings
from risd_sim.instruments import BoardInRoom

LAGGING = "--kind", "lines", "--period-ms", 5, "--lag-ms", 20
#: What is read, the emulator's flags, `settle_ms`, and the number of readings.
CASES = [
    ("an analyser that sweeps for 20 ms", ("--period-ms", 20), 0, 1000),
    ("lines that lag by 20 ms, settle_ms = 30", LAGGING, 30, 1000),
    ("the same with no settle_ms", LAGGING, 0, 100),
]


def count_stale(folder: Path, flags: tuple[object, ...], settle_ms: int, count: int) -> int:
    truth = BoardInRoom(RoomSettings(), seed=0)
    patterns = np.random.default_rng(0).integers(2, size=(count, 256))
    with emulated_bench(folder, "--noise-db", 0, *flags) as tables:
        tables["receiver"][0]["settle_ms"] = settle_ms
        (folder / "risd.toml").write_text(tomli_w.dumps(tables))
        with Bench(folder / "risd.toml") as bench:
            read_db = [bench.measure(states).power_db[0] for states in patterns]
    true_db = [20 * np.log10(abs(truth.received(states)[0, 0])) for states in patterns]
    return int(np.sum(~np.isclose(read_db, true_db, rtol=0, atol=0.02)))


if __name__ == "__main__":
    for label, flags, settle_ms, count in CASES:
        with tempfile.TemporaryDirectory() as name:
            print(f"{count_stale(Path(name), flags, settle_ms, count)} of {count} stale: {label}")
