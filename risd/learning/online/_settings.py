"""The `[sounding]` table, which serves the sounding mode and the power mode alike."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool, ValidationInfo, field_validator

from risd.common import InputError, Settings, is_plugin_name, resolve_plugin
from risd.learning.baselines import find_learner

Goal = Literal["raise", "suppress"]
_Count = Annotated[int, Field(ge=1, strict=True)]


class SoundingSettings(Settings):
    """How to probe.

    Attributes:
        group: rows and columns of the tiles whose elements share one state.
        patterns: the most probes in one round. By default it follows from the number of
            groups, and a round ends sooner once more probes can gain little.
        goal: in power mode, one goal for all receivers or one for each.
        mismatch_db: the error of tracking measurements, against their power, that starts a round.
        repeat_s: seconds of tracking after which a round starts anyway. By default, never.
        follow: whether to keep the beam on moving receivers between rounds, by dithering it.
        learner: "risd", a baseline, or a plug-in class as "FILE.py:NAME" or "MODULE:NAME".
    """

    group: tuple[_Count, _Count] = (1, 1)
    patterns: Annotated[int, Field(ge=1, le=1 << 17, strict=True)] | None = None
    goal: Goal | tuple[Goal, ...] = "raise"
    mismatch_db: float = Field(default=-10.0, ge=-60, le=60)
    repeat_s: float | None = Field(default=None, gt=0)
    follow: StrictBool = False
    learner: str = "risd"

    @field_validator("learner")
    @classmethod
    def _known_learner(cls, name: str, info: ValidationInfo) -> str:
        if is_plugin_name(name):
            return resolve_plugin(name, (info.context or {}).get("directory", ""))
        try:
            if name != "risd":
                find_learner(name)
        except InputError as error:
            raise ValueError(str(error)) from None
        return name

    @field_validator("goal", mode="before")
    @classmethod
    def _known_goals(cls, value: object) -> object:
        # Left to itself, pydantic reports one error for each member of the union.
        goals = value if isinstance(value, list | tuple) else [value]
        if not goals or any(goal not in ("raise", "suppress") for goal in goals):
            raise ValueError('must be "raise", "suppress", or a list of these, one a receiver')
        return value
