"""The rates to expect of a precoder when the channel is uncertain, or moves while it is in force.

These kernels work in any units.
"""

import math

import numpy as np

from risd.jit import (
    Complex3,
    Complex4,
    Given1,
    Given3,
    Real2,
    Real3,
    kernel,
    power,
    product,
)
from risd.solvers.kernels._algebra import rows_of
from risd.solvers.kernels._downlink import streams

#: The moments of a slot at which its rate is taken. The rate peaks sharply where the nulls are.
_MOMENTS = 16


@kernel
def leakage(G: Given3, phi: Given1, W: Complex3, reflected: Real3, direct: Real2) -> Real3:
    """Return the power (T, S, K) of the other streams that T sets of errors bring to served users.

        Σ_{j≠k} (Σ_n reflected[t, n, k] |phi_n|² |G_n w_j|² + direct[t, k] ‖w_j‖²)

    Args:
        G: (S, N, M), or an empty array for a cascade, where ‖w_j‖² stands for |G_n w_j|².
        phi, W: the coefficients (N,) and the precoder (S, M, K).
        reflected, direct: the variances (T, N, K) or (T, 1, K), and (T, K).
    """
    (S, M, K), T, N = W.shape, len(direct), len(phi)
    found = np.zeros((T, S, K))
    for s in range(S):
        served, beams = streams(W[s])
        count = len(served)
        # The power of each stream at the antennas, and as it leaves the elements.
        sent, passed = np.zeros(count), np.zeros((reflected.shape[1], count))
        for m in range(M):
            for i in range(count):
                sent[i] += power(beams[m, i])
        arriving = product(G[s], beams) if G.size else beams
        for n in range(N):
            row, gain = min(n, len(passed) - 1), power(phi[n])
            for i in range(count):
                passed[row, i] += gain * (power(arriving[n, i]) if G.size else sent[i])

        for row in range(-1, len(passed)):
            total = 0.0
            for i in range(count):
                total += sent[i] if row < 0 else passed[row, i]
            for t in range(T):
                for i, k in enumerate(served):
                    if row < 0:
                        found[t, s, k] += direct[t, k] * (total - sent[i])
                    else:
                        found[t, s, k] += reflected[t, row, k] * (total - passed[row, i])
    return found


@kernel
def slot_rates(E: Complex4, W: Complex3, noise: Real3) -> Real2:
    """Return each user's mean rate (T, K) in T slots, with the noise (T, S, K) and one W (S, M, K).

    In slot t the channel moves in a straight line from E[t] to E[t + 1], each (S, K, M).
    Given a single E, it stands still.
    """
    T, S, K = noise.shape
    moments = _MOMENTS if len(E) > 1 else 1
    rates = np.zeros((T, K))
    for s in range(S):
        served, beams = streams(W[s])
        end = product(rows_of(E[0, s], served), beams)
        for t in range(T):
            start, end = end, product(rows_of(E[min(t + 1, len(E) - 1), s], served), beams)
            for i, k in enumerate(served):
                # At x slots from the middle, the interference is a + bx + cx².
                a = b = c = 0.0
                for j in range(len(served)):
                    if j != i:
                        middle, change = (start[i, j] + end[i, j]) * 0.5, end[i, j] - start[i, j]
                        a, c = a + power(middle), c + power(change)
                        b += 2 * (middle * change.conjugate()).real
                total = 0.0
                for moment in range(moments):
                    x = (moment + 0.5) / moments - 0.5
                    own = power(start[i, i] * (0.5 - x) + end[i, i] * (0.5 + x))
                    total += math.log1p(own / (max(a + x * (b + x * c), 0.0) + noise[t, s, k]))
                rates[t, k] += total / (moments * S * math.log(2))
    return rates


@kernel
def evaluate_slots(
    E: Complex4, W: Complex4, G: Given3, phi: Given1, reflected: Real3, direct: Real2, noise: float
) -> tuple[Real2, Real3]:
    """Return `slot_rates` and the noise with `leakage`, where slot t has the precoder W[t].

    The last E begins no slot, so its row stays zero.
    """
    T, S, K, _ = E.shape
    rates, noises = np.zeros((T, K)), np.zeros((T, S, K))
    for t in range(T - 1):
        leaked = leakage(G, phi, W[t], reflected[t : t + 2], direct[t : t + 2])
        for s in range(S):
            for k in range(K):
                noises[t, s, k] = noise + (leaked[0, s, k] + leaked[1, s, k]) / 2
        found = slot_rates(E[t : t + 2], W[t], noises[t : t + 1])
        for k in range(K):
            rates[t, k] = found[0, k]
    return rates, noises


@kernel
def qr_factor(G: Given3, phi: Given1) -> Complex3:
    """Return R (S, M, M) such that ‖R w‖ = ‖diag(phi) G w‖ for every w, by Gram-Schmidt."""
    S, N, M = G.shape
    R, re, im = np.zeros((S, M, M), np.complex128), np.empty((M, N)), np.empty((M, N))
    for s in range(S):
        for n in range(N):
            for m in range(M):
                x = phi[n] * G[s, n, m]
                re[m, n], im[m, n] = x.real, x.imag
        for i in range(M):
            a, b, size = re[i], im[i], 0.0
            for n in range(N):
                size += a[n] * a[n] + b[n] * b[n]
            R[s, i, i] = math.sqrt(size)
            for j in range(i + 1, M if size > 0 else 0):
                c, d, p, q = re[j], im[j], 0.0, 0.0
                for n in range(N):
                    p, q = p + a[n] * c[n] + b[n] * d[n], q + a[n] * d[n] - b[n] * c[n]
                R[s, i, j], p, q = complex(p, q) * size**-0.5, p / size, q / size
                for n in range(N):
                    c[n], d[n] = c[n] - p * a[n] + q * b[n], d[n] - p * b[n] - q * a[n]
    return R
