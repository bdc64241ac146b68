"""How well `risd fit` predicts a lab's log, and that its memory does not grow with the log.

python benchmarks/log_fitting.py          logs of 100,000 and of 1,000,000 random patterns
python benchmarks/log_fitting.py LOG.csv  of an OpenSourceRIS: its second half predicts its first
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

CONFIG = '[[surface]]\nname = "ris"\ndriver = "opensourceris"\nport = "/dev/ttyUSB0"\n'
# Another process writes the log, because a child's peak starts at its parent's.
WRITE = """
import sys, numpy as np
from risd.surfaces import parse_surface
from risd_sim.channels import Room, RoomSettings
alphabet = parse_surface({"name": "ris", "driver": "opensourceris", "port": "any"}).alphabet
channel = Room(RoomSettings(), alphabet=alphabet, seed=1).at(0)
cascade, direct = channel.cascaded()[0, :, 0], channel.h_d.item().conjugate()
rng = np.random.default_rng(0)
with open(sys.argv[1], "w") as file:
    for _ in range(int(sys.argv[2]) // 10_000):
        bits = rng.integers(0, 2, (10_000, 256), np.uint8)
        field = np.array(alphabet.values)[bits] @ cascade + direct
        powers = 20 * np.log10(np.abs(field)) - 90 + rng.normal(0, 0.5, len(bits))
        rows = zip(powers, np.packbits(bits, axis=1))
        file.writelines(f"{power:.2f},0x{row.tobytes().hex()}\\n" for power, row in rows)
"""


def fit(log: Path, folder: Path, *options: str) -> tuple[str, float, float]:
    """Return the line on the held-out error, the peak memory in MiB, and the seconds of CPU."""
    (config := folder / "risd.toml").write_text(CONFIG)
    command = [sys.executable, "-m", "risd", "fit", str(log), "--config", str(config), *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        lines = [line.strip() for line in process.stdout if line.startswith("Held-out")]
        _, status, usage = os.wait4(process.pid, 0)
    if status or not lines:
        sys.exit("risd fit failed, or tried no fit")
    return lines[0], usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for log in map(Path, sys.argv[1:]):
            half = len(log.read_bytes().splitlines()) // 2
            print(
                f"Lines 1 to {half}, from the rest.", fit(log, folder, "--hold-out", f"1-{half}")[0]
            )
        for rows in () if sys.argv[1:] else (100_000, 1_000_000):
            subprocess.run([sys.executable, "-c", WRITE, folder / "log.csv", str(rows)], check=True)
            error, peak, seconds = fit(folder / "log.csv", folder)
            print(f"{rows:>9,} rows: {peak:.0f} MiB, {seconds:.1f} s. {error}")
