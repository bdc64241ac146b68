from ._bench import Bench as Bench, load_bench as load_bench
from ._hardware import Hardware as Hardware
from ._session import (
    connected as connected,
    read_back as read_back,
    round_trip as round_trip,
    serve_until as serve_until,
    show as show,
    wait_for as wait_for,
)
from ._survey import measure_lag as measure_lag, survey as survey
from ._sweep import Sweep as Sweep, Turntable as Turntable
