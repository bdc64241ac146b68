"""Measured fields: complex channels, or amplitudes where there is no phase."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from risd.model import Real

#: (K, M): complex, or in power mode amplitudes with M = 1. NaN is no reading, and 0 nothing heard.
Fields = NDArray[Any]


def norms(fields: Fields) -> Real:
    """Return the size over the last axis, without a square that could overflow."""
    sizes = np.abs(fields)
    return np.asarray(sizes[..., 0] if sizes.shape[-1] == 1 else np.hypot.reduce(sizes, axis=-1))


def level_db(fields: Fields) -> Real:
    """Return the power over the last axis in dB. Nothing heard is 60 dB under the unit."""
    return np.asarray(20 * np.log10(np.maximum(norms(fields), 1e-3)))


def in_units(fields: Fields, unit: Real) -> Fields:
    """Divide by `unit`, limiting absurd values so that their squares stay finite."""
    with np.errstate(over="ignore"):
        parts = np.ascontiguousarray(fields).view(np.float64) / np.where(np.isnan(unit), 1, unit)
    return np.clip(parts, -1e6, 1e6).view(fields.dtype)
