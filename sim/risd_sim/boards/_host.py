"""The process around a simulated board: its port, the clock, commands in and events out."""

import json
import math
import os
import select
import signal
import stat
import sys
import time
from contextlib import suppress
from dataclasses import dataclass

from risd.common import InputError, RisdError, printable
from risd_sim.boards._board import Board, Latched, Outage, Output
from risd_sim.boards._firmware import Crash, HangUp
from risd_sim.boards._ports import Port

_STDIN, _STDOUT = 0, 1
_OPEN_POLL = 0.005
# A host that leaves more than this unread loses the rest, as it would on a real port.
_MAX_UNSENT = 1 << 16
_MAX_COMMAND = 1 << 16
_COMMANDS = "reboot, reboot-after N, unplug, plug, stall, resume, say TEXT, hear TEXT, fault, count"


@dataclass
class Host:
    """Runs a board until SIGTERM or SIGINT, or until whoever reads its events has gone."""

    board: Board
    port: Port
    events: bool = False
    reset_on_open: bool = False

    def __post_init__(self) -> None:
        self._plugged = self._stalled = False
        self._outage_ends = math.inf
        self._unsent = bytearray()
        self._typed: bytes | None = b""

    def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if signal.getsignal(number) is not signal.SIG_IGN or number == signal.SIGTERM:
                signal.signal(number, _leave)
        # Started with & in a shell, the board must not be stopped for looking at the terminal.
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
        # The writing end of a pipe turns readable when its reader has gone.
        watch_reader = self.events and stat.S_ISFIFO(os.fstat(_STDOUT).st_mode)
        try:
            self._plug(time.monotonic())
            self._report("ready", time.monotonic(), port=self.port.name)
            if not self.events:
                print(f"The board is at {printable(self.port.name)}. Ctrl-C ends it.", flush=True)
            self._advance(time.monotonic())
            while _STDOUT not in (ready := self._wait([_STDOUT] * watch_reader)):
                self._step(ready, time.monotonic())
        except BrokenPipeError:
            pass
        finally:
            _ignore_signals()
            self.port.unplug()

    def _wait(self, readers: list[int]) -> list[int]:
        now = time.monotonic()
        deadline = min(self.board.deadline, self._outage_ends, now + 60)
        descriptor = self.port.fileno()
        if self._typed is not None:
            readers.append(_STDIN)
        if self._listening(now):
            if descriptor is None:
                deadline = min(deadline, now + _OPEN_POLL)
            else:
                readers.append(descriptor)
        blocked = self._unsent and not self._stalled
        writers = [descriptor] if blocked and descriptor is not None else []
        # poll and epoll round up to a millisecond, which is longer than a frame.
        return select.select(readers, writers, [], max(0, deadline - now))[0]

    def _listening(self, now: float) -> bool:
        return self._plugged and not self._stalled and self.board.wants_input(now)

    def _step(self, ready: list[int], now: float) -> None:
        self._advance(now)
        if now >= self._outage_ends:
            self._outage_ends, self._stalled = math.inf, False
            self._plug(now)
        if self._listening(now) and self.port.fileno() in (None, *ready):
            self._read(now)
        self._advance(now)
        if _STDIN in ready:
            self._read_commands(now)

    def _read(self, now: float) -> None:
        was_connected = self.port.connected
        try:
            data = self.port.read()
        except ConnectionError:
            self.board.connection_reset(now)
            return
        if self.reset_on_open and self.port.connected and not was_connected:
            self.board.reboot(now)
        if data:
            self.board.write(self._across(data), now)

    def _across(self, data: bytes) -> bytes:
        return self.board.faults.scramble(data) if self.port.wrong_baud() else data

    def _advance(self, now: float) -> None:
        while outputs := self.board.advance(now):
            for output in outputs:
                self._carry_out(output, now)
        self._flush()

    def _carry_out(self, output: Output, now: float) -> None:
        match output:
            case bytes():
                self._unsent += self._across(output)[: _MAX_UNSENT - len(self._unsent)]
            case Latched():
                self._report("latched", output.time, cause=output.cause, states=output.states)
            case Outage():
                self._obey(output.kind, now)
                self._outage_ends = now + output.seconds
            case HangUp():
                self._flush()
                self.port.hang_up()
            case Crash():
                raise RisdError(f"the board's program ended: {output.cause}")

    def _flush(self) -> None:
        if not self.port.connected:
            self._unsent.clear()
        elif self._unsent and not self._stalled:
            # A host that has gone shows in the next read.
            with suppress(OSError):
                del self._unsent[: self.port.write(bytes(self._unsent))]

    def _plug(self, now: float) -> None:
        if not self._plugged:
            self.port.plug()
            self._plugged = True
            self.board.reboot(now)

    def _unplug(self, now: float) -> None:
        if self._plugged:
            self.port.unplug()
            self.board.power_off(now)
        self._plugged = self._stalled = False
        self._outage_ends = math.inf

    def _read_commands(self, now: float) -> None:
        try:
            data = os.read(_STDIN, 4096)
        except OSError:
            data = b""
        *lines, rest = ((self._typed or b"") + (data or b"\n")).split(b"\n")
        self._typed = rest[:_MAX_COMMAND] if data else None
        for line in filter(None, (line.decode(errors="replace").strip() for line in lines)):
            try:
                self._obey(line, now)
            except InputError as error:
                print(error, file=sys.stderr)
                self._report("error", now, message=str(error))
            else:
                self._advance(now)
                self._report("done", now, command=line)

    def _obey(self, line: str, now: float) -> None:
        match line.split(maxsplit=1):
            case ["reboot"]:
                if self._plugged:
                    self.board.reboot(now)
            case ["reboot-after", count] if count.isdecimal() and len(count) < 16:
                self.board.reboot_after(int(count))
            case ["unplug"]:
                self._unplug(now)
            case ["plug"]:
                self._plug(now)
            case ["stall" | "resume" as word]:
                self._stalled = word == "stall"
            case ["say", text]:
                self.board.say(unescape(text), now)
            case ["hear", text]:
                self.board.write(unescape(text), now)
            case ["fault", settings]:
                for setting in settings.split():
                    self.board.faults.set(setting)
            case ["count"]:
                self._report("count", now, faults=self.board.faults.counts)
            case _:
                raise InputError(f"'{printable(line)}' is no command; there are {_COMMANDS}")

    def _report(self, event: str, now: float, **fields: object) -> None:
        if not self.events:
            return
        line = json.dumps({"event": event, "time": now, **fields}, separators=(",", ":"))
        # Unbuffered, so that no flush is left to block or fail when the process ends.
        unwritten = f"{line}\n".encode()
        while unwritten:
            unwritten = unwritten[os.write(_STDOUT, unwritten) :]


def unescape(text: str) -> bytes:
    r"""Return `text` as bytes, with escapes such as \r, \n and \x00 worked out."""
    try:
        return os.fsencode(text).decode("unicode_escape").encode("latin-1")
    except UnicodeError:
        raise InputError(rf"'{printable(text)}' has a bad escape; use \r, \n, \\ or \xHH") from None


def _leave(*_: object) -> None:
    _ignore_signals()
    sys.exit(0)


def _ignore_signals() -> None:
    """Once the board is leaving, no signal may interrupt the removal of the link, or the exit."""
    signals = signal.SIGTERM, signal.SIGINT, signal.SIGHUP
    signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    # One that has arrived already still has its handler called.
    for number in signals:
        signal.signal(number, lambda *_: None)
