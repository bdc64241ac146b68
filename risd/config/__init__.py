"""The configuration file: one loader and checker for the daemon, the bench and the commands."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
