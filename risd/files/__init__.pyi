from ._describe import (
    describe_gains as describe_gains,
    describe_reading as describe_reading,
    describe_result as describe_result,
    list_files as list_files,
    result_legend as result_legend,
)
from ._load import load_channels as load_channels, open_set as open_set
from ._options import (
    CSV_CHOICES as CSV_CHOICES,
    LEGEND as LEGEND,
    ROLES as ROLES,
    Options as Options,
)
from ._output import PLOT_SUFFIXES as PLOT_SUFFIXES, check_output as check_output
from ._plot import write_plot as write_plot
from ._results import WRITERS as WRITERS, Results as Results, Settings as Settings
from ._save import Conditions as Conditions, save_channel as save_channel
from ._set import ChannelSet as ChannelSet
from .formats._detect import list_variables as list_variables
from .formats._lines import text_cell as text_cell
from .formats._touchstone import read_unit_cell as read_unit_cell
from .sweeps._band import Band as Band, Reduce as Reduce, reduced as reduced
from .sweeps._codebook import (
    CodebookEntry as CodebookEntry,
    canonical_id as canonical_id,
    read_codebook as read_codebook,
    write_codebook as write_codebook,
)
from .sweeps._codec import PatternCodec as PatternCodec
from .sweeps._columns import COLUMN_ROLES as COLUMN_ROLES
from .sweeps._export import export_traces as export_traces
from .sweeps._fit_file import (
    FIT_SUFFIXES as FIT_SUFFIXES,
    read_fit as read_fit,
    write_fit as write_fit,
)
from .sweeps._log import ANY as ANY, LogRow as LogRow, ReadingLog as ReadingLog
from .sweeps._means import Mean as Mean, PatternMeans as PatternMeans
from .sweeps._pattern_file import read_pattern as read_pattern, write_pattern as write_pattern
from .sweeps._sweep_log import SweepLog as SweepLog
from .sweeps._sweep_rows import (
    SweepRow as SweepRow,
    SweepRows as SweepRows,
    real_number as real_number,
)
from .sweeps._touchstone_log import (
    TouchstoneLog as TouchstoneLog,
    touchstone_files as touchstone_files,
)
