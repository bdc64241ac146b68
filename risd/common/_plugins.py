"""Classes by name: ours, and those that other packages offer as entry points."""

from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from risd.common._errors import InputError
from risd.common._text import printable


def load_class(name: str, noun: str, group: str, built_in: Mapping[str, str], base: type) -> Any:
    """Return the subclass of `base` that has this name, or raise InputError.

    `built_in` gives ours as "module:Class". Only the one asked for is imported, so a broken
    package harms no other.
    """
    if name in built_in:
        entry = EntryPoint(name, built_in[name], group)
    elif name in (offered := entry_points(group=group)).names:
        entry = offered[name]
    else:
        known = ", ".join([*built_in, *sorted(offered.names)])
        raise InputError(f"there is no {noun} '{printable(name)}'; those installed are {known}")
    try:
        found = entry.load()
    except Exception as error:
        raise InputError(f"{noun} '{name}' ({entry.value}) cannot be loaded: {error!r}") from error
    if not (isinstance(found, type) and issubclass(found, base)):
        room = ".".join(base.__module__.split(".")[:2])
        raise InputError(f"{noun} '{name}' ({entry.value}) is not a {room}.{base.__name__}")
    return found
