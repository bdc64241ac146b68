"""Boards of any make, their drivers and their ports.

`__all__` is the public interface for writing a driver, which docs/drivers.md explains. The other
names in `__init__.pyi` are for risd's own use.
"""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)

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
