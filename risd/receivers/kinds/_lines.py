"""A power in dB, or a channel estimate, in each line of text."""

import math
import re
from typing import Annotated, Any, Self

from pydantic import Field, StrictInt, field_validator, model_validator

from risd.common import Number, printable
from risd.receivers._receiver import ModelSettings, Observation, Reading, Receiver
from risd.receivers.kinds._channel_lines import ESP32_START, Esp32Csi, PyoranrisSrs
from risd.receivers.kinds._stream import DeviceFilter, Stream
from risd.receivers.kinds._transports import GAP, Source

_PRESETS: dict[str, dict[str, Any]] = {
    "esp32": {"regex": ESP32_START, "baud": 921_600},
    "esp32-csi": {"baud": 921_600},
    "oai": {
        "regex": r"UE (?:ID \d+ )?RNTI (?P<device>\w{4}) .*?average RSRP (?P<value>-?\d+) ",
        "missing": 0,
        # nrMAC_stats.log is written each second, with a mean over as much as 1.28 s.
        "settle_ms": 300,
    },
    "pyoranris": {"regex": r"^\d+\s+(?P<device>\S+)\s+(?P<value>\S+)", "missing": -1000},
    "pyoranris-srs": {},
}
_CHANNEL_MODELS: dict[str, type[Esp32Csi | PyoranrisSrs]] = {
    "esp32-csi": Esp32Csi,
    "pyoranris-srs": PyoranrisSrs,
}
# These programs' lines hold other numbers in dB, or none. Each has the key that reads it.
_KNOWN_SENDERS = {
    re.compile(r"[du]lsch_rounds|average RSRP -?\d+ \(|deltaMCS"): 'model = "oai"',
    re.compile(r"CSI_DATA,"): 'model = "esp32"',
    re.compile(r"(?m)^CFR\s+\d"): 'model = "pyoranris-srs"',
    re.compile(r'"(ue|carrier)_list"'): 'kind = "srsran"',
}
_MAX_LINE_BYTES = 1 << 16
_MAX_CHANNEL_LINE_BYTES = 1 << 19
_NUMBER = r"[-+]?(?:(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?|inf|nan)"
_DECIBELS = re.compile(rf"(?i)(?<![\w.,+-])({_NUMBER})\s*dB")
_COLOURS = re.compile(r"\x1b\[[\d;]*m")


class LinesSettings(ModelSettings):
    presets = _PRESETS
    source: Source
    baud: Annotated[StrictInt, Field(ge=50, le=100_000_000)] = 115_200
    column: Annotated[StrictInt, Field(ge=1)] | None = None
    regex: str | None = None
    device: str | None = None
    missing: Number | None = None

    @property
    def has_channels(self) -> bool:
        return self.family in _CHANNEL_MODELS

    @property
    def has_users(self) -> bool:
        return self.has_channels and self.device is None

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
        if (self.column is not None) + (self.regex is not None) + self.has_channels > 1:
            raise ValueError("give only one of column, regex and model")
        if self.device is not None and not (
            self.has_channels or "(?P<device>" in (self.regex or "")
        ):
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
        #: The last line that gave no value, and the cause if that is known.
        self._unused: str | None = None
        self._cause = ""
        self._is_garbled = self._is_other_format = False
        self._last_contents: bytes | None = None
        self._channels = None
        self._longest = _MAX_CHANNEL_LINE_BYTES if settings.has_channels else _MAX_LINE_BYTES
        if settings.has_channels:
            accepts = self._devices.accepts if settings.device else lambda _: True
            reader = _CHANNEL_MODELS[settings.family]
            self._channels = reader(settings.source, settings.settle_ms / 1e3, accepts)
        self._stream = Stream(settings.source, settings.baud)

    def read(self) -> list[Reading] | list[Observation]:
        if (chunk := self._stream.read()) is None:
            return []
        is_rewritten = self.settings.family == "oai" and GAP in chunk.data
        data = self._without_stale_tail(chunk.data) if is_rewritten else chunk.data
        first_after = self._partial_after if self._partial else chunk.after
        *pieces, rest = re.split(rb"[\r\n]", self._partial + data)
        self._partial = rest if len(rest) <= self._longest else b"\0"
        self._partial_after = chunk.after if pieces else first_after
        # With no key that says where the value is, a line of another format could pass for one.
        if self._regex is None and self.settings.column is None and self._channels is None:
            self._check_format(data)
        order = range(len(pieces))
        lines = (
            (text, chunk.after if index else first_after)
            for index in (order if is_rewritten or self._channels else reversed(order))
            if (text := self._decode(pieces[index]))
        )
        if self._channels:
            return self._channels.read(list(lines))
        for text, after in lines:
            field = self._field(text).strip()
            if re.fullmatch(_NUMBER, field, re.I) and not self._is_other_format:
                began, self._previous_after, self.origin = self._previous_after, after, text
                value, self._cause = float(field.replace(",", ".")), ""
                if value == self.settings.missing:
                    value = math.nan
                    self._cause = f"the sender has no measurement: '{printable(text, 120)}'"
                return [Reading(value, began)]
        return []

    def close(self) -> None:
        self._stream.close()

    def explain_silence(self) -> str:
        if cause := self._cause or (self._channels and self._channels.trouble):
            return cause
        if self.settings.device and self._devices.other:
            return f"the lines are of device {printable(self._devices.other)}"
        baud = "baud, which is 2000000 for esp-radar" if "esp32" in self.settings.family else "baud"
        if self._unused is None and self._is_garbled:
            return f"the text seems to be UTF-16, or at another {baud}; it must be ASCII or UTF-8"
        if self._unused is None:
            return f"no line came from {self.settings.source}; check that its sender runs"
        return (
            f"the last line was '{printable(self._unused, 80)}'; check model, column or regex, "
            f"and for a serial port {baud}"
        )

    def _without_stale_tail(self, data: bytes) -> bytes:
        """Return a rewritten file up to its last line that has changed.

        OpenAirInterface 2.0 and 2.1 do not truncate nrMAC_stats.log, so the end of a longer version
        stays behind the new one. Every attached phone's counters change, and that end never does.
        """
        contents, before = data.rpartition(GAP)[2], self._last_contents
        self._last_contents = contents
        if before is None or len(before) != len(contents):
            return GAP + contents
        changed = (n for n in reversed(range(len(before))) if before[n] != contents[n])
        end = contents.find(b"\n", next(changed, 0))
        return GAP + (contents if end < 0 else contents[: end + 1])

    def _check_format(self, data: bytes) -> None:
        text = data[-_MAX_LINE_BYTES:].decode(errors="replace")
        for signature, key in _KNOWN_SENDERS.items():
            if signature.search(text):
                self._is_other_format, self._cause = True, f"these lines need {key}"

    def _decode(self, line: bytes) -> str:
        """Return a line's text, or "" for a comment or for noise that might hold a number."""
        self._is_garbled |= line.count(b"\0") > 2
        if b"\0" in line or len(line) > self._longest:
            return ""
        text = _COLOURS.sub("", line.decode("utf-8-sig", "replace")).replace("−", "-").strip()
        if not text or text.startswith("#"):
            return ""
        self._unused = text
        return text if text.replace("\t", " ").isprintable() else ""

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
