"""All the receivers of a configuration, read side by side for one pattern at a time."""

import math
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from statistics import fmean
from typing import Any

import numpy as np

from risd.receivers._averaging import mean_power, mean_trace, mean_value
from risd.receivers._receiver import Observation, ReceiverSettings, Trace, decibels
from risd.receivers._worker import ReceiverState, Request, Worker

_CLOSING_S = 0.1
_STATUS_POINTS = 201


class ReceiverSet:
    """Settles, averages and times out. It never waits for a receiver, and no fault makes it raise.

    Call `request` when the boards have confirmed a pattern. Then call `collect` whenever `fileno()`
    is readable or `deadline()` is due. Times are monotonic seconds.

    Attributes:
        keeps_phase: if false, complex readings are averaged as powers, and values are in dB.
        traces: of the newest measurement, by receiver, for tables with `keeps_trace`.
        by_user: of the newest measurement, each user's value, for tables with `has_users`.
    """

    def __init__(self, tables: Sequence[ReceiverSettings]) -> None:
        self.workers: list[Worker] = []
        self.keeps_phase = True
        self.traces: dict[str, Trace] = {}
        self.by_user: dict[str, dict[str, float | complex]] = {}
        self._requests: dict[Worker, Request] = {}
        self._last_missed: set[Worker] = set()
        self._wakeup, self._wakeup_writer = socket.socketpair()
        self._wakeup.setblocking(False)
        self._wakeup_writer.setblocking(False)
        self.configure(tables)

    @property
    def is_measuring(self) -> bool:
        return bool(self._requests)

    def deadline(self, *, others_answered: bool = False) -> float:
        """Return when every receiver that is worth waiting for will have run out of time.

        One that stays absent must not slow the others down, so it is waited for only if there are
        none. `others_answered` is true if a reading has come from outside this set.
        """
        if not self._requests:
            return math.inf
        awaited = [worker for worker in self._requests if not self._stays_absent(worker)]
        if not (awaited or others_answered):
            awaited = self.workers
        return max(
            (
                max(request.since, request.waiting_from) + worker.settings.timeout_s
                for worker in awaited
                if not (request := self._requests[worker]).is_full
            ),
            default=0,
        )

    def fileno(self) -> int:
        return self._wakeup.fileno()

    def configure(self, tables: Sequence[ReceiverSettings]) -> None:
        """Have these receivers. Those whose settings are unchanged stay connected."""
        self.cancel()
        kept = {worker.name: worker for worker in self.workers if worker.settings in tables}
        for worker in self.workers:
            if worker.name not in kept:
                worker.close()
        self.workers = [kept.get(table.name) or Worker(table, self._notify) for table in tables]

    def request(self, confirmed_at: float, now: float, pattern: int | None = None) -> None:
        """Measure the pattern that has been in force since `confirmed_at`. No reading is reused.

        `pattern` is its number, for the status.
        """
        for worker in self.workers:
            since = max(now, confirmed_at + worker.settings.settle_ms / 1e3)
            self._requests[worker] = Request(since, worker.settings.average, pattern)
            worker.ask(self._requests[worker])

    def cancel(self) -> None:
        for worker in self._requests:
            worker.ask(None)
        self._requests = {}

    def collect(self, now: float, *, others_answered: bool = False) -> list[float | complex] | None:
        """Return each receiver's value, NaN if it gave none. Return None until then, and after."""
        self.clear_wakeup()
        self._check_overdue()
        if now < self.deadline(others_answered=others_answered):
            return None
        found = {worker: request.readings.copy() for worker, request in self._requests.items()}
        self.cancel()
        self._last_missed = {worker for worker, readings in found.items() if not readings}
        self.traces, self.by_user = {}, {}
        return [self._average(worker, readings) for worker, readings in found.items()]

    def clear_wakeup(self) -> None:
        """Make `fileno()` unreadable until a receiver has something new."""
        with suppress(BlockingIOError):
            self._wakeup.recv(4096)

    def take_events(self) -> list[tuple[str, str, str]]:
        """Return each change of state since the last call: receiver, state and reason."""
        return [
            (worker.name, *worker.events.popleft())
            for worker in self.workers
            for _ in range(len(worker.events))
        ]

    def status(self, now: float) -> list[dict[str, Any]]:
        self._check_overdue()
        return [_status(worker, now) for worker in self.workers]

    def close(self) -> None:
        for timeout in (0, _CLOSING_S):
            for worker in self.workers:
                worker.close(timeout)
        self._wakeup.close()
        self._wakeup_writer.close()

    def _average(self, worker: Worker, readings: list[Observation]) -> float | complex:
        worker.counters["measured" if readings else "missed"] += 1
        mean = mean_value if self.keeps_phase else mean_power
        if worker.settings.keeps_trace and readings:
            self.traces[worker.name] = mean_trace([r.trace for r in readings if r.trace])
        if not worker.settings.has_users:
            return mean([reading.value for reading in readings])
        values = {u: mean([r.value for r in readings if r.user == u]) for u in worker.users}
        self.by_user[worker.name] = values
        # The mean in dB weighs a gain for the weakest user as much as one for the strongest.
        heard = [power for power in map(decibels, values.values()) if not math.isnan(power)]
        return fmean(heard) if heard else math.nan

    def _check_overdue(self) -> None:
        for worker in self.workers:
            worker.check_overdue(time.monotonic())

    def _stays_absent(self, worker: Worker) -> bool:
        return worker in self._last_missed and worker.state is not ReceiverState.READY

    def _notify(self) -> None:
        with suppress(OSError):
            self._wakeup_writer.send(b"\0")


def _status(worker: Worker, now: float) -> dict[str, Any]:
    last, pattern = worker.newest
    power = math.nan if last is None else decibels(last.value)
    return {
        "name": worker.name,
        "kind": worker.settings.kind,
        "identity": worker.identity,
        "state": worker.state.value,
        "reason": worker.reason,
        "power_db": round(power, 2) if math.isfinite(power) else None,
        "pattern": pattern,
        "age_s": round(now - last.began, 3) if last and math.isfinite(last.began) else None,
        "users": list(worker.users),
        "trace": _thinned(last.trace, worker.settings) if last and last.trace else None,
        "counters": dict(worker.counters),
    }


def _thinned(trace: Trace, settings: ReceiverSettings) -> dict[str, Any]:
    """Return evenly spaced points of a trace, both ends included, as JSON can hold them."""
    size, band = len(trace.values), getattr(settings, "band_ghz", None)
    kept = np.linspace(0, size - 1, min(size, _STATUS_POINTS)).round().astype(int)
    with np.errstate(all="ignore"):
        powers = (20 * np.log10(np.abs(trace.values[kept]))).round(2).tolist()
    return {
        "frequency_hz": trace.frequency_hz[kept].round().tolist(),
        "power_db": [power if math.isfinite(power) else None for power in powers],
        "band_hz": band and [1e9 * edge for edge in band],
    }
