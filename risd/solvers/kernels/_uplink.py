"""The weighted sum rate of the dual uplink, in which the MMSE beams have a closed form.

By uplink-downlink duality, the users reach the same rates when they transmit to the base station
with the same total power. So K uplink powers q ≥ 0 with Σq = 1 stand for a whole precoder. For the
n ≤ M users with q > 0, who are said to be served,

    B = diag(√(q/σ²)) E        A = (I + B Bᴴ)⁻¹        1 + SINR_k = 1 / A_kk

When the surface changes E, the beams follow by themselves. A fixed precoder would lose its nulls.
"""

import math
from typing import NamedTuple

import numpy as np

from risd.jit import (
    Complex2,
    Complex3,
    Index1,
    Real1,
    Real2,
    add_rows,
    adjoint,
    helper,
    kernel,
    power,
    product,
    scaled,
    zeros,
)
from risd.model import Complex, Real
from risd.solvers.kernels._algebra import divide, factor, invert


class Uplink(NamedTuple):
    """One subcarrier's uplink. Row i of each array belongs to user `served[i]`."""

    served: Index1
    B: Complex
    #: The Cholesky factor of A⁻¹, as `factor` gives it, and its inverse.
    L: Complex
    T: Complex
    sinr: Real
    #: Σ weights · ln(1 + SINR).
    value: float


@helper
def uplink(E: Complex2, q: Real1, weights: Real1, noise: Real1) -> Uplink:
    """Work out the uplink for E (K, M), and `q`, `weights` and `noise` (K,)."""
    K, M = E.shape
    n = 0
    for k in range(K):
        n += q[k] > 0
    served, B = np.empty(n, np.int64), np.empty((n, M), np.complex128)
    k = -1
    for i in range(n):
        k += 1
        while not q[k] > 0:
            k += 1
        served[i], amplitude = k, math.sqrt(q[k] / noise[k])
        for m in range(M):
            B[i, m] = scaled(E[k, m], amplitude)
    L, excess = factor(B, 1.0)
    T, sinr = invert(L), np.empty(n)
    value = 0.0
    for i in range(n):
        own, others = power(T[i, i]), 0.0
        for j in range(i + 1, n):
            others += power(T[j, i])
        # This equals 1 − A_ii, but keeps its precision when the signal is far below the noise.
        signal = excess[i] * own - others
        sinr[i] = signal / (own + others) if signal > 0 else 0.0
        value += weights[served[i]] * math.log1p(sinr[i])
    return Uplink(served, B, L, T, sinr, value)


@helper
def errors(up: Uplink) -> Complex2:
    """Return A (n, n)."""
    n, Th = len(up.T), adjoint(up.T)
    A = zeros(n, n)
    for i in range(n):
        add_rows(A, Th, up.T, i, (i, n), (0, n), 1.0)
    return A


@helper
def beams(up: Uplink) -> Complex2:
    """Return U = A B (n, M), whose rows are the receive beams."""
    U = up.B.copy()
    divide(up.L, U)
    return U


@helper
def weighted_rate(E: Complex3, q: Real2, weights: Real1, noise: Real1) -> float:
    """Return Σ_sk weights[k] · ln(1 + SINR) for the powers q (S, K)."""
    value = 0.0
    for s in range(len(E)):
        value += uplink(E[s], q[s], weights, noise).value
    return value


@kernel
def rate_gradient(E: Complex3, q: Real2, weights: Real1, noise: Real1) -> Complex3:
    """Return Z (S, K, M), such that `weighted_rate` changes by Re Σ Z · dE."""
    S, K, M = E.shape
    Z = np.zeros((S, K, M), np.complex128)
    for s in range(S):
        up = uplink(E[s], q[s], weights, noise)
        A = errors(up)
        for i in range(len(A)):
            for j, other in enumerate(up.served):
                A[i, j] = scaled(A[i, j], weights[other] * (1 + up.sinr[j]))
        slope = product(A, beams(up))
        for i, k in enumerate(up.served):
            amplitude = 2 * math.sqrt(q[s, k] / noise[k])
            for m in range(M):
                Z[s, k, m] = scaled(slope[i, m].conjugate(), amplitude)
    return Z


@kernel
def downlink(E: Complex3, q: Real2, weights: Real1, noise: Real1) -> Complex3:
    """Return the precoder W (S, M, K) that gives each user the SINR it has in the uplink.

    The beams are the receive beams u. Their powers p solve the linear system

        p_i |e_i u_i|² / SINR_i − Σ_{j≠i} p_j |e_i u_j|² = σ²
    """
    S, K, M = E.shape
    W = np.zeros((S, M, K), np.complex128)
    for s in range(S):
        up = uplink(E[s], q[s], weights, noise)
        n, A, U = len(up.served), errors(up), beams(up)
        # In terms of A, the system is p_i A_ii − Σ_j p_j |A_ij|² = q_i. No SINR appears in it, and
        # its columns sum to ‖u_j‖². Eliminating with those sums needs no subtraction.
        leak, spare, p = np.empty((n, n)), np.zeros(n), np.empty(n)
        for i in range(n):
            p[i] = q[s, up.served[i]]
            for j in range(n):
                leak[i, j] = power(A[i, j])
            for m in range(M):
                spare[i] += power(U[i, m])
        for i in range(n):
            pivot = spare[i] + 1e-300
            for j in range(i + 1, n):
                pivot += leak[j, i]
            leak[i, i] = pivot
            for j in range(i + 1, n):
                p[j] += p[i] * (leak[j, i] / pivot)
                spare[j] += spare[i] * (leak[i, j] / pivot)
                for c in range(i + 1, n):
                    leak[j, c] += leak[i, c] * (leak[j, i] / pivot)
        total = 0.0
        for i in range(n - 1, -1, -1):
            for j in range(i + 1, n):
                p[i] += leak[i, j] * p[j]
            p[i] /= leak[i, i]
            for m in range(M):
                total += p[i] * power(U[i, m])
        if total > 0:
            for i, k in enumerate(up.served):
                amplitude = math.sqrt(p[i] / total)
                for m in range(M):
                    W[s, m, k] = scaled(U[i, m].conjugate(), amplitude)
    return W
