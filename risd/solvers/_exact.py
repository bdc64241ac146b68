"""The best pattern for one user and one antenna, found exactly.

The task is to maximise |d + Σ_n c_n phi_n|. If the best total points along θ, every element must
have the state that reaches furthest along θ, which is a corner of its alphabet's convex hull. As θ
goes round, an element changes state once for each corner. Sorting those changes gives every
candidate in O(NH log NH), for H corners.
"""

import math
from functools import lru_cache

import numpy as np

from risd.model import FREE, Alphabet, Aperture, Complex, States
from risd.solvers._search import Point, Search

#: A generous estimate, since the sort cannot be cut short.
_SECONDS_A_CANDIDATE = 2e-7


def optimum(search: Search, most: float = math.inf) -> Point | None:
    """Return the best pattern, or None if there is more than one user, antenna or subcarrier.

    It is None too if there are more than `most` patterns to compare, or too many for the budget.
    """
    channel, aperture = search.problem.channel, search.problem.aperture
    if channel.h_d.size > 1:
        return None
    candidates = aperture.elements * aperture.tables.shape[1]
    if candidates > min(most, search.budget / _SECONDS_A_CANDIDATE):
        return None
    c, d = channel.cascaded().ravel(), channel.h_d.item().conjugate()
    return search.nearest(_strongest(c, d, aperture))


def _strongest(c: Complex, d: complex, aperture: Aperture) -> Complex:
    """Return the coefficients (N,) that maximise |d + c · phi|."""
    free = aperture.held == FREE
    if aperture.is_continuous:
        return np.where(free, np.exp(1j * (np.angle(d) - np.angle(c))), 0)

    states = np.where(free, 0, aperture.held).astype(np.int16)
    groups, angles, changes = [], [], []
    for table, alphabet in enumerate(aperture.alphabets):
        members, corners = np.flatnonzero(free & (aperture.table_of == table)), _hull(alphabet)
        values = aperture.tables[table, corners]
        # (members, H): the change in the total from each corner to the next, and the θ of it.
        change = c[members, None] * (np.roll(values, -1) - values)
        angle = np.angle(-1j * change)
        first = angle.argmin(axis=1)
        states[members] = corners[first]
        groups.append((members, corners, first))
        angles.append(angle)
        changes.append(change.ravel())

    every_angle = np.concatenate(angles, axis=None)
    order = np.argsort(every_angle)
    totals = d + c @ aperture.phi(states) + np.cumsum(np.concatenate(changes)[order])
    if totals.size:
        # The best total is a corner of the set of all totals, so it never lies inside a tie.
        theta = every_angle[order[np.abs(totals).argmax()]]
        for (members, corners, first), angle in zip(groups, angles, strict=True):
            states[members] = corners[(first + (angle <= theta).sum(axis=1)) % len(corners)]
    return aperture.phi(states)


@lru_cache(maxsize=16)
def _hull(alphabet: Alphabet) -> States:
    """Return the states at the corners of the convex hull, anticlockwise (Andrew's chain)."""
    values = alphabet.values
    ordered = sorted(map(values.index, set(values)), key=lambda i: (values[i].real, values[i].imag))
    corners: list[int] = []
    for side in (ordered, ordered[::-1]):
        chain: list[int] = []
        for state in side:
            while len(chain) > 1 and not _turns_left(*(values[i] for i in (*chain[-2:], state))):
                chain.pop()
            chain.append(state)
        corners += chain[:-1]
    return np.array(corners or ordered, dtype=np.int16)


def _turns_left(a: complex, b: complex, c: complex) -> bool:
    # A corner flatter than rounding error could have its two edges sorted in the wrong order.
    turn = (b - a).conjugate() * (c - b)
    return turn.imag > 1e-12 * turn.real if turn.real > 0 else turn.imag > 0
