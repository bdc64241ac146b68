"""Precoders W (S, M, K) for an effective channel E (S, K, M), and what they achieve."""

import math

import numpy as np

from risd.solvers.kernels._algebra import divide, factor, power
from risd.solvers.kernels._jit import Complex3, Real1, kernel


@kernel
def regularised_zf(E: Complex3, noise: float) -> Complex3:
    """Return W ∝ (EᴴE + KσI)⁻¹ Eᴴ with ‖W‖_F = 1 on each subcarrier, or 0 where E is 0."""
    S, K, M = E.shape
    # The same matrix is Eᴴ (EEᴴ + KσI)⁻¹. The smaller system is cheaper and better conditioned.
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
    miss = np.empty(K, np.complex128)
    error = 0.0
    for s in range(S):
        for k in range(K):
            signal = interference = 0.0
            for j in range(K):
                heard = 0j
                for m in range(M):
                    heard += E[s, k, m] * W[s, m, j]
                miss[j] = -heard.conjugate()
                if j == k:
                    signal = power(heard)
                else:
                    interference += power(heard)
            error += signal + interference + 2 * miss[k].real
            miss[k] += 1
            rates[k] += math.log1p(signal / (interference + noise)) / (S * math.log(2))
            for m in range(M):
                total = 0j
                for j in range(K):
                    total += miss[j] * W[s, m, j]
                Z[s, k, m] = total + total
    return rates, error, Z
