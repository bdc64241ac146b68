"""The weighted MMSE algorithm of Shi, Razaviyayn, Luo and He (2011), for one antenna a user."""

import math

import numpy as np

from risd.jit import Complex3, Complex4, Real1, Real2, add_rows, kernel, power, scaled, zeros
from risd.solvers.kernels._algebra import divide, energy, factor
from risd.solvers.kernels._downlink import own_and_rest, streams


@kernel
def wmmse_rounds(E: Complex4, W: Complex3, weights: Real1, noise: Real2, rounds: int) -> Complex3:
    """Return the precoder (S, M, K), with ‖W‖_F = 1, after `rounds` rounds that begin at W.

    It raises the weighted rate summed over T channels E (T, S, K, M), with a noise (S, K) for each
    user. In a round user k takes, on each channel, its MMSE receiver u_k and the weight
    w_k = weights[k] (1 + SINR_k). Then, with D = diag(w |u|²) and sums over the channels,

        W ∝ (Σ Eᴴ D E + Σ tr(D σ²) I)⁻¹ Σ Eᴴ diag(w u)

    A user without a beam never gets one.
    """
    T, S, K, M = E.shape
    found = np.zeros((S, M, K), np.complex128)
    for s in range(S):
        served, beams = streams(W[s])
        n = len(served)
        B, X, heard, rows = zeros(M, T * n), zeros(M, n), zeros(n, n), zeros(n, M)
        for _ in range(rounds):
            X[:], trace = 0, 0.0
            for t in range(T):
                for i, k in enumerate(served):
                    for m in range(M):
                        rows[i, m] = E[t, s, k, m]
                    for j in range(n):
                        heard[i, j] = 0
                    add_rows(heard, rows, beams, i, (0, M), (0, n), 1.0)
                for i, k in enumerate(served):
                    own, rest = own_and_rest(heard, i)
                    rest += noise[s, k]
                    # A user who is being switched off would end in slow denormal numbers.
                    w_u = scaled(own, weights[k] / rest) if power(own) > 1e-100 * rest else 0j
                    d = (w_u * own.conjugate()).real / (power(own) + rest)
                    trace, root = trace + d * noise[s, k], math.sqrt(d)
                    for m in range(M):
                        B[m, t * n + i] = scaled(rows[i, m].conjugate(), root)
                        X[m, i] += w_u * rows[i, m].conjugate()
            if trace == 0:
                break
            divide(factor(B, trace)[0], X)
            scale = 1 / math.sqrt(energy(X))
            for m in range(M):
                for i in range(n):
                    beams[m, i] = scaled(X[m, i], scale)
        for m in range(M):
            for i, k in enumerate(served):
                found[s, m, k] = beams[m, i]
    return found
