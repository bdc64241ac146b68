"""Drivers by name: ours, and those that other packages offer as entry points."""

from collections.abc import Callable
from typing import Annotated

from pydantic import BeforeValidator, SerializeAsAny

from risd.common import Registry
from risd.surfaces._settings import SurfaceSettings
from risd.surfaces.drivers._driver import Driver

_BUILT_IN = {
    "risd": "risd.surfaces.drivers._risd:RisdDriver",
    "opensourceris": "risd.surfaces.drivers._opensourceris:OpenSourceRisDriver",
    "openris": "risd.surfaces.drivers._openris:OpenRisDriver",
    "none": "risd.surfaces.drivers._none:NoDriver",
    "python": "risd.surfaces.drivers._python:PythonDriver",
}
_DRIVERS = Registry[Driver](Driver, "surface", "driver", "risd.drivers", _BUILT_IN, "risd")

find_driver = _DRIVERS.find
parse_surface: Callable[..., SurfaceSettings] = _DRIVERS.parse

#: A pydantic field of this type takes the settings of whichever driver its table names.
Surface = Annotated[SerializeAsAny[SurfaceSettings], BeforeValidator(_DRIVERS.parse_field)]
