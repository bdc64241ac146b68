"""Deepening nulls by measurement, beyond what the fitted model is good for.

The model's errors add up over all groups, but those of a few changes to one pattern are small. So
the model is pinned to the reading of the best pattern so far, and proposes only its neighbours.
"""

import numpy as np

from risd.learning.model._groups import Indices
from risd.learning.model._pattern_search import PatternSearch
from risd.learning.online._probe_session import ProbeSession, Stage
from risd.model import Complex, Real

_NEIGHBOURS = 2048
_CHANGES = 3
_PHASES = np.exp(2j * np.pi * np.arange(72) / 72)
_MEMORY = 12


def deepen(
    session: ProbeSession,
    search: PatternSearch,
    best: Indices,
    readings: int,
    rng: np.random.Generator,
) -> Stage[Indices]:
    """Measure `readings` choices, and return the best one."""
    level = yield from _amplitudes(session, best)
    predicted, measured = [search.field(best)], [level]
    challenger: Indices | None = None
    for _ in range(readings - 1):
        field = _pinned(search, best, level, np.array(predicted), np.array(measured))
        choice = _neighbour(search, best, field, rng) if challenger is None else challenger
        amplitude = yield from _amplitudes(session, choice)
        if challenger is not None:
            amplitude = np.maximum(amplitude, measured[-1])
        predicted = [*predicted[-_MEMORY:], search.field(choice)]
        measured = [*measured[-_MEMORY:], amplitude]

        better = _merit(search, choice, amplitude) > _merit(search, best, level)
        if better and challenger is not None:
            best, level = choice, amplitude
        # It must win twice, or one dropout would pass for the deepest null.
        challenger = choice if better and challenger is None else None
    return best


def _amplitudes(session: ProbeSession, choice: Indices) -> Stage[Real]:
    """Measure a choice. A missing reading counts as a random pattern's, and so wins nothing."""
    fields = yield from session.read(choice)
    return np.asarray(np.maximum(np.nan_to_num(np.abs(fields[:, 0]), nan=1), 1e-6))


def _merit(search: PatternSearch, choice: Indices, amplitude: Real) -> float:
    """Judge nulls by their readings, and beams by the model: a few changes drown in their noise."""
    judged = np.where(search.signs < 0, amplitude, np.abs(search.field(choice)))
    return float(np.log(judged + 1e-12) @ search.signs)


def _pinned(
    search: PatternSearch, best: Indices, level: Real, predicted: Complex, measured: Real
) -> Complex:
    """Return the fields (K,) of `best`: as large as measured, and turned to explain the rest."""
    field = search.field(best)
    guesses = _PHASES[:, None] * level
    misses = np.abs(guesses[:, None] + predicted - field) - measured
    cost = np.minimum(np.abs(misses) / (measured + level), 1).sum(axis=1)
    return np.where(search.signs < 0, _PHASES[cost.argmin(axis=0)] * level, field)


def _neighbour(
    search: PatternSearch, best: Indices, field: Complex, rng: np.random.Generator
) -> Indices:
    """Return the most promising of many random choices that differ from `best` in a few groups."""
    levels = search.groups.levels
    where = np.sort(rng.integers(len(best), size=(_NEIGHBOURS, _CHANGES)), axis=1)
    to = rng.integers(levels.shape[1], size=where.shape)
    steps = levels[where, to] - levels[where, best[where]]
    steps[:, 1:][where[:, 1:] == where[:, :-1]] = 0
    scores = search.score(field + (steps[..., None] * search.c[where]).sum(axis=1))
    pick = np.where(steps.any(axis=1), scores, -np.inf).argmax()
    changed = steps[pick] != 0
    choice = best.copy()
    choice[where[pick, changed]] = to[pick, changed]
    return choice
