"""Time the daemon's update of eight boards beside its update of one.

The boards are simulated, each a process behind a pty that takes the time of a real wire. An update
is the daemon's own latency from report to decision, less its solver's time.
"""

import _timing  # noqa: F401 (it limits BLAS threads)  # isort: skip

import statistics
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support.boards import simulated_board
from tests.support.daemon import Daemon, random_channel, surface

UPDATES = 100
#: Name → the side of a board, its simulator's options and its surface's keys.
LINKS = {
    "risd at 921600 baud": (10, {}, {}),
    "risd at 115200 baud": (10, {"baud": 115_200}, {"baud": 115_200}),
    "OpenSourceRIS": (16, {"model": "opensourceris", "boot_ms": 0}, {"driver": "opensourceris"}),
}


def start(stack: ExitStack, count: int, side: int, options: dict, keys: dict) -> Daemon:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    boards = [
        stack.enter_context(simulated_board(folder / str(n), **options)) for n in range(count)
    ]
    tables = [surface(str(n), board.port, side, side, **keys) for n, board in enumerate(boards)]
    daemon = stack.enter_context(Daemon(folder, tables, control={"interval_ms": 20}))
    daemon.wait_for_status(lambda status: {s["state"] for s in status["surfaces"]} == {"ready"})
    return daemon


def median_ms(side: int, options: dict, keys: dict) -> list[float]:
    """Return the median for one board and for eight. They take turns, and so share any noise."""
    with ExitStack() as stack:
        daemons = {count: start(stack, count, side, options, keys) for count in (1, 8)}
        times: dict[int, list[float]] = {count: [] for count in daemons}
        for seed in range(UPDATES):
            for count, daemon in daemons.items():
                decision = daemon.decide(random_channel(count * side**2, 1, 1, seed))
                assert all(decision.applied.values())
                times[count].append((decision.latency_us - decision.solve_us) / 1000)
    return [statistics.median(samples) for samples in times.values()]


if __name__ == "__main__":
    print(f"{'link':20} one ms  eight ms  eight / one")
    for name, link in LINKS.items():
        one, eight = median_ms(*link)
        print(f"{name:20} {one:6.2f} {eight:9.2f} {eight / one:12.2f}")
