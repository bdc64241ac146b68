"""What the tracker's kernels share: small matrices and array factors."""

import cmath
import math

from risd.jit import (
    Complex1,
    Complex2,
    Index1,
    Real1,
    add_rows,
    helper,
    scaled,
    zeros,
)


@helper
def whitener(R: Complex2) -> Complex2:
    """Return the lower triangle T for which T R Tᴴ = I, from R's upper triangle, which is lost."""
    n = len(R)
    T = zeros(n, n)
    for i in range(n):
        least = 1e-12 * R[i, i].real
        add_rows(R, R, R, i, (0, i), (i, n), -1.0)
        scale = 1 / math.sqrt(max(R[i, i].real, least))
        for j in range(i + 1, n):
            R[i, j] = x = scaled(R[i, j], scale)
            R[j, i] = x.conjugate()
        for left in range(0, i, 8):
            add_rows(T, R, T, i, (left, i), (left, min(left + 8, n)), -scale)
        T[i, i] = scale
    return T


@helper
def chirp(out: Complex2, row: int, count: int, start: float, slope: float, curve: float) -> None:
    """Fill `count` of a row with exp(j (start + slope · x + curve · x²)), x from their middle."""
    x = (1 - count) / 2
    value = cmath.rect(1.0, start + x * (slope + x * curve))
    step, change = cmath.rect(1.0, slope + curve * (2 * x + 1)), cmath.rect(1.0, 2 * curve)
    for i in range(count):
        out[row, i], value, step = value, value * step, step * change


@helper
def waves(theta: Real1, place: Index1, t: float, work: Complex2) -> None:
    """Set the first two rows of `work` to a path's phase factors down and across its surface."""
    chirp(work, 0, place[1], theta[6] * t, theta[1] + theta[3] * t, theta[5])
    chirp(work, 1, place[2], 0.0, theta[0] + theta[2] * t, theta[4])


@helper
def array_factor(theta: Real1, place: Index1, phi: Complex1, t: float, work: Complex2) -> complex:
    """Return z for the pattern `phi` (N,), and leave each column's sum in the third row of work."""
    first, rows, columns = place[0], place[1], place[2]
    waves(theta, place, t, work)
    for c in range(columns):
        work[2, c] = 0
    grid = phi[first : first + rows * columns].reshape(rows, columns)
    add_rows(work[2:], work, grid, 0, (0, rows), (0, columns), 1.0)
    z = 0j
    for c in range(columns):
        z += work[2, c] * work[1, c]
    return z
