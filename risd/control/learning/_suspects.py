"""Elements and columns that seem to do nothing.

Fading makes healthy elements weak too, so being lost in the noise is not enough: a suspect must
also stand apart from the others in a way that fading would hardly ever bring about.
"""

import numpy as np
from scipy import special

from risd.control.learning._groups import Groups, Indices
from risd.model._arrays import Real

_FALSE_ALARM = 1e-4
_MISS = 1e-3
_NEIGHBOURS = 32


def find_suspects(
    groups: Groups, strength: Real, looks: int
) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
    """Return the suspect elements and columns of each surface that has any.

    `strength` (G,) is each group's power over what noise alone would give, averaged over `looks`
    independent estimates. The elements of a suspect column are not listed again.
    """
    elements, columns = {}, {}
    for name, grid in groups.layout.items():
        dead_columns = _dead_columns(grid, strength, looks)
        rest = grid.copy()
        rest[:, dead_columns] = -1
        members = np.unique(rest[rest >= 0])
        dead = members[_outcasts(strength[members], _noise_bound(looks))]
        if dead_columns:
            columns[name] = dead_columns
        if dead.size:
            elements[name] = np.flatnonzero(np.isin(rest, dead)).tolist()
    return elements, columns


def _noise_bound(looks: int) -> float:
    """Return the strength that noise alone seldom passes, with room for its level being off."""
    return 1.25 * float(special.gammainccinv(looks, _MISS)) / looks


def _outcasts(strength: Real, bound: float) -> Indices:
    """Return the groups under `bound`, if a gap parts them from the weakest of the others.

    In the low tail of a fading law, rank times the logarithmic gap to the next value is
    exponentially distributed. The gaps further up give its mean, whatever the law.
    """
    weak = np.flatnonzero(strength < bound)
    others = np.sort(strength[strength >= bound])[: _NEIGHBOURS + 1]
    if not 0 < len(weak) < len(strength) / 2 or len(others) < 4:
        return weak[:0]
    gaps = np.diff(np.log(others)) * (len(weak) + np.arange(1, len(others)))
    gap = len(weak) * np.log(others[0] / bound)
    chance = (1 + gap / max(gaps.sum(), 1e-9)) ** -len(gaps)
    return weak if chance < _FALSE_ALARM else weak[:0]


def _dead_columns(grid: Indices, strength: Real, looks: int) -> list[int]:
    """Return the columns that show only noise, between columns that work."""
    members = {j: np.unique(column[column >= 0]) for j, column in enumerate(grid.T)}
    level = {j: float(strength[m].mean()) for j, m in members.items() if m.size}
    silent = [j for j in level if level[j] < _noise_bound(looks * len(members[j]))]
    living = [j for j in level if j not in silent]
    if not silent or not living:
        return []
    healthy = strength[np.unique(np.concatenate([members[j] for j in living]))]
    usual = np.median([level[j] for j in living])

    def stands_out(j: int) -> bool:
        # Fisher's method, on the rank that each of its groups would have among the healthy ones.
        ranks = ((healthy <= strength[members[j], None]).sum(axis=1) + 1) / (len(healthy) + 1)
        chance = special.gammaincc(len(ranks), -np.log(ranks).sum())
        # The edge of a beam or a null of a standing wave dims the next columns as well.
        beside = [i for i in living if i < j][-1:] + [i for i in living if i > j][:1]
        return bool(
            chance * len(level) < _FALSE_ALARM and all(level[i] > usual / 3 for i in beside)
        )

    return [j for j in silent if stands_out(j)]
