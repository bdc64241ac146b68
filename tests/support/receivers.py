"""A link whose level the test sets, and receivers that are read as the daemon reads them."""

import cmath
import itertools
import select
import subprocess
import sys
import time
import tomllib
from contextlib import closing, contextmanager

from risd.receivers import ReceiverSet, parse_receiver

# Only a test that is failing anyway waits this long.
PATIENCE = 30


class Link:
    """Stands in for board and room. It remembers, so that an instrument can lag behind it."""

    PHASE = 0.7

    def __init__(self, db=-50):
        self._levels = [(-float("inf"), db)]

    def set(self, db):
        self._levels.append((time.monotonic(), db))

    def __call__(self, at):
        db = next(db for since, db in reversed(self._levels.copy()) if since <= at)
        return cmath.rect(10 ** (db / 20), self.PHASE)


@contextmanager
def reading(*tables):
    with closing(ReceiverSet([parse_receiver(table) for table in tables])) as receivers:
        yield receivers


def measure(receivers):
    """Return each receiver's value for the level that has just been set."""
    now = time.monotonic()
    receivers.request(now, now)
    while (values := receivers.collect(time.monotonic())) is None:
        select.select([receivers], [], [], max(0, receivers.deadline() - time.monotonic()))
    return values


def measure_until_heard(receivers):
    """A busy machine may cost a reading with a short timeout. It may never falsify one."""
    end = time.monotonic() + PATIENCE
    while any(map(cmath.isnan, values := measure(receivers))):
        assert time.monotonic() < end, receivers.status(end)
    return values


def wait_for_state(receivers, *states, index=0):
    """Return the reason for the first of these states that the receiver is seen in."""
    worker, end = receivers.workers[index], time.monotonic() + PATIENCE
    while worker.state not in states:
        assert time.monotonic() < end, receivers.status(end)
        select.select([receivers], [], [], 0.02)
        receivers.collect(time.monotonic())
    return worker.reason


@contextmanager
def emulated_bench(folder, *flags):
    """Run `risd-sim instrument`. Yield its two tables, and the process, which prints the rest."""
    command = [sys.executable, "-m", "risd_sim", "instrument", "--link", folder / "board", *flags]
    with subprocess.Popen(
        list(map(str, command)), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            lines = itertools.takewhile(lambda line: "The board is at" not in line, process.stdout)
            yield tomllib.loads("".join(lines)), process
        finally:
            process.terminate()
