"""The interface for driving a make of board. docs/drivers.md explains it with an example.

The names in `__all__` are public. Everything else here is private and may change in any release.
"""

from risd.surfaces._driver import (
    Described,
    Done,
    Driver,
    Event,
    Failed,
    Garbled,
    Incompatible,
    Rebooted,
    Showing,
    Write,
)
from risd.surfaces._settings import SurfaceSettings

__all__ = [
    "Described",
    "Done",
    "Driver",
    "Event",
    "Failed",
    "Garbled",
    "Incompatible",
    "Rebooted",
    "Showing",
    "SurfaceSettings",
    "Write",
]
