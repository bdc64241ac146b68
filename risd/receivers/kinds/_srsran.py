"""The JSON metrics of srsRAN: srsUE's file, and the gNB's UDP and WebSocket streams."""

import json
import math
import re
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Annotated, Any

from pydantic import Field, StrictInt

from risd.receivers._receiver import Reading, Receiver, ReceiverSettings
from risd.receivers.kinds._stream import DeviceFilter, Stream
from risd.receivers.kinds._transports import Source

_SUBSCRIBE = '{"cmd":"metrics_subscribe"}'
_MAX_RECORD_CHARACTERS = 1 << 20
# Inner objects are indented, or follow a colon, a comma or a bracket.
_RECORD_START = re.compile(r"(?:^|(?<=[\n}]))\{")
# What C prints for these is no JSON.
_NOT_FINITE = re.compile(r":\s*-?(?:nan|inf)(?=[\s,}])")
# A period with nothing to measure reads 0, or the gNB's lower limit. But the gNB's RSRP is in dB
# against full scale, and it writes 0 for an overload.
_NO_VALUE = (0, -99.9)
# If no record is ever younger than this, the sender's clock is not ours.
_MOST_AGE_S = 2.0
_STAMP_RESOLUTION_S = 0.002


class SrsranSettings(ReceiverSettings):
    source: Source
    metric: str | None = None
    rnti: Annotated[StrictInt, Field(ge=1, le=0xFFFF)] | None = None


class SrsranReceiver(Receiver):
    """A record is a mean since the one before, so it counts from that one's timestamp.

    Where the sender's clock is not ours, it counts from when that one arrived.
    """

    settings_class = SrsranSettings
    settings: SrsranSettings

    def __init__(self, settings: SrsranSettings) -> None:
        super().__init__(settings)
        self._devices = DeviceFilter(f"{settings.rnti:#x}" if settings.rnti else None)
        self._text = ""
        self._previous_after = self._previous_stamp = -math.inf
        self._least_age = math.inf
        self._no_metrics = (
            f"no metrics came from {settings.source}; check that they are on, as JSON"
        )
        self._hint = self._no_metrics
        self._stream = Stream(settings.source, 115_200, _SUBSCRIBE)

    def read(self) -> list[Reading]:
        if (chunk := self._stream.read()) is None:
            return []
        # In this order, a pause between the two clocks makes a record seem older, not newer.
        readings, now, wall = [], time.monotonic(), time.time()
        for record in self._records(chunk.data):
            if (value := self._value(record)) is None:
                continue
            age = wall - _timestamp(record)
            self._least_age = min(self._least_age, age)
            readings.append(Reading(value, min(self._previous_stamp, chunk.after)))
            self._previous_stamp = now - age - _STAMP_RESOLUTION_S
        if readings:
            if not -_STAMP_RESOLUTION_S <= self._least_age <= _MOST_AGE_S:
                readings = [Reading(readings[-1].value, self._previous_after)]
            self._previous_after = chunk.after
        return readings

    def close(self) -> None:
        self._stream.close()

    def explain_silence(self) -> str:
        if self.settings.rnti and self._devices.other:
            return f"the metrics are of rnti {self._devices.other}"
        return self._hint

    def _records(self, data: bytes) -> Iterator[dict[str, Any]]:
        """Yield each whole object, passing over damaged ones and keeping an unfinished last one."""
        text = _NOT_FINITE.sub(":null", self._text + data.decode(errors="replace"))
        starts = [found.start() for found in _RECORD_START.finditer(text)]
        self._text = ""
        for start, end in zip(starts, [*starts[1:], None], strict=False):
            try:
                yield json.JSONDecoder().raw_decode(text[start:end])[0]
            except (ValueError, RecursionError):
                if end is None and len(text) - start <= _MAX_RECORD_CHARACTERS:
                    self._text = text[start:]

    def _value(self, record: dict[str, Any]) -> float | None:
        """Return our user's value, NaN if it has none, or None if the record is not about it."""
        if carriers := _entries(record, "carrier_list", "carrier_container"):
            return self._metric(carriers[0], "rsrp")
        for user in _entries(record, "ue_list", "ue_container"):
            if self._is_ours(user):
                # Before 25.04 there is only the SNR.
                usual = "pusch_rsrp_db" if "pusch_rsrp_db" in user else "pusch_snr_db"
                return self._metric(user, usual)
        for cell in _entries(record, "cells"):
            for user in _entries(cell, "ue_list"):
                if self._is_ours(user):
                    return self._metric(user, "pusch_rsrp_db")
        if "carrier_list" in record:
            self._hint = "srsUE's metrics list no carrier, as in 5G; only in LTE do they hold RSRP"
        elif record.keys() & {"cells", "ue_list"} or self._hint == self._no_metrics:
            self._hint = "metrics come, but none is of a UE; check that one is attached"
        return None

    def _is_ours(self, user: dict[str, Any]) -> bool:
        rnti = user.get("rnti")
        return self._devices.accepts(f"{rnti:#x}" if isinstance(rnti, int) else "")

    def _metric(self, entry: dict[str, Any], usual: str) -> float:
        metric = self.settings.metric or usual
        value = entry.get(metric)
        if (
            isinstance(value, int | float)
            and value is not True
            and abs(value) < 1e6
            and round(value, 3) not in _NO_VALUE
        ):
            self.origin = metric
            return float(value)
        self._hint = f"the metrics have no value for {metric}; check that the UE has traffic"
        if metric == "pusch_rsrp_db" and value == 0:
            self._hint = f"{metric} is 0, so the gNB's receiver is overloaded; lower its rx_gain"
        elif metric == "pusch_rsrp_db" and value is None:
            self._hint += ", and that the gNB's receiver is not overloaded"
        return math.nan


def _entries(parent: dict[str, Any], key: str, wrapper: str = "") -> list[dict[str, Any]]:
    listed = parent.get(key)
    entries = [e for e in listed if isinstance(e, dict)] if isinstance(listed, list) else []
    return [inner for entry in entries if isinstance(inner := entry.get(wrapper, entry), dict)]


def _timestamp(record: dict[str, Any]) -> float:
    """Return seconds since 1970, or −inf. From 25.10 the time is text, in UTC but not saying so."""
    try:
        if not isinstance(stamp := record["timestamp"], str):
            return float(stamp) if math.isfinite(stamp) else -math.inf
        moment = datetime.fromisoformat(stamp)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (KeyError, TypeError, ValueError, OverflowError):
        return -math.inf
