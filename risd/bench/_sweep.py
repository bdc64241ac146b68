"""Show each pattern of a codebook, and log what the receivers read."""

import cmath
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

from risd.bench._bench import Bench
from risd.common import InputError, RisdError, printable
from risd.files import CodebookEntry, SweepLog
from risd.receivers import ReceiverError, ReceiverState, check_command, check_resource

# After so long with no receiver even connected, going on would only fill the log with gaps.
_PATIENCE_S = 60
_LONGEST_MOVE_S = 120
_PLACEHOLDER = "{}"


@dataclass(frozen=True)
class Turntable:
    """Moves by a SCPI `command`, in which {} stands for the position, and then rests for `wait`."""

    resource: str
    command: str
    wait: float = 0

    def __post_init__(self) -> None:
        try:
            check_resource(self.resource)
            if _PLACEHOLDER not in check_command(self.command):
                raise ValueError('put {} where the position goes, as in "POS {}"')
        except ValueError as error:
            raise InputError(f"the turntable: {error}") from None

    def move(self, position: str) -> None:
        from risd.receivers import Instrument

        try:
            with closing(Instrument(self.resource, _LONGEST_MOVE_S)) as table:
                table.complete(self.command.replace(_PLACEHOLDER, position))
        except ReceiverError as error:
            raise RisdError(f"the turntable did not reach {printable(position)}: {error}") from None


class Sweep:
    """Takes the readings that the log lacks.

    Attributes:
        position: where the sweep is, or last was.
        missed: readings that were logged as empty, having failed twice.
    """

    def __init__(
        self,
        bench: Bench,
        codebook: Sequence[CodebookEntry],
        log: SweepLog,
        repeats: int = 1,
        positions: Sequence[str] = ("",),
        turntable: Turntable | None = None,
    ) -> None:
        self.position, self.missed = positions[-1], 0
        self._bench, self._codebook, self._log = bench, codebook, log
        self._repeats, self._positions, self._turntable = repeats, positions, turntable
        self._names = [worker.name for worker in bench.receivers.workers]
        self._connected_at = math.inf

    def remaining(self) -> int:
        """Return how many patterns are still to be measured, repeats included."""
        runs = ((position, n) for position in self._positions for n in range(self._repeats))
        return sum(len(self._lacking(*run)) for run in runs)

    def run(self) -> Iterator[bool]:
        """After each pattern, yield whether it is done with."""
        for position in self._positions:
            has_moved = False
            for repeat in range(self._repeats):
                entries = self._lacking(position, repeat)
                if entries and self._turntable and not has_moved:
                    self._turntable.move(position)
                    self._bench.serve_until(lambda: False, self._turntable.wait)
                    self.position, has_moved = position, True
                # What was missed is tried once more at the end, when the fault may be over.
                again = []
                for entry in entries:
                    if not (is_done := self._take(entry, repeat, is_last_try=False)):
                        again.append(entry)
                    yield is_done
                for entry in again:
                    yield self._take(entry, repeat, is_last_try=True)

    def _lacking(self, position: str, repeat: int) -> list[CodebookEntry]:
        def is_logged(entry: CodebookEntry) -> bool:
            has = self._log.has
            return all(has(entry, receiver=n, sweep=repeat, position=position) for n in self._names)

        return [entry for entry in self._codebook if not is_logged(entry)]

    def _take(self, entry: CodebookEntry, repeat: int, *, is_last_try: bool) -> bool:
        """Return whether the log has the entry now."""
        is_whole, position = True, self.position
        for name, value in zip(self._names, self._bench.measure(entry.states), strict=True):
            if self._log.has(entry, receiver=name, sweep=repeat, position=position):
                continue
            if cmath.isnan(value) and not is_last_try:
                is_whole = False
                continue
            self.missed += cmath.isnan(value)
            self._log.add(entry, receiver=name, sweep=repeat, position=position, value=value)
        self._check_connected()
        return is_whole

    def _check_connected(self) -> None:
        # Silence is no reason to stop: some receivers say nothing of a weak pattern.
        workers, now = self._bench.receivers.workers, time.monotonic()
        is_connected = any(w.state in (ReceiverState.READY, ReceiverState.SILENT) for w in workers)
        self._connected_at = now if is_connected else min(self._connected_at, now)
        if now - self._connected_at > _PATIENCE_S:
            raise RisdError(f"{workers[0].name}: {workers[0].reason}")
