"""Spectrum analysers and VNAs that speak SCPI: one triggered sweep for each reading."""

import math
import re
import time
from importlib.util import find_spec
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, StrictInt, field_validator, model_validator

from risd.common import printable
from risd.model import Real
from risd.receivers._receiver import Reading, Receiver, ReceiverError, ReceiverSettings, with_preset

_RS_ANALYSER = {
    "setup": ["*CLS", "INIT:CONT OFF", "DISP:TRAC1:MODE WRIT", "SWE:COUN 1", "CALC1:MARK1 ON"],
    "trigger": "INIT:IMM;*OPC?",
    "query": "CALC1:MARK1:Y?",
    "errors": "SYST:ERR?",
}
_BINARY_TRACE = ["SENS1:AVER OFF", "FORM REAL,32", "FORM:BORD SWAP"]
_RS_VNA = {
    "setup": ["*CLS", "INIT1:CONT OFF", *_BINARY_TRACE],
    "trigger": "INIT1:IMM;*OPC?",
    "query": "CALC1:DATA? SDATA",
    "errors": "SYST:ERR?",
}
_PRESETS: dict[str, dict[str, Any]] = {
    "fsv": _RS_ANALYSER,
    "fsw": _RS_ANALYSER,
    "zna": _RS_VNA,
    "zva": _RS_VNA,
    "pna": {
        "setup": ["*CLS", "TRIG:SOUR IMM", "SENS1:SWE:MODE HOLD", *_BINARY_TRACE],
        "trigger": "SENS1:SWE:MODE SING;*OPC?",
        "query": "CALC1:DATA? SDATA",
        "errors": "SYST:ERR?",
    },
    "fieldfox": {
        "setup": ["*CLS", "INIT:CONT 0", "AVER:COUN 1", "FORM ASC,0"],
        "trigger": "INIT;*OPC?",
        "query": "CALC:DATA:SDATA?",
        "errors": "SYST:ERR?",
    },
    "librevna": {
        "setup": ["VNA:ACQ:AVG 1"],
        "trigger": "VNA:ACQ:SINGLE TRUE",
        "finished": "VNA:ACQ:FIN?",
        "query": "VNA:TRAC:DATA? S21",
        "reply": "complex",
    },
}
_POLL_S = 0.001
# SCPI writes infinity as 9.9e37, and "not a number" as 9.91e37.
_INFINITY = 9.8e37


def check_command(command: str) -> str:
    if not (command.strip() and command.isascii() and command.isprintable()):
        raise ValueError("a command is one line of ASCII text")
    return command


_Command = Annotated[str, AfterValidator(check_command)]


class ScpiSettings(ReceiverSettings):
    resource: str
    model: str | None = None
    setup: tuple[_Command, ...] = ()
    trigger: _Command | None = None
    finished: _Command | None = None
    query: _Command
    errors: _Command | None = None
    reply: Literal["db", "complex"] | None = None
    point: Annotated[StrictInt, Field(ge=0)] | None = None
    visa: str = "@py"

    @property
    def has_phase(self) -> bool:
        return self.reply == "complex" if self.reply else "SDAT" in self.query.upper()

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, table: Any) -> Any:
        return with_preset(table, _PRESETS)

    @field_validator("resource")
    @classmethod
    def _check_resource(cls, resource: str) -> str:
        return check_resource(resource)

    @model_validator(mode="after")
    def _check_trigger(self) -> Self:
        measures = re.search(r"(^|;)\s*:?(READ|MEAS|INIT|\*TRG)", self.query.upper())
        if not (self.trigger or measures or self.settle_ms):
            raise ValueError(
                "with no trigger the instrument answers from an earlier sweep; give a trigger "
                'such as "INIT:IMM;*OPC?", or a settle_ms of two sweeps'
            )
        return self


def check_resource(resource: str) -> str:
    """Return `resource` if pyvisa is there to open it. Raises ValueError if not."""
    if find_spec("pyvisa") is None:
        raise ValueError('SCPI needs pyvisa; in risd\'s folder, run pip install ".[instruments]"')
    if not resource.strip() or "://" in resource or not resource.isprintable():
        raise ValueError('give a VISA address, such as "TCPIP::192.168.0.7::5025::SOCKET"')
    return resource


