"""The page and its HTTP API. They run in a process of their own, which uses the control socket."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
