"""SRS channel estimates and RSRP reports from OpenAirInterface's T tracer, live or recorded."""

import math
import os
import re
import stat
import time
from collections import deque
from typing import Literal

import numpy as np
from pydantic import field_validator

from risd.common import MAX_USERS, printable
from risd.receivers._estimates import Moment, SenderClock, SrsReports
from risd.receivers._receiver import Observation, Receiver, ReceiverError, ReceiverSettings
from risd.receivers.kinds._stream import Stream
from risd.receivers.kinds._t_tracer import Event, TracerDecoder
from risd.receivers.kinds._transports import Source, cannot_open

_EVENTS = {"srs": "GNB_PHY_UL_FREQ_CHANNEL_ESTIMATE", "rsrp": "GNB_MAC_RSRP_MEASUREMENT"}
_CURES = {
    "srs": "check that a phone is attached, and that the gNB's configuration has do_SRS on",
    "rsrp": "check that a phone is attached, and reports its RSRP",
}
_READ_BYTES = 1 << 16
_WAIT_S = 0.005


class OaiSettings(ReceiverSettings):
    source: Source
    metric: Literal["srs", "rsrp"] = "srs"
    device: str | None = None

    @property
    def has_channels(self) -> bool:
        return self.metric == "srs"

    @property
    def has_users(self) -> bool:
        return self.device is None

    @field_validator("source")
    @classmethod
    def _check_source(cls, source: str) -> str:
        if "://" in source and not source.startswith("tcp://"):
            raise ValueError('give the gNB\'s "tcp://HOST:2021", or a recorded file')
        return source

    @field_validator("device")
    @classmethod
    def _check_device(cls, device: str | None) -> str | None:
        if device is not None and not re.fullmatch(r"[0-9a-fA-F]{4}", device):
            raise ValueError('give an RNTI as four hex digits, such as "4a1f"')
        return device and device.lower()


class OaiReceiver(Receiver):
    """Reads all that the gNB sends, wanted or not, because a slow client makes it abort."""

    settings_class = OaiSettings
    settings: OaiSettings

    def __init__(self, settings: OaiSettings) -> None:
        super().__init__(settings)
        self.origin = _EVENTS[settings.metric]
        self._clock = SenderClock(settings.source)
        self._reports: SrsReports | None = None
        #: When each phone's last RSRP report came, which is before its next was measured.
        self._reported_at: dict[str, float] = {}
        self._other: str | None = None
        is_live = settings.source.startswith("tcp://")
        self._events = _Live(settings.source) if is_live else _Recording(settings.source)

    def read(self) -> list[Observation]:
        events, after = self._events.read()
        found = []
        for event in events:
            if event.name == self.origin:
                found += self._observe(event, self._clock.date(event.time, after))
        if self._events.has_ended and self._reports:
            found += self._reports.flush()
        self._check_offered()
        return found

    def close(self) -> None:
        self._events.close()

    def explain_silence(self) -> str:
        decoder, source = self._events.decoder, self.settings.source
        if self._events.has_ended:
            cut = "" if decoder and decoder.is_between_events else " inside an event"
            return f"{source} has ended{cut}, and is played again"
        if decoder is None or decoder.formats is None:
            return f"{source} sent no T_messages.txt; check that no other tracer is connected to it"
        if self._reports and self._reports.trouble:
            return self._reports.trouble
        if self._other:
            return f"the events are of device {self._other}"
        return f"no {self.origin} came; {_CURES[self.settings.metric]}"

    def _check_offered(self) -> None:
        decoder, source = self._events.decoder, self.settings.source
        if decoder is None or not (isinstance(self._events, _Live) or self._events.has_ended):
            return
        if decoder.formats is None:
            if self._events.has_ended:
                raise ReceiverError(f"{source} ends before its T_messages.txt does", "failing")
        elif not self._is_offered(decoder):
            held = f"holds {decoder.count:,} events, and " if self._events.has_ended else ""
            cure = "it came in 2026; " if self.settings.metric == "rsrp" else ""
            raise ReceiverError(
                f"{source} {held}lists {len(decoder.formats)} kinds of event, but not {self.origin}"
                f"; {cure}use a newer gNB, or another metric",
                "failing",
            )

    def _is_offered(self, decoder: TracerDecoder) -> bool:
        return any(name == self.origin for name, _ in decoder.formats or ())

    def _observe(self, event: Event, moment: Moment) -> list[Observation]:
        user = f"{self._integer(event, 'rnti') & 0xFFFF:04x}"
        if self.settings.device not in (None, user):
            self._other = user
            return []
        if self.settings.metric == "rsrp":
            if len(self._reported_at) > MAX_USERS:
                self._reported_at.clear()
            began, self._reported_at[user] = self._reported_at.get(user, -math.inf), moment.earliest
            return [Observation(float(self._integer(event, "rsrp")), began, user)]
        # Up to 2025 there is no port, only antenna 0 is logged, and the buffer has another name.
        has_ports = "port" in event.fields
        buffer = event.fields.get("chest_f", event.fields.get("chest_t"))
        if not isinstance(buffer, bytes) or len(buffer) % 4:
            raise self._unknown(event, "buffer chest_f or chest_t of int16 pairs")
        if event.fields.get("port"):
            return []
        delay = self.settings.settle_ms / 1e3
        self._reports = self._reports or SrsReports(delay, may_be_unfilled=not has_ports)
        bins = np.frombuffer(buffer, "<i2").astype(np.float64).view(np.complex128)
        return self._reports.add(user, self._integer(event, "antenna"), bins, moment)

    def _integer(self, event: Event, name: str) -> int:
        if not isinstance(value := event.fields.get(name), int):
            raise self._unknown(event, f"integer {name}")
        return value

    def _unknown(self, event: Event, lacking: str) -> ReceiverError:
        return ReceiverError(
            f"{event.name} from {self.settings.source} has no {lacking}; its fields are "
            f"{printable(', '.join(event.fields))}",
            "failing",
        )


