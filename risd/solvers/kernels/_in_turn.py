"""Ascent of Σ_sk weights[k] · ln(1 + ‖E[s, k]‖² / noise), the rate of users served one at a time.

The channel's arrays are those of `_links`, and the alphabets' those of `_choice`.
"""

import math

import numpy as np

from risd.jit import (
    Complex1,
    Complex2,
    Complex3,
    Real1,
    Real4,
    Real5,
    Short1,
    Unsigned3,
    helper,
    kernel,
    power,
    scaled,
)
from risd.solvers.kernels._choice import choose_states
from risd.solvers.kernels._links import gradient, moved

#: A step must promise this share of the weighted rate.
_TOLERANCE = 2e-5


@helper
def _rate_and_gradient(E: Complex3, weights: Real1, noise: float) -> tuple[float, Complex3]:
    """Return the weighted rate, and Z (S, K, M) such that it changes by Re Σ Z · dE."""
    S, K, M = E.shape
    value, Z = 0.0, np.empty((S, K, M), np.complex128)
    for s in range(S):
        for k in range(K):
            received = 0.0
            for m in range(M):
                received += power(E[s, k, m])
            value += weights[k] * math.log1p(received / noise)
            for m in range(M):
                Z[s, k, m] = scaled(E[s, k, m].conjugate(), 2 * weights[k] / (noise + received))
    return value, Z


@kernel
def gradient_ascent(
    feed: Real5,
    relay: Real4,
    spans: Unsigned3,
    tables: Complex2,
    sizes: Short1,
    table_of: Short1,
    held: Short1,
    ones: Real1,
    states: Short1,
    phi: Complex1,
    E: Complex3,
    weights: Real1,
    noise: float,
    damping: float,
    max_trials: int,
) -> tuple[Short1, Complex1, Complex3, float, float, int, bool]:
    """Projected gradient ascent with backtracking, from the pattern `states`, `phi`, `E`.

    The `damping` is the reciprocal step size, relative to the gradient's rms.

    Returns:
        The new states, phi, E, weighted rate and damping, the patterns tried, and whether it has
        converged.
    """
    (value, Z), trials = _rate_and_gradient(E, weights, noise), 0
    while trials < max_trials:
        slope, total = gradient(feed, relay, spans, Z), 0.0
        for n in range(len(slope)):
            total += power(slope[n])
        rms = math.sqrt(total / len(slope))
        while trials < max_trials:
            trials += 1
            new_states, new_phi, promised = choose_states(
                slope, ones, damping * rms, phi, tables, sizes, table_of, held
            )
            if not promised > _TOLERANCE * value:
                return states, phi, E, value, damping, trials, True
            new_E = moved(feed, relay, spans, E, phi, new_phi)
            reached, new_Z = _rate_and_gradient(new_E, weights, noise)
            if reached > value:
                states, phi, E, value, Z = new_states, new_phi, new_E, reached, new_Z
                damping /= 2
                break
            damping = max(3 * damping, 0.02)
    return states, phi, E, value, damping, trials, False


@kernel
def coordinate_ascent(
    feed: Real5,
    relay: Real4,
    spans: Unsigned3,
    tables: Complex2,
    sizes: Short1,
    table_of: Short1,
    held: Short1,
    states: Short1,
    phi: Complex1,
    E: Complex3,
    weights: Real1,
    noise: float,
) -> float:
    """Give each discrete element in turn its best state, in place. Return the rate gained.

    Adding d to phi[n] adds 2 Re(d · C_n Eᴴ) + |d|² ‖C_n‖² to a row's power, for the cascade C.
    """
    S, K, M = E.shape
    C, gains, gained = np.empty((S, K, M), np.complex128), np.empty(tables.shape[1]), 0.0
    for n in range(len(phi)):
        table = table_of[n]
        count = sizes[table] if held[n] < 0 else 0
        for state in range(count):
            gains[state] = 0
        for s in range(S if count else 0):
            for k in range(K):
                f, hop = k if feed.shape[1] > 1 else 0, complex(0)
                is_reached = spans[s, k, 0] <= n < spans[s, k, 1]
                if is_reached:
                    hop = complex(relay[s, k, 0, n], relay[s, k, 1, n])
                cross, own, total = 0j, 0.0, noise
                for m in range(M):
                    x = C[s, k, m] = hop * complex(feed[s, f, m, 0, n], feed[s, f, m, 1, n])
                    cross += x * E[s, k, m].conjugate()
                    own, total = own + power(x), total + power(E[s, k, m])
                for state in range(count if is_reached else 0):
                    d = tables[table, state] - phi[n]
                    growth = (2 * (d * cross).real + power(d) * own) / total
                    gains[state] += weights[k] * math.log1p(max(growth, 1e-15 - 1))
        best = states[n]
        for state in range(count):
            if gains[state] > gains[best] * (1 + 1e-9):
                best = state
        if best != states[n]:
            d, gained = tables[table, best] - phi[n], gained + gains[best]
            states[n], phi[n] = best, tables[table, best]
            for s in range(S):
                for k in range(K):
                    for m in range(M):
                        E[s, k, m] += d * C[s, k, m]
    return gained
