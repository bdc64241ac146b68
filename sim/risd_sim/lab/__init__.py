"""A bench in a simulated room, and Gymnasium's environments over a room and over any bench."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
