from ._horizon import Group as Group, Horizon as Horizon, TimedSnapshot as TimedSnapshot
from ._predictor import (
    Accuracy as Accuracy,
    Predictor as Predictor,
    load_prediction as load_prediction,
)
from ._publisher_clock import PublisherClock as PublisherClock, Stamp as Stamp
from .kernels._offsets import (
    Offsets as Offsets,
    delay_ramp as delay_ramp,
    fit_delay as fit_delay,
    fit_offsets as fit_offsets,
)
