"""Kinds of receiver by name: ours, and those that other packages offer as entry points."""

from collections.abc import Callable
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, SerializeAsAny

from risd.common import MAX_USERS, Registry
from risd.receivers._receiver import Receiver, ReceiverSettings

_BUILT_IN = {
    "scpi": "risd.receivers.kinds._scpi:ScpiReceiver",
    "iq": "risd.receivers.kinds._iq:IqReceiver",
    "lines": "risd.receivers.kinds._lines:LinesReceiver",
    "srsran": "risd.receivers.kinds._srsran:SrsranReceiver",
    "oai": "risd.receivers.kinds._oai:OaiReceiver",
    "python": "risd.receivers.kinds._python:PythonReceiver",
}
_KINDS = Registry[Receiver](Receiver, "receiver", "kind", "risd.receivers", _BUILT_IN)

find_kind = _KINDS.find
parse_receiver: Callable[..., ReceiverSettings] = _KINDS.parse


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
    tuple[Annotated[SerializeAsAny[ReceiverSettings], BeforeValidator(_KINDS.parse_field)], ...],
    BeforeValidator(_check_list),
    AfterValidator(_check_together),
]
