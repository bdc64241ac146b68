"""A user's own function or class, named as "lab.py:name" or "package.module:name".

Loading a plug-in runs its file. So only a configuration, a command line or Python may name one,
and never a message, a recording, the control socket or the HTTP API.
"""

import hashlib
import importlib
import os
import sys
import threading
import traceback
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

from pydantic import AfterValidator, ValidationInfo

from risd.common._errors import InputError
from risd.common._text import printable

_FORMS = '"FILE.py:NAME" or "PACKAGE.MODULE:NAME"'
#: For each file, the time and the size that it had when it was run.
_loaded: dict[str, tuple[tuple[int, int], ModuleType]] = {}
_lock = threading.RLock()


def is_plugin_name(name: str) -> bool:
    """Whether `name` is meant as a plug-in's, and not as that of something built in."""
    return ":" in name or name.endswith(".py")


def resolve_plugin(name: str, directory: Path | str = "") -> str:
    """Return `name` with its file's path made absolute from `directory`. This runs nothing."""
    place, attribute = _split(name)
    if not place.endswith(".py"):
        return name
    return f"{os.path.abspath(os.path.join(directory, place))}:{attribute}"


def plugin_label(name: str) -> str:
    """Return a name without its folder, for decisions, tables and legends."""
    return os.path.basename(name) if is_plugin_name(name) else name


def load_plugin(name: str) -> Any:
    """Return the function or class, or raise InputError with the cause.

    A file is run once, and again only after it has changed. It may import the files beside it.
    """
    place, attribute = _split(name)
    subject = printable(place, 4096)
    if place.endswith(".py") and not os.path.isfile(place):
        raise InputError(f"there is no file {printable(os.path.abspath(place), 4096)}")
    try:
        module = _run(place) if place.endswith(".py") else importlib.import_module(place)
    except (Exception, SystemExit) as error:
        raise InputError(f"{subject} cannot be loaded: {describe_failure(error)}") from error
    if not callable(found := getattr(module, attribute, None)):
        own = [
            key
            for key, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", None) == module.__name__
        ]
        known = f"; it has {printable(', '.join(own))}" if own else ""
        raise InputError(f"{subject} has no function or class '{attribute}'{known}")
    return found


def describe_failure(error: BaseException) -> str:
    """Return the error, and on further lines the part of its traceback that is the user's code."""
    ours = (os.path.dirname(os.path.dirname(__file__)) + os.sep, "<frozen ", importlib.__file__)
    frames = traceback.extract_tb(error.__traceback__)
    first = next((i for i, f in enumerate(frames) if not f.filename.startswith(ours)), len(frames))
    *place, summary = "".join(traceback.format_exception_only(error)).splitlines()
    if not isinstance(error, SyntaxError) and place:
        summary, *place = *place, summary
    lines = [summary, *"".join(traceback.format_list(frames[first:][-8:])).splitlines(), *place]
    return "\n".join(printable(line, 400) for line in lines[:40])


def _split(name: str) -> tuple[str, str]:
    place, _, attribute = name.rpartition(":")
    is_place = place.endswith(".py") or all(map(str.isidentifier, place.split(".")))
    if not (is_place and attribute.isidentifier()) or "\0" in name:
        raise InputError(f"'{printable(name)}' names no function or class; write {_FORMS}")
    return place, attribute


def _run(file: str) -> ModuleType:
    file, status = os.path.abspath(file), os.stat(file)
    version = status.st_mtime_ns, status.st_size
    with _lock:
        if file in _loaded and _loaded[file][0] == version:
            return _loaded[file][1]
        # Two labs may each have a lab.py, and a file may have the name of an installed package.
        module = ModuleType("_plugin_" + hashlib.sha256(os.fsencode(file)).hexdigest()[:12])
        module.__file__ = file
        sys.modules[module.__name__] = module
        if (folder := os.path.dirname(file)) not in sys.path:
            sys.path.append(folder)
        exec(compile(Path(file).read_bytes(), file, "exec", dont_inherit=True), vars(module))
        _loaded[file] = version, module
        return module


def _beside_the_file(name: str, info: ValidationInfo) -> str:
    return resolve_plugin(name, (info.context or {}).get("directory", ""))


#: A plug-in's name in a settings file, whose folder is "directory" in the context.
PluginName = Annotated[str, AfterValidator(_beside_the_file)]
