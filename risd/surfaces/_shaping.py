"""Pattern synthesis on a discrete alphabet, in plain NumPy so that nothing has to be compiled.

A row a (N,) is the cascade towards one direction, and the array factor there is F = a · phi.
Rows are scaled so that a lossless surface that takes any phase reaches |F| = 1.
"""

from collections.abc import Sequence

import numpy as np

from risd.model import FREE, Aperture, Complex, Real, States

_COMMON_PHASES = 32
_STARTS = 8
# The order of the power means that stand in for the weakest and the strongest direction.
_ORDER = 4
# How many dB of the weakest direction one dB less between it and the strongest is worth.
_RIPPLE_WEIGHT = 0.7
# A null's weight rises by steps, since a large one would stop the search where it starts.
_NULL_WEIGHTS = (3e1, 3e2, 3e3, 3e4)
_MOST_SWEEPS = 30


def strongest_states(aperture: Aperture, row: Complex) -> States:
    """Return the states (N,) that maximise |F| in one direction.

    For a given phase of F, each element's best state is the one that projects furthest onto it.
    So search that one phase on a grid, and then iterate from the best.
    """
    terms = row[:, None] * _candidates(aperture)
    elements = np.arange(len(row))

    def project(phase: float) -> tuple[States, complex]:
        states = (terms * np.exp(-1j * phase)).real.argmax(axis=1).astype(np.int16)
        return states, complex(terms[elements, states].sum())

    grid = map(project, np.linspace(0, 2 * np.pi, _COMMON_PHASES, endpoint=False))
    states, field = max(grid, key=lambda found: round(abs(found[1]), 12))
    while abs((better := project(float(np.angle(field))))[1]) > abs(field) + 1e-12:
        states, field = better
    return _with_faults(aperture, states)


def synthesise(aperture: Aperture, beams: Sequence[Complex], nulls: Complex) -> States:
    """Return states (N,) for max-min beams with nulls.

    They minimise −log min P_b + r log(max P_b / min P_b) + w Σ P_n, where P = |F|², b are the rows
    of `beams`, each (B, N), and n those of `nulls` (Z, N). Power means stand in for min and max.
    From each of several starts, L-BFGS solves this for continuous phases. The result is quantised,
    and refined on the real alphabet by coordinate descent.
    """
    rows, count = np.concatenate([*beams, nulls]), sum(map(len, beams))
    values, rng = _candidates(aperture), np.random.default_rng(0)
    weights = _NULL_WEIGHTS if len(nulls) else (0.0,)
    found = []
    for _ in range(_STARTS):
        phases: Real = rng.uniform(0, 2 * np.pi, aperture.elements)
        if beams:
            phases = _relax(rows, count, np.angle(np.sum([_start(b, rng) for b in beams], axis=0)))
        states = (values * np.exp(-1j * phases)[:, None]).real.argmax(axis=1).astype(np.int16)
        for weight in weights:
            cost = _descend(rows, count, weight, values, states)
        found.append((cost, states))
    return _with_faults(aperture, min(found, key=lambda each: each[0])[1])


def _start(beam: Complex, rng: np.random.Generator) -> Complex:
    """Return weights (N,) whose phase is quadratic across a wide beam, which spreads it evenly."""
    across = np.linspace(-1, 1, len(beam))
    phases = rng.uniform(0, 2 * np.pi) + rng.uniform(-0.4, 0.4) * len(beam) * across**2
    weights = np.exp(1j * phases) @ beam.conj()
    return np.asarray(weights / np.linalg.norm(weights))


def _cost(fields: Complex, count: int, null_weight: float) -> Real:
    """Return the objective (…,) of array factors (…, rows), of which the first are the beams'."""
    powers = fields.real**2 + fields.imag**2
    cost = null_weight * powers[..., count:].sum(axis=-1)
    if count:
        raised = (powers[..., :count] + 1e-9) ** _ORDER
        weakest, strongest = -np.log((1 / raised).sum(axis=-1)), np.log(raised.sum(axis=-1))
        cost += (_RIPPLE_WEIGHT * (strongest - weakest) - weakest) / _ORDER
    return np.asarray(cost)


def _relax(rows: Complex, count: int, phases: Real) -> Real:
    """Return the continuous phases (N,) at the local minimum near `phases`."""
    from scipy.optimize import minimize  # Slow to import, and a plain beam does not need it.

    weight = _NULL_WEIGHTS[1]

    def cost_and_gradient(phases: Real) -> tuple[float, Real]:
        phi = np.exp(1j * phases)
        fields = rows @ phi
        powers = np.abs(fields[:count]) ** 2 + 1e-9
        slopes = np.full(len(rows), weight)
        weakest, strongest = (powers ** (p - 1) / (powers**p).sum() for p in (-_ORDER, _ORDER))
        slopes[:count] = _RIPPLE_WEIGHT * (strongest - weakest) - weakest
        gradient = -2 * ((slopes * fields.conj()) @ rows * phi).imag
        return float(_cost(fields, count, weight)), gradient

    options = {"maxiter": 150}
    return np.asarray(
        minimize(cost_and_gradient, phases, jac=True, options=options, method="L-BFGS-B").x
    )


def _descend(rows: Complex, count: int, weight: float, values: Complex, states: States) -> float:
    """Improve `states` in place, one element at a time, and return the objective."""
    columns = rows.T.copy()
    fields = rows @ values[np.arange(len(states)), states]
    cost = float(_cost(fields, count, weight))
    for _ in range(_MOST_SWEEPS):
        before = cost
        for element, (column, own) in enumerate(zip(columns, values, strict=True)):
            tried = fields + (own - own[states[element]])[:, None] * column
            costs = _cost(tried, count, weight)
            if costs[best := costs.argmin()] < cost - 1e-12:
                states[element], fields, cost = best, tried[best], float(costs[best])
        if cost > before - 1e-4:
            break
    return cost


def _candidates(aperture: Aperture) -> Complex:
    """Return what each state gives at each element (N, states), faults included."""
    states = np.arange(aperture.sizes[0], dtype=np.int16)[:, None]
    return aperture.phi(states).T


def _with_faults(aperture: Aperture, states: States) -> States:
    return np.where(aperture.held == FREE, states, aperture.held)
