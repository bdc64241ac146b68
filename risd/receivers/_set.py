"""All the receivers of a configuration, read side by side for one pattern at a time."""

import math
import socket
from collections.abc import Sequence
from contextlib import suppress
from statistics import fmean
from typing import Any

from risd.receivers._receiver import ReceiverSettings, decibels
from risd.receivers._worker import ReceiverState, Request, Worker

_CLOSING_S = 0.1


class ReceiverSet:
    """Settles, averages and times out. It never waits for a receiver, and no fault makes it raise.

    Call `request` when the boards have confirmed a pattern. Then call `collect` whenever `fileno()`
    is readable or `deadline()` is due. Times are monotonic seconds.
    """

    def __init__(self, tables: Sequence[ReceiverSettings]) -> None:
        self.workers: list[Worker] = []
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

        One that stays away must not slow the others down, so it is waited for only if there are
        none. `others_answered` tells of a reading from outside this set.
        """
        if not self._requests:
            return math.inf
        awaited = [worker for worker in self._requests if not self._stays_away(worker)]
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

    def request(self, confirmed_at: float, now: float) -> None:
        """Measure the pattern that has been in force since `confirmed_at`. No reading is reused."""
        for worker in self.workers:
            since = max(now, confirmed_at + worker.settings.settle_ms / 1e3)
            self._requests[worker] = Request(since, worker.settings.average)
            worker.ask(self._requests[worker])

    def cancel(self) -> None:
        for worker in self._requests:
            worker.ask(None)
        self._requests = {}

    def collect(self, now: float, *, others_answered: bool = False) -> list[float | complex] | None:
        """Return each receiver's value, NaN if it gave none. Return None until then, and after."""
        with suppress(BlockingIOError):
            self._wakeup.recv(4096)
        if now < self.deadline(others_answered=others_answered):
            return None
        found = {w: [reading.value for reading in r.readings] for w, r in self._requests.items()}
        self.cancel()
        self._last_missed = {worker for worker, values in found.items() if not values}
        for worker, values in found.items():
            worker.counters["measured" if values else "missed"] += 1
        return [mean_value(values) for values in found.values()]

    def take_events(self) -> list[tuple[str, str, str]]:
        """Return each change of state since the last call: receiver, state and reason."""
        return [
            (worker.name, *worker.events.popleft())
            for worker in self.workers
            for _ in range(len(worker.events))
        ]

    def status(self, now: float) -> list[dict[str, Any]]:
        return [_status(worker, now) for worker in self.workers]

    def close(self) -> None:
        for patience in (0, _CLOSING_S):
            for worker in self.workers:
                worker.close(patience)
        self._wakeup.close()
        self._wakeup_writer.close()

    def _stays_away(self, worker: Worker) -> bool:
        return worker in self._last_missed and worker.state is not ReceiverState.READY

    def _notify(self) -> None:
        with suppress(OSError):
            self._wakeup_writer.send(b"\0")


def mean_value(values: Sequence[float | complex]) -> float | complex:
    """Average complex amplitudes as they are, and decibels as powers. Of nothing, return NaN."""
    if len(values) < 2:
        return values[0] if values else math.nan
    if all(isinstance(value, complex) for value in values):
        return sum(values) / len(values)
    power = fmean(10 ** (decibels(value) / 10) for value in values)
    return 10 * math.log10(power) if power else -math.inf


def _status(worker: Worker, now: float) -> dict[str, Any]:
    last = worker.last
    power = math.nan if last is None else decibels(last.value)
    return {
        "name": worker.name,
        "kind": worker.settings.kind,
        "state": worker.state.value,
        "reason": worker.reason,
        "power_db": round(power, 2) if math.isfinite(power) else None,
        "age_s": round(now - last.began, 3) if last and math.isfinite(last.began) else None,
        "counters": dict(worker.counters),
    }
