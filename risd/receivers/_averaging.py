"""The mean of several readings of one pattern."""

import math
from collections.abc import Sequence
from statistics import fmean

import numpy as np

from risd.model import Complex
from risd.receivers._receiver import Trace, decibels

# Circular Gaussian noise puts from 0.21 to 0.5 of its variance in the magnitude, at any SNR.
_LEAST_RADIAL_SHARE = 0.1


def mean_power(values: Sequence[float | complex]) -> float:
    """Return the mean of the linear powers, in dB. Of no values, return NaN."""
    if len(values) < 2:
        return decibels(values[0]) if values else math.nan
    power = fmean(10 ** (decibels(value) / 10) for value in values)
    return 10 * math.log10(power) if power else -math.inf


def mean_value(values: Sequence[float | complex]) -> float | complex:
    """Average complex amplitudes with their phases, and anything else as powers."""
    if not values or not all(isinstance(value, complex) for value in values):
        return mean_power(values)
    return values[0] if len(values) == 1 else complex(_mean_amplitude(np.array(values)))


def mean_trace(traces: Sequence[Trace]) -> Trace:
    """Average the traces that have the same frequencies as the last."""
    frequency_hz = traces[-1].frequency_hz
    rows = [trace.values for trace in traces if np.array_equal(trace.frequency_hz, frequency_hz)]
    return traces[-1] if len(rows) == 1 else Trace(frequency_hz, _mean_amplitude(np.array(rows)))


def _mean_amplitude(rows: Complex) -> Complex:
    """Return the coherent mean over the first axis, unless the phase is not locked.

    Readings that scatter in phase far more than in magnitude would cancel. They get their rms
    magnitude, with the phase of their mean.
    """
    mean: Complex = rows.mean(axis=0)
    magnitudes = np.abs(rows)
    if np.nansum(magnitudes.var(axis=0)) < _LEAST_RADIAL_SHARE * np.nansum(rows.var(axis=0)):
        mean = np.sqrt(np.mean(magnitudes**2, axis=0)) * np.exp(1j * np.angle(mean))
    return mean
