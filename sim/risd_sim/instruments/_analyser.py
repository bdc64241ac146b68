"""A SCPI analyser, VNA or turntable, with the behaviour that trips up clients of real ones.

It starts out sweeping freely. It answers from the last sweep that has ended, however old that is.
It ignores a trigger while it sweeps, and meets an unknown command with silence and an entry in its
error queue. Each model knows only its own family's commands.

A VNA has the traces S11, and then S21, S31 and so on, one for each receiver. A PNA has none
selected. LibreVNA takes one client at a time. Like its version 1.5 it answers every command, and
keeps its branch from one line to the next. Like 1.6.2 to 1.6.5 it ignores SINGLE TRUE for one
point's time after a sweep has finished.
"""

import math
import select
import socket
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from risd.common import InputError
from risd.model import Complex, Real
from risd_sim.boards import LOOPBACK, TcpServer
from risd_sim.instruments._instrument import Flaws, Gain, Instrument, Response, dbm
from risd_sim.instruments._scpi_commands import MODELS, VNAS, header_regex, hertz

_MAX_LINE_BYTES = 1 << 16
_MAX_POINTS = 20_001
_SENDING_S = 5
_S11 = 0.2


@dataclass(frozen=True)
class Span:
    """The frequencies of a sweep, and the number of receivers that a VNA has a trace for."""

    centre_hz: float = 5.53e9
    width_hz: float = 200e6
    points: int = 21
    receivers: int = 1

    def __post_init__(self) -> None:
        if not (0 <= self.width_hz < 2 * self.centre_hz <= 2e12 and 0 < self.points <= _MAX_POINTS):
            raise InputError(f"a sweep has 1 to {_MAX_POINTS} points between 0 Hz and 1 THz")

    @property
    def frequency_hz(self) -> Real:
        offsets = np.arange(self.points) - (self.points - 1) / 2
        return self.centre_hz + offsets * self.width_hz / max(self.points - 1, 1)


