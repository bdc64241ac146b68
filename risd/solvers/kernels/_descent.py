"""Lo-RISMA's surface step by coordinate descent, one element after another."""

import math

import numpy as np

from risd.jit import (
    Complex1,
    Complex2,
    Complex3,
    Real4,
    Real5,
    Short1,
    Unsigned3,
    kernel,
    power,
)

_MAX_SWEEPS = 8
#: A sweep that gains less than this share of what the first one gained is the last.
_TOLERANCE = 1e-3


@kernel
def descend(
    feed: Real5,
    relay: Real4,
    spans: Unsigned3,
    W: Complex3,
    Z: Complex3,
    states: Short1,
    phi: Complex1,
    tables: Complex2,
    sizes: Short1,
    table_of: Short1,
    held: Short1,
) -> bool:
    """Lower Σ_s ‖EW − I‖²_F until no single element can, and return whether any element moved.

    Adding d to phi[n] lowers the error by Re(g d) − c |d|², where g = Σ Z · C[:, :, n] and
    c = Σ ‖C[:, :, n] W‖². The slope Z (S, K, M) of `score` serves as a running residual. It is
    changed in place, and so are `states` and `phi` (N,). The other arrays are those of `_links`
    and `_choice`.
    """
    (S, K, M), N = Z.shape, len(phi)
    # spread = C W Wᴴ is what a change of one element does to the residual.
    C, spread = np.empty((N, S, K, M), np.complex128), np.zeros((N, S, K, M), np.complex128)
    covariance, curvature = np.empty((M, M), np.complex128), np.zeros(N)
    for s in range(S):
        for i in range(M):
            for m in range(M):
                total = 0j
                for k in range(K):
                    total += W[s, i, k] * W[s, m, k].conjugate()
                covariance[i, m] = total
        for k in range(K):
            f = k if feed.shape[1] > 1 else 0
            for e in range(spans[s, k, 0], spans[s, k, 1]):
                hop = complex(relay[s, k, 0, e], relay[s, k, 1, e])
                for i in range(M):
                    x = C[e, s, k, i] = hop * complex(feed[s, f, i, 0, e], feed[s, f, i, 1, e])
                    for m in range(M):
                        spread[e, s, k, m] += x * covariance[i, m]
                for m in range(M):
                    curvature[e] += (spread[e, s, k, m] * C[e, s, k, m].conjugate()).real

    first_gain = 0.0
    for _ in range(_MAX_SWEEPS):
        gain = 0.0
        for n in range(N):
            if held[n] >= 0:
                continue
            g, c = 0j, curvature[n]
            for s in range(S):
                for k in range(K):
                    if spans[s, k, 0] <= n < spans[s, k, 1]:
                        for m in range(M):
                            g += Z[s, k, m] * C[n, s, k, m]

            table, old, best = table_of[n], phi[n], 0.0
            target = g.conjugate() + 2 * c * old
            if sizes[table] == 0 and power(target) > 1e-300:
                phi[n] = target * (1 / math.sqrt(power(target)))
                best = (g * (phi[n] - old)).real - c * power(phi[n] - old)
            for state in range(sizes[table]):
                d = tables[table, state] - old
                drop = (g * d).real - c * power(d)
                if drop > best:
                    best, states[n], phi[n] = drop, state, tables[table, state]
            if phi[n] == old:
                continue
            gain, d = gain + best, 2 * (phi[n] - old)
            for s in range(S):
                for k in range(K):
                    if spans[s, k, 0] <= n < spans[s, k, 1]:
                        for m in range(M):
                            Z[s, k, m] -= (d * spread[n, s, k, m]).conjugate()
        first_gain = first_gain or gain
        if gain <= _TOLERANCE * first_gain:
            break
    return first_gain > 0
