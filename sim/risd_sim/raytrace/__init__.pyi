from ._coverage import Coverage as Coverage, draw_coverage as draw_coverage, survey as survey
from ._layout import Layout as Layout, load_layout as load_layout
from ._sionna import Tracer as Tracer
from ._trace import STREET as STREET, Trace as Trace, load_trace as load_trace
from ._walk import TracedWalk as TracedWalk, save_channels as save_channels
