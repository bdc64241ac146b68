"""The interface for driving a make of board. docs/drivers.md explains it with an example.

The names in `__all__` are public. Everything else here is private and may change in any release.
"""

from risd.surfaces._settings import SurfaceSettings
from risd.surfaces.drivers._driver import (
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
