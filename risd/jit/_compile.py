"""Compile kernels with numba: once, for the types in their annotations, and cached if possible."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_args

import numba
import numpy as np
from numba import types
from numba.extending import is_jitted
from numpy.typing import NDArray

from risd.jit._notice import on_compiling
from risd.model import Complex, Real, States

Function = TypeVar("Function", bound=Callable[..., Any])

# The digit is the number of axes. All arrays are in C order.
Real1 = Annotated[Real, types.float64[::1]]
Real2 = Annotated[Real, types.float64[:, ::1]]
Real3 = Annotated[Real, types.float64[:, :, ::1]]
Real4 = Annotated[Real, types.float64[:, :, :, ::1]]
Real5 = Annotated[Real, types.float64[:, :, :, :, ::1]]
Complex1 = Annotated[Complex, types.complex128[::1]]
Complex2 = Annotated[Complex, types.complex128[:, ::1]]
Complex3 = Annotated[Complex, types.complex128[:, :, ::1]]
Complex4 = Annotated[Complex, types.complex128[:, :, :, ::1]]
Short1 = Annotated[States, types.int16[::1]]
Index1 = Annotated[NDArray[np.int64], types.int64[::1]]
# A loop between unsigned bounds needs no test for negative indices, and so can be vectorised.
Unsigned3 = Annotated[NDArray[np.uint64], types.uint64[:, :, ::1]]
# The caller's own arrays may be read-only. A writable array fits these types too.
Given1 = Annotated[Complex, types.complex128[::1].copy(readonly=True)]
Given3 = Annotated[Complex, types.complex128[:, :, ::1].copy(readonly=True)]
Given4 = Annotated[Complex, types.complex128[:, :, :, ::1].copy(readonly=True)]

_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64}
_OPTIONS: dict[str, Any] = {
    # Sums may be reordered, but NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def helper(function: Function) -> Function:
    """Mark a function that only compiled code calls."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile `function` now. Other argument types raise TypeError instead of compiling again."""
    hints = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
    signature = tuple(_SCALARS.get(hint) or get_args(hint)[1] for hint in hints)
    # numba names its cache files after the function, and watches no file but the function's own.
    function.__qualname__ += "_" + _digest(function)
    with on_compiling():
        try:
            return _cached(function, signature)
        except (OSError, RuntimeError):
            # No folder is writable, or the disk is full.
            return cast(Function, numba.njit(signature, **_OPTIONS)(function))


def _cached(function: Function, signature: tuple[types.Type, ...]) -> Function:
    dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    try:
        dispatcher.compile(signature)
    except Exception:
        # A damaged file can raise anything. This empties the cache's index, so it is written
        # anew. An error in the kernel itself comes up again.
        dispatcher.recompile()
        dispatcher.compile(signature)
    dispatcher.disable_compile()
    return cast(Function, dispatcher)


def _digest(function: Callable[..., Any]) -> str:
    """Hash this file, the function's file, and every file whose helpers it can reach."""
    files, waiting = {__file__}, [function]
    while waiting:
        reached = waiting.pop()
        if (file := inspect.getfile(reached)) not in files:
            files.add(file)
            waiting += [each.py_func for each in reached.__globals__.values() if is_jitted(each)]
    return hashlib.sha256(b"".join(Path(f).read_bytes() for f in sorted(files))).hexdigest()[:12]
