"""The `[radio]` and `[control]` tables of the configuration."""

from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    Field,
    StrictBool,
    StrictInt,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from risd.common import MAX_ANTENNAS, Number, Settings, SettingsPath, is_plugin_name, resolve_plugin
from risd.control._mode_info import MODES, ModeInfo, ModeName
from risd.solvers import find_solver

Fallback = Literal["off", "keep"] | dict[str, StrictInt | list[StrictInt]]
_FALLBACKS = '"off", "keep", or a table that gives surfaces a state or a list of states'


def _known_solver(name: str, info: ValidationInfo) -> str:
    if is_plugin_name(name):
        return resolve_plugin(name, (info.context or {}).get("directory", ""))
    find_solver(name)
    return name


def _one_fault(choices: str) -> WrapValidator:
    """Left to itself, pydantic reports a fault for each member of a union."""

    def check(value: object, validate: ValidatorFunctionWrapHandler) -> object:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(f"must be {choices}") from None

    return WrapValidator(check)


class RadioSettings(Settings):
    tx_power_dbm: Number = Field(default=24, ge=-300, le=300)
    noise_dbm: Number = Field(default=-80, ge=-300, le=300)
    max_tx_power_dbm: Number = Field(default=70, ge=-300, le=300)
    antennas: Annotated[StrictInt, Field(ge=1, le=MAX_ANTENNAS)] | None = None


class ControlSettings(Settings):
    mode: ModeName = "csi"
    solver: Annotated[str, AfterValidator(_known_solver)] = "lo-risma"
    interval_ms: Number = Field(default=10, ge=0.1, le=3_600_000)
    synchronise: StrictBool = False
    predict: Annotated[Literal["auto"] | StrictBool, _one_fault('"auto", true or false')] = "auto"
    lead_ms: Number = Field(default=0, ge=0, le=60_000)
    lockstep: StrictBool = False
    slots: StrictInt = Field(default=10, ge=1, le=100)
    stale_s: Number = Field(default=1, gt=0)
    holdover_s: Number = Field(default=30, ge=0)
    fallback: Annotated[Fallback, _one_fault(_FALLBACKS)] = "off"
    plugin_timeout_s: Number = Field(default=5, gt=0, le=3600)
    socket: SettingsPath | None = None

    @property
    def mode_info(self) -> ModeInfo:
        return MODES[self.mode]
