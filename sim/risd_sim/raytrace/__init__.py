"""Real scenes: trace one with Sionna RT, store its paths, and play them back without Sionna."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
