from ._status import TrackerStatus as TrackerStatus, UserStatus as UserStatus
from ._tracker import Tracker as Tracker, load_tracking as load_tracking
