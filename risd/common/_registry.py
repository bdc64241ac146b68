"""Drivers and kinds of receiver by name: ours, and those that other packages offer."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Annotated, Any, Generic, TypeVar

from pydantic import AfterValidator, ValidationInfo, create_model

from risd.common._errors import InputError
from risd.common._text import printable

_Base = TypeVar("_Base")


class Registry(Generic[_Base]):
    """The subclasses of `base`, each with a `settings_class` for its table.

    Args:
        table: the configuration's table, such as "surface".
        key: the key in it that names the class, such as "driver".
        group: the entry points under which other packages offer theirs.
        built_in: ours, as "module:Class". Only the one asked for is imported, so a broken package
            harms no other.
        default: the name for a table without the key. Without one, the key is required.
    """

    def __init__(
        self,
        base: Any,
        table: str,
        key: str,
        group: str,
        built_in: Mapping[str, str],
        default: str | None = None,
    ) -> None:
        self._base, self._table, self._key = base, table, key
        self._group, self._built_in = group, built_in
        #: Return the class of a name, or raise InputError.
        self.find = cache(self._load)
        # The key is checked alone first, so that a fault in it is reported under its name.
        field: dict[str, Any] = {
            key: (Annotated[str, AfterValidator(self._installed)], default or ...)
        }
        self._choice = create_model("Choice", **field)

    def parse(self, table: object, context: object = None) -> Any:
        """Check a table against the keys of its class. Raises pydantic's ValidationError."""
        if isinstance(table, self._base.settings_class):
            return table
        if not isinstance(table, dict):
            raise InputError(
                f"each {self._table} must be a table that starts with [[{self._table}]]"
            )
        chosen = self._choice.model_validate(table).model_dump()
        found: Any = self.find(chosen[self._key])
        return found.settings_class.model_validate(table | chosen, context=context)

    def parse_field(self, table: object, info: ValidationInfo) -> Any:
        """`parse`, as a validator of pydantic."""
        return self.parse(table, info.context)

    def _installed(self, name: str) -> str:
        self.find(name)
        return name

    def _load(self, name: str) -> type[_Base]:
        if name in self._built_in:
            entry = EntryPoint(name, self._built_in[name], self._group)
        elif name in (offered := entry_points(group=self._group)).names:
            entry = offered[name]
        else:
            known = ", ".join([*self._built_in, *sorted(offered.names)])
            raise InputError(
                f"there is no {self._key} '{printable(name)}'; those installed are {known}"
            )
        subject = f"{self._key} '{name}' ({entry.value})"
        try:
            found = entry.load()
        except Exception as error:
            raise InputError(f"{subject} cannot be loaded: {error!r}") from error
        if not (isinstance(found, type) and issubclass(found, self._base)):
            package = ".".join(self._base.__module__.split(".")[:2])
            raise InputError(f"{subject} is not a {package}.{self._base.__name__}")
        return found
