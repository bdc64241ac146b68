from ._algebra import (
    adjoint as adjoint,
    power as power,
    product as product,
    scaled as scaled,
    zeros as zeros,
)
from ._compile import (
    Complex1 as Complex1,
    Complex2 as Complex2,
    Complex3 as Complex3,
    Complex4 as Complex4,
    Given1 as Given1,
    Given3 as Given3,
    Given4 as Given4,
    Index1 as Index1,
    Real1 as Real1,
    Real2 as Real2,
    Real3 as Real3,
    Real4 as Real4,
    Real5 as Real5,
    Short1 as Short1,
    Unsigned3 as Unsigned3,
    helper as helper,
    kernel as kernel,
)
from ._fft import fft as fft
from ._loading import load_kernels as load_kernels
from ._simd import add_rows as add_rows, mix_planes as mix_planes
