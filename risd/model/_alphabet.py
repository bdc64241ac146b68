"""The values that one element of a surface can take."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from risd.common import InputError

MAX_BITS = 8
MAX_STATES = 2**MAX_BITS + 1
# Far beyond any amplifying element, and far below where a solver's products overflow.
_MAX_GAIN = 1e6


@dataclass(frozen=True)
class Alphabet:
    """The reflection coefficients that an element can apply. A state is an index into `values`.

    Build one with `uniform`, `measured` or `continuous`.
    """

    values: tuple[complex, ...]

    @classmethod
    def uniform(cls, bits: int = 2, off: bool = True) -> Self:
        """State m < 2^bits is the phase 2πm / 2^bits. With `off`, state 2^bits reflects nothing."""
        if isinstance(bits, bool) or not isinstance(bits, int | np.integer):
            raise InputError(f"bits must be a whole number, not {bits!r}")
        if not 1 <= bits <= MAX_BITS:
            raise InputError(f"bits must be from 1 to {MAX_BITS}, not {bits}")
        count = 1 << int(bits)
        # Rounding makes the quarter turns exact.
        phases = np.round(np.exp(2j * np.pi * np.arange(count) / count), 15) + 0
        return cls((*phases.tolist(), 0j) if off else tuple(phases.tolist()))

    @classmethod
    def measured(cls, values: ArrayLike) -> Self:
        """State m applies the complex coefficient `values[m]`."""
        try:
            table = np.asarray(values, dtype=np.complex128)
        except (TypeError, ValueError):
            raise InputError("measured states must be a list of complex numbers") from None
        if table.ndim != 1 or not 1 <= table.size <= MAX_STATES:
            raise InputError(
                f"measured states must be a list of 1 to {MAX_STATES} values, "
                f"not of shape {table.shape}"
            )
        if not np.isfinite(table).all():
            raise InputError("measured states hold NaN or infinity")
        if np.abs(table).max() > _MAX_GAIN:
            raise InputError(
                f"measured states must be linear coefficients of at most {_MAX_GAIN:g}"
            )
        return cls(tuple(table.tolist()))

    @classmethod
    def continuous(cls) -> Self:
        """Any phase. Such an element has no states, and `values` is empty."""
        return cls(())

    @property
    def off_state(self) -> int | None:
        """The state that reflects nothing, if there is one."""
        return self.values.index(0) if 0 in self.values else None
