"""Find out before a long run that its output can be written, and would destroy no data."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path

from risd.common import InputError, printable
from risd.files._options import Options
from risd.files._parts import split_part
from risd.files._save import FIT_KEY, FORMAT_KEY
from risd.files.formats._detect import list_variables
from risd.files.layout._roles import role_of

PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def check_output(path: Path, suffixes: Collection[str], inputs: Sequence[Path]) -> None:
    folder = path.resolve().parent
    if path.suffix.lower() not in suffixes:
        fault = f"its name must end in one of {', '.join(suffixes)}"
    elif not folder.is_dir():
        fault = "its directory does not exist"
    elif not os.access(folder, os.W_OK | os.X_OK):
        fault = "its directory is not writable"
    elif not path.exists():
        return
    elif not path.is_file():
        fault = "it is not a regular file"
    elif any(other.exists() and path.samefile(other) for other in inputs):
        fault = "it is one of the inputs"
    elif not path.stat().st_mode & 0o222:
        fault = "it is write-protected"
    elif _holds_channels(path):
        # `--out *.mat`, with the output's name forgotten, makes the first input the output.
        fault = "it seems to hold channels; remove it first if you mean to replace it"
    else:
        return
    raise InputError(f"cannot write {printable(str(path))}: {fault}")


def _holds_channels(path: Path) -> bool:
    with path.open("rb") as file:
        if file.read(len(FORMAT_KEY)) == FORMAT_KEY.encode():
            return False  # Results as CSV, which may be long.
    try:
        variables = list_variables(path, Options())
    except InputError:
        return False
    if any(v.name == FIT_KEY or (v.name == "sum_rate" and v.source.is_marked) for v in variables):
        return False
    return any(v.is_complex or role_of(v.leaf) or split_part(v.name) for v in variables)
