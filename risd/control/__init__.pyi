from ._controller import Controller as Controller, ControlState as ControlState, Outcome as Outcome
from ._pacer import Pacer as Pacer
from ._planner import (
    Numerics as Numerics,
    Plan as Plan,
    Planner as Planner,
    check_solver as check_solver,
)
from ._settings import ControlSettings as ControlSettings, RadioSettings as RadioSettings
from ._source import Source as Source, SourceState as SourceState
from ._users import UserTable as UserTable
from .modes._choice import make_mode as make_mode
from .modes._mode import ModeSettings as ModeSettings
