from ._loop import ClosedLoop as ClosedLoop
from ._planner import Costs as Costs
from ._radios import (
    MeasuringReceiver as MeasuringReceiver,
    ReportingRadio as ReportingRadio,
    SoundingGnb as SoundingGnb,
)
