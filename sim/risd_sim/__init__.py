"""Simulated rooms, cells and boards. docs/api.md lists what is promised to programs."""

import lazy_loader as _lazy_loader

from risd_sim._registration import register_environments as _register_environments

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

_register_environments()
