"""Both ends of the control socket, over which an operator asks and steers a daemon."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
