"""Time the daemon's update of eight boards beside its update of one.

The boards are simulated behind ptys, and take the time of a real wire. They share one process,
because eight would crowd the daemon out of a small computer. An update is the daemon's own latency
from report to decision, less its solver's time.
"""

import _timing  # noqa: F401 (it limits BLAS threads)  # isort: skip

import multiprocessing
import os
import select
import statistics
import sys
import tempfile
import time
import tty
from contextlib import ExitStack
from pathlib import Path

from risd_sim.boards import (
    Board,
    Build,
    Faults,
    Firmware,
    OpenSourceRisFirmware,
    RisdFirmware,
    Timing,
)

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support.daemon import Daemon, random_channel, surface

UPDATES = 200
#: Driver, its firmware, the side of a board and the baud rate.
LINKS = [
    ("risd", RisdFirmware, 10, 921_600),
    ("risd", RisdFirmware, 10, 115_200),
    ("opensourceris", OpenSourceRisFirmware, 16, 115_200),
]


def serve(descriptors: list[int], model: type[Firmware], baud: int) -> None:
    boards = {fd: Board(model(Build(), Timing(baud, settle=20e-6)), Faults()) for fd in descriptors}
    for board in boards.values():
        board.reboot(time.monotonic())
    while multiprocessing.parent_process().is_alive():
        wait = min(board.deadline for board in boards.values()) - time.monotonic()
        ready = select.select(descriptors, [], [], min(max(0, wait), 1))[0]
        for fd, data, now in [(fd, os.read(fd, 4096), time.monotonic()) for fd in ready]:
            boards[fd].write(data, now)
        for fd, board in boards.items():
            for output in board.advance(time.monotonic()):
                if isinstance(output, bytes):
                    os.write(fd, output)


def start_boards(stack: ExitStack, count: int, model: type[Firmware], baud: int) -> list[str]:
    far_ends, near_ends = zip(*(os.openpty() for _ in range(count)), strict=True)
    for fd in (*far_ends, *near_ends):
        tty.setraw(fd)
        stack.callback(os.close, fd)
    process = multiprocessing.get_context("fork").Process(
        target=serve, args=(far_ends, model, baud)
    )
    process.start()
    stack.callback(process.terminate)
    return [os.ttyname(fd) for fd in near_ends]


def median_ms(driver: str, model: type[Firmware], side: int, baud: int) -> list[float]:
    """Return the median for one board and for eight. They take turns, and so share any noise."""
    with ExitStack() as stack:
        ports = start_boards(stack, 9, model, baud)
        tables = [surface(port, port, side, side, driver=driver, baud=baud) for port in ports]
        daemons, times = {}, {1: [], 8: []}
        for share in tables[:1], tables[1:]:
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            daemon = stack.enter_context(Daemon(folder, share, control={"interval_ms": 1}))
            daemon.wait_for_status(lambda now: {s["state"] for s in now["surfaces"]} == {"ready"})
            daemons[len(share)] = daemon
        for seed in range(UPDATES):
            for count, daemon in daemons.items():
                decision = daemon.decide(random_channel(count * side**2, 1, 1, seed))
                assert all(decision.applied.values())
                times[count].append((decision.latency_us - decision.solve_us) / 1000)
    return [statistics.median(samples) for samples in times.values()]


if __name__ == "__main__":
    print("driver           baud  one ms  eight ms  eight / one")
    for link in LINKS:
        one, eight = median_ms(*link)
        print(f"{link[0]:14} {link[3]} {one:7.2f} {eight:9.2f} {eight / one:12.2f}")
