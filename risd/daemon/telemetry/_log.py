"""The log: structured, limited in rate, and never in the control loop's way."""

import os
import queue
import re
import sys
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

import structlog
from structlog.typing import EventDict

from risd.common import printable
from risd.daemon._config import LogSettings

Level = Literal["info", "warning", "error"]

# Between two summaries: so many lines of one kind, and so many that differ only in numbers.
_MOST_OF_A_KIND = 100
_MOST_ALIKE = 5
_MOST_WAITING = 1000
_NUMBERS = re.compile(r"\d+")


class Log:
    """Writes to standard error from a thread, so that a stalled reader loses lines, not intervals.

    Attributes:
        listener: also told of each line, whatever its level.
    """

    def __init__(self, settings: LogSettings) -> None:
        self.listener: Callable[[dict[str, object]], None] | None = None
        self._written: Counter[object] = Counter()
        self._suppressed: Counter[str] = Counter()
        self._lines = _Lines()
        self.configure(settings)

    def configure(self, settings: LogSettings) -> None:
        is_terminal = sys.stderr.isatty()
        as_text = settings.format == "text" or (settings.format == "auto" and is_terminal)
        self._logger = structlog.wrap_logger(
            self._lines,
            wrapper_class=structlog.make_filtering_bound_logger(settings.level),
            processors=[
                structlog.processors.add_log_level,
                structlog.processors.TimeStamper("%H:%M:%S" if as_text else "iso", utc=not as_text),
                _a_line_for_each_frame if as_text else _heading_first,
                structlog.dev.ConsoleRenderer(
                    pad_event_to=16, colors=is_terminal, sort_keys=False, pad_level=False
                )
                if as_text
                else structlog.processors.JSONRenderer(),
            ],
        ).bind()

    def write(self, level: Level, event: str, **fields: object) -> None:
        """Log one event, unless there have been too many like it since the last summary."""
        cause = _NUMBERS.sub("", str(fields.get("cause", "")))
        alike = event, fields.get("surface"), fields.get("state"), cause
        if self._written[event] >= _MOST_OF_A_KIND or self._written[alike] >= _MOST_ALIKE:
            self._suppressed[event] += 1
            return
        self._written.update((event, alike))
        self.always(level, event, **fields)

    def always(self, level: Level, event: str, **fields: object) -> None:
        """Log an event that only an operator or a timer can cause."""
        fields = {
            key: printable(value, 2000) if isinstance(value, str) else value
            for key, value in fields.items()
            if value not in (None, "")
        }
        getattr(self._logger, level)(event, **fields)
        if self.listener is not None:
            self.listener({"event": event, "level": level} | fields)

    def start_afresh(self) -> dict[str, int]:
        """Lift the limits, and return how many lines of each kind they held back."""
        suppressed = dict(self._suppressed)
        self._written.clear()
        self._suppressed.clear()
        return suppressed

    def close(self) -> None:
        self._lines.close()


def _heading_first(_: object, __: str, entry: EventDict) -> EventDict:
    """Order the keys so that a line still says something when `systemctl status` cuts it short."""
    return {"event": entry["event"], "level": entry["level"], **entry}


def _a_line_for_each_frame(_: object, __: str, entry: EventDict) -> EventDict:
    if "frames" in entry:
        entry["stack"] = "\n".join(f"    {frame}" for frame in entry.pop("frames"))
    return entry


class _Lines:
    """The end of structlog's chain."""

    def __init__(self) -> None:
        self._waiting: queue.Queue[str | None] = queue.Queue(_MOST_WAITING)
        self._writer = threading.Thread(target=self._write, name="risd-log", daemon=True)
        self._writer.start()

    def info(self, line: str | None) -> None:
        with suppress(queue.Full):
            self._waiting.put_nowait(line)

    warning = error = info

    def close(self) -> None:
        self.info(None)
        self._writer.join(timeout=1)

    def _write(self) -> None:
        # Not through sys.stderr: a thread that is stuck holding its lock would abort the exit.
        while (line := self._waiting.get()) is not None:
            data = f"{line}\n".encode(errors="backslashreplace")
            with suppress(OSError):
                while data:
                    data = data[os.write(2, data) :]
