"""OpenSourceRIS's firmware 1.1 (github.com/mheinri/OpenSourceRIS), with its faults.

An interrupt collects a line, and the main loop serves it. The interrupt keeps running meanwhile, so
bytes that come before the reply has been sent spoil that line, the next, or both.
"""

import math
import re
import string
from collections.abc import Iterable

from risd.common import InputError
from risd_sim.boards._firmware import Action, Build, Firmware, Latch, Reboot, Send, Timing

_SIDE = 16
_BUFFER = 128
_SERVING_TIME = 100e-6
_COMMAND, _QUERY = b"!", b"?"
_ALLOWED = {
    _COMMAND: (string.ascii_uppercase + string.digits + "-=").encode(),
    _QUERY: string.ascii_uppercase.encode(),
}
_PATTERN = re.compile(rb"0X([0-9A-F]{64})\n")
_BLUETOOTH_KEY = re.compile(rb"BT-KEY=[0-9]{6}\n")


class OpenSourceRisFirmware(Firmware):
    usual_timing = Timing(baud=115_200, boot=0.53)

    #: The character that began the line in the buffer, or None while idle.
    _kind: bytes | None
    _line: bytes
    _complete: bool

    def __init__(self, build: Build, timing: Timing) -> None:
        super().__init__(build, timing)
        if {build.rows, build.columns} - {None, _SIDE} or build.bits not in (None, 1) or build.off:
            raise InputError("OpenSourceRIS has 16 × 16 elements of one bit, and no off state")
        identity = "0" if build.identity is None else build.identity
        if not re.fullmatch(r"[!-~]{1,3}", identity):
            raise InputError("OpenSourceRIS's serial number has one to three ASCII characters")
        self._serial_number = identity.rjust(3).encode()
        self.reset()

    def reset(self) -> list[int]:
        self._digits = b"0" * (_SIDE * _SIDE // 4)
        #: The kind of line that the reply on the wire answers.
        self._answering: bytes | None = None
        self._abort()
        self.deadline = math.inf
        return self._states()

    def banner(self) -> bytes:
        return (
            b"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.: %b\n"
            b"Row count: 16\nColumn count: 16\n\n#READY!\n" % self._serial_number
        )

    def split(self, data: bytes) -> Iterable[bytes]:
        return (data[place : place + 1] for place in range(len(data)))

    def receive(self, piece: bytes, now: float) -> list[Action]:
        for byte in self.split(piece.upper()):
            if len(self._line) >= _BUFFER:
                self._abort()
            elif self._kind is None and byte in _ALLOWED:
                self._kind = byte
            elif self._kind is not None and byte in _ALLOWED[self._kind] + b"\n":
                self._line += byte
                self._complete |= byte == b"\n"
            else:
                self._abort()
        if self._complete and self.deadline == math.inf:
            self.deadline = now + _SERVING_TIME
        return []

    def expire(self) -> list[Action]:
        now, self.deadline = self.deadline, math.inf
        if self._answering is not None:
            # Only now does the main loop go idle, and it leaves the buffer as it is.
            if self._kind == self._answering:
                self._kind, self._complete = None, False
            self._answering = None
            return self.receive(b"", now)
        if not self._complete:
            return []
        actions = self._serve_command() if self._kind == _COMMAND else self._serve_query()
        if not actions:
            self._abort()
        elif isinstance(reply := actions[-1], Send):
            self._answering = self._kind
            settling = self.timing.settle * isinstance(actions[0], Latch)
            self.deadline = now + settling + len(reply.data) * self.timing.byte_time
        return actions

    def _serve_command(self) -> list[Action]:
        if pattern := _PATTERN.match(self._line):
            self._digits, self._line = pattern[1], self._line[pattern.end() :]
            return [Latch(self._states()), Send(b"#OK\n")]
        line, self._line = self._line, b""
        if _BLUETOOTH_KEY.fullmatch(line):
            return [Send(b"#OK\n")]
        return [Reboot()] if line == b"RESET\n" else []

    def _serve_query(self) -> list[Action]:
        line, self._line = self._line, b""
        replies = {
            b"PATTERN\n": b"#0X%b\n" % self._digits,
            b"SERIALNO\n": b"#SerNo: %b\n" % self._serial_number,
            b"VEXT\n": b"#09.14 V\n",
        }
        return [Send(replies[line])] if line in replies else []

    def _abort(self) -> None:
        self._kind, self._line, self._complete = None, b"", False

    def _states(self) -> list[int]:
        return [int(bit) for bit in f"{int(self._digits, 16):0{_SIDE * _SIDE}b}"]
