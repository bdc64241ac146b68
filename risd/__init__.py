"""Steer reconfigurable intelligent surfaces.

The names in `__all__` are the public API. Modules and attributes that start with an underscore
are private and may change in any release.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from risd.common._errors import InputError, RisdError, SolverError
    from risd.files._load import load_channels
    from risd.messages._clients import Publisher, Subscriber
    from risd.model._alphabet import Alphabet
    from risd.model._aperture import Aperture
    from risd.model._channel import Channel
    from risd.model._events import Decision
    from risd.solvers._problem import Solution
    from risd.solvers._solve import solve

__all__ = [
    "Alphabet",
    "Aperture",
    "Channel",
    "Decision",
    "InputError",
    "Publisher",
    "RisdError",
    "Solution",
    "SolverError",
    "Subscriber",
    "load_channels",
    "solve",
]

# Names load on first use: the commands must limit BLAS threads before numpy is imported, and
# `risd status` should not wait for numba.
_HOMES = {
    "Alphabet": "risd.model._alphabet",
    "Aperture": "risd.model._aperture",
    "Channel": "risd.model._channel",
    "Decision": "risd.model._events",
    "InputError": "risd.common._errors",
    "Publisher": "risd.messages._clients",
    "RisdError": "risd.common._errors",
    "Solution": "risd.solvers._problem",
    "SolverError": "risd.common._errors",
    "Subscriber": "risd.messages._clients",
    "load_channels": "risd.files._load",
    "solve": "risd.solvers._solve",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'risd' has no attribute {name!r}")
    value = globals()[name] = getattr(_import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return __all__
