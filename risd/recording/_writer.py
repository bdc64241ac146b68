"""Write recordings from a thread, so that no disk, however slow or full, holds up control."""

import errno
import math
import os
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from mcap.writer import Writer

from risd.control import Observation, TrackingStep
from risd.messages import encode_event, encode_measurement
from risd.model import Complex, Decision, Measurement, Snapshot
from risd.prediction import TimedSnapshot
from risd.recording._format import METADATA_NAME, TOPICS, Header, Observed, Timing, numbered_files
from risd.recording._scalars import SCHEMA, scalars_of
from risd.recording._settings import RecordingSettings

_Item = tuple[Decision, Snapshot | None] | TrackingStep | Measurement | dict[str, object]

_MOST_WAITING_BYTES = 32 << 20
# About what an item takes in memory, apart from its channel.
_ITEM_BYTES = 4096
_RETRY_S = 5.0
_UNDER_SYSTEMD = (
    "; the service may write only to its folder in /var/lib. For another, add ReadWritePaths= "
    "with `systemctl edit`, and give the folder to the service's user"
)


class Recorder:
    """Takes items without waiting, and drops those that it cannot write. Idle without settings.

    Attributes:
        fault: why the last write failed, or None if it did not.
    """

    def __init__(self, settings: RecordingSettings | None, header: Header) -> None:
        self.fault: str | None = None
        self._settings, self._header = settings, header
        self._waiting: deque[tuple[_Item, int, int]] = deque()
        # Each count has one thread that changes it, so that none needs a lock.
        self._bytes_in = self._bytes_out = self._refused = self._failed = self._written = 0
        self._file: _File | None = None
        self._retry_at = 0.0
        self._wake, self._closing = threading.Event(), False
        self._writer = threading.Thread(target=self._work, name="risd-recorder", daemon=True)
        if settings is not None:
            self._writer.start()

    def add(self, item: _Item) -> None:
        """Record a decision with its channel, a tracker's step, a measurement, or a log entry."""
        if self._settings is None:
            return
        if self._bytes_in - self._bytes_out > _MOST_WAITING_BYTES:
            self._refused += 1
            return
        size = _ITEM_BYTES
        if isinstance(item, tuple) and item[1] is not None:
            channel = item[1].channel
            links = channel.G, channel.h_r, channel.cascade, channel.h_d
            size += sum(link.nbytes for link in links if link is not None)
        if isinstance(item, tuple) and item[0].schedule is not None:
            size += item[0].schedule.W.nbytes
        if isinstance(item, Measurement):
            size += item.value.nbytes
        self._bytes_in += size
        self._waiting.append((item, time.time_ns(), size))
        self._wake.set()

    def status(self) -> dict[str, Any] | None:
        if self._settings is None:
            return None
        file = self._file
        return {
            "file": file and str(file.path),
            "written": self._written,
            "dropped": self._refused + self._failed,
            "fault": self.fault,
        }

    def close(self) -> None:
        if self._writer.is_alive():
            self._closing = True
            self._wake.set()
            self._writer.join(timeout=3)

    def _work(self) -> None:
        while self._waiting or not self._closing:
            self._wake.wait()
            self._wake.clear()
            while self._waiting:
                item, stamp, size = self._waiting.popleft()
                if self._try_to_write(item, stamp):
                    self._written += 1
                else:
                    self._failed += 1
                self._bytes_out += size
        self._end_file()

    def _try_to_write(self, item: _Item, stamp: int) -> bool:
        assert self._settings is not None
        if time.monotonic() < self._retry_at:
            return False
        try:
            if self._file is None:
                self._file = _File(_free_space(self._settings), self._header)
            self._file.write(item, stamp)
        except OSError as error:
            self.fault = f"cannot write to {self._settings.directory}: {error.strerror}"
            if error.errno in (errno.EROFS, errno.EACCES) and "INVOCATION_ID" in os.environ:
                self.fault += _UNDER_SYSTEMD
            self._retry_at = time.monotonic() + _RETRY_S
            if self._file is not None:
                self._file.abandon()
            self._file = None
            return False
        self.fault = None
        if self._file.size >= self._settings.max_file_mb * 2**20:
            self._end_file()
        return True

    def _end_file(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with suppress(OSError):
                file.finish()
            file.abandon()


class _File:
    """One recording. Each item reaches the operating system at once, and so outlives a kill."""

    def __init__(self, path: Path, header: Header) -> None:
        self.path = path
        self.size = 0
        self._G: Complex | None = None
        self._stream = path.open("xb")
        self._writer = Writer(self._stream, use_chunking=False)
        try:
            self._writer.start()
            self._writer.add_metadata(METADATA_NAME, header.to_metadata())
            schemas = {
                "scalars": self._writer.register_schema("risd.Scalars", "jsonschema", SCHEMA)
            }
            self._channels = {
                topic: self._writer.register_channel(topic, encoding, schemas.get(topic, 0))
                for topic, encoding in TOPICS.items()
            }
        except OSError:
            self.abandon()
            raise

    def write(self, item: _Item, stamp: int) -> None:
        for topic, data in self._encode(item):
            self._writer.add_message(self._channels[topic], stamp, data, stamp)
        self._stream.flush()
        self.size = self._stream.tell()

    def finish(self) -> None:
        self._writer.finish()  # type: ignore[no-untyped-call]

    def abandon(self) -> None:
        """Close the file as it is. On a full disk, each retry would leave an empty one."""
        with suppress(OSError):
            self._stream.close()
        if not self.size:
            with suppress(OSError):
                self.path.unlink()

    def _encode(self, item: _Item) -> list[tuple[str, bytes]]:
        if isinstance(item, Measurement):
            messages = [("scalars", scalars_of(item)), ("measurement", encode_measurement(item))]
            if isinstance(item, Observation):
                told = None if item.tracker_time is None else item.states
                states = None if told is None else told.tolist()
                observed = Observed(states, item.tracker_time, item.fault)
                messages.append(("observation", msgspec.msgpack.encode(observed)))
            return messages
        if isinstance(item, TrackingStep):
            return [("tracking", msgspec.msgpack.encode(asdict(item)))]
        if isinstance(item, dict):
            return [("event", msgspec.json.encode(item))]
        return [("scalars", scalars_of(item[0])), *self._encode_decision(*item)]

    def _encode_decision(
        self, decision: Decision, snapshot: Snapshot | None
    ) -> list[tuple[str, bytes]]:
        if snapshot is None or decision.phase == "probing":
            return [("decision", encode_event(decision))]
        report = snapshot.as_report()
        # G is often the larger half of a report, and seldom changes.
        if report.G is not None and self._G is not None and np.array_equal(report.G, self._G):
            report.G = None
        elif report.G is not None:
            self._G = report.G
        messages = [("csi", encode_event(report)), ("decision", encode_event(decision))]
        if isinstance(snapshot, TimedSnapshot):
            times = snapshot.sampled_at, snapshot.solved_for, [snapshot.interval]
            sampled_at, solved_for, [interval] = (
                [None if math.isnan(time) else float(time) for time in each] for each in times
            )
            timing = Timing(sampled_at, solved_for, interval, snapshot.skipped_forecast)
            messages.insert(1, ("timing", msgspec.msgpack.encode(timing)))
        return messages


def _free_space(settings: RecordingSettings) -> Path:
    """Delete the oldest recordings until one more fits, and return the name for it."""
    settings.directory.mkdir(parents=True, exist_ok=True)
    files = numbered_files(settings.directory)
    left = (settings.max_total_mb - settings.max_file_mb) * 2**20
    for path in reversed(files.values()):
        left -= path.stat().st_size
        if left < 0:
            path.unlink()
    number = max(files, default=0) + 1
    return settings.directory / f"risd-{number:06}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.mcap"
