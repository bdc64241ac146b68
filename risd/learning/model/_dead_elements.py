"""Elements and columns that seem to do nothing.

Fading makes healthy elements weak too, so being under the noise is not enough: a suspect must
also be weaker than the others by a margin that fading would very rarely give.
"""

import numpy as np
from scipy import special

from risd.learning.model._groups import Groups, Indices
from risd.model import Real

_FALSE_ALARM = 1e-4
_MISS = 1e-3
_NEIGHBOURS = 32


def find_suspects(
    groups: Groups, strength: Real
) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
    """Return the suspect elements and columns of each surface that has any.

    `strength` (G,) is each group's power over what noise alone would give. A mean over antennas
    counts as one sample of it, since the surface's own error is common to them all. The elements
    of a suspect column are not listed again.
    """
    elements, columns = {}, {}
    for name, grid in groups.layout.items():
        working = grid >= 0
        dead = np.zeros_like(working)
        dead[:, _dead_columns(grid, strength)] = True
        members = np.unique(grid[working & ~dead])
        dead = working & (dead | np.isin(grid, members[_isolated(strength[members])]))
        whole = (dead == working).all(axis=0) & working.any(axis=0) & (len(grid) > 1)
        dead[:, whole] = False
        if whole.any():
            columns[name] = np.flatnonzero(whole).tolist()
        if dead.any():
            elements[name] = np.flatnonzero(dead).tolist()
    return elements, columns


def silent_surfaces(groups: Groups, strength: Real) -> list[str]:
    """Return the surfaces that show nothing but noise."""
    surfaces = groups.on_each_surface().items()
    return [name for name, m in surfaces if strength[m].mean() < _noise_bound(len(m))]


def _noise_bound(samples: int) -> float:
    """Return the mean strength of so many groups that noise seldom passes, with a margin."""
    return 1.25 * float(special.gammainccinv(samples, _MISS)) / samples


def _isolated(strength: Real) -> Indices:
    """Return the groups under the noise, if a gap separates them from the weakest of the others.

    In the low tail of a fading law, rank times the logarithmic gap to the next value is
    exponentially distributed. The gaps further up give its mean, whatever the law.
    """
    bound = _noise_bound(1)
    weak = np.flatnonzero(strength < bound)
    others = np.sort(strength[strength >= bound])[: _NEIGHBOURS + 1]
    if not 0 < len(weak) < len(strength) / 2 or len(others) < 4:
        return weak[:0]
    gaps = np.diff(np.log(others)) * (len(weak) + np.arange(1, len(others)))
    gap = len(weak) * np.log(others[0] / max(strength[weak].max(), 1))
    chance = (1 + gap / max(gaps.sum(), 1e-9)) ** -len(gaps)
    return weak if chance < _FALSE_ALARM else weak[:0]


def _dead_columns(grid: Indices, strength: Real) -> list[int]:
    """Return the columns that show only noise, between columns that work."""
    members = {j: np.unique(column[column >= 0]) for j, column in enumerate(grid.T)}
    level = {j: float(strength[m].mean()) for j, m in members.items() if m.size}
    silent = [j for j in level if level[j] < _noise_bound(len(members[j]))]
    alive = [j for j in level if j not in silent]
    if not silent or not alive:
        return []
    healthy = strength[np.unique(np.concatenate([members[j] for j in alive]))]
    usual = np.median([level[j] for j in alive])

    def stands_out(j: int) -> bool:
        # Fisher's method, on the rank that each of its groups would have among the healthy ones.
        ranks = ((healthy <= strength[members[j], None]).sum(axis=1) + 1) / (len(healthy) + 1)
        chance = special.gammaincc(len(ranks), -np.log(ranks).sum())
        # The edge of a beam or a null of a standing wave dims the next columns as well.
        beside = [i for i in alive if i < j][-1:] + [i for i in alive if i > j][:1]
        return bool(
            chance * len(level) < _FALSE_ALARM and all(level[i] > usual / 3 for i in beside)
        )

    return [j for j in silent if stands_out(j)]
