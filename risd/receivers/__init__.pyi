from ._bench import Bench as Bench, load_bench as load_bench
from ._measurer import Measurer as Measurer
from ._receiver import (
    Reading as Reading,
    Receiver as Receiver,
    ReceiverError as ReceiverError,
    ReceiverSettings as ReceiverSettings,
    decibels as decibels,
)
from ._registry import ReceiverTables as ReceiverTables, parse_receiver as parse_receiver
from ._set import ReceiverSet as ReceiverSet
from ._survey import measure_lag as measure_lag, survey as survey
from ._sweep import Sweep as Sweep, Turntable as Turntable
from ._worker import ReceiverState as ReceiverState, Request as Request, Worker as Worker
