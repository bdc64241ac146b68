from ._backend import Backend as Backend
from ._bench import (
    Bench as Bench,
    BenchRun as BenchRun,
    hardware_for as hardware_for,
)
from ._best import Best as Best
from ._compare import Comparison as Comparison, Result as Result
from ._compare_report import (
    ComparisonTable as ComparisonTable,
    Summary as Summary,
    plot_comparison as plot_comparison,
    summarise as summarise,
)
from ._hardware import Hardware as Hardware
from ._plot import plot_log as plot_log
from ._reading import BenchReading as BenchReading
from ._session import (
    connected as connected,
    read_back as read_back,
    round_trip as round_trip,
    serve_until as serve_until,
    show as show,
    wait_for as wait_for,
)
from ._survey import measure_lag as measure_lag, survey as survey
from ._sweep import (
    Sweep as Sweep,
    with_positions as with_positions,
    with_turntable as with_turntable,
)
