"""Stored series for `risd publish`: the times of a file's draws, and its end-to-end channels."""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from risd.common import MAX_ANTENNAS, MAX_SUBCARRIERS, MAX_USERS, InputError, printable
from risd.files import Options, list_variables
from risd.model import Complex, Real
from risd.receivers._estimates import even_grid, noise_power

_MOST_VALUES = 1 << 27
_NOISE_REPORTS = 200
_INTERVAL_S, _LONGEST_WAIT_S = 0.05, 1e6
_SUFFIXES = (".npz", ".mat", ".h5", ".hdf5", ".json")
_SHAPES = {
    "E": "(time, user, antenna) or (time, subcarrier, user, antenna)",
    "H": "(time, subcarrier, antenna) or (time, subcarrier, user, antenna)",
}


@dataclass(frozen=True)
class Series:
    """What a file holds beside the variable `time_s`.

    Attributes:
        times: (T,) rising, in seconds.
        channels: (T, S, K, M) end-to-end channels, or None if the file holds the links instead.
        noise: if the channels are a radio's raw estimates, the variance of their noise.
    """

    times: Real
    channels: Complex | None = None
    noise: float | None = None

    def measurements(self, noise_to_power: float) -> Iterator[Complex]:
        """Yield each E. Raw estimates are scaled to have their own SNR under this linear ratio."""
        scale = 1 if self.noise is None else math.sqrt(noise_to_power / self.noise)
        for E in () if self.channels is None else self.channels:
            yield scale * (E[0] if len(E) == 1 else E)


def read_series(paths: Sequence[Path], *, has_links: bool = False) -> Series | None:
    """Return None if no file has `time_s`. With `has_links`, H and E are not looked for.

    `E` is calibrated, as in a measurement. `H` is a capture on any scale, and its noise is
    estimated. If `subcarrier` numbers either's subcarriers, they are interpolated to an even grid.
    """
    for path in paths:
        if path.suffix.lower() not in _SUFFIXES:
            continue
        variables = {variable.name: variable for variable in list_variables(path, Options())}
        if "time_s" in variables:
            is_alone = len(paths) == 1 and not has_links
            others = variables.keys() - {"time_s", "subcarrier"}
            arrays = {name for name in others if variables[name].is_complex}
            if not (is_alone and arrays in ({"E"}, {"H"})):
                # Beside links it is optional, and need not be their times.
                with suppress(InputError):
                    return Series(_rising(variables["time_s"], "time_s"))
                return None
            try:
                return _series(variables, arrays.pop())
            except InputError as error:
                prefix = f"{printable(str(path))}: "
                raise InputError(prefix + str(error).removeprefix(prefix)) from None
    return None


def paced(times: Real | None, interval: float | None) -> Iterator[float | None]:
    """Wait until each draw is due, without end, and yield its time if the file has times.

    The waits are those between the times, unless `interval` is given. They are on a grid, so that
    the time spent between draws does not add up.
    """
    gaps = [_INTERVAL_S] if times is None or len(times) < 2 else np.diff(times).tolist()
    # A repeat follows the last draw after the median gap.
    gaps.append(float(np.median(gaps)))
    due, at = 0.0, None if times is None else float(times[0])
    for gap in itertools.cycle(gaps):
        time.sleep(max(0, due - time.monotonic()))
        wait = min(gap if interval is None else interval, _LONGEST_WAIT_S)
        # After a stall the grid starts afresh: of a burst, the daemon would use only the last.
        if (now := time.monotonic()) > due + wait / 4:
            due = now
        due += wait
        yield at
        at = None if at is None else at + gap


def _series(variables: dict[str, Any], name: str) -> Series:
    times = _rising(variables["time_s"], "time_s")
    shape = tuple(variables[name].shape)
    # MATLAB drops a last axis of length 1.
    shape += (1,) * (3 - len(shape))
    if len(shape) == 3:
        shape = (shape[0], 1, *shape[1:]) if name == "E" else (*shape[:2], 1, shape[2])
    if len(shape) != 4 or shape[0] != len(times) or 0 in shape:
        raise InputError(
            f"{name} has shape {variables[name].shape}, but it must be {_SHAPES[name]}, with the "
            f"{len(times)} times of time_s"
        )
    limits = _MOST_VALUES // math.prod(shape[1:]), MAX_SUBCARRIERS, MAX_USERS, MAX_ANTENNAS
    if any(size > limit for size, limit in zip(shape, limits, strict=True)):
        raise InputError(f"{name} has shape {variables[name].shape}, which is too large to play")
    channels = np.asarray(variables[name].read(), np.complex128).reshape(shape).swapaxes(1, 2)
    is_heard = np.isfinite(channels).all(axis=(2, 3))
    if (is_bad := ~(is_heard | np.isnan(channels).all(axis=(2, 3)))).any():
        raise InputError(
            f"{name} is not finite at time {np.argwhere(is_bad)[0, 0]}, counted from 0; only a "
            "user who was not heard may be NaN, and then throughout"
        )
    if "subcarrier" in variables:
        subcarriers = _rising(variables["subcarrier"], "subcarrier")
        if len(subcarriers) != shape[1]:
            raise InputError(
                f"subcarrier has {len(subcarriers)} entries, and {name} has {shape[1]}"
            )
        channels = even_grid(channels, subcarriers)
    heard = channels[is_heard]
    if not heard.any():
        raise InputError(f"{name} holds nothing but 0 and NaN")
    sample = heard[heard.any(axis=(1, 2))][:: 1 + len(heard) // _NOISE_REPORTS]
    return Series(times, channels.swapaxes(1, 2), noise_power(sample) if name == "H" else None)


def _rising(variable: Any, name: str) -> Real:
    is_vector = sum(size != 1 for size in variable.shape) <= 1
    if variable.is_complex or not (is_vector and 0 < math.prod(variable.shape) <= _MOST_VALUES):
        raise InputError(f"{name} must be a list of real numbers")
    values = np.asarray(variable.read(), np.float64).ravel()
    is_bad = ~np.isfinite(values) | ~np.append(True, values[1:] > values[:-1])
    if is_bad.any():
        raise InputError(f"{name} must rise, and its entry {is_bad.argmax()} (from 0) does not")
    return values
