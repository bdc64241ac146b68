"""Steer reconfigurable intelligent surfaces.

docs/api.md lists what is promised to programs. The subpackages offer more names to each other,
and those may change in any release.
"""

import lazy_loader as _lazy_loader

# The names are listed in `__init__.pyi`, and load on first use: the commands must limit BLAS
# threads before numpy is imported, and `risd status` should not wait for numba.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
