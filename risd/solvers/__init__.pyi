from ._problem import Precoding as Precoding, Problem as Problem, Solution as Solution
from ._solve import (
    precode as precode,
    precode_schedule as precode_schedule,
    solve as solve,
    warm_up as warm_up,
)
from ._table import SOLVERS as SOLVERS, achieved_rates as achieved_rates, find_solver as find_solver
from .reference._alternate import iterates as iterates, settle as settle
from .reference._risma import closed_form_move as closed_form_move, exact_move as exact_move
from .reference._step import SurfaceStep as SurfaceStep
