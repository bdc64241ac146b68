"""Firmware behind a serial line with a pace and faults. No I/O: the time is passed in.

Everything happens at the time that the model gives it, not when the process happens to wake, so a
busy machine delays the reports but does not change them.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

from risd_sim.boards._faults import Faults
from risd_sim.boards._firmware import Action, Crash, Firmware, HangUp, Latch, Reboot, Send

_MODEM_PROBE = b"AT+GCAP\r"
_DEBUG_LINE = b"debug: bias 12.04 V\r\n"
_LINE_BUFFER = 4096
_MAX_AGENDA = 128
_Step = Callable[[float], None]


@dataclass(frozen=True, slots=True)
class Latched:
    """The elements have `states` from `time` on."""

    time: float
    states: list[int]
    cause: str


@dataclass(frozen=True, slots=True)
class Outage:
    """A seeded fault of the port, for whoever owns the port to carry out."""

    kind: Literal["unplug", "stall"]
    seconds: float


Output = bytes | Latched | Outage | HangUp | Crash


class Board:
    """A board without power until its first `reboot`."""

    def __init__(self, firmware: Firmware, faults: Faults, boot_text: bytes = b"") -> None:
        self.faults = faults
        self.timing = firmware.timing
        self._firmware = firmware
        self._boot_text = boot_text
        self._agenda: list[tuple[float, int, _Step]] = []
        self._order = itertools.count()
        self._outputs: list[Output] = []
        #: Counts resets, so that work which a reset interrupted is not finished after it.
        self._resets = 0
        self._booted_at = math.inf
        self._busy_until = self._in_free = self._out_free = self._last_delivery = -math.inf
        self._buffered = bytearray()
        self._bytes_to_reboot = math.inf

    @property
    def deadline(self) -> float:
        """When `advance` next has something to do."""
        return min(self._agenda[0][0] if self._agenda else math.inf, self._firmware.deadline)

    def wants_input(self, now: float) -> bool:
        """Return whether the line can take more bytes. If not, the host's writes should block."""
        backed_up = self._in_free - now > _LINE_BUFFER * self.timing.byte_time
        return not backed_up and len(self._agenda) < (1 if self._firmware.blocks else _MAX_AGENDA)

    def advance(self, now: float) -> list[Output]:
        """Run up to `now`, and return what happened, in order. Bytes are for the host."""
        while (due := self.deadline) <= now:
            if due == self._firmware.deadline:
                self._act(self._firmware.expire(), due)
            else:
                heapq.heappop(self._agenda)[2](due)
        outputs, self._outputs = self._outputs, []
        return outputs

    def write(self, data: bytes, now: float) -> None:
        """Put bytes from the host on the line."""
        for piece in self._firmware.split(self.faults.damage(data, "in")):
            self._in_free = max(self._in_free, now) + len(piece) * self.timing.byte_time
            self._at(self._in_free, partial(self._arrive, piece))

    def say(self, data: bytes, now: float, delay: float = 0.0) -> None:
        """Put bytes from the board on the line."""
        self._out_free = max(self._out_free, now) + len(data) * self.timing.byte_time
        # A serial line keeps its order, so what follows a late reply is late too.
        arrival = self._out_free + self.timing.usb_latency + delay
        self._last_delivery = max(self._last_delivery, arrival)
        if heard := self.faults.damage(data, "out"):
            self._at(self._last_delivery, lambda _: self._outputs.append(heard))

    def connection_reset(self, now: float) -> None:
        self._act(self._firmware.connection_reset(), now)

    def reboot(self, now: float) -> None:
        self._reset(now, "boot")
        self._booted_at = now + self.timing.boot
        if self._boot_text:
            self.say(self._boot_text, now)
        if banner := self._firmware.banner():
            self._unless_reset(self._booted_at, partial(self.say, banner))

    def reboot_after(self, count: int) -> None:
        """Reboot once `count` more bytes have passed, whichever way they go."""
        self._bytes_to_reboot = count

    def power_off(self, now: float) -> None:
        """Lose the pattern and whatever is on the line."""
        self._agenda.clear()
        self._in_free = self._out_free = self._last_delivery = now
        self._reset(now, "unplug")
        self._booted_at = math.inf

    def _reset(self, now: float, cause: str) -> None:
        self._resets += 1
        self._busy_until = now
        self._buffered.clear()
        self._outputs.append(Latched(now, self._firmware.reset(), cause))

    def _arrive(self, piece: bytes, now: float) -> None:
        if now < self._booted_at:
            return
        if self.timing.baud:
            # The start of a long piece may have come while the board was still booting.
            piece = piece[-1 - int((now - self._booted_at) / self.timing.byte_time) :]
        cut = self._reboot_place(len(piece), "in")
        if cut is None:
            self._hear(piece, now)
            return
        # The bytes before the cut do not end the piece, so they had no effect yet.
        self.reboot(now - (len(piece) - cut) * self.timing.byte_time)
        if now >= self._booted_at:
            self._hear(piece[cut:], now)

    def _hear(self, piece: bytes, now: float) -> None:
        if now >= self._busy_until and not self._buffered:
            self._act(self._firmware.receive(piece, now), now)
            return
        if not self._buffered:
            self._unless_reset(self._busy_until, self._drain)
        self._buffered += piece[: self.timing.buffer - len(self._buffered)]

    def _drain(self, now: float) -> None:
        waiting = bytes(self._buffered)
        self._buffered.clear()
        for piece in self._firmware.split(waiting):
            self._hear(piece, now)

    def _act(self, actions: list[Action], now: float) -> None:
        for action in actions:
            if isinstance(action, Latch):
                now = self._busy_until = now + self.timing.settle
            self._unless_reset(now, partial(self._perform, action))

    def _perform(self, action: Action, now: float) -> None:
        match action:
            case Latch():
                self._outputs.append(Latched(now, action.states, action.cause))
            case Send():
                self._reply(action.data, now)
            case Reboot():
                self.reboot(now)
            case HangUp() | Crash():
                self._at(max(now, self._last_delivery), lambda _: self._outputs.append(action))

    def _reply(self, data: bytes, now: float) -> None:
        faults = self.faults
        if faults.hits("stray-text", "out"):
            self.say(_DEBUG_LINE, now)
        if faults.hits("stray-text", "in"):
            self.write(_MODEM_PROBE, now)
        cut = self._reboot_place(len(data), "out")
        self.say(data[:cut], now, faults.lateness if faults.hits("late-replies", "out") else 0.0)
        if cut is not None:
            self.reboot(now)
        if faults.hits("unplugs", "out"):
            self._outputs.append(Outage("unplug", faults.outage))
        elif faults.hits("stalls", "in"):
            self._outputs.append(Outage("stall", faults.outage))

    def _reboot_place(self, count: int, way: str) -> int | None:
        """Return how many of the next `count` bytes pass before a reboot, if one comes."""
        places = self.faults.hits("reboots", way, count)
        if self._bytes_to_reboot < count:
            places.append(int(self._bytes_to_reboot))
            self._bytes_to_reboot = math.inf
        self._bytes_to_reboot -= count
        return min(places, default=None)

    def _at(self, time: float, step: _Step) -> None:
        heapq.heappush(self._agenda, (time, next(self._order), step))

    def _unless_reset(self, time: float, step: _Step) -> None:
        resets = self._resets
        self._at(time, lambda now: step(now) if resets == self._resets else None)
