"""How far an effective channel has moved."""

import math

from risd.jit import Complex3, kernel, power


@kernel
def drift(now: Complex3, before: Complex3) -> float:
    """Compare two E (S, K, M), user by user: 0 if they are equal, 1 if they are orthogonal.

    This is the mean of ‖a − b‖² / (‖a‖² + ‖b‖²) over their rows a and b, once b is turned to the
    phase that fits best. A phase common to a user's whole row changes no rate.
    """
    S, K, M = now.shape
    total, rows = 0.0, 0
    for s in range(S):
        for k in range(K):
            inner, energy = 0j, 0.0
            for m in range(M):
                inner += now[s, k, m] * before[s, k, m].conjugate()
                energy += power(now[s, k, m]) + power(before[s, k, m])
            if energy != 0:
                total += 1 - 2 * math.sqrt(power(inner)) / energy
                rows += 1
    return total / max(rows, 1)
