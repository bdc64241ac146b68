"""Precoders W (S, M, K) for an effective channel E (S, K, M), and what they achieve."""

import math

import numpy as np

from risd.jit import (
    Complex2,
    Complex3,
    Index1,
    Real1,
    adjoint,
    helper,
    kernel,
    power,
    product,
    scaled,
)
from risd.solvers.kernels._algebra import divide, energy, factor, rows_of


@helper
def own_and_rest(heard: Complex2, k: int) -> tuple[complex, float]:
    """Return heard[k, k] and the power in the rest of its row, and leave 0 in its place."""
    own, rest = heard[k, k], 0.0
    heard[k, k] = 0
    for j in range(len(heard)):
        rest += power(heard[k, j])
    return own, rest


@helper
def streams(W: Complex2) -> tuple[Index1, Complex2]:
    """Return the n users to whom W (M, K) gives a beam, and those beams (M, n)."""
    M, K = W.shape
    served, n = np.empty(K, np.int64), 0
    for k in range(K):
        for m in range(M):
            if W[m, k] != 0:
                served[n], n = k, n + 1
                break
    beams = np.empty((M, n), np.complex128)
    for m in range(M):
        for i in range(n):
            beams[m, i] = W[m, served[i]]
    return served[:n], beams


@kernel
def regularised_zf(E: Complex3, noise: float) -> Complex3:
    """Return W ∝ (EᴴE + Kσ²I)⁻¹ Eᴴ with ‖W‖_F = 1 on each subcarrier, or 0 where E is 0."""
    S, K, M = E.shape
    # The same matrix is Eᴴ (EEᴴ + Kσ²I)⁻¹. The smaller system is cheaper and better conditioned.
    few = K <= M
    W = np.empty((S, M, K), np.complex128)
    for s in range(S):
        B = E[s].copy() if few else adjoint(E[s])
        divide(factor(B, K * noise)[0], B)
        total = energy(B)
        scale = 1 / math.sqrt(total) if total > 1e-300 else 0.0
        for m in range(M):
            for k in range(K):
                W[s, m, k] = scaled(B[k, m].conjugate() if few else B[m, k], scale)
    return W


@kernel
def score(E: Complex3, W: Complex3, noise: float) -> tuple[Real1, float, Complex3]:
    """Evaluate a precoder by its rates and by its squared error.

    Returns:
        Each user's log₂(1 + SINR) (K,), as the mean over subcarriers;
        Σ_s ‖EW − I‖²_F without its constant SK; and Z (S, K, M) = 2 conj((I − EW) Wᴴ).
        With W fixed, the error falls by Re Σ Z · dE.
    """
    S, K, M = E.shape
    rates, Z = np.zeros(K), np.empty((S, K, M), np.complex128)
    error = 0.0
    for s in range(S):
        heard = product(E[s], W[s])
        for k in range(K):
            own, interference = own_and_rest(heard, k)
            error += power(own) + interference - 2 * own.real
            rates[k] += math.log1p(power(own) / (interference + noise)) / (S * math.log(2))
            heard[k, k] = own - 1
        slope = product(heard, adjoint(W[s]))
        for k in range(K):
            for m in range(M):
                Z[s, k, m] = scaled(slope[k, m].conjugate(), -2.0)
    return rates, error, Z


@kernel
def achieved(E: Complex3, W: Complex3, noise: Real1) -> Real1:
    """Return the rates of `score` alone, for `noise` (K,). Users without a beam cost no time."""
    S, K, _ = E.shape
    rates = np.zeros(K)
    for s in range(S):
        served, beams = streams(W[s])
        heard = product(rows_of(E[s], served), beams)
        for i, k in enumerate(served):
            own, interference = own_and_rest(heard, i)
            rates[k] += math.log1p(power(own) / (interference + noise[k])) / (S * math.log(2))
    return rates
