"""What the daemon is doing, as one value from a table. Every screen shows this wording."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Literal, NamedTuple

from risd.common import printable
from risd.control._controller import Controller
from risd.control._source import SourceState
from risd.control.modes._mode import ModeStatus

Level = Literal["good", "warn", "bad"]

# Messages count as still arriving for this long after the last, or `stale_s` if that is longer.
_RECENT_S = 2.0


class Activity(StrEnum):
    NO_BOARDS = "no-boards"
    PAUSED = "paused"
    PINNED = "pinned"
    FAILING = "failing"
    REJECTING = "rejecting"
    FALLBACK = "fallback"
    ROUND_BLOCKED = "round-blocked"
    WAITING = "waiting"
    HOLDOVER = "holdover"
    UNANSWERED = "unanswered"
    SURFACES_OFF = "surfaces-off"
    PROBING = "probing"
    SEARCHING = "searching"
    FOLLOWING = "following"
    NO_PATTERN = "no-pattern"
    HOLDING = "holding"
    STEERING = "steering"


_WORDING: dict[Activity, tuple[Level, str]] = {
    Activity.NO_BOARDS: ("bad", "No board is ready"),
    Activity.PAUSED: ("warn", "Paused: every surface keeps its pattern"),
    Activity.PINNED: ("warn", "Holding a pinned pattern"),
    Activity.FAILING: ("bad", "The {algorithm} is failing, so no new pattern is chosen"),
    Activity.REJECTING: ("bad", "Messages are arriving, but none can be used"),
    Activity.FALLBACK: ("bad", "No usable {message} for a long time: {fallback}"),
    Activity.ROUND_BLOCKED: ("warn", "Probing waits until no surface is pinned"),
    Activity.WAITING: ("warn", "Waiting for the first {message}"),
    Activity.HOLDOVER: ("warn", "No usable {message} lately: the surfaces keep their patterns"),
    Activity.UNANSWERED: ("warn", "Probing has stopped, because no measurement came"),
    Activity.SURFACES_OFF: ("warn", "Precoding for {whom}, with {surfaces} off for {solver}"),
    Activity.PROBING: ("good", "Probing to find {whom}"),
    Activity.SEARCHING: ("warn", "Searching for {whom}"),
    Activity.FOLLOWING: ("good", "Following {whom} with the beam"),
    Activity.NO_PATTERN: ("warn", "The last round found no pattern for {whom}"),
    Activity.HOLDING: ("good", "Holding the pattern for {whom}"),
    Activity.STEERING: ("good", "Steering {surfaces} for {whom}"),
}
_LEARNER_STATES = {
    "probing": Activity.PROBING,
    "searching": Activity.SEARCHING,
    "following": Activity.FOLLOWING,
    "holding": Activity.HOLDING,
    "idle": Activity.NO_PATTERN,
}


class Statement(NamedTuple):
    state: Activity
    level: Level
    text: str


def state_activity(
    controller: Controller, mode: ModeStatus, now: float, troubles: Mapping[str, str]
) -> Statement:
    """Return the activity in words. `troubles` say what is wrong with a board that is ready."""
    activity = _activity(controller, mode, now)
    level, wording = _WORDING[activity]
    state, info, boards = controller.state, controller.settings.mode_info, controller.boards
    heard = state.measurement
    users = mode.users or (len(heard.value) if heard else 1)
    steered = sum(board.ready and board.name not in state.pins for board in boards)
    keeps = controller.settings.fallback == "keep"
    text = wording.format(
        whom=f"the {info.noun}" if users == 1 else f"{users} {info.noun}s",
        surfaces=f"{steered} surface{'s' * (steered != 1)}",
        message="measurement" if info.reading else "report",
        solver=controller.planner.solver,
        algorithm=_failing_part(controller, mode),
        fallback="the surfaces " + ("keep their patterns" if keeps else "show control.fallback"),
    )
    down = [board for board in boards if not board.ready]
    if down and activity is not Activity.NO_BOARDS:
        who = f"{printable(down[0].name, 24)} is" if len(down) == 1 else f"{len(down)} boards are"
        return Statement(activity, "bad", f"{text}, but {who} not ready")
    for name, trouble in troubles.items():
        level = "bad" if level == "bad" else "warn"
        return Statement(activity, level, f"{text}, but {printable(name, 24)} {trouble}")
    return Statement(activity, level, text)


def _failing_part(controller: Controller, mode: ModeStatus) -> str:
    planner = controller.planner
    if mode.learning is not None and mode.learning.failed:
        return f"learner {mode.learning.learner}"
    return f"solver {planner.solver}"


def _of_the_mode(mode: ModeStatus) -> Activity:
    if mode.learning is not None:
        return _LEARNER_STATES[mode.learning.state]
    if mode.tracking is not None and not mode.tracking.is_steering:
        return Activity.HOLDING
    if mode.tracking is not None and not any(user.paths for user in mode.tracking.users):
        return Activity.SEARCHING
    return Activity.STEERING


def _activity(controller: Controller, mode: ModeStatus, now: float) -> Activity:
    """Return the first activity whose condition holds."""
    state, settings, learning = controller.state, controller.settings, mode.learning
    source, info = state.source, settings.mode_info
    ready = [board.name for board in controller.boards if board.ready]
    recent = now - max(_RECENT_S, settings.stale_s)
    is_heard = source.heard_at is not None and source.heard_at >= now - settings.stale_s
    is_failing = source.is_failing or state.has_plugin_failed or bool(learning and learning.failed)
    own = _of_the_mode(mode)
    is_probing = own in (Activity.PROBING, Activity.SEARCHING) and info.has_rounds
    is_unanswered = learning is not None and learning.unanswered
    # Receivers may rest once a round is over, so there silence alone is no fault.
    is_starved = source.heard_at is None or (is_unanswered if info.has_rounds else not is_heard)
    is_off = "solver" in info.offers and controller.planner.switches_off
    conditions = {
        Activity.NO_BOARDS: not ready,
        Activity.PAUSED: bool(state.paused),
        Activity.PINNED: all(name in state.pins for name in ready),
        Activity.FAILING: is_failing and (is_heard or info.has_rounds),
        Activity.REJECTING: is_starved and state.unusable_at >= recent,
        Activity.FALLBACK: source.state is SourceState.FALLBACK,
        Activity.ROUND_BLOCKED: bool(state.pins) and is_probing,
        Activity.WAITING: source.heard_at is None,
        Activity.HOLDOVER: source.state is SourceState.HOLDOVER and not info.has_rounds,
        Activity.UNANSWERED: is_unanswered,
        Activity.SURFACES_OFF: is_off and (own is Activity.HOLDING or not info.has_rounds),
        # Dithers need every surface, so a pin stops them.
        Activity.HOLDING: own is Activity.FOLLOWING and bool(state.pins),
    }
    return next((activity for activity, holds in conditions.items() if holds), own)
