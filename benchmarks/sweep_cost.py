"""What a sweep and `Bench` cost a pattern, beyond the board's and the instrument's own time.

Their own time is that of a bare script with a raw port and a raw socket, which checks nothing and
logs nothing. It takes turns with those two, on the same emulated OpenSourceRIS and analyser.
"""

import socket
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import serial
import tomli_w
from _instrument import emulated_bench

from risd.bench import Bench, Sweep
from risd.files import read_codebook

PATTERNS, ROUNDS = 100, 5


def bare_script(tables: dict, patterns: list[str]) -> list[float]:
    _, host, port, _ = tables["receiver"][0]["resource"].split("::")
    with (
        serial.Serial(tables["surface"][0]["port"], 115_200, timeout=5) as board,
        socket.create_connection((host, int(port))) as analyser,
        analyser.makefile("rb") as answers,
    ):
        analyser.sendall(b"INIT:CONT OFF\n")
        ends = []
        for pattern in patterns:
            board.write(f"!{pattern}\n".encode())
            assert board.read(4) == b"#OK\n"
            for line in b"INIT:IMM;*OPC?\n", b"CALC1:MARK1:Y?\n":
                analyser.sendall(line)
                float(answers.readline())
            ends.append(time.perf_counter())
    return np.diff(ends).tolist()


def risd_sweep(folder: Path, log_name: str) -> tuple[list[float], float]:
    """Return each pattern's seconds, and the CPU seconds of one."""
    with Bench(folder / "risd.toml") as bench:
        book = read_codebook(folder / "book.csv", bench.backend.surfaces)
        bench.measure(book[-1].states)
        with Sweep(bench, book, folder / log_name) as sweep:
            cpu = time.process_time()
            ends = [time.perf_counter() for is_done in sweep.run() if is_done]
            return np.diff(ends).tolist(), (time.process_time() - cpu) / len(ends)


def risd_bench(folder: Path) -> list[float]:
    with Bench(folder / "risd.toml") as bench:
        ends = []
        for entry in read_codebook(folder / "book.csv", bench.backend.surfaces):
            bench.measure(entry.states)
            ends.append(time.perf_counter())
    return np.diff(ends).tolist()


def main(folder: Path) -> None:
    rng = np.random.default_rng(0)
    patterns = [f"0x{rng.bytes(32).hex().upper()}" for _ in range(PATTERNS)]
    (folder / "book.csv").write_text("".join(f"p{n},{p}\n" for n, p in enumerate(patterns)))
    bare, ours, measured, cpu = [], [], [], []
    with emulated_bench(folder, "--period-ms", 1) as tables:
        (folder / "risd.toml").write_text(tomli_w.dumps(tables))
        for count in range(ROUNDS):
            seconds, used = risd_sweep(folder, f"log{count}.csv")
            ours += seconds
            cpu.append(used)
            measured += risd_bench(folder)
            bare += bare_script(tables, patterns)
    print("ms a pattern    bare script  risd sweep  difference  Bench.measure  over bare")
    # On a busy machine the quickest patterns are those that did not wait for a core.
    for label, rank in ("median", 50), ("quickest tenth", 10):
        bare_ms, ours_ms, bench_ms = (1e3 * np.percentile(t, rank) for t in (bare, ours, measured))
        print(
            f"{label:15} {bare_ms:11.2f} {ours_ms:11.2f} {ours_ms - bare_ms:11.2f} "
            f"{bench_ms:14.2f} {bench_ms / bare_ms:10.2f}"
        )
    print(f"The sweep uses {1e3 * statistics.median(cpu):.2f} ms of CPU a pattern in all.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
