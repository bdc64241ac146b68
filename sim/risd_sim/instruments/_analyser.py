"""A SCPI analyser or VNA that is as unforgiving as a real one.

It starts out sweeping freely. It answers from the last sweep that has ended, however old that is.
It ignores a trigger while it sweeps, and meets an unknown command with silence and an entry in its
error queue. Each model knows only its own family's commands.
"""

import math
import re
import select
import socket
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from risd_sim.instruments._instrument import Flaws, Gain, Instrument, dbm
from risd_sim.instruments._outputs import LOOPBACK, Tcp

# In SCPI's own notation: lower case and brackets may be left out, and # is a channel's number.
_COMMON = {"*IDN?": "identify", "*OPC?": "complete", "*WAI": "wait", "*CLS": "clear"}
_STANDARD = _COMMON | {
    "*RST": "reset",
    "SYSTem:ERRor[:NEXT]?": "error",
    "ABORt": "abort",
    "INITiate#:CONTinuous": "continuous",
    "INITiate#[:IMMediate]": "start",
    "FORMat[:DATA]": "format",
    "FORMat:BORDer": "order",
}
_ANALYSER = _STANDARD | {
    "DISPlay[:WINDow#]:TRACe#:MODE": "accept",
    "[SENSe#:]SWEep:COUNt": "accept",
    "[SENSe#:]FREQuency:CENTer": "accept",
    "[SENSe#:]FREQuency:SPAN": "accept",
    "CALCulate#:MARKer#[:STATe]": "accept",
    "CALCulate#:MARKer#:X": "accept",
    "CALCulate#:MARKer#:Y?": "marker",
}
_VNA = _STANDARD | {"[SENSe#:]AVERage[:STATe]": "accept", "CALCulate#:DATA?": "trace"}
MODELS = {
    "fsv": _ANALYSER,
    "fsw": _ANALYSER,
    "zna": _VNA,
    "zva": _VNA,
    "pna": _VNA | {"TRIGger[:SEQuence]:SOURce": "accept", "SENSe#:SWEep:MODE": "mode"},
    "fieldfox": _STANDARD | {"[SENSe:]AVERage:COUNt": "accept", "CALCulate:DATA:SDATa?": "trace"},
    "librevna": _COMMON
    | {
        "VNA:ACQuisition:AVG": "accept",
        "VNA:ACQuisition:SINGLE": "single",
        "VNA:ACQuisition:FINished?": "finished",
        "VNA:TRACe:DATA?": "points",
    },
    "turntable": _COMMON | {"POSition": "turn"},
}
_POINTS = 21
_MAX_LINE_BYTES = 1 << 16


def _header_regex(header: str) -> re.Pattern[str]:
    regex = re.sub(r"[a-z]+", lambda rest: f"(?:{rest[0]})?", re.sub(r"[*?]", r"\\\g<0>", header))
    return re.compile(regex.replace("[", "(?:").replace("]", ")?").replace("#", "1?"), re.I)


