"""Check and score a plug-in's answer. In NumPy, the calls' overhead would exceed the work."""

import math

import numpy as np

from risd.jit import (
    Complex1,
    Complex2,
    Complex3,
    Given3,
    Given4,
    Index1,
    Real1,
    Short1,
    kernel,
    power,
)


@kernel
def apply_states(
    wanted: Index1, tables: Complex2, sizes: Short1, table_of: Short1, held: Short1
) -> tuple[Short1, Complex1, int]:
    """Return the states and coefficients (N,), and the first element that has no such state, or −1.

    The other arguments are the alphabets, as `Aperture` keeps them.
    """
    states, phi = np.empty(len(wanted), np.int16), np.empty(len(wanted), np.complex128)
    for n in range(len(wanted)):
        state = wanted[n] if held[n] < 0 else held[n]
        if not 0 <= state < sizes[table_of[n]]:
            return states, phi, n
        states[n], phi[n] = state, tables[table_of[n], state]
    return states, phi, -1


@kernel
def rates_and_power(
    first: Given4, second: Given3, h_d: Given3, phi: Complex1, W: Complex3, noise: float
) -> tuple[Real1, float]:
    """Return the rates (K,) of W (S, M, K), and its largest ‖W‖²_F on any subcarrier.

    The links are the arguments of `pack`.
    """
    S, M, K = h_d.shape
    rates, row, largest = np.zeros(K), np.empty(M, np.complex128), 0.0
    for s in range(S):
        sent = 0.0
        for k in range(K):
            for m in range(M):
                row[m], sent = h_d[s, m, k].conjugate(), sent + power(W[s, m, k])
            f = 0 if second.size else k
            for n in range(len(phi)):
                path = phi[n] * second[s, n, k].conjugate() if second.size else phi[n]
                for m in range(M if path != 0 else 0):
                    row[m] += path * first[s, f, n, m]
            own, interference = 0.0, 0.0
            for j in range(K):
                heard = 0j
                for m in range(M):
                    heard += row[m] * W[s, m, j]
                if j == k:
                    own = power(heard)
                else:
                    interference += power(heard)
            rates[k] += math.log1p(own / (interference + noise)) / (S * math.log(2))
        if sent > largest or sent != sent:
            largest = sent
    return rates, largest
