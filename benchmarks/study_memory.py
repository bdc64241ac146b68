"""Show that a study's peak memory does not grow with its draws.

python benchmarks/study_memory.py
"""

import os
import subprocess
import sys
import tempfile

FEW, MANY = 100, 10_000


def peak_mib(draws: int) -> float:
    """Return the peak resident memory of the largest process in one run."""
    with tempfile.TemporaryDirectory() as out:
        words = f"-m risd_sim study power-scaling --jobs 2 --draws {draws} --out".split()
        with subprocess.Popen([sys.executable, *words, out], stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the study failed")
    return usage.ru_maxrss / 1024


if __name__ == "__main__":
    few, many = peak_mib(FEW), peak_mib(MANY)
    print(f"{FEW} draws: {few:.0f} MiB; {MANY} draws: {many:.0f} MiB; ratio {many / few:.3f}")
