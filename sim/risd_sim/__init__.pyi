from .channels import (
    Cell as Cell,
    Gnb as Gnb,
    GnbSettings as GnbSettings,
    Hall as Hall,
    HallSettings as HallSettings,
    MovingCell as MovingCell,
    Room as Room,
    RoomSettings as RoomSettings,
)
from .lab import RoomBench as RoomBench
from .loop import ClosedLoop as ClosedLoop
