from ._activity import (
    Activity as Activity,
    Statement as Statement,
    state_activity as state_activity,
)
from ._controller import Controller as Controller, Outcome as Outcome
from ._mode_info import ModeInfo as ModeInfo, mode_taking as mode_taking
from ._pacer import Pacer as Pacer
from ._planner import (
    Numerics as Numerics,
    Plan as Plan,
    Planner as Planner,
    TrackingStep as TrackingStep,
    check_solver as check_solver,
)
from ._plugins import PluginError as PluginError, PluginRunner as PluginRunner
from ._settings import ControlSettings as ControlSettings, RadioSettings as RadioSettings
from ._source import Source as Source, SourceState as SourceState
from ._state import ControlState as ControlState
from ._timeline import Observation as Observation, Unusable as Unusable
from ._users import UserTable as UserTable
from .modes._choice import make_mode as make_mode
from .modes._mode import ModeSettings as ModeSettings, ModeStatus as ModeStatus
