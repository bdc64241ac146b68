"""Linear algebra for matrices so small that a call to LAPACK would cost more than the work."""

import math

from risd.solvers.kernels._jit import Complex2, helper

# Each diagonal entry grows by this share, so that rounding cannot make the matrix indefinite.
_GUARD = 1e-14


@helper
def power(x: complex) -> float:
    """Return |x|²."""
    return x.real * x.real + x.imag * x.imag


@helper
def factor(B: Complex2, rows: int, mu: float, L: Complex2) -> None:
    """Write the Cholesky factor of B Bᴴ + μI into the lower triangle of L.

    Only the first `rows` of B count. The diagonal of L holds reciprocals.
    """
    for i in range(rows):
        for j in range(i + 1):
            total = 0j
            for m in range(B.shape[1]):
                total += B[i, m] * B[j, m].conjugate()
            floor = mu + _GUARD * total.real
            for m in range(j):
                total -= L[i, m] * L[j, m].conjugate()
            if j < i:
                L[i, j] = complex(total.real * L[j, j].real, total.imag * L[j, j].real)
            else:
                L[i, i] = 1 / math.sqrt(floor + (total.real if total.real > 0 else 0.0))


@helper
def divide(L: Complex2, rows: int, X: Complex2) -> None:
    """Replace the first `rows` of X by (L Lᴴ)⁻¹ X, given the L of `factor`."""
    for i in range(rows):
        for j in range(i):
            x = L[i, j]
            for m in range(X.shape[1]):
                X[i, m] -= x * X[j, m]
        scale = L[i, i].real
        for m in range(X.shape[1]):
            X[i, m] = complex(X[i, m].real * scale, X[i, m].imag * scale)
    for i in range(rows - 1, -1, -1):
        for j in range(i + 1, rows):
            x = L[j, i].conjugate()
            for m in range(X.shape[1]):
                X[i, m] -= x * X[j, m]
        scale = L[i, i].real
        for m in range(X.shape[1]):
            X[i, m] = complex(X[i, m].real * scale, X[i, m].imag * scale)
