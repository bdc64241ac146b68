"""The proximal gradient step: every element at once takes its best state."""

import math

import numpy as np

from risd.jit import Complex1, Complex2, Real1, Short1, kernel


@kernel
def choose_states(
    g: Complex1,
    curvature: Real1,
    damping: float,
    phi: Complex1,
    tables: Complex2,
    sizes: Short1,
    table_of: Short1,
    held: Short1,
) -> tuple[Short1, Complex1, float]:
    """Give each element n the value v in its alphabet that maximises

        Re(g[n] · (v − phi[n])) − damping · curvature[n] · |v − phi[n]|²

    Args:
        g, curvature, phi: (N,) the objective's gradient and curvature, and the coefficients.
        tables, sizes, table_of, held: the alphabets, as `Aperture` keeps them.

    Returns:
        The states (N,), which are 0 for continuous elements; their coefficients (N,); and the
        gain that the slope alone promises, which is exactly 0 if nothing moved.
    """
    N = len(phi)
    states, chosen = np.empty(N, np.int16), np.empty(N, np.complex128)
    # Up to a constant the score is x Re v + y Im v − c |v|².
    work = np.empty((5, N))
    x, y, c, top, pick = work[0], work[1], work[2], work[3], work[4]
    for n in range(N):
        # The small term keeps an element that matters to nobody where it is.
        c[n] = damping * curvature[n] + 1e-140
        x[n] = 2 * c[n] * phi[n].real + g[n].real
        y[n] = 2 * c[n] * phi[n].imag - g[n].imag
        top[n], pick[n] = -np.inf, 0

    hi = 0
    while hi < N:
        lo, table = hi, table_of[hi]
        while hi < N and table_of[hi] == table:
            hi += 1
        first, last = np.uint64(lo), np.uint64(hi)
        if sizes[table] == 0:
            for i in range(first, last):
                size = math.sqrt(x[i] * x[i] + y[i] * y[i])
                chosen[i] = complex(x[i] / size, y[i] / size) if size > 1e-150 else 1
                states[i] = 0
                if held[i] >= 0:
                    states[i], chosen[i] = held[i], tables[table, held[i]]
            continue
        for state in range(sizes[table]):
            a, b = tables[table, state].real, tables[table, state].imag
            number = float(state)
            for i in range(first, last):
                score = x[i] * a + y[i] * b - c[i] * (a * a + b * b)
                # Both are always stored, since a masked store is slow on some processors.
                pick[i] = max(pick[i], number if score > top[i] else 0.0)
                top[i] = max(top[i], score)
        for i in range(first, last):
            states[i] = held[i] if held[i] >= 0 else np.int16(pick[i])
            chosen[i] = tables[table, np.uint64(states[i])]

    promised = 0.0
    for n in range(N):
        promised += (g[n] * (chosen[n] - phi[n])).real
    return states, chosen, promised
