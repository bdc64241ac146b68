"""Run the daemon against every fault at once, and see that nothing grows: `make soak`."""

import argparse
import itertools
import random
import signal
import statistics
import sys
import tempfile
import time
import urllib.request
from collections import Counter, deque
from contextlib import ExitStack
from pathlib import Path

import psutil
import zmq

from risd import Subscriber
from risd.admin import _requests as requests
from risd.admin._client import ask
from tests.support.boards import simulated_board
from tests.support.daemon import Daemon, free_port, random_channel, surface
from tests.support.messages import MALFORMED, packed

SIDE = 8
LINE_FAULTS = {
    "bit_errors": 1e-4,
    "losses": 3e-4,
    "reboots": 5e-5,
    "stray_text": 0.01,
    "late_replies": 0.005,
    "unplugs": 0.002,
    "stalls": 0.002,
}
BOARDS = {"healthy": {}, "noisy": LINE_FAULTS, "noisier": LINE_FAULTS}
CHANNELS = [random_channel(len(BOARDS) * SIDE**2, 4, 2, seed) for seed in range(32)]
# The allocator's own ups and downs stay well below this.
MEMORY_SLACK_MB = 4


class Soak:
    def __init__(self, daemon, boards, context):
        self.daemon, self.boards, self.context = daemon, boards, context
        self.rng = random.Random(0)
        self.tally = Counter()
        self.publisher = None
        self.latched = {name: deque(maxlen=2000) for name in boards}
        self.restart_publisher()
        self.mishaps = itertools.cycle(
            [
                self.send_malformed,
                self.flood,
                self.restart_publisher,
                self.send_oversized,
                self.fall_silent,
                self.reload,
                self.reload_badly,
                self.steer,
                self.look,
            ]
        )

    def episode(self):
        """Half a second of ordinary reports, some from users who never return, then a mishap."""
        for _ in range(50):
            self.report(users=[self.rng.randrange(4), f"guest {self.rng.random()}"])
            self.listen(0.01)
        mishap = next(self.mishaps)
        mishap()
        self.tally[mishap.__name__] += 1

    def report(self, **keys):
        payload = packed(self.rng.choice(CHANNELS), seq=next(self.seq), **keys)
        self.publisher.send_multipart([b"csi", payload])

    def listen(self, seconds):
        end = time.monotonic() + seconds
        while decision := self.daemon.subscriber.receive(max(0, end - time.monotonic())):
            self.tally["decisions checked"] += 1
            for name, states in decision.states.items():
                if decision.applied[name] and not self.has_latched(name, states.tolist()):
                    self.tally["FALSE CLAIMS"] += 1

    def has_latched(self, name, states):
        board, latched = self.boards[name], self.latched[name]
        for _ in range(2):
            news = board.events[:]
            del board.events[: len(news)]
            latched.extend(event["states"] for event in news if event["event"] == "latched")
            if states in reversed(latched):
                return True
            # The board told of it before it replied, but its line may not have been read yet.
            board.command("count")
        return False

    def send_malformed(self):
        for payload, _ in MALFORMED.values():
            self.publisher.send_multipart([b"csi", payload])

    def flood(self):
        for _ in range(2000):
            self.report()

    def restart_publisher(self):
        if self.publisher is not None:
            self.publisher.close()
            self.listen(0.1)
        self.publisher, self.seq = self.context.socket(zmq.PUB), itertools.count()
        self.publisher.linger = 0
        self.publisher.bind(self.daemon.csi)

    def send_oversized(self):
        self.publisher.send_multipart([b"csi", bytes(2 << 20)])

    def fall_silent(self):
        self.listen(0.7)

    def reload(self):
        control = self.daemon.tables["control"]
        self.daemon.write_config(
            control={"typo": None, "synchronise": not control.get("synchronise")},
            csi={"reconnect_s": self.rng.uniform(1, 2)},
        )
        self.daemon.process.send_signal(signal.SIGHUP)

    def reload_badly(self):
        self.daemon.write_config(control={"typo": 1})
        self.daemon.process.send_signal(signal.SIGHUP)

    def steer(self):
        solver = requests.SetSolver(self.rng.choice(["sum-rate", "fair"]))
        pin, unpin = requests.Pin("noisy", 1), requests.Unpin(None)
        for request in requests.Pause(), pin, requests.Resume(), unpin, solver:
            ask(self.daemon.config, request)
            self.listen(0.02)

    def look(self):
        url = f"http://127.0.0.1:{self.daemon.tables['metrics']['port']}/metrics"
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
            page.read()
        with Subscriber(self.daemon.decisions) as passer_by:
            self.report()
            passer_by.receive(0.05)


