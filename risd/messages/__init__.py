"""Reports, measurements and decisions over ZeroMQ: their encodings, sockets, keys and clients."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
