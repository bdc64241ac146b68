from .channels import (
    Cell as Cell,
    Hall as Hall,
    HallSettings as HallSettings,
    MovingCell as MovingCell,
    Room as Room,
    RoomSettings as RoomSettings,
)
from .lab import RoomBench as RoomBench
from .loop import ClosedLoop as ClosedLoop
