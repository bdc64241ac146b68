from ._board import BoardInRoom as BoardInRoom
from ._instrument import Flaws as Flaws, Instrument as Instrument, dbm as dbm
from ._kinds import serve as serve
