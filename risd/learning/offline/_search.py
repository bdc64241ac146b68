"""The pattern that raises some receivers and suppresses others, each perhaps over a band."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from risd.files import Reduce, reduced
from risd.learning.model._groups import Groups
from risd.learning.model._pattern_search import PatternSearch
from risd.model import Aperture, Complex, Real, States

# Climbs times the changes that one round of a climb scores.
_MOST_WORK = 1 << 20
_MOST_CLIMBS = 128


@dataclass(frozen=True)
class Target:
    """A receiver whose fields (F,) are `direct + phi @ cascade`.

    `sign` is +1 to raise its power, and −1 to suppress it. Power under `floor` counts for nothing.
    """

    cascade: Complex
    direct: Complex
    reduce: Reduce
    sign: float
    floor: float


@dataclass(frozen=True)
class _BandSearch(PatternSearch):
    """Maximises Σ sign · log(power + floor), where each power is reduced over its band."""

    targets: Sequence[Target] = ()

    def score(self, field: Complex | Real) -> Real:
        edges = np.cumsum([len(target.direct) for target in self.targets])
        bands = np.split(field.real**2 + field.imag**2, edges[:-1], axis=-1)
        terms = (
            target.sign * np.log(reduced(band, target.reduce) + target.floor + 1e-300)
            for target, band in zip(self.targets, bands, strict=True)
        )
        return np.asarray(sum(terms))


def best_pattern(groups: Groups, aperture: Aperture, targets: Sequence[Target]) -> States:
    """Return the best of several local optima (N,), found by coordinate ascent over `groups`."""
    cascade = np.hstack([target.cascade for target in targets])
    sums = np.zeros((groups.count, cascade.shape[1]), np.complex128)
    np.add.at(sums, groups.of[groups.free], cascade[groups.free])
    c = sums * groups.swing[:, None]
    first = groups.toward(np.ones(groups.count, np.complex128))
    mean = np.concatenate([target.direct for target in targets]) - groups.chosen(first) @ c
    mean += aperture.phi(groups.states(first)) @ cascade
    signs = np.concatenate([np.full(len(target.direct), target.sign) for target in targets])
    search = _BandSearch(groups, mean, c, signs, 0 * signs, targets)

    rng = np.random.default_rng(0)
    if signs.tolist() == [1]:
        return groups.states(search.climb(search.start(rng)))
    count = int(np.clip(_MOST_WORK // (groups.levels.size * len(signs)), 16, _MOST_CLIMBS))
    starts = [groups.toward(_direction(c, targets, rng)) for _ in range(count // 4)]
    best = search.best_of([search.climb(start) for start in starts])
    # Iterated local search: a deep null takes several changes at once.
    for _ in range(count * (signs.min() < 0)):
        moved = best.copy()
        some = rng.integers(groups.count, size=rng.integers(2, 5))
        moved[some] = rng.integers(groups.levels.shape[1], size=len(some))
        best = search.best_of([best, search.climb(moved)])
    return groups.states(best)


def _direction(c: Complex, targets: Sequence[Target], rng: np.random.Generator) -> Complex:
    """Return slopes (G,) toward each raised receiver, at a random frequency and phase.

    What they share with the suppressed receivers is projected out, as in zero forcing.
    """
    bands = np.split(c, np.cumsum([len(target.direct) for target in targets])[:-1], axis=1)
    slopes = 1e-3 * np.exp(2j * np.pi * rng.random(len(c))) / len(c) ** 0.5
    for target, band in zip(targets, bands, strict=True):
        if target.sign > 0:
            column = band[:, rng.integers(band.shape[1])]
            slopes += np.exp(2j * np.pi * rng.random()) * column / (np.linalg.norm(column) + 1e-300)
    for target, band in zip(targets, bands, strict=True):
        if target.sign < 0:
            slopes -= band @ np.linalg.lstsq(band, slopes, rcond=1e-2)[0] * rng.uniform(0.5, 1.5)
    return np.asarray(slopes)
