"""Boards as real processes: the simulated makes, and the C reference firmware.

with simulated_board(tmp_path / "east", rows=4, columns=4, baud=0) as board:
    ...  # give board.port to a driver
    board.wait_for_states([0] * 16)
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path

import pytest

C_FOLDER = Path(__file__).parents[2] / "firmware_protocol" / "c"
# Only a test that is failing anyway waits this long.
PATIENCE = 30
SANITIZER_OPTIONS = dict.fromkeys(("ASAN_OPTIONS", "UBSAN_OPTIONS"), "exitcode=99:detect_leaks=0")


class BoardProcess:
    """A running board. `events` grows by itself; each command returns once it has taken effect."""

    def __init__(self, command):
        self.events = []
        self._changed = threading.Condition()
        self._ended = False
        self.process = subprocess.Popen(
            [str(word) for word in command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | SANITIZER_OPTIONS,
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        try:
            self.port = self.wait_for(lambda event: event["event"] == "ready")["port"]
            self.wait_for(lambda event: event["event"] == "latched")
        except BaseException:
            self.close()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *_):
        ended_by_itself = self.process.poll() is not None
        code = self.close()
        # A sanitizer's finding ends the C firmware with 99, and must not go unseen.
        assert code == 0 or (ended_by_itself and code != 99), f"the board ended with {code}"

    def close(self):
        """End the board, and return its exit code."""
        self.process.terminate()
        try:
            self.process.wait(PATIENCE)
        finally:
            self.process.kill()
            self._reader.join()
            self.process.stdout.close()
            self.process.stdin.close()
        return self.process.returncode

    @property
    def latched(self):
        """Each latch so far, as {"time", "cause", "states"}, starting with that of the boot."""
        return [event for event in list(self.events) if event["event"] == "latched"]

    @property
    def states(self):
        """What the elements show now: at least as new as any reply that the board has sent."""
        if self.process.poll() is None:
            self.command("count")
        return self.latched[-1]["states"]

    def wait_for(self, wanted, *, since=0, timeout=PATIENCE):
        """Return the first event from `events[since]` on for which `wanted(event)` holds."""
        return self._wait(lambda: next(filter(wanted, self.events[since:]), None), timeout)

    def wait_for_states(self, states, *, timeout=PATIENCE):
        """Wait until the elements show `states`, and return the event of that latch."""
        states = [int(state) for state in states]

        def shown():
            last = next(event for event in reversed(self.events) if event["event"] == "latched")
            return last if last["states"] == states else None

        return self._wait(shown, timeout)

    def command(self, line):
        since = len(self.events)
        os.write(self.process.stdin.fileno(), f"{line}\n".encode())
        answer = self.wait_for(lambda event: event["event"] in ("done", "error"), since=since)
        assert answer["event"] == "done", answer["message"]

    def reboot(self, after_bytes=None):
        self.command("reboot" if after_bytes is None else f"reboot-after {after_bytes}")

    def unplug(self):
        self.command("unplug")

    def plug(self):
        self.command("plug")

    def stall(self):
        self.command("stall")

    def resume(self):
        self.command("resume")

    def say(self, data):
        """Send stray bytes to the host."""
        self.command(f"say {_escape(data)}")

    def hear(self, data):
        """Send stray bytes to the board."""
        self.command(f"hear {_escape(data)}")

    def fault(self, **settings):
        """Change seeded faults, as in `fault(losses=1, direction="out")`."""
        self.command("fault " + " ".join(_settings(settings)))

    def fault_counts(self):
        since = len(self.events)
        self.command("count")
        return self.wait_for(lambda event: event["event"] == "count", since=since)["faults"]

    def _wait(self, find, timeout):
        with self._changed:
            self._changed.wait_for(lambda: self._ended or find(), timeout)
            found = find()
        cause = "ended" if self._ended else "kept us waiting"
        assert found, f"the board {cause}; its last events: {self.events[-3:]}"
        return found

    def _read(self):
        for line in self.process.stdout:
            with self._changed:
                if line.endswith(b"\n"):
                    self.events.append(json.loads(line))
                self._changed.notify_all()
        with self._changed:
            self._ended = True
            self._changed.notify_all()


def simulated_board(link=None, *, faults=None, **options):
    """Start `risd-sim board`, on a free TCP port if there is no `link`.

    Options are its flags, as in `model="openris"`, `off=False` or `usb_latency_ms=16`.
    """
    command = [sys.executable, "-m", "risd_sim", "board", "--events"]
    command += ["--tcp", 0] if link is None else ["--link", link]
    for name, value in options.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            command.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            command += [f"--{flag}", value]
    for setting in _settings(faults or {}):
        command += ["--fault", setting]
    return BoardProcess(command)


def c_board(link, *, rows=10, columns=10, bits=2, off=True, identity="reference"):
    """Start the C firmware on a pty. It knows reboot(), unplug, plug, stall and resume."""
    return BoardProcess([c_program("pty_board"), link, rows, columns, bits, int(off), identity])


def require(tool):
    """Skip the test if a program or file is missing. In CI nothing is skipped: it fails."""
    if shutil.which(tool) is None and not (os.path.isabs(tool) and os.path.exists(tool)):
        message = f"{tool} is not installed, so the C firmware is not tested with it"
        if os.environ.get("CI") == "true":
            pytest.fail(message)
        pytest.skip(message)


def c_program(name):
    """Build a program of firmware_protocol/c for this machine, with sanitizers."""
    require(os.environ.get("CC", "cc").split()[0])
    return c_build(name)


@cache
def c_build(target):
    """Make one target of the C Makefile in a temporary folder, and return its path."""
    require("make")
    folder = Path(_build_folder().name)
    subprocess.run(["make", "-s", "-C", folder, f"build/{target}"], check=True)
    return folder / "build" / target


@cache
def _build_folder():
    """Copy the sources, since make can name only relative paths if a folder has a space."""
    folder = tempfile.TemporaryDirectory(prefix="risd-firmware-")
    shutil.copytree(
        C_FOLDER, folder.name, ignore=shutil.ignore_patterns("build"), dirs_exist_ok=True
    )
    return folder


def _settings(settings):
    return [f"{name.replace('_', '-')}={value}" for name, value in settings.items()]


def _escape(data):
    return "".join(f"\\x{byte:02x}" for byte in data)
