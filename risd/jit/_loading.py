"""Load kernels into a process that will run for months, and leave the compiler out of it.

Compiling keeps about 75 MB for the life of the process. So a child process fills the cache, and
this one only reads it.
"""

import contextlib
import os
import pkgutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module

import numba

from risd.jit._notice import announce, on_compiling

_CHILD_SECONDS = 3600
_lock = threading.Lock()


def load_kernels(
    modules: str | Sequence[str], on_compile: Callable[[], None] | None = None
) -> None:
    """Load the kernels of some modules, or of all modules in a package.

    If they are not in the cache, a child process compiles them, after `on_compile` or else a
    notice. If there can be no child, they are compiled here.
    """
    names = [modules] if isinstance(modules, str) else list(modules)
    with _lock, contextlib.ExitStack() as stack:
        if not _cache_is_writable():
            with contextlib.suppress(OSError):
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="risd-"))
                stack.callback(setattr, numba.config, "CACHE_DIR", _cache_setting())
                vars(numba.config)["CACHE_DIR"] = folder
        try:
            with on_compiling(partial(_refuse, threading.get_ident())):
                import_kernels(names)
        except _NotCached:
            (on_compile or announce)()
            if _cache_is_writable():
                _compile_in_child(names)
            import_kernels(names)


def import_kernels(names: list[str]) -> None:
    for name in names:
        for module in pkgutil.iter_modules(getattr(import_module(name), "__path__", [])):
            import_module(f"{name}.{module.name}")


class _NotCached(BaseException):
    """Not an Exception, so that neither numba nor `kernel` catches it on its way out."""


def _refuse(thread: int) -> None:
    if threading.get_ident() == thread:
        raise _NotCached


def _cache_setting() -> str:
    return str(vars(numba.config)["CACHE_DIR"])


def _cache_is_writable() -> bool:
    try:
        # This finds a folder for the function, and compiles nothing.
        numba.njit(cache=True)(import_kernels)
    except RuntimeError:
        return False
    return True


def _compile_in_child(names: list[str]) -> None:
    paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
    script = f"import {__name__} as k; k.import_kernels({names!r})"
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        subprocess.run(
            [sys.executable, "-P", "-c", script],
            env=os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": _cache_setting()},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_CHILD_SECONDS,
        )
