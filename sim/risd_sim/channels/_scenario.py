"""Scenario files: the simulated world's parameters, in TOML."""

from pathlib import Path

from pydantic import ValidationError, ValidationInfo, field_validator

from risd.common import InputError, Settings, explain, read_toml
from risd_sim.channels._cell import Cell
from risd_sim.channels._gnb import GnbSettings
from risd_sim.channels._hall import HallSettings
from risd_sim.channels._receivers import ReceiverSettings
from risd_sim.channels._reports import ReportSettings
from risd_sim.channels._room import RoomSettings
from risd_sim.channels._single_user import SingleUser

_USUAL_RECEIVER = {
    "snr_db": 20,
    "reading_noise_db": 0.5,
    "loss": 0.05,
    "delay_ms": 1,
    "drift_db": 0.05,
    "drift_deg": 2,
    "nonlinearity_db": -14,
}


class Scenario(Settings):
    """A scenario file. Whatever it leaves out is as in the paper."""

    cell: Cell = Cell()
    single_user: SingleUser = SingleUser()
    #: The emulator's, in the sounding and power modes.
    receiver: ReceiverSettings = ReceiverSettings.model_validate(_USUAL_RECEIVER)
    room: RoomSettings = RoomSettings()
    hall: HallSettings = HallSettings()
    #: The emulator's, in end-to-end mode.
    gnb: GnbSettings = GnbSettings()
    #: The emulator's, in csi mode.
    reports: ReportSettings = ReportSettings()
    #: A file from `risd-sim trace`, or "street", whose walking users take the place of the cell's.
    trace: Path | None = None
    #: Study name → its options, which that study checks.
    study: dict[str, dict[str, object]] = {}  # noqa: RUF012 (pydantic copies it)

    @field_validator("receiver", mode="before")
    @classmethod
    def _keep_other_faults(cls, table: object) -> object:
        return _USUAL_RECEIVER | table if isinstance(table, dict) else table

    @field_validator("trace")
    @classmethod
    def _beside_the_file(cls, path: Path, info: ValidationInfo) -> Path:
        return (
            path if path == Path("street") else Path((info.context or {}).get("folder", ""), path)
        )


def load_scenario(path: Path | None) -> Scenario:
    """Read a scenario file, or return the paper's scenario if there is none."""
    if path is None:
        return Scenario()
    try:
        return Scenario.model_validate(read_toml(path), context={"folder": path.parent})
    except InputError as error:
        raise InputError(f"{path} {error}") from None
    except ValidationError as error:
        raise InputError(f"{path} is not a valid scenario:\n{explain(error)}") from None
