"""Show that the peak memory of `risd solve` does not grow with the length of the set.

python benchmarks/file_memory.py
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

FEW, MANY = 400, 4000
# Another process writes the set, because a child's peak starts at its parent's.
WRITE = """
import sys, h5py, numpy as np, scipy.io
path, draws = sys.argv[1], int(sys.argv[2])
rng = np.random.default_rng(0)
shapes = {"G": (400, 8), "h_r": (400, 12), "h_d": (8, 12)}
arrays = {n: rng.normal(0, 1e-3, (draws, *s, 2)).view(complex)[..., 0] for n, s in shapes.items()}
if path.endswith(".npz"):
    np.savez(path, **arrays)
elif path.endswith(".mat"):
    scipy.io.savemat(path, {name: np.moveaxis(values, 0, -1) for name, values in arrays.items()})
else:
    with h5py.File(path, "w") as file:
        file.update(arrays)
"""


def peak_mib(path: Path, draws: int) -> float:
    subprocess.run([sys.executable, "-c", WRITE, path, str(draws)], check=True)
    end = "last" if path.suffix == ".mat" else "first"
    words = ["solve", str(path), "--draw-axis", end, "--out", str(path.with_name("out.npz"))]
    command = [sys.executable, "-m", "risd", *words]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("risd solve failed")
    return usage.ru_maxrss / 1024


if __name__ == "__main__":
    for name in ("set.npz", "set.mat", "set.h5"):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, name)
            peak_mib(path, 2)  # Compiling the kernels takes memory of its own.
            few, many = peak_mib(path, FEW), peak_mib(path, MANY)
            size = path.stat().st_size / 2**20
        print(f"{name}: {FEW} draws {few:.0f} MiB; {MANY} draws ({size:.0f} MiB) {many:.0f} MiB")
