"""An alphabet at one frequency, from a table of measurements at a few."""

from collections.abc import Sequence

import numpy as np

from risd.common import InputError
from risd.model import Alphabet
from risd.surfaces._settings import polar


def interpolate(table: Sequence[Sequence[float]], frequency_ghz: float) -> Alphabet:
    """Each row of `table` is GHz, then dB and unwrapped degrees for one state after another."""
    frequencies, *columns = np.transpose(table)
    if not frequencies[0] <= frequency_ghz <= frequencies[-1]:
        raise InputError(
            f"this board was measured from {frequencies[0]:g} to {frequencies[-1]:g} GHz, not at "
            f"{frequency_ghz:g}; for another frequency, give your own measurements as `states`"
        )
    values = [float(np.interp(frequency_ghz, frequencies, column)) for column in columns]
    return Alphabet.measured(list(map(polar, values[::2], values[1::2])))
