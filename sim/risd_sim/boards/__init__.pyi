from ._board import Board as Board, Latched as Latched, Outage as Outage
from ._faults import Faults as Faults
from ._firmware import (
    Build as Build,
    Crash as Crash,
    Firmware as Firmware,
    HangUp as HangUp,
    Send as Send,
    Timing as Timing,
)
from ._host import Host as Host, unescape as unescape
from ._openris import OpenRisFirmware as OpenRisFirmware
from ._opensourceris import OpenSourceRisFirmware as OpenSourceRisFirmware
from ._ports import (
    LOOPBACK as LOOPBACK,
    Port as Port,
    Pty as Pty,
    Tcp as Tcp,
    TcpServer as TcpServer,
)
from ._risd import RisdFirmware as RisdFirmware
