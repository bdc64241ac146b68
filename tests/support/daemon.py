"""The real daemon as a process, with a publisher and a subscriber that are sure to be heard.

with Daemon(tmp_path, [surface("east", board.port, rows=4, columns=4)]) as daemon:
    decision = daemon.decide(random_channel(16))
"""

import json
import os
import pty
import random
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import tomli_w

from risd import Channel, Publisher, Subscriber
from risd.admin._client import ask
from risd.admin._requests import GetStatus

# Only a test that is failing anyway waits this long. A start may have to compile the kernels.
PATIENCE = 30
START_PATIENCE = 300
RISD = (sys.executable, "-m", "risd")
_PORTS = random.SystemRandom()


def surface(name="east", port=None, rows=4, columns=4, **keys):
    """A [[surface]] table. Without a port it is a dry run; with one, a busy machine is no fault."""
    link = {"driver": "none"} if port is None else {"port": str(port), "timeout_ms": 5000}
    table = {"name": name, "rows": rows, "columns": columns} | link | keys
    return {key: value for key, value in table.items() if value is not None}


def random_channel(elements=16, antennas=2, users=2, seed=0):
    """Gaussian links at a level that suits the default radio, with a surface that matters."""
    rng = np.random.default_rng(seed)

    def link(*shape):
        return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)

    return Channel(
        1e-3 * link(elements, antennas), 1e-2 * link(elements, users), 1e-5 * link(antennas, users)
    )


def free_port():
    """A loopback port below those that the system hands out, so that no client takes it first."""
    while True:
        port = _PORTS.randrange(10_000, 30_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def run_risd(*words, **options):
    command = [*RISD, *map(str, words)]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=START_PATIENCE, **options
    )


def on_a_terminal(command, until):
    """Return what a command has drawn by the time that `until` shows, then press Ctrl-C."""
    ours, theirs = pty.openpty()
    env = {k: v for k, v in os.environ.items() if k != "NO_COLOR"}
    env |= {"TERM": "xterm-256color", "COLORTERM": "truecolor", "COLUMNS": "100", "LINES": "40"}
    with (
        open(ours, "rb", buffering=0) as screen,
        subprocess.Popen(command, stdout=theirs, env=env) as process,
    ):
        os.close(theirs)
        shown = b""
        try:
            while until not in shown:
                assert select.select([screen], [], [], START_PATIENCE)[0], shown
                shown += screen.read(1 << 16)
        finally:
            process.send_signal(signal.SIGINT)
            with suppress(OSError):
                while screen.read(1 << 16):
                    pass
    assert process.returncode == 0
    return shown


