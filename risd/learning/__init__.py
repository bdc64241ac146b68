"""The cascaded channel, or a good pattern, from measurements. Nothing here does I/O."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
