"""Instruments and radios that measure the link: the `[[receiver]]` tables.

Each kind in `kinds/` only gives values and their times. A thread for each receiver keeps it
connected, and `ReceiverSet` decides which readings count for a pattern.

`__all__` is the public interface for writing a kind, which docs/receivers.md explains. The other
names in `__init__.pyi` are for risd's own use.
"""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)

__all__ = ["Reading", "Receiver", "ReceiverError", "ReceiverSettings"]
