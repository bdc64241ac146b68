"""The `none` driver, for a dry run: a board in memory, which confirms at once."""

from collections.abc import Iterable

from pydantic import field_validator

from risd.model import States
from risd.surfaces._settings import SurfaceSettings
from risd.surfaces.drivers._driver import Driver, Event


class NoSettings(SurfaceSettings):
    """A `port` may stay in the table, and is left alone."""

    driver: str = "none"
    port: str = ""

    @field_validator("port")
    @classmethod
    def _check_port(cls, port: str) -> str:
        return port


class NoDriver(Driver):
    settings_class = NoSettings
    check_interval = float("inf")

    def apply(self, states: States) -> bytes:
        return b""

    def receive(self, data: bytes) -> Iterable[Event]:
        return ()
