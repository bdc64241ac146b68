"""Precoders W (S, M, K) for an effective channel E (S, K, M), and what they achieve."""

import math

import numpy as np

from risd.solvers.kernels._algebra import divide, factor, power
from risd.solvers.kernels._jit import Complex3, Real1, kernel


@kernel
def regularised_zf(E: Complex3, noise: float) -> Complex3:
    """Return W ∝ (EᴴE + Kσ²I)⁻¹ Eᴴ with ‖W‖_F = 1 on each subcarrier, or 0 where E is 0."""
    S, K, M = E.shape
    # The same matrix is Eᴴ (EEᴴ + Kσ²I)⁻¹. The smaller system is cheaper and better conditioned.
    few = K <= M
    rows, columns = (K, M) if few else (M, K)
    B, L = np.empty((rows, columns), np.complex128), np.empty((rows, rows), np.complex128)
    W = np.empty((S, M, K), np.complex128)
    for s in range(S):
        for i in range(rows):
            for j in range(columns):
                B[i, j] = E[s, i, j] if few else E[s, j, i].conjugate()
        factor(B, rows, K * noise, L)
        divide(L, rows, B)
        total = 0.0
        for i in range(rows):
            for j in range(columns):
                total += power(B[i, j])
        scale = 1 / math.sqrt(total) if total > 1e-300 else 0.0
        for m in range(M):
            for k in range(K):
                W[s, m, k] = scale * (B[k, m].conjugate() if few else B[m, k])
    return W


@kernel
def score(E: Complex3, W: Complex3, noise: float) -> tuple[Real1, float, Complex3]:
    """Judge a precoder by its rates and by its squared error.

    Returns:
        Each user's log₂(1 + SINR) (K,), as the mean over subcarriers;
        Σ_s ‖EW − I‖²_F without its constant SK; and Z (S, K, M) = 2 conj((I − EW) Wᴴ).
        With W fixed, the error falls by Re Σ Z · dE.
    """
    S, K, M = E.shape
    rates, Z = np.zeros(K), np.empty((S, K, M), np.complex128)
    # Every user is worked on at once, with the real and imaginary parts apart, for SIMD.
    beams, heard = np.empty((M, 2, K)), np.empty((2, K))
    error = 0.0
    for s in range(S):
        for m in range(M):
            for j in range(K):
                beams[m, 0, j], beams[m, 1, j] = W[s, m, j].real, W[s, m, j].imag
        for k in range(K):
            for j in range(K):
                heard[0, j] = heard[1, j] = 0
            for m in range(M):
                e = E[s, k, m]
                for j in range(K):
                    x = e * complex(beams[m, 0, j], beams[m, 1, j])
                    heard[0, j] += x.real
                    heard[1, j] += x.imag
            own = complex(heard[0, k], heard[1, k])
            heard[0, k] = heard[1, k] = interference = 0.0
            for j in range(K):
                interference += heard[0, j] * heard[0, j] + heard[1, j] * heard[1, j]
            error += power(own) + interference - 2 * own.real
            rates[k] += math.log1p(power(own) / (interference + noise)) / (S * math.log(2))
            heard[0, k], heard[1, k] = own.real - 1, own.imag
            for m in range(M):
                re = im = 0.0
                for j in range(K):
                    re += heard[0, j] * beams[m, 0, j] + heard[1, j] * beams[m, 1, j]
                    im += heard[0, j] * beams[m, 1, j] - heard[1, j] * beams[m, 0, j]
                Z[s, k, m] = complex(-2 * re, -2 * im)
    return rates, error, Z
