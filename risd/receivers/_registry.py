"""Kinds of receiver by name: ours, and those that other packages offer as entry points."""

from functools import cache
from typing import Annotated

from pydantic import (
    AfterValidator,
    BeforeValidator,
    SerializeAsAny,
    ValidationInfo,
    field_validator,
)

from risd.common import MAX_USERS, InputError, Settings, load_class
from risd.receivers._receiver import Receiver, ReceiverSettings

_BUILT_IN = {
    "scpi": "risd.receivers.kinds._scpi:ScpiReceiver",
    "iq": "risd.receivers.kinds._iq:IqReceiver",
    "lines": "risd.receivers.kinds._lines:LinesReceiver",
    "srsran": "risd.receivers.kinds._srsran:SrsranReceiver",
}


@cache
def find_kind(name: str) -> type[Receiver]:
    kind: type[Receiver] = load_class(name, "kind", "risd.receivers", _BUILT_IN, Receiver)
    return kind


class _Choice(Settings):
    """The `kind` key alone, so that a fault in it is reported under its name."""

    kind: str

    @field_validator("kind")
    @classmethod
    def _is_installed(cls, name: str) -> str:
        find_kind(name)
        return name


def parse_receiver(table: object, context: object = None) -> ReceiverSettings:
    """Check a `[[receiver]]` table against its kind's keys. Raises pydantic's ValidationError."""
    if isinstance(table, ReceiverSettings):
        return table
    if not isinstance(table, dict):
        raise InputError("each receiver must be a table that starts with [[receiver]]")
    name = _Choice.model_validate({key: table[key] for key in table.keys() & {"kind"}}).kind
    return find_kind(name).settings_class.model_validate(table, context=context)


def _parse_field(table: object, info: ValidationInfo) -> ReceiverSettings:
    return parse_receiver(table, info.context)


def _check_list(tables: object) -> object:
    if isinstance(tables, dict):
        raise ValueError("write [[receiver]], with two pairs of brackets")
    return tables


def _check_together(receivers: tuple[ReceiverSettings, ...]) -> tuple[ReceiverSettings, ...]:
    if len(receivers) > MAX_USERS:
        raise ValueError(f"{len(receivers)} receivers are over the limit of {MAX_USERS}")
    names = [receiver.name for receiver in receivers]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise ValueError(f"two receivers have the name {twice!r}")
    return receivers


#: A pydantic field of this type takes any number of tables, each with the keys of its own kind.
ReceiverTables = Annotated[
    tuple[Annotated[SerializeAsAny[ReceiverSettings], BeforeValidator(_parse_field)], ...],
    BeforeValidator(_check_list),
    AfterValidator(_check_together),
]
