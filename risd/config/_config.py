"""The configuration file: its tables, and the checks that span several of them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import Field, StrictInt, ValidationError, ValidationInfo, model_validator

from risd.common import MAX_ELEMENTS, ConfigError, InputError, Number, Settings, explain, read_toml
from risd.config._axis import AxisTables
from risd.control import (
    ControlSettings,
    ModeSettings,
    RadioSettings,
    check_solver,
    make_mode,
    mode_taking,
)
from risd.learning import SoundingSettings
from risd.messages import CsiSettings, DecisionSettings, is_local
from risd.model import SurfaceSet, SurfaceSpec
from risd.receivers import ReceiverTables
from risd.recording import RecordingSettings
from risd.surfaces import Surface

# The keys of a surface that cannot change what a pattern does. Any other, a plug-in's too, may.
_LINK_KEYS = {"baud", "dtr", "rts", "timeout_ms", "hold_ms", "verify"}


class MetricsSettings(Settings):
    port: Annotated[StrictInt, Field(ge=1, le=65535)]
    address: str = "127.0.0.1"


class LogSettings(Settings):
    format: Literal["auto", "json", "text"] = "auto"
    level: Literal["info", "warning", "error"] = "info"
    summary_s: Number = Field(default=60, ge=1)


class Config(Settings):
    csi: CsiSettings = CsiSettings()
    decisions: DecisionSettings = DecisionSettings()
    radio: RadioSettings = RadioSettings()
    control: ControlSettings = ControlSettings()
    sounding: SoundingSettings = SoundingSettings()
    recording: RecordingSettings | None = None
    metrics: MetricsSettings | None = None
    log: LogSettings = LogSettings()
    surface: tuple[Surface, ...] = ()
    receiver: ReceiverTables = ()
    axis: AxisTables = ()

    @property
    def specs(self) -> list[SurfaceSpec]:
        return [surface.spec for surface in self.surface]

    def mode_settings(self, surfaces: SurfaceSet) -> ModeSettings:
        mounting = [surface.model_dump(exclude=_LINK_KEYS) for surface in self.surface]
        if self.control.mode_info.reading:
            # What was learned through other receivers, or with other settling, may not hold.
            mounting += [r.model_dump(exclude={"name", "timeout_s"}) for r in self.receiver]
        timeout = self.csi.user_timeout_s
        return ModeSettings(self.control, self.radio, self.sounding, timeout, surfaces, mounting)

    def warnings(self) -> Iterator[str]:
        """Describe what is allowed, but unwise."""
        if self.receiver and not self.control.mode_info.reading:
            mode = self.control.mode
            yield f'control.mode = "{mode}" has no use for a [[receiver]], so none is started'
        if self.csi.secret_key is None:
            for endpoint in self.csi.endpoints:
                if not is_local(endpoint):
                    yield f"csi has no keys, so reports on {endpoint} can be forged"
        if self.decisions.secret_key is None and not is_local(self.decisions.endpoint):
            yield f"decisions has no keys, so anyone can listen on {self.decisions.endpoint}"

    def as_toml(self) -> str:
        """Return every key that has a value, as a file that means the same wherever it is put."""
        unused = set() if self.control.mode_info.has_rounds else {"sounding"}
        unused |= {name for name in ("receiver", "axis") if not getattr(self, name)}
        return tomli_w.dumps(self.model_dump(mode="json", exclude_none=True, exclude=unused))

    @model_validator(mode="before")
    @classmethod
    def _let_receivers_choose_the_mode(cls, tables: Any) -> Any:
        if isinstance(tables, dict) and tables.get("receiver"):
            control = tables.get("control", {})
            if isinstance(control, dict):
                return tables | {"control": {"mode": mode_taking("power")} | control}
        return tables

    @model_validator(mode="after")
    def _check_together(self, info: ValidationInfo) -> Self:
        if not self.surface:
            if (info.context or {}).get("needs_surface", True):
                raise ValueError("surface: give at least one [[surface]] table")
            return self
        self._check_surfaces()
        self._check_receivers()
        surfaces = SurfaceSet(self.specs)
        with _blaming("control.solver"):
            check_solver(surfaces, self.control.solver)
        with _blaming("control.fallback"):
            surfaces.fallback(self.control.fallback)
        with _blaming("sounding"):
            make_mode(self.mode_settings(surfaces))
        if self.decisions.endpoint in self.csi.endpoints:
            raise ValueError("decisions.endpoint: it is one of csi.endpoints too; choose another")
        return self

    def _check_receivers(self) -> None:
        info, goals, count = self.control.mode_info, self.sounding.goal, len(self.receiver)
        # Further receivers may send messages, so there may be more goals than tables.
        if info.has_rounds and not isinstance(goals, str) and len(goals) < count:
            raise ValueError(
                f"sounding.goal: it lists {len(goals)} for {count} receivers; give one for each, "
                'or one for all without brackets, as in goal = "raise"'
            )
        ports = {surface.port for surface in self.surface}
        for index, receiver in enumerate(self.receiver):
            if info.reading and not receiver.offers(info.takes):
                mode = f'control.mode = "{self.control.mode}"'
                cause = (
                    f"it reads only power, but {mode} needs complex values, as from a VNA"
                    if info.takes == "complex"
                    else f'it gives no channel estimates, as kind = "oai" does and {mode} needs'
                )
                raise ValueError(f'receiver[{index}]: {cause}; use mode = "{mode_taking("power")}"')
            if getattr(receiver, "source", None) in ports:
                raise ValueError(f"receiver[{index}].source: it is a surface's port too")

    def _check_surfaces(self) -> None:
        for key in ("name", "port"):
            first_use: dict[str, int] = {}
            for index, surface in enumerate(self.surface):
                if key == "port" and surface.driver == "none":
                    continue
                value = getattr(surface, key)
                if (first := first_use.setdefault(value, index)) != index:
                    raise ValueError(f"surface[{index}].{key}: surface[{first}] has {value!r} too")
        if (total := sum(surface.size for surface in self.surface)) > MAX_ELEMENTS:
            raise ValueError(
                f"surface: {total} elements in all is over the limit of {MAX_ELEMENTS}"
            )


def load_config(path: Path, *, needs_surface: bool = True) -> Config:
    """Read and check a configuration, or raise ConfigError with a line for each key at fault."""
    context = {"directory": Path(os.path.abspath(path)).parent, "needs_surface": needs_surface}
    try:
        return Config.model_validate(read_toml(path), context=context)
    except ValidationError as error:
        raise ConfigError(f"{path} is not a valid configuration:\n{explain(error)}") from None
    except InputError as error:
        raise ConfigError(f"{path} {error}") from None


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise ValueError(f"{key}: {error}") from None
