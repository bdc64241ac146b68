"""Scenario files: the simulated world's parameters, in TOML."""

from pathlib import Path

from pydantic import ValidationError

from risd._errors import InputError
from risd._settings import Settings, explain, read_toml
from risd_sim.channels._cell import Cell
from risd_sim.channels._single_user import SingleUser


class Scenario(Settings):
    """A scenario file. Whatever it leaves out is as in the paper."""

    cell: Cell = Cell()
    single_user: SingleUser = SingleUser()
    #: Study name → its options, which that study checks.
    study: dict[str, dict[str, object]] = {}  # noqa: RUF012 (pydantic copies it)


def load_scenario(path: Path | None) -> Scenario:
    """Read a scenario file, or return the paper's scenario if there is none."""
    if path is None:
        return Scenario()
    try:
        return Scenario.model_validate(read_toml(path))
    except InputError as error:
        raise InputError(f"{path} {error}") from None
    except ValidationError as error:
        raise InputError(f"{path} is not a valid scenario:\n{explain(error)}") from None