class Analyser(Instrument):
    """One instrument of any model.

    Attributes:
        position, tilt: where a turntable stands, in degrees.
        on_move: is called with both, before the turntable reports that it has arrived.
        sweeps: how many have been triggered.
    """

    def __init__(
        self,
        gain: Gain,
        flaws: Flaws,
        seed: int,
        model: str,
        port: int,
        span: Span,
        response: Response | None,
    ) -> None:
        super().__init__(gain, flaws, seed)
        self.position = self.tilt = 0.0
        self.on_move: Callable[[float, float], object] | None = None
        self.sweeps = 0
        self._ends_at = math.inf
        self._shown: Complex | None = None
        self._measuring: Complex | None = None
        self._model, self._tcp = model, TcpServer(port)
        self._first_span, self._response = span, response
        self._parameters = ["S11", *(f"S{k + 2}1" for k in range(span.receivers))]
        self._names = [f"CH1_{name}_{n + 1}" for n, name in enumerate(self._parameters)]
        self._commands = [
            (header_regex(header), getattr(self, f"_do_{action}"))
            for header, action in MODELS[model].items()
        ]

    def _open(self) -> None:
        self._tcp.plug()
        resource = f"TCPIP::{LOOPBACK}::{self._tcp.port}::SOCKET"
        self.table = {"name": "desk", "kind": "scpi", "resource": resource, "model": self._model}
        self._errors: deque[str] = deque(maxlen=16)
        self._branch = ""
        self._do_reset("")

    def _close(self) -> None:
        self._tcp.unplug()

    def _run(self) -> None:
        unread: dict[socket.socket, bytes] = {}
        listener = self._tcp.listener
        assert listener is not None
        while not self._stop.is_set():
            for client in select.select([*self._tcp.clients, listener], [], [], 0.02)[0]:
                if client is listener:
                    self._accept()
                    continue
                try:
                    if not (data := client.recv(4096)):
                        raise ConnectionError
                    *lines, rest = (unread.pop(client, b"") + data).split(b"\n")
                    for line in lines:
                        client.sendall(self._answer(line.decode(errors="replace")))
                    unread[client] = rest[:_MAX_LINE_BYTES]
                except OSError:
                    self._tcp.drop(client)

    def _accept(self) -> None:
        if client := self._tcp.accept():
            client.settimeout(_SENDING_S)
            while self._model == "librevna" and len(self._tcp.clients) > 1:
                self._tcp.drop(self._tcp.clients[0])

    def _answer(self, line: str) -> bytes:
        if self.fault == "silent":
            return b""
        answers, is_libre = [], self._model == "librevna"
        self._branch = self._branch if is_libre else ""
        for command in filter(None, map(str.strip, line.split(";"))):
            header, _, argument = command.partition(" ")
            # After a semicolon, a header goes on from the branch of the one before.
            header = header.lstrip(":") if header[0] in ":*" else self._branch + header
            if is_libre or not header.startswith("*"):
                self._branch = header[: header.rfind(":") + 1]
            try:
                answers.append(self._execute(header, argument.upper().replace(" ", "")) or b"")
            except (KeyError, ValueError) as error:
                is_known = not isinstance(error, _UnknownHeaderError)
                self._errors.append(
                    '-224,"Illegal parameter value"' if is_known else '-113,"Undefined header"'
                )
                answers.append(b"ERROR" if is_libre else b"")
                if not (is_known or is_libre):
                    break
        if is_libre:
            return b"".join(answer + b"\n" for answer in answers)
        answer = b";".join(filter(None, answers))
        return answer and answer + b"\n"

    def _execute(self, header: str, argument: str) -> bytes | None:
        for regex, action in self._commands:
            if found := regex.fullmatch(header):
                answer: bytes | None = action(*found.groups() or [argument])
                return answer
        raise _UnknownHeaderError

    def _is_sweeping(self) -> bool:
        if time.monotonic() >= self._ends_at:
            self._shown, self._ended_at, self._ends_at = self._measuring, self._ends_at, math.inf
        return self._ends_at < math.inf

    def _measure(self, at: float) -> Complex:
        """Return (P, K) amplitudes. A spectrum analyser measures only at its marker."""
        span = self._span if self._model in VNAS else replace(self._span, points=1)
        if self._response is not None:
            return self._add_noise(self._response(at - self._lag, span.frequency_hz))
        # With only a gain, that is the middle of the span, and the link fades towards the edges.
        offsets = (span.frequency_hz - span.centre_hz)[:, None] / max(span.width_hz / 2, 1)
        shape = np.exp(3j * offsets - offsets**2) * np.ones(span.receivers)
        return self._add_noise(np.asarray(self._gain(at - self._lag) * shape))

    def _result(self, trace: int) -> Complex:
        self.readings += 1
        self._is_sweeping()
        shown = self._shown
        if self._free_running or shown is None:
            shown = self._measure(time.monotonic() - 2 * self._period)
        return shown[:, trace - 1].copy() if trace else np.full(len(shown), _S11, np.complex128)

    def _sweep(self) -> None:
        self.sweeps += 1
        now = time.monotonic()
        self._measuring, self._ends_at = self._measure(now), now + self._period

    def _format(self, numbers: Real) -> bytes:
        if not self._type:
            return self._spoil(b",".join(b"%+.11E" % number for number in numbers))
        block = numbers.astype(self._order + self._type).tobytes()
        return self._spoil(b"#%d%d" % (len(str(len(block))), len(block)) + block)

    def _spoil(self, answer: bytes) -> bytes:
        return b"\xff-4#.OVLD" if self.fault == "nonsense" else answer

    def _do_accept(self, _: str) -> None:
        """A setting that makes no difference here."""

    def _do_reset(self, _: str) -> None:
        self._free_running, self._ends_at, self._ended_at = True, math.inf, -math.inf
        self._shown = self._measuring = None
        self._type, self._order, self._in_watts = "", ">", False
        self._span = self._first_span
        self._selected = None if self._model == "pna" else 1

    def _do_identify(self, _: str) -> bytes:
        return f"risd-sim,{self._model},0,1".encode()

    def _do_clear(self, _: str) -> None:
        self._errors.clear()

    def _do_error(self, _: str) -> bytes:
        return (self._errors.popleft() if self._errors else '0,"No error"').encode()

    def _do_abort(self, _: str) -> None:
        self._is_sweeping()
        self._ends_at = math.inf

    def _do_wait(self, _: str) -> None:
        while self._is_sweeping() and not self._stop.wait(self._ends_at - time.monotonic()):
            pass

    def _do_complete(self, _: str) -> bytes:
        self._do_wait("")
        return b"1"

    def _do_finished(self, _: str) -> bytes:
        return b"FALSE" if self._is_sweeping() else b"TRUE"

    def _do_continuous(self, argument: str) -> None:
        wanted = {"ON": True, "1": True, "OFF": False, "0": False}[argument]
        if self._free_running and not wanted:
            self._shown = self._measure(time.monotonic() - 2 * self._period)
        self._free_running = wanted

    def _do_start(self, _: str) -> None:
        if self._free_running or self._is_sweeping():
            self._errors.append('-213,"Init ignored"')
        else:
            self._sweep()

    def _do_mode(self, argument: str) -> None:
        self._do_continuous({"CONT": "ON", "HOLD": "OFF", "SING": "OFF"}[argument[:4]])
        if argument.startswith("SING"):
            self._do_start("")

    def _do_single(self, argument: str) -> None:
        was_free = self._free_running
        self._do_continuous({"TRUE": "OFF", "FALSE": "ON"}[argument])
        is_busy = self._is_sweeping()
        is_busy |= time.monotonic() < self._ended_at + self._period / self._span.points
        if not self._free_running and (was_free or not is_busy):
            self._sweep()

    def _do_run(self, _: str) -> None:
        self._is_sweeping()
        if not self._free_running:
            self._sweep()

    def _do_turn(self, argument: str) -> None:
        self._move(float(argument), self.tilt)

    def _do_tilt(self, argument: str) -> None:
        self._move(self.position, float(argument))

    def _move(self, position: float, tilt: float) -> None:
        if not math.isfinite(position + tilt):
            raise ValueError
        if self.on_move:
            self.on_move(position, tilt)
        self.position, self.tilt, self._ends_at = position, tilt, time.monotonic() + self._period

    def _do_centre(self, argument: str) -> None:
        self._span = replace(self._span, centre_hz=hertz(argument))

    def _do_span(self, argument: str) -> None:
        self._span = replace(self._span, width_hz=hertz(argument))

    def _do_lowest(self, argument: str) -> None:
        low = hertz(argument)
        self._set_edges(low, max(low, self._span.centre_hz + self._span.width_hz / 2))

    def _do_highest(self, argument: str) -> None:
        high = hertz(argument)
        self._set_edges(min(high, self._span.centre_hz - self._span.width_hz / 2), high)

    def _set_edges(self, low: float, high: float) -> None:
        self._span = replace(self._span, centre_hz=(low + high) / 2, width_hz=high - low)

    def _do_count(self, argument: str) -> None:
        self._span = replace(self._span, points=int(argument))

    def _do_format(self, argument: str) -> None:
        binary = {"REAL,32": "f4", "REAL,64": "f8"}
        self._type = "" if argument.startswith("ASC") else binary[argument]

    def _do_order(self, argument: str) -> None:
        self._order = {"SWAP": "<", "NORM": ">"}[argument[:4]]

    def _do_unit(self, argument: str) -> None:
        self._in_watts = {"DBM": False, "W": True, "WATT": True}[argument]

    def _do_marker(self, _: str) -> bytes:
        power = dbm(self._result(1)[0])
        return self._spoil(b"%.6E" % 10 ** (power / 10 - 3) if self._in_watts else b"%.4f" % power)

    def _do_catalogue(self, _: str) -> bytes:
        pairs = ",".join(map(",".join, zip(self._names, self._parameters, strict=True)))
        return (f'"{pairs}"' if self._model == "pna" else f"'{pairs}'").encode()

    def _do_trace_count(self, _: str) -> bytes:
        return b"%d" % len(self._parameters)

    def _do_parameter(self, number: str) -> bytes:
        return self._parameters[range(1, 1 + len(self._parameters)).index(int(number))].encode()

    def _do_select_name(self, argument: str) -> None:
        self._selected = self._names.index(argument.strip("\"'"))

    def _do_select_number(self, argument: str) -> None:
        self._selected = range(1, 1 + len(self._names)).index(int(argument))

    def _do_selected(self, _: str) -> bytes:
        return b'"%s"' % (b"" if self._selected is None else self._names[self._selected].encode())

    def _do_frequencies(self, _: str) -> bytes:
        return self._format(self._span.frequency_hz)

    def _do_trace(self, argument: str) -> bytes | None:
        if not argument.startswith("SDAT") and self._model != "fieldfox":
            raise ValueError
        if self._selected is None:
            self._errors.append('+103,"CALC measurement selection set to none"')
            self._errors.append('-420,"Query UNTERMINATED"')
            return None
        return self._format(self._result(self._selected).view(np.float64))

    def _do_points(self, argument: str) -> bytes:
        trace = self._result(self._parameters.index(argument))
        points = zip(self._span.frequency_hz, trace, strict=False)
        return self._spoil(b",".join(b"[%.0f,%g,%g]" % (f, s.real, s.imag) for f, s in points))


class _UnknownHeaderError(KeyError):
    pass