class ScpiReceiver(Receiver):
    """Every fault ends the link, since after a timeout the next query would get the late answer."""

    settings_class = ScpiSettings
    triggered = True
    settings: ScpiSettings

    def __init__(self, settings: ScpiSettings) -> None:
        from risd.receivers.kinds._visa import Instrument

        super().__init__(settings)
        self._instrument = Instrument(settings.resource, settings.timeout_s, settings.visa)
        try:
            for command in settings.setup:
                self._instrument.send(command)
            self._check_errors("the setup")
            # An instrument ignores a trigger while it sweeps, and then reports the end of that
            # earlier sweep. After this one it is surely at rest.
            self._sweep()
            self._next_error()
        except BaseException:
            self.close()
            raise

    def read(self) -> list[Reading]:
        began = time.monotonic()
        done = self._sweep()
        reply = self._instrument.ask(self.settings.query)
        if reply.strip() == done:
            raise self._nonsense(reply, "it is the answer to the trigger again")
        value = self._value(reply)
        self._check_errors("a sweep")
        return [Reading(value, began)]

    def close(self) -> None:
        self._instrument.close()

    def explain_silence(self) -> str:
        return "the instrument has no valid result; check that the marker is on and in the span"

    def _sweep(self) -> bytes | None:
        """Return when a new sweep is over, with the instrument's word for it if it gave one."""
        trigger, finished = self.settings.trigger, self.settings.finished
        if trigger is None:
            return None
        if finished is None:
            return self._instrument.complete(trigger)
        self._instrument.send(trigger)
        end = time.monotonic() + self.settings.timeout_s
        while (reply := self._instrument.ask(finished).strip()).upper() in (b"0", b"+0", b"FALSE"):
            if time.monotonic() > end:
                raise ReceiverError("the sweep did not end in time; raise timeout_s", "silent")
            time.sleep(_POLL_S)
        if reply.upper() not in (b"1", b"+1", b"TRUE"):
            raise self._instrument.nonsense(finished, reply, "it should be true or false")
        return reply

    def _next_error(self) -> str | None:
        if self.settings.errors is None:
            return None
        reply = self._instrument.ask(self.settings.errors)
        if not (found := re.match(rb"\s*([-+]?\d{1,6})\s*(,|$)", reply)):
            raise self._instrument.nonsense(self.settings.errors, reply, "it should be an error")
        # Other numbers are the maker's own notices, such as an overload.
        is_fault = -500 < int(found[1]) <= -100
        return printable(reply.decode(errors="replace").strip()) if is_fault else None

    def _check_errors(self, after: str) -> None:
        if error := self._next_error():
            raise ReceiverError(f"after {after} the instrument reports {error}", "failing")

    def _value(self, reply: bytes) -> float | complex:
        numbers, point = self._numbers(reply), self.settings.point
        if not self.settings.has_phase:
            # A VNA's marker gives a second number, which is 0 when the first is in dB.
            if point is None and len(numbers) != 1 and numbers[1:].tolist() != [0]:
                raise self._nonsense(reply, "for more than one number, set reply or point")
            power = float(self._row(numbers, point or 0, reply))
            return -math.inf if power < -_INFINITY else math.nan if power > _INFINITY else power
        # LibreVNA puts each point in brackets, with its frequency first.
        width = 3 if reply.lstrip().startswith(b"[") else 2
        if len(numbers) % width:
            raise self._nonsense(reply, "it should be pairs of real and imaginary parts")
        rows = numbers.reshape(-1, width)
        return complex(*self._row(rows, len(rows) // 2 if point is None else point, reply)[-2:])

    def _row(self, rows: Real, index: int, reply: bytes) -> Any:
        if index >= len(rows):
            raise self._nonsense(reply, f"it has {len(rows)} points, and no point {index}")
        return rows[index]

    def _numbers(self, reply: bytes) -> Real:
        try:
            if reply.startswith(b"#"):
                block = reply[2 + int(reply[1:2]) :]
                return np.frombuffer(block, self._binary_type(reply)).astype(np.float64)
            text = re.sub(rb"(?i)[][]|dBm?\s*$", b"", reply)
            return np.array([float(number) for number in text.split(b",")])
        except ValueError:
            raise self._nonsense(reply, "it should be numbers") from None

    def _binary_type(self, reply: bytes) -> str:
        """Makers differ in their defaults, so only what the setup has asked for is trusted."""
        setup = ";".join(self.settings.setup).upper()
        bits = re.findall(r"REAL\s*,\s*(32|64)", setup)
        order = re.findall(r"BORD\w*\s+(SWAP|NORM)", setup)
        if not (bits and order):
            raise self._nonsense(reply, 'put "FORM REAL,32" and "FORM:BORD SWAP" in setup')
        return f"{'<' if order[-1] == 'SWAP' else '>'}f{int(bits[-1]) // 8}"

    def _nonsense(self, reply: bytes, hint: str) -> ReceiverError:
        return self._instrument.nonsense(self.settings.query, reply, hint)
