"""The daemon's controller, boards and drivers against simulated hardware, on a simulated clock.

One process, with no threads, ports or sockets. A run depends on its seed alone, never on how busy
the machine is.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