class Analyser(Instrument):
    """`position` is where a turntable stands."""

    def __init__(self, gain: Gain, flaws: Flaws, seed: int, model: str, port: int) -> None:
        super().__init__(gain, flaws, seed)
        self.position = 0.0
        self._ends_at = math.inf
        self._model, self._tcp = model, Tcp(port)
        self._commands: list[tuple[re.Pattern[str], Callable[[str], bytes | None]]] = [
            (_header_regex(header), getattr(self, f"_do_{action}"))
            for header, action in MODELS[model].items()
        ]

    def _open(self) -> None:
        self._tcp.open()
        resource = f"TCPIP::{LOOPBACK}::{self._tcp.port}::SOCKET"
        self.table = {"name": "desk", "kind": "scpi", "resource": resource, "model": self._model}
        self._errors: deque[str] = deque(maxlen=16)
        self._do_reset("")

    def _close(self) -> None:
        self._tcp.close()

    def _run(self) -> None:
        unread: dict[socket.socket, bytes] = {}
        while not self._stop.is_set():
            for client in select.select([self._tcp.listener, *self._tcp.clients], [], [], 0.02)[0]:
                if client is self._tcp.listener:
                    self._tcp.accept()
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

    def _answer(self, line: str) -> bytes:
        if self.fault == "silent":
            return b""
        answers, path = [], ""
        for command in filter(None, map(str.strip, line.split(";"))):
            header, _, argument = command.partition(" ")
            # After a semicolon, a header goes on from the branch of the one before.
            header = header.lstrip(":") if header[0] in ":*" else path + header
            path = path if header.startswith("*") else header[: header.rfind(":") + 1]
            action = next((do for regex, do in self._commands if regex.fullmatch(header)), None)
            if action is None:
                self._errors.append('-113,"Undefined header"')
                break
            try:
                answers.append(action(argument.strip().upper().replace(" ", "")))
            except (KeyError, ValueError):
                self._errors.append('-224,"Illegal parameter value"')
        answer = b";".join(filter(None, answers))
        return answer and answer + b"\n"

    def _is_sweeping(self) -> bool:
        if time.monotonic() >= self._ends_at:
            self._shown, self._ends_at = self._measuring, math.inf
        return self._ends_at < math.inf

    def _result(self) -> complex:
        self.readings += 1
        if self._free_running:
            return self._sample(time.monotonic() - 2 * self._period)
        self._is_sweeping()
        return self._shown

    def _sweep(self, now: float) -> None:
        self._measuring, self._ends_at = self._sample(now), now + self._period

    def _trace(self) -> np.ndarray[tuple[int, ...], np.dtype[np.complex128]]:
        """The link is as `gain` says in the middle of the span, and fades towards the edges."""
        offsets = np.linspace(-1, 1, _POINTS)
        return np.asarray(self._result() * np.exp(3j * offsets - offsets**2))

    def _spoil(self, answer: bytes) -> bytes:
        return b"\xff-4#.OVLD" if self.fault == "nonsense" else answer

    def _do_accept(self, _: str) -> None:
        """A setting that makes no difference here."""

    def _do_reset(self, _: str) -> None:
        self._free_running, self._ends_at = True, math.inf
        self._shown = self._measuring = 0j
        self._type, self._order = "", ">"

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
            self._shown = self._sample(time.monotonic() - 2 * self._period)
        self._free_running = wanted

    def _do_start(self, _: str) -> None:
        if self._free_running or self._is_sweeping():
            self._errors.append('-213,"Init ignored"')
        else:
            self._sweep(time.monotonic())

    def _do_mode(self, argument: str) -> None:
        self._do_continuous({"CONT": "ON", "HOLD": "OFF", "SING": "OFF"}[argument[:4]])
        if argument.startswith("SING"):
            self._do_start("")

    def _do_single(self, argument: str) -> None:
        self._do_mode({"TRUE": "SING", "FALSE": "CONT"}[argument])

    def _do_turn(self, argument: str) -> None:
        self.position = float(argument)
        self._ends_at = time.monotonic() + self._period

    def _do_format(self, argument: str) -> None:
        binary = {"REAL,32": "f4", "REAL,64": "f8"}
        self._type = "" if argument.startswith("ASC") else binary[argument]

    def _do_order(self, argument: str) -> None:
        self._order = {"SWAP": "<", "NORM": ">"}[argument[:4]]

    def _do_marker(self, _: str) -> bytes:
        return self._spoil(b"%.4f" % dbm(self._result()))

    def _do_trace(self, argument: str) -> bytes:
        if not argument.startswith("SDAT") and self._model != "fieldfox":
            raise ValueError
        pairs = self._trace().view(np.float64)
        if not self._type:
            return self._spoil(b",".join(b"%+.8E" % number for number in pairs))
        block = pairs.astype(self._order + self._type).tobytes()
        return self._spoil(b"#%d%d" % (len(str(len(block))), len(block)) + block)

    def _do_points(self, argument: str) -> bytes:
        if argument != "S21":
            raise ValueError
        points = zip(np.linspace(5.43e9, 5.63e9, _POINTS), self._trace(), strict=True)
        return self._spoil(b",".join(b"[%d,%g,%g]" % (f, s.real, s.imag) for f, s in points))
