"""Elements tied into groups, which are the unknowns of a fit."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from risd.common import InputError
from risd.model import FREE, Aperture, Channel, Complex, States

Indices = NDArray[np.intp]

# Sixteen phases are within 0.06 dB of any finer alphabet, and keep the search for a pattern short.
_PALETTE = 16


class Groups:
    """Tiles of working elements that share one state.

    A learner's model is `mean + Σ_g c_g x_g`, where the level `x_g = (phi_g − centre_g) / swing_g`
    is +1 and −1 in the two states that lie furthest apart. So unequal states look like ideal ones,
    and whatever does not switch, stuck elements included, is part of the mean.

    Attributes:
        count: G, the number of groups.
        of: (N,) each element's group, or −1 if it cannot switch.
        sizes: (G,) the number of elements in each group.
        leaders: (G,) the first element of each group.
        layout: surface name → its part of `of`, as (rows, columns).
        centre, swing: (G,) as above.
        levels: (G, P) the levels on offer. A *choice* (G,) picks one for each group; 0 is the
            level +1 and 1 is −1.
    """

    def __init__(
        self, aperture: Aperture, shapes: Mapping[str, tuple[int, int]], tile: tuple[int, int]
    ) -> None:
        if aperture.is_continuous:
            raise InputError("probing needs surfaces with discrete states")
        if sum(rows * columns for rows, columns in shapes.values()) != aperture.elements:
            raise InputError(f"the surfaces' shapes do not add up to {aperture.elements} elements")
        self._aperture, self.tile = aperture, tile
        switches = np.array([len(set(a.values)) > 1 for a in aperture.alphabets])
        self.free = np.flatnonzero((aperture.held == FREE) & switches[aperture.table_of])
        if not self.free.size:
            raise InputError("there is nothing to learn, because no element can switch")

        _, first, members, self.sizes = np.unique(
            _tiles(shapes, tile)[self.free],
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        self.count = len(first)
        self.leaders = self.free[first]
        self.of: Indices = np.full(aperture.elements, -1)
        self.of[self.free] = members
        parts = np.split(self.of, np.cumsum([r * c for r, c in shapes.values()])[:-1])
        self.layout = {name: p.reshape(shapes[name]) for name, p in zip(shapes, parts, strict=True)}

        tables = aperture.table_of[self.leaders]
        width = min(_PALETTE, int(aperture.sizes.max()))
        palettes = [_spread_out(np.array(a.values), width) for a in aperture.alphabets]
        self._states = np.array(palettes, dtype=np.int16)[tables]
        values = aperture.tables[tables[:, None], self._states]
        self.centre: Complex = (values[:, 0] + values[:, 1]) / 2
        self.swing: Complex = (values[:, 0] - values[:, 1]) / 2
        self.levels: Complex = (values - self.centre[:, None]) / self.swing[:, None]
        self._all = np.arange(self.count)

    def states(self, choice: Indices) -> States:
        """Return the pattern (N,) that makes a choice."""
        states = np.maximum(self._aperture.held, 0)
        states[self.free] = self._states[self._all, choice][self.of[self.free]]
        return states

    def chosen(self, choice: Indices) -> Complex:
        """Return the levels (G,) of a choice."""
        return self.levels[self._all, choice]

    def is_real(self, members: Indices) -> bool:
        """Whether these groups' levels lie on one line, as two states do."""
        return bool(np.abs(self.levels[members[0]].imag).max() < 1e-6)

    def toward(self, slope: Complex) -> Indices:
        """Return the choice that maximises Re(slope_g x_g) in each group."""
        if self.levels.shape[1] == 2:
            return (slope.real < 0).astype(np.intp)
        return np.asarray((slope[..., None] * self.levels).real.argmax(axis=-1))

    def at_random(self, rng: np.random.Generator) -> Indices:
        """Return a random choice among the outermost states: "off" would teach little."""
        return self.toward(np.exp(2j * np.pi * rng.random(self.count)))

    def tie(self, states: States) -> States:
        """Return `states` with each group following its first element."""
        tied = states.copy()
        tied[self.free] = states[self.leaders][self.of[self.free]]
        return tied

    def levels_in(self, states: States) -> Complex | None:
        """Return the levels (G,) of any pattern, or None if it splits a group."""
        if not np.array_equal(self.tie(states), states):
            return None
        return (self._aperture.phi(states)[self.leaders] - self.centre) / self.swing

    def channel(self, means: Complex, cascades: Complex, *, shared: bool) -> Channel:
        """Go back from levels to reflection coefficients, given means (K, M) and c (K, G, M).

        A group's cascade is `shared` evenly by its elements, or else sits on the first of them.
        """
        per_group = cascades / self.swing[:, None]
        cascade = np.zeros((len(means), len(self.of), means.shape[1]), np.complex128)
        if shared:
            cascade[:, self.free] = (per_group / self.sizes[:, None])[:, self.of[self.free]]
        else:
            cascade[:, self.leaders] = per_group
        return Channel.from_cascade(cascade, (means - self.centre @ per_group).conj().T)

    def on_each_surface(self) -> dict[str, Indices]:
        """Return the groups of each surface that has any."""
        found = {name: np.unique(grid[grid >= 0]) for name, grid in self.layout.items()}
        return {name: members for name, members in found.items() if members.size}


def _tiles(shapes: Mapping[str, tuple[int, int]], tile: tuple[int, int]) -> Indices:
    """Name each element's tile by its top left element. Tiles at the far edges may be smaller."""
    names, offset = [], 0
    for rows, columns in shapes.values():
        row, column = np.divmod(np.arange(rows * columns), columns)
        top, left = row - row % min(tile[0], rows), column - column % min(tile[1], columns)
        names.append(offset + top * columns + left)
        offset += rows * columns
    return np.concatenate(names)


def _spread_out(values: Complex, count: int) -> list[int]:
    """Pick `count` states, the two furthest apart first. A short alphabet repeats a state."""
    distance = np.abs(values[:, None] - values)
    picked = list(divmod(int(distance.argmax()), len(values)))
    while len(picked) < count:
        picked.append(int(distance[picked].min(axis=0).argmax()))
    return picked
