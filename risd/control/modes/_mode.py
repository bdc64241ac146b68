"""What the controller asks of a mode, and what it tells one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING, Protocol

from risd.control._planner import Plan, Planner
from risd.control._plugins import PluginRunner
from risd.control._settings import ControlSettings, RadioSettings
from risd.learning import LearnerStatus, SoundingSettings
from risd.model import Decision, Measurement, Patterns, Report, Snapshot, States, SurfaceSet, UserId

if TYPE_CHECKING:
    from risd.prediction import PredictionStatus
    from risd.tracking import TrackerStatus


@dataclass(frozen=True)
class ModeSettings:
    """The parts of a configuration that a mode needs.

    Attributes:
        mounting: equal for two configurations only if a pattern has the same effect in both.
        plugins: through which all of a user's code is called.
    """

    control: ControlSettings
    radio: RadioSettings
    sounding: SoundingSettings
    user_timeout: float
    surfaces: SurfaceSet
    mounting: object
    plugins: PluginRunner = field(default_factory=PluginRunner)


@dataclass(slots=True)
class PlanContext:
    """What a plan must allow for.

    Attributes:
        held: the surfaces that must stay as they are, being pinned, paused, busy or absent.
        absent: those whose boards are not ready, and the patterns that they should come back to.
        is_steered: whether the operator has paused or pinned any.
        budget: seconds for the solver.
        delay: seconds that a decision has lately taken from its solve to its publication.
        is_confirmed: whether it is known what the surfaces show now.
    """

    now: float
    planner: Planner
    held: Patterns
    absent: Patterns
    is_steered: bool
    budget: float
    delay: float
    is_confirmed: bool = True


@dataclass(frozen=True)
class ModeStatus:
    """A mode's part of the daemon's status.

    Attributes:
        lost_users: those who were dropped for their silence, and when each was last heard.
    """

    users: int = 0
    learning: LearnerStatus | None = None
    prediction: "PredictionStatus | None" = None
    tracking: "TrackerStatus | None" = None
    lost_users: Mapping[UserId, float] = field(default_factory=dict)


class MessageResult(Enum):
    """What came of a message."""

    IGNORED = auto()
    NOTED = auto()
    CALLS_FOR_DECISION = auto()


class Mode(Protocol):
    """Chooses patterns. The controller does the rest: pacing, boards, fallback and decisions."""

    @property
    def holdover(self) -> float:
        """Seconds for which the last pattern stays good once the source has gone stale."""

    @property
    def deadline(self) -> float:
        """When `wake` or `reminder` has something to do."""

    def take(self, event: Report | Measurement, now: float) -> MessageResult:
        """Take in a message, or raise InputError if it does not fit."""

    def wake(self, now: float) -> bool:
        """Act on the timers that have run out, and return whether a new plan is needed."""

    def plan(self, context: PlanContext) -> Plan | None:
        """Choose states for any of the surfaces, or return None to wait for a busy board."""

    def announce(self, plan: Plan, decision: Decision, in_force: States, now: float) -> None:
        """Learn that `decision` is being published, and that no newer one is wanted yet."""

    def withdraw(self) -> None:
        """Learn that the surfaces may no longer show what was announced."""

    def reminder(self, now: float) -> Decision | None:
        """Return the announced decision, if it is time to publish it again."""

    def restart(self) -> None:
        """Begin a new round of probes, or raise InputError."""

    def snapshot(self) -> Snapshot:
        """Return the newest channel, or raise InputError to say why there is none."""

    def status(self) -> ModeStatus: ...

    def reconfigure(self, settings: ModeSettings) -> bool:
        """Go on with new settings, or return False if what is known does not hold for them."""
