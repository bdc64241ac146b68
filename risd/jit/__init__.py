"""Compiling with numba: typed kernels, their cache, and vectorised loops that they share."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
