"""Settings read from TOML files into pydantic models, with errors that name the key."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Strict, ValidationError, ValidationInfo

from risd.common._errors import InputError
from risd.common._text import decode_text, lookalike, printable

_MAX_FILE_BYTES = 4 << 20

#: Strict, so that neither `true` nor the text "1.000" passes for a number.
Number = Annotated[float, Strict()]


class Settings(BaseModel):
    """A table of settings. An unknown key is an error, so that a typo cannot pass for a default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("directory", ""), path)


#: A path that counts from the settings file, whose folder is "directory" in the context.
SettingsPath = Annotated[Path, AfterValidator(_beside_the_file)]


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file in any Unicode encoding. Errors leave it to the caller to name the file."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > _MAX_FILE_BYTES:
        raise InputError(f"is over {_MAX_FILE_BYTES >> 20} MiB, too large for a settings file")
    text = decode_text(data).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"line (\d+), column (\d+)", str(error))
        cause = lookalike(text.split("\n")[int(place[1]) - 1], int(place[2])) if place else ""
        raise InputError(f"is not valid TOML: {error}{cause}") from None


def explain(error: ValidationError) -> str:
    """Describe each fault on a line of its own, starting with its key: `surface[0].rows: …`."""
    lines = []
    for fault in error.errors():
        key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in fault["loc"])
        if fault["type"] == "extra_forbidden":
            cause = "unknown key"
        elif fault["type"] == "missing":
            cause = "this key is required"
        elif fault["type"] == "value_error":
            cause = str(fault["ctx"]["error"])
        else:
            cause = f"{fault['msg']}, not {printable(repr(fault['input']), 60)}"
        lines.append(f"{printable(key.removeprefix('.'))}: {cause}" if key else cause)
    return "\n".join(lines)
