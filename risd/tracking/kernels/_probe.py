"""Change a pattern where that costs least rate, towards the directions that are to be measured."""

import math

import numpy as np

from risd.jit import (
    Complex1,
    Complex2,
    Complex3,
    Complex4,
    Index1,
    Real2,
    Short1,
    kernel,
    power,
    scaled,
)
from risd.model import FREE
from risd.tracking.kernels._algebra import waves
from risd.tracking.kernels._state import Places, workspace


@kernel
def rate_gradient(
    cascade: Complex4, h_d: Complex3, W: Complex3, phi: Complex1, noise: float
) -> Complex1:
    """Return g (N,) such that a change δ in `phi` adds Re Σ g δ nats to the sum rate.

    Interference is left out, since the precoder will follow the change.
    """
    S, K, N, M = cascade.shape
    gradient, each = np.zeros(N, np.complex128), np.zeros(N, np.complex128)
    for s in range(S):
        for k in range(K):
            signal, sent = 0j, 0.0
            for m in range(M):
                signal += h_d[s, m, k].conjugate() * W[s, m, k]
                sent += power(W[s, m, k])
            for e in range(N if sent > 0 else 0):
                total = 0j
                for m in range(M):
                    total += cascade[s, k, e, m] * W[s, m, k]
                each[e], signal = total, signal + total * phi[e]
            pull = scaled(signal.conjugate(), 2 / (S * (power(signal) + noise)))
            for e in range(N if sent > 0 else 0):
                gradient[e] += pull * each[e]
    return gradient


@kernel
def add_beams(
    probe: Complex1, places: Places, thetas: Real2, surfaces: Index1, mixes: Complex2
) -> None:
    """Add the response of each path to `probe` (N,), tapered by its row of `mixes` (paths, 3).

    The three tapers are even, odd across and odd down: a monopulse radar's sum and differences.
    """
    work = workspace(places)
    for p in range(len(thetas)):
        place = places[surfaces[p]]
        first, rows, columns = place[0], place[1], place[2]
        waves(thetas[p], place, 1.0, work)
        for r in range(rows):
            row = mixes[p, 0] + scaled(mixes[p, 2], math.sqrt(3) * (2 * r + 1 - rows) / rows)
            for c in range(columns):
                taper = row + scaled(mixes[p, 1], math.sqrt(3) * (2 * c + 1 - columns) / columns)
                probe[first + r * columns + c] += taper * work[0, r] * work[1, c]


@kernel
def choose_states(
    tables: Complex2,
    sizes: Short1,
    table_of: Short1,
    held: Short1,
    phi: Complex1,
    gradient: Complex1,
    probe: Complex1,
) -> Short1:
    """Give each free element the state that adds most to the `probe`, less the rate that it loses.

    So the elements that move are those which quantisation had left between two states.
    """
    states = held.copy()
    for e in range(len(phi)):
        best = -math.inf
        for state in range(sizes[table_of[e]] if held[e] == FREE else 0):
            change = tables[table_of[e], state] - phi[e]
            value = min((gradient[e] * change).real, 0.0) + (probe[e] * change).real
            if value > best:
                states[e], best = state, value
    return states
