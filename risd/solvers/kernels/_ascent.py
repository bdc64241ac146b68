"""Projected gradient ascent of the weighted rate of the dual uplink, with the powers fixed."""

import math

from risd.jit import (
    Complex1,
    Complex2,
    Complex3,
    Real1,
    Real2,
    Real4,
    Real5,
    Short1,
    Unsigned3,
    kernel,
    power,
)
from risd.solvers.kernels._choice import choose_states
from risd.solvers.kernels._links import gradient, moved
from risd.solvers.kernels._uplink import rate_gradient, weighted_rate

#: A step must promise this share of the weighted rate.
TOLERANCE = 1e-4


@kernel
def ascend(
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
    q: Real2,
    weights: Real1,
    noise: Real1,
    value: float,
    damping: float,
    most_steps: int,
    most_trials: int,
) -> tuple[Short1, Complex1, Complex3, float, float, int, int]:
    """Try patterns, and step to each that raises the rate, until none promises enough.

    Args:
        feed, relay, spans: the channel, from `pack`.
        tables, sizes, table_of, held, ones: the alphabets and N ones, for `choose_states`.
        states, phi, E: the pattern to begin at.
        q, weights, noise, value: the arguments of `weighted_rate`, and its result for E.
        damping: the reciprocal step size, relative to the gradient's rms. With it, only
            the elements that promise the most leave their state.

    Returns:
        The new states, phi, E, value and damping, the steps taken and the patterns tried.
    """
    steps = trials = 0
    while steps < most_steps and trials < most_trials:
        slope, total = gradient(feed, relay, spans, rate_gradient(E, q, weights, noise)), 0.0
        for n in range(len(slope)):
            total += power(slope[n])
        rms = math.sqrt(total / len(slope))
        while trials < most_trials:
            trials += 1
            new_states, new_phi, promised = choose_states(
                slope, ones, damping * rms, phi, tables, sizes, table_of, held
            )
            if not promised > TOLERANCE * value:
                return states, phi, E, value, damping, steps, trials
            new_E = moved(feed, relay, spans, E, phi, new_phi)
            reached = weighted_rate(new_E, q, weights, noise)
            if reached > value:
                states, phi, E, value = new_states, new_phi, new_E, reached
                damping, steps = damping / 2, steps + 1
                break
            damping *= 3
    return states, phi, E, value, damping, steps, trials
