"""The fast Fourier transform for compiled code, which cannot call NumPy's."""

import cmath
import math

import numpy as np

from risd.jit._compile import Complex1, helper


@helper
def fft(x: Complex1) -> Complex1:
    """Return X[k] = Σ_n x[n] exp(−2πj kn / N), for a length N that is a power of two.

    This is Stockham's radix-2 form, which needs no bit reversal. It overwrites `x`.
    """
    other, half, stride = np.empty(len(x), np.complex128), len(x) // 2, 1
    while half >= 1:
        step, twiddle = cmath.rect(1.0, -math.pi / half), 1 + 0j
        for p in range(half):
            for q in range(stride):
                a, b = x[np.uint64(q + stride * p)], x[np.uint64(q + stride * (p + half))]
                other[np.uint64(q + stride * 2 * p)] = a + b
                other[np.uint64(q + stride * (2 * p + 1))] = (a - b) * twiddle
            twiddle *= step
        x, other, half, stride = other, x, half // 2, 2 * stride
    return x
