"""The status that `risd status`, the page and the metrics show. docs/operation.md has its keys."""

import os
from dataclasses import asdict
from typing import Any

from risd.control import ModeStatus, Statement, Unusable, state_activity
from risd.daemon._runtime import Runtime
from risd.daemon.telemetry._details import (
    build_of,
    learning_of,
    tracking_of,
    usable_solvers,
    users_of,
)
from risd.daemon.telemetry._history import History
from risd.daemon.telemetry._warnings import LossWatch, Warnings
from risd.model import UserId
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
_LOST_SHOWN_S = 600


class Status:
    """Gathers the status from the runtime, and from what the monitor keeps here.

    Attributes:
        troubles: surface name → what is wrong with a board that is ready.
        last_rejection: its cause and its time.
    """

    def __init__(self, runtime: Runtime, now: float) -> None:
        self.history, self.warnings, self.losses = History(), Warnings(), LossWatch()
        self.troubles: dict[str, str] = {}
        self.last_rejection: tuple[str, float] | tuple[None, None] = None, None
        self._runtime, self._started_at = runtime, now
        #: The configuration that `_builds` and `_solvers` were last worked out for.
        self._described: object = None
        self._builds: list[dict[str, Any]] = []
        self._solvers: dict[str, list[str]] = {}

    def activity(self, mode: ModeStatus, now: float) -> Statement:
        return state_activity(self._runtime.controller, mode, now, self.troubles)

    def whole(self, now: float) -> dict[str, Any]:
        runtime, control = self._runtime, self._runtime.controller.state
        mode = control.mode.status()
        status = self.outline(mode, now)
        if self._described is not runtime.config:
            self._described = runtime.config
            self._solvers = usable_solvers(runtime.surfaces, runtime.plugin_labels.get("solver"))
            self._builds = [build_of(board.settings) for board in runtime.boards]
        status |= self._solvers
        status["mode_info"] = asdict(runtime.config.control.mode_info)
        status["plugins"] = runtime.plugin_labels
        status["timing"], status["warnings"] = self.history.figures(now), self.warnings.status(now)
        names = [receiver["name"] for receiver in status["receivers"]]
        status["users"] = users_of(control.decision, control.measurement, names)
        for user in status["users"]:
            user["fresh"] = control.timeline.is_showing(user["pattern"])
        status["lost_users"] = [
            {"id": user, "age_s": _age(heard_at, now)}
            for user, heard_at in recently_lost(mode, now).items()
        ]
        for surface, board, build in zip(
            status["surfaces"], runtime.boards, self._builds, strict=True
        ):
            surface |= build
            alphabet = runtime.surfaces.specs[board.name].alphabet
            surface["state_count"], surface["off_state"] = len(alphabet.values), alphabet.off_state
            surface["states"] = board.in_force.tolist()
        return status

    def outline(self, mode: ModeStatus, now: float) -> dict[str, Any]:
        """Return the part of the status that is quick to gather."""
        runtime, control = self._runtime, self._runtime.controller.state
        subscriptions = runtime.inbound.subscriptions
        rejection, rejected_at = self.last_rejection
        return {
            "version": STATUS_VERSION,
            "pid": os.getpid(),
            "uptime_s": round(now - self._started_at, 3),
            "activity": self.activity(mode, now)._asdict(),
            "mode": runtime.config.control.mode,
            "solver": runtime.controller.planner.solver,
            "interval_ms": runtime.config.control.interval_ms,
            "paused": bool(control.paused),
            "source": {
                "state": control.source.state.value,
                "age_s": _age(control.source.heard_at, now),
                "users": mode.users,
                "endpoints": {each.endpoint: each.messages for each in subscriptions},
                "skipped": sum(each.skipped for each in subscriptions),
                "last_rejection": rejection,
                "rejection_age_s": _age(rejected_at, now),
            },
            "subscribers": runtime.outbound.subscribers,
            "decision": self._last_decision(now),
            "counters": {name: control.counters[name] for name in COUNTERS},
            "ignored": {cause.value: control.ignored[cause] for cause in Unusable},
            "surfaces": [self._describe(board) for board in runtime.boards],
            "receivers": runtime.measurer.receivers.status(now),
            "prediction": mode.prediction and asdict(mode.prediction),
            "learning": mode.learning and learning_of(mode.learning, runtime.config.surface),
            "tracking": mode.tracking and tracking_of(mode.tracking, runtime.config.surface),
            "recording": runtime.recorder.status(),
        }

    def _last_decision(self, now: float) -> dict[str, Any] | None:
        decision = self._runtime.controller.state.decision
        if decision is None or self.history.decided_at is None:
            return None
        return {
            "pattern": decision.pattern,
            "seq": decision.seq,
            "age_s": _age(self.history.decided_at, now),
            "sum_rate": decision.sum_rate,
            "worst_rate": None if decision.rates is None else float(decision.rates.min()),
        }

    def _describe(self, board: Board) -> dict[str, Any]:
        settings = board.settings
        return {
            "name": board.name,
            "driver": settings.driver,
            "port": settings.port,
            "rows": settings.rows,
            "columns": settings.columns,
            "state": board.state.value,
            "reason": board.reason,
            "trouble": self.troubles.get(board.name),
            "identity": board.identity,
            "confirmed": board.known,
            "pinned": board.name in self._runtime.controller.state.pins,
            "link_us": round(board.link_time * 1e6),
            "counters": dict(board.counters),
        }


def recently_lost(mode: ModeStatus, now: float) -> dict[UserId, float]:
    return {user: at for user, at in mode.lost_users.items() if now - at < _LOST_SHOWN_S}


def _age(time: float | None, now: float) -> float | None:
    return None if time is None else round(now - time, 6)
