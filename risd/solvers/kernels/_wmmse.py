"""The weighted MMSE algorithm of Shi, Razaviyayn, Luo and He (2011), for one antenna a user."""

import math

import numpy as np

from risd.solvers.kernels._algebra import divide, factor, power
from risd.solvers.kernels._jit import Complex3, Real1, kernel


@kernel
def reweight(E: Complex3, W: Complex3, weights: Real1, noise: float, rounds: int) -> Complex3:
    """Return the precoder (S, M, K), with ‖W‖_F = 1, after `rounds` rounds that begin at W.

    In a round user k takes its MMSE receiver u_k and the weight w_k = weights[k] (1 + SINR_k).
    Then, with D = diag(w |u|²), W ∝ (Eᴴ D E + σ² tr(D) I)⁻¹ Eᴴ diag(w u).
    """
    S, K, M = E.shape
    found = np.empty((S, M, K), np.complex128)
    B, X = np.empty((M, K), np.complex128), np.empty((M, K), np.complex128)
    L = np.empty((M, M), np.complex128)
    for s in range(S):
        for m in range(M):
            for k in range(K):
                found[s, m, k] = W[s, m, k]
        for _ in range(rounds):
            trace = 0.0
            for k in range(K):
                own, rest = 0j, noise
                for j in range(K):
                    heard = 0j
                    for m in range(M):
                        heard += E[s, k, m] * found[s, m, j]
                    if j == k:
                        own = heard
                    else:
                        rest += power(heard)
                # A user who is being switched off would end in denormal numbers, which are slow.
                w_u = own * (weights[k] / rest) if power(own) > 1e-100 * rest else 0j
                d = (w_u * own.conjugate()).real / (power(own) + rest)
                trace += d
                for m in range(M):
                    B[m, k] = math.sqrt(d) * E[s, k, m].conjugate()
                    X[m, k] = w_u * E[s, k, m].conjugate()
            if trace == 0:
                break
            factor(B, M, noise * trace, L)
            divide(L, M, X)
            total = 0.0
            for m in range(M):
                for k in range(K):
                    total += power(X[m, k])
            for m in range(M):
                for k in range(K):
                    found[s, m, k] = X[m, k] * (1 / math.sqrt(total))
    return found
