"""The log: structured, limited in rate, and never in the control loop's way."""

import json
import logging
import os
import queue
import re
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Literal, NamedTuple

import structlog
from structlog.typing import EventDict, Processor

from risd.common import printable
from risd.config import LogSettings

Level = Literal["info", "warning", "error"]

# Between two summaries: so many lines of one kind, and so many that differ only in numbers.
_MOST_OF_A_KIND = 100
_MOST_ALIKE = 5
_MOST_WAITING = 1000
_NUMBERS = re.compile(r"\d+")
# A change of state that the limits held back is written once the state has lasted this long.
_SETTLED_S = 1.0
# The journal takes a line's priority from its start, by syslog's numbers.
_PRIORITIES = {"error": "<3>", "warning": "<4>", "info": "<6>", "debug": "<7>"}


class _Entry(NamedTuple):
    time: float
    level: Level
    event: str
    fields: dict[str, object]


class Log:
    """Writes to standard error from a thread, so that a stalled reader loses lines, not intervals.

    Attributes:
        listener: also told of each line, whatever its level.
        observer: told of each entry, even one that the limits hold back.
    """

    def __init__(self, settings: LogSettings) -> None:
        self.listener: Callable[[dict[str, object]], None] | None = None
        self.observer: Callable[[dict[str, object]], None] | None = None
        self._written: Counter[object] = Counter()
        self._suppressed: Counter[str] = Counter()
        self._held_back: dict[tuple[str, object], _Entry] = {}
        self._lines = _Lines()
        self.configure(settings)

    def configure(self, settings: LogSettings) -> None:
        is_terminal = sys.stderr.isatty()
        as_text = settings.format == "text" or (settings.format == "auto" and is_terminal)
        self._logger = structlog.wrap_logger(
            self._lines,
            wrapper_class=structlog.make_filtering_bound_logger(
                logging.getLevelNamesMapping()[settings.level.upper()]
            ),
            processors=[structlog.processors.add_log_level, *_processors(as_text, is_terminal)],
        ).bind()

    def write(self, level: Level, event: str, **fields: object) -> None:
        """Log one event, unless there have been too many like it since the last summary.

        The newest `state` of a subject is only put off, until `catch_up`.
        """
        cause = _NUMBERS.sub("", str(fields.get("cause", "")))
        subject = event, fields.get("surface", fields.get("name"))
        alike = *subject, fields.get("state"), cause
        if "state" in fields:
            self._held_back.pop(subject, None)
        if self._written[event] >= _MOST_OF_A_KIND or self._written[alike] >= _MOST_ALIKE:
            self._suppressed[event] += 1
            if "state" in fields:
                self._held_back[subject] = _Entry(time.monotonic(), level, event, fields)
            if self.observer is not None:
                self.observer({"event": event, "level": level} | _shown(fields))
            return
        self._written.update((event, alike))
        self.always(level, event, **fields)

    def catch_up(self, settled_s: float = _SETTLED_S) -> None:
        """Write the states that were held back and have lasted, so that the last line is true."""
        for subject, entry in list(self._held_back.items()):
            if time.monotonic() >= entry.time + settled_s:
                del self._held_back[subject]
                self._suppressed -= Counter([entry.event])
                self.always(entry.level, entry.event, **entry.fields)

    def always(self, level: Level, event: str, **fields: object) -> None:
        """Log an event that only an operator or a timer can cause."""
        fields = _shown(fields)
        getattr(self._logger, level)(event, **fields)
        for told in filter(None, (self.listener, self.observer)):
            told({"event": event, "level": level} | fields)

    def reset_limits(self) -> dict[str, int]:
        """Lift the limits, and return how many lines of each kind they held back."""
        suppressed = dict(self._suppressed)
        self._written.clear()
        self._suppressed.clear()
        return suppressed

    def close(self) -> None:
        self.catch_up(settled_s=0)
        self._lines.close()


def _shown(fields: dict[str, object]) -> dict[str, object]:
    return {
        key: printable(value, 2000) if isinstance(value, str) else value
        for key, value in fields.items()
        if value not in (None, "")
    }


def _processors(as_text: bool, is_terminal: bool) -> list[Processor]:
    """Return the steps from an entry to its line."""
    stamp = structlog.processors.TimeStamper("%H:%M:%S" if as_text else "iso", utc=not as_text)
    if _goes_to_the_journal():
        return [_JournalLine(_sentence)] if as_text else [stamp, _JournalLine(_json)]
    if not as_text:
        return [stamp, _json]
    columns = structlog.dev.ConsoleRenderer(16, is_terminal, sort_keys=False, pad_level=False)
    return [stamp, _a_line_for_each_frame, columns]


def _goes_to_the_journal() -> bool:
    """Children inherit the variable, so it counts only if it names our own standard error."""
    stream = os.fstat(2)
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


class _JournalLine:
    """Gives a line its priority. A board's frames follow in a line of the lowest."""

    def __init__(self, render: Callable[[object, str, EventDict], str]) -> None:
        self._render = render

    def __call__(self, logger: object, level: str, entry: EventDict) -> str:
        entries = [entry]
        if frames := entry.pop("frames", None):
            about = {key: entry[key] for key in ("surface", "timestamp") if key in entry}
            entries.append({"event": "frames", "level": "debug", **about, "frames": frames})
        return "\n".join(_PRIORITIES[e["level"]] + self._render(logger, level, e) for e in entries)


def _json(_: object, __: str, entry: EventDict) -> str:
    # In this order, a line still says something when `systemctl status` cuts it short.
    return json.dumps({"event": entry["event"], "level": entry["level"], **entry}, default=repr)


def _sentence(_: object, __: str, entry: EventDict) -> str:
    """Write `board east: absent: CAUSE (other=fields)`. The journal adds the time and the level."""
    rest = {key: value for key, value in entry.items() if key != "level"}
    subject = " ".join(str(rest.pop(key)) for key in ("event", "surface", "name") if key in rest)
    line = ": ".join([subject, *(str(rest.pop(key)) for key in ("state", "cause") if key in rest)])
    details = ", ".join(f"{key}={value}" for key, value in rest.items())
    return f"{line} ({details})" if details else line


def _a_line_for_each_frame(_: object, __: str, entry: EventDict) -> EventDict:
    if lines := [*entry.pop("frames", ()), *entry.pop("traceback", ())]:
        entry["stack"] = "\n".join(f"    {line}" for line in lines)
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
