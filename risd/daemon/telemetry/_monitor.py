"""Watch the daemon for changes, and tell the log, the recording and the metrics of them."""

from collections import Counter
from typing import Any

from risd.common import printable
from risd.control import ModeStatus, Outcome, SourceState
from risd.daemon._runtime import Runtime
from risd.daemon.telemetry._advice import SolverAdvice
from risd.daemon.telemetry._log import Level, Log
from risd.daemon.telemetry._status import Status, recently_lost
from risd.surfaces import Board

_MOST_NAMED = 8
_IGNORED = {
    "late": "measurements come too late for their pattern; give them `time`, or send them sooner",
    "switching": "measurements were taken while the surfaces switched",
    "unconfirmed": "measurements were taken under a pattern that a board did not confirm",
    "future": "measurements have a `time` in the future; synchronise the two hosts' clocks",
    "unheard": "measurements hold nothing but NaN",
}


class Monitor:
    """Logs what has changed and, now and then, a summary. It never logs an ordinary interval."""

    def __init__(self, runtime: Runtime, log: Log, now: float) -> None:
        self._runtime, self._log = runtime, log
        self._status = Status(runtime, now)
        self._summarised_at = now
        self._summarised: Counter[str] = Counter()
        self._advice = SolverAdvice()
        self._told: dict[str, object] = {"source": (SourceState.WAITING, None), "rounds": 0}
        self._ignored: Counter[str] = Counter()
        self._ignoring_since = now
        #: The activity in words, as of the last `check`.
        self.headline = ""

    def noted(self, entry: dict[str, object], now: float) -> None:
        self._status.warnings.note(entry, now)

    def decided(self, outcome: Outcome, now: float) -> None:
        runtime, decision = self._runtime, outcome.decision
        self._status.history.add(decision, now)
        runtime.metrics.observe(decision)
        if outcome.tracking is not None:
            runtime.recorder.add(outcome.tracking)
        runtime.recorder.add((decision, outcome.snapshot))
        if advice := self._advice.consider(decision, outcome.snapshot, runtime.surfaces.aperture):
            self._log.write("info", "solver", cause=advice)

    def rejected(self, endpoint: str, cause: str, now: float) -> None:
        self._runtime.controller.state.count_rejection(now)
        self._status.last_rejection = printable(cause, 500), now
        self._log.write("warning", "message_rejected", endpoint=endpoint, cause=cause)

    def status(self, now: float) -> dict[str, Any]:
        return self._status.whole(now)

    def check(self, now: float) -> None:
        """Log the transitions since the last call."""
        runtime, mode = self._runtime, self._runtime.controller.state.mode.status()
        for board in runtime.boards:
            self._tell_of(board)
        self._tell_of_losses(now)
        for name, entered, reason in runtime.measurer.receivers.take_events():
            severity: Level = "warning" if reason else "info"
            self._log.write(severity, "receiver", name=name, state=entered, cause=reason or None)
        self._tell_of_the_source()
        self._tell_of_the_recording()
        self._tell_of_the_mode(mode, now)
        self._tell_of_ignored(now)
        self._log.catch_up()
        self.headline = self._status.activity(mode, now).text
        if runtime.metrics.is_served:
            runtime.metrics.status = self._status.outline(mode, now)
        if now >= self._summarised_at + runtime.config.log.summary_s:
            self._summarise(now)

    def _is_news(self, subject: str, value: object) -> bool:
        earlier, self._told[subject] = self._told.get(subject), value
        return earlier != value

    def _warn_while(self, event: str, cause: str | None) -> None:
        if self._is_news(event, cause):
            if cause:
                self._log.write("warning", event, cause=cause)
            else:
                self._status.warnings.end(event)

    def _tell_of_the_source(self) -> None:
        control, settings = self._runtime.controller.state, self._runtime.config.control
        state, cause = control.source.state, None
        if state is SourceState.HOLDOVER:
            cause = "nothing usable has come lately, so the surfaces keep their patterns"
        elif state is SourceState.FALLBACK:
            cause = "nothing usable has come for a long time, so the surfaces took control.fallback"
            if control.paused or settings.fallback == "keep":
                cause = "nothing usable has come for a long time; the surfaces keep their patterns"
            elif control.pins:
                cause += ", unless they are pinned"
        if self._is_news("source", (state, cause)):
            self._log.write(
                "warning" if cause else "info", "source", state=state.value, cause=cause
            )

    def _tell_of_the_mode(self, mode: ModeStatus, now: float) -> None:
        learning = mode.learning
        if learning and self._is_news("rounds", learning.rounds) and learning.rounds:
            self._log.write("info", "learned", held_out_error_db=learning.held_out_error_db)
        status = learning or mode.tracking
        self._warn_while("measurements", status.warning if status else None)
        lost = [printable(str(user), 40) for user in recently_lost(mode, now)]
        named = ", ".join(lost[-_MOST_NAMED:]) + " and others" * (len(lost) > _MOST_NAMED)
        cause = f"no longer served, after csi.user_timeout_s of silence: {named}"
        self._warn_while("users", cause if lost else None)

    def _tell_of_ignored(self, now: float) -> None:
        """Some measurements are lost to any switch, so warn only if none was used for a second."""
        control = self._runtime.controller.state
        ignored = control.ignored - self._ignored
        if not ignored or control.source.state is SourceState.TRACKING:
            self._ignored, self._ignoring_since = control.ignored.copy(), now
        elif now >= self._ignoring_since + 1:
            self._ignored, self._ignoring_since = control.ignored.copy(), now
            cause = _IGNORED[ignored.most_common(1)[0][0]]
            self._log.write("warning", "measurement_ignored", cause=cause)

    def _tell_of_the_recording(self) -> None:
        """Tell of a fault, and of its end once something is written or the table is gone."""
        status = self._runtime.recorder.status()
        if status and not status["fault"] and not status["written"]:
            return
        fault = status and status["fault"]
        if self._is_news("recording", fault):
            state = "failing" if fault else "writing" if status else "off"
            self._log.write("error" if fault else "info", "recording", state=state, cause=fault)

    def _tell_of_losses(self, now: float) -> None:
        earlier = self._status.troubles
        self._status.troubles = troubles = self._status.losses.troubles(self._runtime.boards, now)
        for name in troubles.keys() - earlier.keys():
            cause = "it leaves some patterns unconfirmed; check its cable, or lower its baud rate"
            self._log.write("warning", "board_trouble", surface=name, cause=cause)
        for name in earlier.keys() - troubles.keys():
            self._status.warnings.end("board_trouble", name)

    def _tell_of(self, board: Board) -> None:
        for event in board.take_events():
            if event.kind == "ready":
                fields: dict[str, object] = {"state": event.kind, "identity": event.detail}
            elif event.kind == "advice":
                fields = {"cause": event.detail}
            else:
                # The last frames say nothing about why a board was unplugged.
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
            **(self._status.history.figures(now) or {}),
            suppressed=self._log.reset_limits() or None,
        )
        self._summarised_at, self._summarised = now, control.counters.copy()