def _new_decoder(source: str) -> TracerDecoder:
    return TracerDecoder(source, tuple(_EVENTS.values()))


class _Live:
    """The gNB takes one client at a time, so all tables with its address share one connection."""

    has_ended = False

    def __init__(self, source: str) -> None:
        self._stream = Stream(source, decoder=_new_decoder)

    @property
    def decoder(self) -> TracerDecoder | None:
        return self._stream.decoder

    def read(self) -> tuple[list[Event], float]:
        """Return the events that have come, and a monotonic time before they did."""
        chunk = self._stream.read()
        return (list(chunk.events), chunk.after) if chunk else ([], math.inf)

    def close(self) -> None:
        self._stream.close()


class _Recording:
    """Plays a file from its start at the recorded pace, with its times moved to the present."""

    def __init__(self, path: str) -> None:
        try:
            if not stat.S_ISREG(os.stat(path).st_mode):
                raise ValueError("it is not a regular file")
            self._file = open(path, "rb")  # noqa: SIM115
        except (OSError, ValueError) as error:
            raise cannot_open(path, error) from None
        self.decoder = _new_decoder(path)
        self.has_ended = False
        self._waiting: deque[Event] = deque()
        self._shift: float | None = None

    def read(self) -> tuple[list[Event], float]:
        if not self._waiting and not self.has_ended:
            data = self._file.read(_READ_BYTES)
            self._waiting += self.decoder.feed(data)
            self.has_ended = not data
            return [], math.inf
        # Events that have no time are played one for each wait.
        wait = _WAIT_S
        if self._waiting and (recorded := self._waiting[0].time) is not None:
            self._shift = time.time() - recorded if self._shift is None else self._shift
            wait = recorded + self._shift - time.time()
        time.sleep(min(max(wait, 0), _WAIT_S))
        if not self._waiting or wait > _WAIT_S:
            return [], math.inf
        event = self._waiting.popleft()
        if event.time is not None and self._shift is not None:
            event = event._replace(time=event.time + self._shift)
        return [event], time.monotonic()

    def close(self) -> None:
        self._file.close()