class Daemon:
    """Runs `risd run`. Keyword arguments are tables of its configuration, merged into the defaults.

    `publisher` and `subscriber` exist from their first use. `logs` grows by itself.
    """

    def __init__(
        self, folder, surfaces=None, *, env=None, command=RISD, wait=True, stderr=None, **tables
    ):
        # A socket's path may have 107 characters, and pytest's folders can be longer.
        self._sockets = Path(tempfile.mkdtemp(prefix="risd-"))
        self._cleanup = ExitStack()
        self._cleanup.callback(shutil.rmtree, self._sockets)
        self.config = Path(folder) / "risd.toml"
        self.tables = {
            "csi": {"endpoints": [self.endpoint("csi")]},
            "decisions": {"endpoint": self.endpoint("decisions")},
            "control": {"interval_ms": 2, "holdover_s": 3600, "socket": f"{self._sockets}/ctl"},
        }
        self.write_config(surfaces or [surface()], **tables)
        self.logs = []
        self._publisher = self._subscriber = None
        self._changed, self._ended = threading.Condition(), False
        self.process = subprocess.Popen(
            [*command, "run", "--config", self.config],
            stderr=stderr or subprocess.PIPE,
            env={k: v for k, v in (os.environ | (env or {})).items() if v is not None},
        )
        self._cleanup.enter_context(self.process)
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        try:
            if wait:
                self.wait_for_log("ready", timeout=START_PATIENCE)
        except BaseException:
            self.close()
            raise

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        was_running = self.process.poll() is None
        code = self.close()
        assert failure or code == 0 or (code == -signal.SIGKILL and not was_running), self.logs[-9:]

    def close(self):
        """End the daemon with SIGTERM, and return its exit code."""
        self.process.terminate()
        try:
            return self.process.wait(PATIENCE)
        finally:
            self.process.kill()
            self._reader.join()
            self._cleanup.close()

    def endpoint(self, name):
        return f"ipc://{self._sockets}/{name}"

    @property
    def csi(self):
        return self.tables["csi"]["endpoints"][0]

    @property
    def decisions(self):
        return self.tables["decisions"]["endpoint"]

    @property
    def publisher(self):
        if self._publisher is None:
            binds = not self.tables["csi"].get("bind")
            self._publisher = self._cleanup.enter_context(Publisher(self.csi, bind=binds))
            assert self._publisher.wait_for_subscriber(PATIENCE)
        return self._publisher

    @property
    def subscriber(self):
        return self.listen()

    def listen(self):
        """Subscribe, so that no decision from now on is missed."""
        if self._subscriber is None:
            before = self.status()["subscribers"]
            self._subscriber = self._cleanup.enter_context(Subscriber(self.decisions))
            self.wait_for_status(lambda status: status["subscribers"] > before)
        return self._subscriber

    def decide(self, channel, **report):
        """Send one report, and return the first decision that used it."""
        self.listen()
        seq = self.publisher.send(channel, **report)
        return self.wait_for_decision(lambda decision: decision.seq == seq)

    def wait_for_decision(self, wanted=lambda decision: True, timeout=PATIENCE):
        end = time.monotonic() + timeout
        while decision := self.subscriber.receive(max(0, end - time.monotonic())):
            if wanted(decision):
                return decision
        raise AssertionError(f"no such decision came; the last logs: {self.logs[-5:]}")

    def status(self):
        return ask(self.config, GetStatus())

    def wait_for_status(self, wanted, timeout=PATIENCE):
        end = time.monotonic() + timeout
        while not wanted(status := self.status()):
            assert time.monotonic() < end, f"the status stayed {status}"
            # Status is asked for, not pushed. A log line ends the wait early.
            with self._changed:
                self._changed.wait(0.01)
        return status

    def wait_for_log(self, event, *, since=0, timeout=PATIENCE, **fields):
        """Return the first such entry from `logs[since]` on, whose fields contain these texts."""

        def find():
            for entry in self.logs[since:]:
                is_like = all(text in str(entry.get(key, "")) for key, text in fields.items())
                if entry["event"] == event and is_like:
                    return entry
            return None

        with self._changed:
            self._changed.wait_for(lambda: self._ended or find(), timeout)
        assert find(), f"no {event} {fields} was logged; the last logs: {self.logs[-9:]}"
        return find()

    def run(self, *words):
        """Run a command such as `ctl pause` against this daemon."""
        return run_risd(*words, "--config", self.config)

    def on_a_terminal(self, *words, until):
        return on_a_terminal([*RISD, *words, "--config", self.config], until)

    def write_config(self, surfaces=None, receiver=None, **tables):
        if receiver is not None:
            self.tables["receiver"] = receiver
        for name, table in tables.items():
            merged = self.tables.get(name, {}) | table
            self.tables[name] = {key: value for key, value in merged.items() if value is not None}
        self.tables["surface"] = surfaces or self.tables["surface"]
        self.config.write_text(tomli_w.dumps(self.tables))

    def reload(self, surfaces=None, *, expect="reloaded", **tables):
        """Change the configuration, send SIGHUP, and return the log entry of the outcome."""
        self.write_config(surfaces, **tables)
        since = len(self.logs)
        self.process.send_signal(signal.SIGHUP)
        return self.wait_for_log(expect, since=since)

    def _read(self):
        for line in self.process.stderr or ():
            try:
                entry = json.loads(line)
            except ValueError:
                entry = {"event": "not JSON", "text": line.decode(errors="replace")}
            with self._changed:
                self.logs.append(entry)
                self._changed.notify_all()
        with self._changed:
            self._ended = True
            self._changed.notify_all()
