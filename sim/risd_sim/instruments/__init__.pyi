from ._analyser import Analyser as Analyser, Span as Span
from ._board import ANECHOIC as ANECHOIC, BoardInRoom as BoardInRoom, Panel as Panel
from ._hall import BoardInHall as BoardInHall
from ._instrument import Flaws as Flaws, Instrument as Instrument, dbm as dbm
from ._kinds import serve as serve
from ._lab import equip_room as equip_room
from ._t_tracer import FIRST_RNTI as FIRST_RNTI
