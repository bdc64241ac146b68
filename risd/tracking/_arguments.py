"""Check what a tracker is given, since its kernels check nothing."""

import math
import operator
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from risd.common import MAX_ANTENNAS, MAX_ELEMENTS, MAX_SUBCARRIERS, MAX_USERS, InputError
from risd.model import FREE, Alphabet, Aperture, Complex, Real, States, UserId

#: The largest size of an entry of E. A report with none above its reciprocal is taken for silence.
_LARGEST = 1e60


def checked_shapes(shapes: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    try:
        pairs = [(operator.index(rows), operator.index(columns)) for rows, columns in shapes]
    except (TypeError, ValueError):
        pairs = []
    if not pairs or min(map(min, pairs)) < 1:
        raise InputError("shapes must list (rows, columns) for each surface, as in [(16, 16)]")
    if (N := sum(rows * columns for rows, columns in pairs)) > MAX_ELEMENTS:
        raise InputError(f"{N} elements in all is over the limit of {MAX_ELEMENTS}")
    return pairs


def checked_aperture(alphabet: Alphabet | Aperture, N: int) -> Aperture:
    if isinstance(alphabet, Alphabet):
        return Aperture([(alphabet, N)])
    if not isinstance(alphabet, Aperture):
        kind = type(alphabet).__name__
        raise InputError(f"alphabet must be a risd.Alphabet or a risd.Aperture, not {kind}")
    if alphabet.elements != N:
        raise InputError(f"the shapes have {N} elements, but the aperture has {alphabet.elements}")
    return alphabet


def checked_number(name: str, value: float, above: float = -math.inf) -> float:
    if isinstance(value, int | float | np.integer | np.floating) and above < value < 1e308:
        return float(value)
    wanted = "a finite number of seconds" if above < 0 else "positive and finite (linear, not dB)"
    raise InputError(f"{name} must be {wanted}, not {value!r}")


def checked_times(times: ArrayLike) -> Real:
    given = _array(times)
    if given.dtype.kind not in "iuf" or given.ndim != 1 or not np.isfinite(given).all():
        raise InputError("times must be a list of finite numbers of seconds")
    return given.astype(np.float64)


def checked_states(states: ArrayLike, sizes: States, is_continuous: bool) -> States | Complex:
    """Return a copy of the states of elements that have `sizes` (N,) states each."""
    given = _array(states)
    if given.shape != sizes.shape:
        raise InputError(f"states must have the shape {sizes.shape}, not {given.shape}")
    if is_continuous:
        if given.dtype.kind not in "iufc" or not np.abs(given).max() < 1.001:
            raise InputError("a continuous alphabet has no states: give exp(1j * phases) for them")
        return given.astype(np.complex128)
    if given.dtype.kind not in "iu":
        raise InputError(f"states must be whole numbers that index the alphabet, not {given.dtype}")
    # A negative state becomes a large one.
    if (is_outside := given.astype(np.uint64) >= sizes).any():
        n = is_outside.argmax()
        raise InputError(f"element {n} has no state {given[n]}: its states are 0 to {sizes[n] - 1}")
    return given.astype(np.int16)


def state_counts(aperture: Aperture) -> States:
    """Return how many states (N,) each element may be told. One that is stuck or dead takes any."""
    counts = aperture.sizes[aperture.table_of]
    return np.where(aperture.held == FREE, counts, aperture.tables.shape[1]).astype(np.int16)


def checked_reports(
    E: ArrayLike, users: Sequence[UserId] | None
) -> tuple[tuple[int, ...], dict[UserId, Complex]]:
    """Return the shape of E without its users, and the report (S, M) of each who was heard."""
    given = _array(E)
    if given.dtype.kind not in "iufc" or given.ndim not in (2, 3) or not given.size:
        raise InputError(
            "E must be complex numbers of the shape (users, antennas) or (subcarriers, users, "
            f"antennas), not {given.dtype} {given.shape}"
        )
    S, K, M = (1, *given.shape)[-3:]
    if S > MAX_SUBCARRIERS or K > MAX_USERS or M > MAX_ANTENNAS:
        raise InputError(
            f"E {given.shape} is over the limit of {MAX_SUBCARRIERS} subcarriers, {MAX_USERS} "
            f"users or {MAX_ANTENNAS} antennas: check the order of its axes"
        )
    try:
        ids = tuple(range(K) if users is None else users)
        are_distinct = len(ids) == len(set(ids)) == K and not isinstance(users, str)
    except TypeError:
        are_distinct = False
    if not are_distinct:
        raise InputError(f"users must be {K} distinct ids, one for each row of E")

    rows, heard = np.array(given.reshape(S, K, M).swapaxes(0, 1), np.complex128, order="C"), {}
    peaks = np.abs(rows.reshape(K, -1).view(np.float64)).max(axis=1).tolist()
    for user, row, peak in zip(ids, rows, peaks, strict=True):
        if 1 / _LARGEST < peak < _LARGEST:
            heard[user] = row
        elif not (peak < _LARGEST or np.isnan(row).all()):
            raise InputError(
                f"the row of user {user!r} holds NaN, infinity or a value over {_LARGEST:g}: "
                "a row must be finite, or all NaN for a user who was not heard"
            )
    return (*given.shape[:-2], M), heard


def _array(values: ArrayLike) -> np.ndarray:
    try:
        return np.asarray(values)
    except ValueError:
        return np.asarray(None)
