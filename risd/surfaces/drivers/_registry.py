"""Drivers by name: ours, and those that other packages offer as entry points."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import entry_points
from typing import Annotated

from pydantic import BeforeValidator, SerializeAsAny, field_validator

from risd.common import InputError, Settings, printable
from risd.surfaces._settings import SurfaceSettings
from risd.surfaces.drivers._driver import Driver
from risd.surfaces.drivers._none import NoDriver
from risd.surfaces.drivers._openris import OpenRisDriver
from risd.surfaces.drivers._opensourceris import OpenSourceRisDriver
from risd.surfaces.drivers._risd import RisdDriver

_GROUP = "risd.drivers"
_BUILT_IN: Mapping[str, type[Driver]] = {
    "risd": RisdDriver,
    "opensourceris": OpenSourceRisDriver,
    "openris": OpenRisDriver,
    "none": NoDriver,
}


@cache
def find_driver(name: str) -> type[Driver]:
    """Return the driver of this name. Only that one is imported, so a broken one harms no other."""
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    offered = entry_points(group=_GROUP)
    if name not in offered.names:
        known = ", ".join([*_BUILT_IN, *sorted(offered.names)])
        raise InputError(f"there is no driver '{printable(name)}'; those installed are {known}")
    entry = offered[name]
    try:
        driver = entry.load()
    except Exception as error:
        raise InputError(f"driver '{name}' ({entry.value}) cannot be loaded: {error!r}") from error
    if not (isinstance(driver, type) and issubclass(driver, Driver)):
        raise InputError(f"driver '{name}' ({entry.value}) is not a risd.surfaces.Driver")
    return driver


class _Choice(Settings):
    """The `driver` key alone, so that a fault in it is reported under its name."""

    driver: str

    @field_validator("driver")
    @classmethod
    def _is_installed(cls, name: str) -> str:
        find_driver(name)
        return name


def parse_surface(table: object) -> SurfaceSettings:
    """Check a `[[surface]]` table against its driver's keys. Raises pydantic's ValidationError."""
    if isinstance(table, SurfaceSettings):
        return table
    if not isinstance(table, dict):
        raise InputError("each surface must be a table that starts with [[surface]]")
    name = _Choice(driver=table.get("driver", "risd")).driver
    return find_driver(name).settings_class.model_validate(table | {"driver": name})


#: A pydantic field of this type takes the settings of whichever driver its table names.
Surface = Annotated[SerializeAsAny[SurfaceSettings], BeforeValidator(parse_surface)]
