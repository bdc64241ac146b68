"""Names for the arrays that pass between modules."""

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]
Mask = NDArray[np.bool_]
#: One index into its alphabet for each element. Eight bits and "off" need more than a byte.
States = NDArray[np.int16]
UserId = int | str
