"""Drivers by name: ours, and those that other packages offer as entry points."""

from functools import cache
from typing import Annotated

from pydantic import BeforeValidator, SerializeAsAny, field_validator

from risd.common import InputError, Settings, load_class
from risd.surfaces._settings import SurfaceSettings
from risd.surfaces.drivers._driver import Driver

_BUILT_IN = {
    "risd": "risd.surfaces.drivers._risd:RisdDriver",
    "opensourceris": "risd.surfaces.drivers._opensourceris:OpenSourceRisDriver",
    "openris": "risd.surfaces.drivers._openris:OpenRisDriver",
    "none": "risd.surfaces.drivers._none:NoDriver",
}


@cache
def find_driver(name: str) -> type[Driver]:
    driver: type[Driver] = load_class(name, "driver", "risd.drivers", _BUILT_IN, Driver)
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
