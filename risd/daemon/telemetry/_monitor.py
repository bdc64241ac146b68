"""Everything that the daemon tells about itself: in its log, its status and its metrics."""

import os
from collections import Counter
from dataclasses import asdict
from typing import Any

from risd.common import printable
from risd.control import Outcome, SourceState
from risd.daemon._runtime import Runtime
from risd.daemon.telemetry._advice import SolverAdvice
from risd.daemon.telemetry._details import (
    Warnings,
    build_of,
    learning_of,
    usable_solvers,
    users_of,
)
from risd.daemon.telemetry._history import History
from risd.daemon.telemetry._log import Level, Log
from risd.model import Measurement
from risd.surfaces import Board

STATUS_VERSION = 1
COUNTERS = (
    "reports",
    "measurements",
    "measurements_ignored",
    "messages_rejected",
    "decisions",
    "decisions_late",
    "decisions_unconfirmed",
    "solver_errors",
)


class Monitor:
    """Logs what has changed and, now and then, a summary. It never logs an ordinary interval."""

    def __init__(self, runtime: Runtime, log: Log, now: float) -> None:
        self._runtime, self._log = runtime, log
        self._started_at = self._summarised_at = now
        self._summarised: Counter[str] = Counter()
        self._history = History()
        self._advice = SolverAdvice()
        self._last_rejection: str | None = None
        self._told: dict[str, object] = {"source": SourceState.WAITING, "rounds": 0}
        self._warnings = Warnings()
        self._measurement: Measurement | None = None
        #: The configuration that `_builds` and `_solvers` were last worked out for.
        self._described: object = None
        self._builds: list[dict[str, Any]] = []
        self._solvers: list[str] = []

    def logged(self, entry: dict[str, object], now: float) -> None:
        self._runtime.recorder.add(entry)
        self._warnings.note(entry, now)

    def measured(self, measurement: Measurement) -> None:
        self._measurement = measurement

    def decided(self, outcome: Outcome, now: float) -> None:
        runtime, decision = self._runtime, outcome.decision
        self._history.add(decision, now)
        runtime.metrics.observe(decision)
        runtime.recorder.add((decision, outcome.snapshot))
        if advice := self._advice.consider(decision, outcome.snapshot, runtime.surfaces.aperture):
            self._log.write("info", "solver", cause=advice)

    def rejected(self, endpoint: str, cause: str) -> None:
        self._runtime.controller.state.counters["messages_rejected"] += 1
        self._last_rejection = printable(cause, 500)
        self._log.write("warning", "message_rejected", endpoint=endpoint, cause=cause)

    def look_around(self, now: float) -> None:
        """Log the transitions since the last call."""
        runtime, control = self._runtime, self._runtime.controller.state
        for board in runtime.boards:
            self._tell_of(board)
        for name, entered, reason in runtime.measurer.receivers.take_events():
            severity: Level = "warning" if reason else "info"
            self._log.write(severity, "receiver", name=name, state=entered, cause=reason or None)
        if self._is_news("source", state := control.source.state):
            is_well = state in (SourceState.TRACKING, SourceState.WAITING)
            self._log.write("info" if is_well else "warning", "source", state=state.value)
        self._tell_of_the_recording()
        if learning := control.mode.status().learning:
            if self._is_news("rounds", learning.rounds) and learning.rounds:
                self._log.write("info", "learned", held_out_error_db=learning.held_out_error_db)
            if self._is_news("warning", learning.warning) and learning.warning:
                self._log.write("warning", "measurements", cause=learning.warning)
        self._log.catch_up()
        if runtime.metrics.is_served:
            runtime.metrics.status = self._outline(now)
        if now >= self._summarised_at + runtime.config.log.summary_s:
            self._summarise(now)

    def headline(self) -> str:
        boards, control = self._runtime.boards, self._runtime.controller.state
        state = "paused" if control.paused else control.source.state.value
        return f"{state}; {sum(board.ready for board in boards)} of {len(boards)} boards ready"

    def status(self, now: float) -> dict[str, Any]:
        """Return what `risd status --json` prints. docs/operation.md explains each field."""
        runtime, status = self._runtime, self._outline(now)
        if self._described is not runtime.config:
            self._described, self._solvers = runtime.config, usable_solvers(runtime.surfaces)
            self._builds = [build_of(board.settings) for board in runtime.boards]
        status["timing"], status["solvers"] = self._history.figures(now), self._solvers
        status["warnings"] = self._warnings.status(now)
        status["users"] = users_of(
            runtime.controller.state.decision,
            self._measurement if status["learning"] else None,
            [receiver["name"] for receiver in status["receivers"]],
        )
        for surface, board, build in zip(
            status["surfaces"], runtime.boards, self._builds, strict=True
        ):
            surface |= build
            alphabet = runtime.surfaces.specs[board.name].alphabet
            surface["state_count"], surface["off_state"] = len(alphabet.values), alphabet.off_state
            surface["states"] = board.in_force.tolist()
        return status

    def _outline(self, now: float) -> dict[str, Any]:
        """The part of the status that is quick to gather."""
        runtime, control = self._runtime, self._runtime.controller.state
        heard_at, mode = control.source.heard_at, control.mode.status()
        return {
            "version": STATUS_VERSION,
            "pid": os.getpid(),
            "uptime_s": round(now - self._started_at, 3),
            "mode": runtime.config.control.mode,
            "solver": runtime.controller.planner.solver,
            "interval_ms": runtime.config.control.interval_ms,
            "paused": bool(control.paused),
            "source": {
                "state": control.source.state.value,
                "age_s": None if heard_at is None else round(now - heard_at, 6),
                "users": mode.users,
                "endpoints": {
                    subscription.endpoint: subscription.messages
                    for subscription in runtime.inbound.subscriptions
                },
                "skipped": sum(
                    subscription.skipped for subscription in runtime.inbound.subscriptions
                ),
                "last_rejection": self._last_rejection,
            },
            "subscribers": runtime.outbound.subscribers,
            "decision": self._last_decision(now),
            "counters": {name: control.counters[name] for name in COUNTERS},
            "surfaces": [_describe(board, board.name in control.pins) for board in runtime.boards],
            "receivers": runtime.measurer.receivers.status(now),
            "prediction": mode.prediction and asdict(mode.prediction),
            "learning": mode.learning and learning_of(mode.learning, runtime.config.surface),
            "recording": runtime.recorder.status(),
        }

    def _last_decision(self, now: float) -> dict[str, Any] | None:
        decision = self._runtime.controller.state.decision
        if decision is None or self._history.decided_at is None:
            return None
        return {
            "pattern": decision.pattern,
            "seq": decision.seq,
            "age_s": round(now - self._history.decided_at, 6),
            "sum_rate": decision.sum_rate,
            "worst_rate": None if decision.rates is None else float(decision.rates.min()),
        }

    def _is_news(self, subject: str, value: object) -> bool:
        earlier, self._told[subject] = self._told.get(subject), value
        return earlier != value

    def _tell_of_the_recording(self) -> None:
        """Tell of a fault, and of its end once something is written or the table is gone."""
        status = self._runtime.recorder.status()
        if status and not status["fault"] and not status["written"]:
            return
        fault = status and status["fault"]
        if self._is_news("recording", fault):
            state = "failing" if fault else "writing" if status else "off"
            self._log.write("error" if fault else "info", "recording", state=state, cause=fault)

    def _tell_of(self, board: Board) -> None:
        for event in board.take_events():
            if event.kind == "ready":
                fields: dict[str, object] = {"state": event.kind, "identity": event.detail}
            elif event.kind == "advice":
                fields = {"cause": event.detail}
            else:
                # What went over a cable says nothing of why it came out.
                frames = board.recent_frames() if event.fault and event.kind != "absent" else None
                fields = {"state": event.kind, "cause": event.detail, "frames": frames or None}
            level: Level = "info" if event.kind == "ready" else "warning"
            self._log.write(level, "board", surface=board.name, **fields)

    def _summarise(self, now: float) -> None:
        control = self._runtime.controller.state
        self._log.always(
            "info",
            "summary",
            seconds=round(now - self._summarised_at),
            source=control.source.state.value,
            boards={board.name: board.state.value for board in self._runtime.boards},
            **(control.counters - self._summarised),
            **(self._history.figures(now) or {}),
            suppressed=self._log.start_afresh() or None,
        )
        self._summarised_at, self._summarised = now, control.counters.copy()


def _describe(board: Board, is_pinned: bool) -> dict[str, Any]:
    settings = board.settings
    return {
        "name": board.name,
        "driver": settings.driver,
        "port": settings.port,
        "rows": settings.rows,
        "columns": settings.columns,
        "state": board.state.value,
        "reason": board.reason,
        "identity": board.identity,
        "confirmed": board.known,
        "pinned": is_pinned,
        "link_us": round(board.link_time * 1e6),
        "counters": dict(board.counters),
    }
