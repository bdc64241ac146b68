"""The warnings that the status shows, and the watch on boards that lose patterns."""

from collections import deque
from dataclasses import dataclass

from risd.surfaces import Board

_MOST_WARNINGS = 20
#: Events that nothing revokes. They are over once they have not recurred for this long.
_RECURRING = {"message_rejected", "measurement_ignored", "solver_failed", "link"}
_OVER_AFTER_S = 5.0

_WINDOW_S = 10.0
_LEAST_LOST, _LEAST_LOST_SHARE = 3, 0.02


@dataclass
class _Warning:
    fields: dict[str, object]
    at: float
    is_over: bool = False


class Warnings:
    """The latest warnings and errors: the last of each event, for each board or receiver."""

    def __init__(self) -> None:
        self._latest: dict[tuple[object, object], _Warning] = {}

    def note(self, entry: dict[str, object], now: float) -> None:
        """Take any entry of the log, written or not. An info entry ends its subject's warning."""
        event = "reload_refused" if entry["event"] == "reloaded" else entry["event"]
        subject = entry.get("surface") or entry.get("name") or entry.get("endpoint")
        if entry["level"] == "info":
            self.end(event, subject)
            return
        self._latest.pop((event, subject), None)
        fields = {key: entry.get(key) for key in ("level", "event", "state", "cause", "traceback")}
        self._latest[event, subject] = _Warning(fields | {"subject": subject}, now)
        if len(self._latest) > _MOST_WARNINGS:
            del self._latest[next(iter(self._latest))]

    def end(self, event: object, subject: object = None) -> None:
        if (event, subject) in self._latest:
            self._latest[event, subject].is_over = True

    def status(self, now: float) -> list[dict[str, object]]:
        """Return them, the newest first."""
        listed = []
        for (event, _), warning in reversed(self._latest.items()):
            age = now - warning.at
            is_over = warning.is_over or (event in _RECURRING and age > _OVER_AFTER_S)
            listed.append(warning.fields | {"over": is_over, "age_s": round(age, 3)})
        return listed


class LossWatch:
    """Finds the boards that are ready, but have left patterns unconfirmed in the last 10 s."""

    def __init__(self) -> None:
        #: For each board: (time, patterns sent, confirmed, requests that failed).
        self._counts: dict[Board, deque[tuple[float, int, int, int]]] = {}

    def troubles(self, boards: list[Board], now: float) -> dict[str, str]:
        """Return, for each such board, words to follow its name. Call it regularly."""
        self._counts = {board: self._counts.get(board, deque()) for board in boards if board.ready}
        found = {}
        for board, counts in self._counts.items():
            total = board.counters
            failed = total["timeouts"] + total["failures"]
            counts.append((now, total["sent"], total["confirmed"], failed))
            while counts[0][0] < now - _WINDOW_S:
                counts.popleft()
            _, sent, confirmed, missed = (b - a for a, b in zip(counts[0], counts[-1], strict=True))
            lost = min(sent - confirmed, missed)
            if lost >= max(_LEAST_LOST, _LEAST_LOST_SHARE * sent):
                found[board.name] = f"leaves {lost / sent:.0%} of its patterns unconfirmed"
        return found
