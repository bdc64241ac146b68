"""Deepening nulls by measurement, beyond the accuracy of the fitted model.

The model's errors add up over all groups, but those of a few changes to one pattern are small. So
the model is anchored to the reading of the best pattern so far, and proposes only its neighbours.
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
    candidate: Indices | None = None
    for _ in range(readings - 1):
        field = _anchored(search, best, level, np.array(predicted), np.array(measured))
        choice = _neighbour(search, best, field, rng) if candidate is None else candidate
        amplitude = yield from _amplitudes(session, choice)
        if candidate is not None:
            amplitude = np.maximum(amplitude, measured[-1])
        predicted = [*predicted[-_MEMORY:], search.field(choice)]
        measured = [*measured[-_MEMORY:], amplitude]

        better = _merit(search, choice, amplitude) > _merit(search, best, level)
        if better and candidate is not None:
            best, level = choice, amplitude
        # It must read better twice, or one dropout would be taken for the deepest null.
        candidate = choice if better and candidate is None else None
    return best


def _amplitudes(session: ProbeSession, choice: Indices) -> Stage[Real]:
    """Measure a choice. A missing reading counts as a random pattern's: no null."""
    fields = yield from session.read(choice)
    return np.asarray(np.maximum(np.nan_to_num(np.abs(fields[:, 0]), nan=1), 1e-6))


def _merit(search: PatternSearch, choice: Indices, amplitude: Real) -> float:
    """Judge nulls by their readings, and beams by the model: their changes are under the noise."""
    judged = np.where(search.signs < 0, amplitude, np.abs(search.field(choice)))
    return float(np.log(judged + 1e-12) @ search.signs)


def _anchored(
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
