"""Learn the cascade from end-to-end channels while serving users who move."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
