from ._horizon import Horizon as Horizon, TimedSnapshot as TimedSnapshot
from ._predictor import (
    Accuracy as Accuracy,
    Predictor as Predictor,
    load_prediction as load_prediction,
)
from ._publisher_clock import Stamp as Stamp
from ._users import PredictionStatus as PredictionStatus, TimedUsers as TimedUsers
from .kernels._offsets import (
    Offsets as Offsets,
    delay_ramp as delay_ramp,
    fit_delay as fit_delay,
    fit_offsets as fit_offsets,
)