def run(seconds, folder, stack):
    boards = {
        name: stack.enter_context(
            simulated_board(folder / name, rows=SIDE, columns=SIDE, faults=faults, seed=seed)
        )
        for seed, (name, faults) in enumerate(BOARDS.items())
    }
    surfaces = [
        surface(name, board.port, SIDE, SIDE, timeout_ms=None if BOARDS[name] else 5000)
        for name, board in boards.items()
    ]
    tables = {
        "csi": {
            "endpoints": [f"tcp://127.0.0.1:{free_port()}"],
            "max_message_mb": 1,
            "user_timeout_s": 0.1,
        },
        "control": {"interval_ms": 5, "stale_s": 0.2, "holdover_s": 0.3},
        "recording": {"directory": "recordings", "max_file_mb": 1, "max_total_mb": 8},
        "metrics": {"port": free_port()},
    }
    daemon = stack.enter_context(Daemon(folder, surfaces, **tables))
    soak = Soak(daemon, boards, stack.enter_context(zmq.Context()))
    stack.callback(lambda: soak.publisher.close())
    process, samples = psutil.Process(daemon.process.pid), []
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        soak.episode()
        samples.append((process.memory_info().rss / 1e6, process.num_fds(), process.num_threads()))
    faults = sum((Counter(board.fault_counts()) for board in boards.values()), Counter())
    return samples, soak.tally, faults, daemon.status(), daemon.logs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=1200)
    seconds = parser.parse_args().seconds
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        samples, tally, faults, status, logs = run(seconds, Path(folder), stack)

    size = len(samples) // 4
    print(f"{seconds:g} s\n\nquarter   memory, MB   descriptors   threads")
    quarters = []
    for quarter in range(4):
        memory, descriptors, threads = zip(*samples[quarter * size :][:size], strict=True)
        quarters.append(
            (statistics.median(memory), min(descriptors), max(descriptors), max(threads))
        )
        print("{:7} {:12.1f} {:7} to {} {:9}".format(quarter + 1, *quarters[-1]))
    for name, counts in ("faults", faults), ("driver", tally), ("daemon", status["counters"]):
        print(f"\n{name}:", ", ".join(f"{count} {what}" for what, count in counts.items()))
    print(f"\nlog: {len(logs)} lines")

    # The first quarter is for warming up. Descriptors come and go with the faults.
    early, late, healthy = quarters[1], quarters[3], status["surfaces"][0]["counters"]
    verdicts = {
        "memory grew": late[0] > early[0] + MEMORY_SLACK_MB,
        "descriptors grew": late[1] > early[2],
        "a pattern was called applied that was never latched": tally["FALSE CLAIMS"],
        "a solver failed": status["counters"]["solver_errors"],
        "the healthy board was disturbed": healthy["timeouts"] or healthy["connects"] != 1,
        "the daemon hardly decided": tally["decisions checked"] < 5 * seconds,
        "the log is not all JSON": any(entry["event"] == "not JSON" for entry in logs),
    }
    failures = [what for what, happened in verdicts.items() if happened]
    sys.exit(f"\nFAILED: {'; '.join(failures)}" if failures else None)


if __name__ == "__main__":
    main()
