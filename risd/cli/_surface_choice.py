"""The surface that a command line means: a bare port, or a table in a configuration."""

import tomllib
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from risd.bench import wait_for
from risd.common import ConfigError, InputError, explain, printable, read_toml
from risd.surfaces import Board, SurfaceSettings, parse_surface

#: The keys of one `[[surface]]`, not yet checked.
Table = dict[str, Any]

_PATH_KEYS = {"call", "codebook", "state_files"}


def choose(target: str, config: Path | None, keys: Table) -> Table:
    """Return the table for a port, or for the surface of this name in `config`, with `keys` set."""
    table = {"name": "board", "port": target} if config is None else _find(target, config)
    table |= keys
    # A command ends at once, and its pattern is meant to stay.
    table.pop("hold_ms", None)
    return table


def parse_keys(texts: Iterable[str]) -> Table:
    """Read `KEY=VALUE`, where the value is TOML or else a string."""
    keys: Table = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise InputError(f"--key takes KEY=VALUE, as in rotation=90, not '{printable(text)}'")
        try:
            # A serial number of digits is still text.
            is_text = key == "identity" and value.isdecimal()
            keys[key] = value if is_text else tomllib.loads(f"value = {value}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            keys[key] = value
    return keys


def checked(table: Table, directory: Path = Path()) -> SurfaceSettings:
    try:
        return parse_surface(table, context={"directory": directory})
    except ValidationError as error:
        raise InputError(explain(error)) from None


def settings_for(table: Table) -> SurfaceSettings:
    """Check `table`. If it does not give the size, the board is asked what it is."""
    if not lacks_size(table):
        return checked(table)
    with closing(Board(sizeless(table))) as board:
        wait_for(lambda: board.description or board.ready, board)
    if not (found := board.description):
        return checked(table)
    rows, columns = found.rows, found.columns
    if board.settings.rotation % 180:
        rows, columns = columns, rows
    return checked({"rows": rows, "columns": columns, "bits": found.bits, "off": found.off} | table)


def lacks_size(table: Table) -> bool:
    """Say whether neither the table nor its driver gives the rows and columns."""
    try:
        parse_surface(table)
    except ValidationError as error:
        missing = {fault["loc"] for fault in error.errors() if fault["type"] == "missing"}
        return bool(missing & {("rows",), ("columns",)})
    return False


def sizeless(table: Table) -> SurfaceSettings:
    """Return settings that are good for opening the port, and fit next to no board."""
    link = {key: value for key, value in table.items() if key not in ("stuck", "dead")}
    return checked(link | {"rows": 1, "columns": 1})


def _find(name: str, config: Path) -> Table:
    try:
        listed = read_toml(config).get("surface")
    except InputError as error:
        raise ConfigError(f"{config} {error}") from None
    tables = [t for t in listed if isinstance(t, dict)] if isinstance(listed, list) else []
    for table in tables:
        if name in (table.get("name"), table.get("port")):
            try:
                settings = checked(table, config.absolute().parent)
            except InputError as error:
                raise ConfigError(f"{config}, surface {printable(name)}: {error}") from None
            # The table is checked again without its folder, so its paths are made absolute.
            return table | settings.model_dump(mode="json", include=_PATH_KEYS & table.keys())
    names = ", ".join(printable(str(table.get("name"))) for table in tables)
    raise InputError(f"{config} has no surface '{printable(name)}'; it has {names or 'none'}")
