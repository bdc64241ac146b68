"""The table of a SCPI receiver, and the commands that each `model` stands for."""

import re
from importlib.util import find_spec
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, StrictBool, StrictInt, field_validator, model_validator

from risd.common import Number
from risd.receivers._receiver import ModelSettings

_RS_ANALYSER = {
    "setup": [
        "*CLS",
        "INIT:CONT OFF",
        "DISP:TRAC1:MODE WRIT",
        "SWE:COUN 1",
        "CALC1:MARK1 ON",
        "CALC1:UNIT:POW DBM",
    ],
    "trigger": "INIT:IMM;*OPC?",
    "query": "CALC1:MARK1:Y?",
    "errors": "SYST:ERR?",
}
# 32 bits would round a frequency of 28 GHz to 2 kHz.
_BINARY_TRACE = ["SENS1:AVER OFF", "FORM REAL,64", "FORM:BORD SWAP"]
_RS_VNA = {
    "setup": ["*CLS", "INIT1:CONT OFF", *_BINARY_TRACE],
    "trigger": "INIT1:IMM;*OPC?",
    "query": "CALC1:DATA? SDATA",
    "frequencies": "CALC1:DATA:STIM?",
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
        "frequencies": "SENS1:X?",
        "errors": "SYST:ERR?",
    },
    "fieldfox": {
        "setup": ["*CLS", "INIT:CONT 0", "AVER:COUN 1", "FORM ASC,0"],
        "trigger": "INIT;*OPC?",
        "query": "CALC:DATA:SDATA?",
        "frequencies": "SENS:FREQ:DATA?",
        "errors": "SYST:ERR?",
    },
    # Version 1.5 looks a line with no leading colon up in the previous command's branch. From 1.6.2
    # SINGLE TRUE is ignored for a moment after FIN? has turned true, and RUN never is.
    "librevna": {
        "setup": [":VNA:ACQ:AVG 1", ":VNA:ACQ:SINGLE TRUE"],
        "trigger": ":VNA:ACQ:RUN",
        "finished": ":VNA:ACQ:FIN?",
        "query": ":VNA:TRAC:DATA? S21",
        "reply": "complex",
    },
}
_VNAS = ("zna", "zva", "pna", "fieldfox", "librevna")
_RESET = re.compile(r"(?i)\*RST|\*RCL|SYST\w*:F?PRES|MMEM\w*:LOAD")


def check_command(command: str) -> str:
    if not (command.strip() and command.isascii() and command.isprintable()):
        raise ValueError("a command is one line of ASCII text")
    return command


def check_resource(resource: str) -> str:
    """Return `resource` if pyvisa is there to open it. Raises ValueError if not."""
    if find_spec("pyvisa") is None:
        raise ValueError('SCPI needs pyvisa; in risd\'s folder, run pip install ".[instruments]"')
    if not resource.strip() or "://" in resource or not resource.isprintable():
        raise ValueError('give a VISA address, such as "TCPIP::192.168.0.7::5025::SOCKET"')
    return resource


_Command = Annotated[str, AfterValidator(check_command)]


class ScpiSettings(ModelSettings):
    presets = _PRESETS
    resource: Annotated[str, AfterValidator(check_resource)]
    setup: tuple[_Command, ...] = ()
    trigger: _Command | None = None
    finished: _Command | None = None
    query: _Command
    frequencies: _Command | None = None
    errors: _Command | None = None
    reply: Literal["db", "complex"] | None = None
    parameter: str | None = None
    point: Annotated[StrictInt, Field(ge=0)] | None = None
    band_ghz: tuple[Number, Number] | None = None
    reduce: Literal["mean", "min"] | None = None
    trace: StrictBool = False
    visa: str = "@py"
    baud: Annotated[StrictInt, Field(ge=50, le=100_000_000)] | None = None

    @property
    def replies_complex(self) -> bool:
        return self.reply == "complex" if self.reply else "SDAT" in self.query.upper()

    @property
    def reduces_band(self) -> bool:
        return bool(self.band_ghz or self.reduce)

    @property
    def has_phase(self) -> bool:
        return self.replies_complex and not self.reduces_band

    @property
    def keeps_trace(self) -> bool:
        return self.trace

    @property
    def setup_steps(self) -> list[tuple[str, bool]]:
        """Each command to send on connecting, and whether the instrument has to accept it.

        The model's commands go before the table's own, but after any reset among them. Beside a
        setup of the table's own they are optional, since that may be for a similar instrument.
        """
        own = [(command, True) for command in self.setup]
        preset = _PRESETS.get(self.family, {}).get("setup", [])
        if list(self.setup) == preset:
            return own
        start = max((n + 1 for n, line in enumerate(self.setup) if _RESET.search(line)), default=0)
        return [*own[:start], *((command, False) for command in preset), *own[start:]]

    @field_validator("parameter")
    @classmethod
    def _check_parameter(cls, parameter: str | None) -> str | None:
        if parameter is not None and not re.fullmatch(r"[Ss][0-9]+_?[0-9]+", parameter):
            raise ValueError('give an S-parameter, such as "S21"')
        return parameter and parameter.upper()

    @field_validator("band_ghz")
    @classmethod
    def _check_band(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band is not None and not 0 <= band[0] <= band[1] <= 10_000:
            raise ValueError("give the lower and the upper edge in GHz, such as [5.4, 5.6]")
        return band

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        measures = re.search(r"(^|;)\s*:?(READ|MEAS|INIT|\*TRG)", self.query.upper())
        if not (self.trigger or measures or self.settle_ms):
            raise ValueError(
                "with no trigger the instrument answers from an earlier sweep; give a trigger "
                'such as "INIT:IMM;*OPC?", or a settle_ms of two sweeps'
            )
        if self.parameter and self.family not in _VNAS:
            raise ValueError(f"parameter needs one of the models {', '.join(_VNAS)}")
        if self.baud and not self.resource.upper().startswith("ASRL"):
            raise ValueError('baud is for a serial resource, such as "ASRL/dev/ttyUSB0::INSTR"')
        if self.reduces_band and self.point is not None:
            raise ValueError("give either point, or band_ghz and reduce")
        if self.trace or self.reduces_band:
            if not self.replies_complex:
                raise ValueError(
                    "trace, band_ghz and reduce need a network analyser's complex trace; give its "
                    'model, or a query for that trace with reply = "complex"'
                )
            if not self.frequencies and self.family != "librevna":
                raise ValueError(
                    "trace, band_ghz and reduce need the trace's frequencies; give a model, or a "
                    'query such as frequencies = "SENS1:X?"'
                )
        return self
