from ._board import Board as Board
from ._diagnosis import describe as describe
from ._layout import board_order as board_order
from ._link_state import BoardState as BoardState
from ._settings import SurfaceSettings as SurfaceSettings
from ._steering import (
    parse_pitch as parse_pitch,
    shape_beam as shape_beam,
    steer_beam as steer_beam,
    usual_pitch as usual_pitch,
)
from .conformance._conform import conform as conform
from .drivers._driver import (
    Described as Described,
    Done as Done,
    Driver as Driver,
    Event as Event,
    Failed as Failed,
    Garbled as Garbled,
    Incompatible as Incompatible,
    Rebooted as Rebooted,
    Showing as Showing,
    Write as Write,
)
from .drivers._openris import OpenRisSettings as OpenRisSettings
from .drivers._opensourceris import measured_alphabet as measured_alphabet
from .drivers._registry import (
    Surface as Surface,
    find_driver as find_driver,
    parse_surface as parse_surface,
)
from .drivers._risd import RisdDriver as RisdDriver, RisdSettings as RisdSettings
from .link._connect import open_serial as open_serial
from .link._connection import Connection as Connection, PortError as PortError
from .link._discovery import find_ports as find_ports
