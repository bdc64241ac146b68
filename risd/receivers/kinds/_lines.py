"""A power in dB in each line of text."""

import math
import re
from typing import Annotated, Any, Self

from pydantic import Field, StrictInt, field_validator, model_validator

from risd.common import Number, printable
from risd.receivers._receiver import Reading, Receiver, ReceiverSettings, with_preset
from risd.receivers.kinds._stream import DeviceFilter, Stream
from risd.receivers.kinds._transports import Source

_PRESETS: dict[str, dict[str, Any]] = {
    "esp32": {
        # Espressif's examples differ in what comes before the address, and so do other tools.
        "regex": r"CSI_DATA,(?:[^,]*,){1,4}?(?P<device>(?:\w\w:){5}\w\w),(?P<value>-?\d+),",
        "baud": 921_600,
    },
    "oai": {
        "regex": r"UE RNTI (?P<device>\w{4}) .*?average RSRP (?P<value>-?\d+) ",
        "missing": 0,
        # nrMAC_stats.log is written each second, with a mean over as much as 1.28 s.
        "settle_ms": 300,
    },
    "pyoranris": {"regex": r"^\d+\s+(?P<device>\S+)\s+(?P<value>\S+)\s+\S", "missing": -1000},
}
_MAX_LINE_BYTES = 1 << 16
_NUMBER = r"[-+]?(?:(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?|inf|nan)"
_DECIBELS = re.compile(rf"(?i)(?<![\w.,+-])({_NUMBER})\s*dB")
_COLOURS = re.compile(r"\x1b\[[\d;]*m")


class LinesSettings(ReceiverSettings):
    source: Source
    model: str | None = None
    baud: Annotated[StrictInt, Field(ge=50, le=100_000_000)] = 115_200
    column: Annotated[StrictInt, Field(ge=1)] | None = None
    regex: str | None = None
    device: str | None = None
    missing: Number | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, table: Any) -> Any:
        return with_preset(table, _PRESETS)

    @field_validator("regex")
    @classmethod
    def _check_regex(cls, regex: str) -> str:
        try:
            compiled = re.compile(regex)
        except (re.error, RecursionError, OverflowError) as error:
            raise ValueError(f"it is not a regular expression: {error}") from None
        if "value" not in compiled.groupindex and (compiled.groups != 1 or compiled.groupindex):
            raise ValueError("put the number in the only pair of brackets, or in (?P<value>...)")
        return regex

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.column is not None and self.regex is not None:
            raise ValueError("give only one of column, regex and model")
        if self.device is not None and "(?P<device>" not in (self.regex or ""):
            raise ValueError("device needs a model, or a regex with a group (?P<device>...)")
        return self


class LinesReceiver(Receiver):
    """A value may be a mean since the line before, so it counts from when that one arrived.

    Of lines that arrive together only the last is used: the others waited in some buffer.
    """

    settings_class = LinesSettings
    settings: LinesSettings

    def __init__(self, settings: LinesSettings) -> None:
        super().__init__(settings)
        self._regex = re.compile(settings.regex) if settings.regex else None
        self._devices = DeviceFilter(settings.device)
        # We may have joined in the middle of a line.
        self._partial = b"\0"
        self._partial_after = self._previous_after = -math.inf
        self._unused: str | None = None
        self._is_wide = False
        self._stream = Stream(settings.source, settings.baud)

    def read(self) -> list[Reading]:
        if (chunk := self._stream.read()) is None:
            return []
        first_after = self._partial_after if self._partial else chunk.after
        *lines, rest = re.split(rb"[\r\n]", self._partial + chunk.data)
        self._partial = rest if len(rest) <= _MAX_LINE_BYTES else b"\0"
        self._partial_after = chunk.after if lines else first_after
        for index, line in reversed(list(enumerate(lines))):
            if (value := self._parse(line)) is not None:
                began = self._previous_after
                self._previous_after = chunk.after if index else first_after
                return [Reading(math.nan if value == self.settings.missing else value, began)]
        return []

    def close(self) -> None:
        self._stream.close()

    def explain_silence(self) -> str:
        if self.settings.device and self._devices.other:
            return f"the lines are of device {printable(self._devices.other)}"
        if self._unused is None and self._is_wide:
            return "the text seems to be UTF-16, or at another baud; it must be ASCII or UTF-8"
        if self._unused is None:
            return f"no line came from {self.settings.source}; check that its sender runs"
        return (
            f"the last line was '{printable(self._unused, 80)}'; check model, column or regex, "
            "and for a serial port baud"
        )

    def _parse(self, line: bytes) -> float | None:
        """Return the line's value, or None if it is not one of this receiver's lines."""
        self._is_wide |= line.count(b"\0") > 2
        if b"\0" in line or len(line) > _MAX_LINE_BYTES:
            return None
        text = _COLOURS.sub("", line.decode("utf-8-sig", "replace")).replace("−", "-").strip()
        if not text or text.startswith("#"):
            return None
        self._unused = text
        # Noise on a serial line must not pass for a number.
        if not text.replace("\t", " ").isprintable():
            return None
        field = self._field(text).strip()
        return float(field.replace(",", ".")) if re.fullmatch(_NUMBER, field, re.I) else None

    def _field(self, text: str) -> str:
        if self._regex is not None:
            if not (found := self._regex.search(text)):
                return ""
            groups = found.groupdict()
            if "device" in groups and not self._devices.accepts(groups["device"] or ""):
                return ""
            return found["value" if "value" in groups else 1] or ""
        if (column := self.settings.column) is not None:
            fields = text.split(next((mark for mark in ";\t," if mark in text), None))
            return fields[column - 1].strip(' "') if column <= len(fields) else ""
        # Among words a number needs its unit, or "error 42" would be a reading.
        powers = _DECIBELS.findall(text)
        return powers[0] if len(powers) == 1 else text
