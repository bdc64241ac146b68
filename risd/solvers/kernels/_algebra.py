"""Linear algebra for matrices so small that a call to LAPACK would cost more than the work."""

import math

import numpy as np

from risd.jit import (
    Complex2,
    Index1,
    Real1,
    add_rows,
    adjoint,
    helper,
    power,
    scaled,
    zeros,
)

# Each diagonal entry grows by this share, so that rounding cannot make the matrix indefinite.
_DIAGONAL_LOADING = 1e-14


@helper
def rows_of(A: Complex2, rows: Index1) -> Complex2:
    """Return A[rows]."""
    found = np.empty((len(rows), A.shape[1]), np.complex128)
    for i, row in enumerate(rows):
        for j in range(A.shape[1]):
            found[i, j] = A[row, j]
    return found


@helper
def factor(B: Complex2, mu: float) -> tuple[Complex2, Real1]:
    """Cholesky factorisation of B Bᴴ + μI as L Lᴴ, for B (n, M).

    Returns:
        L below the diagonal, Lᴴ above it and the reciprocals of L's diagonal on it; and
        L_ii² − μ, which keeps its precision however small it is.
    """
    n, M = B.shape
    L, excess, Bh = zeros(n, n), np.empty(n), adjoint(B)
    for i in range(n):
        add_rows(L, B, Bh, i, (0, M), (i, n), 1.0)
    for i in range(n):
        guard = _DIAGONAL_LOADING * L[i, i].real
        add_rows(L, L, L, i, (0, i), (i, n), -1.0)
        excess[i] = guard + (L[i, i].real if L[i, i].real > 0 else 0.0)
        L[i, i] = scale = 1 / math.sqrt(mu + excess[i])
        for j in range(i + 1, n):
            L[i, j] = x = scaled(L[i, j], scale)
            L[j, i] = x.conjugate()
    return L, excess


@helper
def invert(L: Complex2) -> Complex2:
    """Return L⁻¹, given the L of `factor`."""
    T = zeros(len(L), len(L))
    for i in range(len(L)):
        add_rows(T, L, T, i, (0, i), (0, i), -L[i, i].real)
        T[i, i] = L[i, i]
    return T


@helper
def divide(L: Complex2, X: Complex2) -> None:
    """Replace X by (L Lᴴ)⁻¹ X, given the L of `factor`."""
    n, columns = X.shape
    for turn in range(2 * n):
        # Down the rows with L, and then up them with Lᴴ.
        i = turn if turn < n else 2 * n - 1 - turn
        add_rows(X, L, X, i, (0, i) if turn < n else (i + 1, n), (0, columns), -1.0)
        scale = L[i, i].real
        for m in range(columns):
            X[i, m] = scaled(X[i, m], scale)


@helper
def energy(A: Complex2) -> float:
    """Return ‖A‖²_F."""
    total = 0.0
    for i in range(len(A)):
        for j in range(A.shape[1]):
            total += power(A[i, j])
    return total


@helper
def quick_log(x: float) -> float:
    """Return ln x to within 3e-8 for a normal x > 0. Unlike `math.log`, it runs in SIMD lanes."""
    # x = 2^exponent · m, with m between √½ and √2.
    bits = np.float64(x).view(np.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52
    m = np.int64(bits - (exponent << 52)).view(np.float64)
    t = (m - 1) / (m + 1)
    u = t * t
    series = t * (2 + u * (2 / 3 + u * (2 / 5 + u * (2 / 7))))
    return np.float64(np.int32(exponent)) * math.log(2) + series
