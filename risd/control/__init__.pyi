from ._controller import Controller as Controller, Memory as Memory, Outcome as Outcome
from ._dispatch import intended_pattern as intended_pattern
from ._pacer import Pacer as Pacer
from ._planner import Plan as Plan, Planner as Planner, check_solver as check_solver
from ._probing import Probing as Probing
from ._settings import ControlSettings as ControlSettings, RadioSettings as RadioSettings
from ._source import Source as Source, SourceState as SourceState
from ._users import UserTable as UserTable
