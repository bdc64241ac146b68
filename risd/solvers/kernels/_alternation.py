"""One round of Lo-RISMA on a large surface. As one call, it spares the loop four others."""

from risd.jit import (
    Complex1,
    Complex2,
    Complex3,
    Real1,
    Real4,
    Real5,
    Short1,
    Unsigned3,
    kernel,
)
from risd.solvers.kernels._choice import choose_states
from risd.solvers.kernels._downlink import regularised_zf, score
from risd.solvers.kernels._links import effective, gradient


@kernel
def alternate(
    feed: Real5,
    relay: Real4,
    direct: Complex3,
    spans: Unsigned3,
    tables: Complex2,
    sizes: Short1,
    table_of: Short1,
    held: Short1,
    element_power: Real1,
    damping: float,
    noise: float,
    phi: Complex1,
    Z: Complex3,
) -> tuple[float, Short1, Complex1, Complex3, Complex3, Real1, float, Complex3]:
    """Move every element down the error's slope Z, and fit the precoder to the result.

    Returns:
        The gain that `choose_states` promised; the new states, phi, E and W; and their `score`.
    """
    slope = gradient(feed, relay, spans, Z)
    states, phi, promised = choose_states(
        slope, element_power, damping, phi, tables, sizes, table_of, held
    )
    E = effective(feed, relay, direct, spans, phi)
    W = regularised_zf(E, noise)
    rates, error, Z = score(E, W, noise)
    return promised, states, phi, E, W, rates, error, Z
