"""Arithmetic on complex numbers and small matrices, for all kernels."""

import numpy as np

from risd.jit._compile import Complex2, helper
from risd.jit._simd import add_rows


@helper
def power(x: complex) -> float:
    """Return |x|²."""
    return x.real * x.real + x.imag * x.imag


@helper
def scaled(x: complex, by: float) -> complex:
    """Return x · by. The plain product would first make `by` complex."""
    return complex(x.real * by, x.imag * by)


@helper
def zeros(rows: int, columns: int) -> Complex2:
    return np.zeros((rows, columns), np.complex128)


@helper
def adjoint(A: Complex2) -> Complex2:
    """Return Aᴴ in C order."""
    rows, columns = A.shape
    found = np.empty((columns, rows), np.complex128)
    for i in range(rows):
        for j in range(columns):
            found[j, i] = A[i, j].conjugate()
    return found


@helper
def product(A: Complex2, B: Complex2) -> Complex2:
    """Return A B."""
    found = zeros(len(A), B.shape[1])
    for i in range(len(A)):
        add_rows(found, A, B, i, (0, len(B)), (0, B.shape[1]), 1.0)
    return found
