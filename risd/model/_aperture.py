"""Several surfaces seen as one long row of elements."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import numpy as np

from risd.common import InputError
from risd.model._alphabet import Alphabet
from risd.model._arrays import Complex, States

FREE = -1


class Aperture:
    """The alphabet of every element, for surfaces that differ or have faults.

    Args:
        surfaces: (alphabet, number of elements) for each surface, in the channel's order.
        stuck: element index → the state that it stays in, whatever it is told.
        dead: indices of elements that reflect nothing. Their state is reported as 0.
    """

    def __init__(
        self,
        surfaces: Sequence[tuple[Alphabet, int]],
        *,
        stuck: Mapping[int, int] | None = None,
        dead: Iterable[int] = (),
    ) -> None:
        if not all(map(_is_surface, surfaces)):
            raise InputError("surfaces must be pairs of an Alphabet and a whole number of elements")
        if not surfaces or any(count < 1 for _, count in surfaces):
            raise InputError("an aperture needs at least one surface, each of at least one element")
        alphabets = list(dict.fromkeys(alphabet for alphabet, _ in surfaces))
        self.is_continuous = Alphabet.continuous() in alphabets
        if self.is_continuous and len(alphabets) > 1:
            raise InputError("continuous and discrete surfaces cannot be mixed")
        #: (N,) the row of `tables` that each element draws from.
        self.table_of = np.repeat(
            np.array([alphabets.index(alphabet) for alphabet, _ in surfaces], dtype=np.int16),
            [count for _, count in surfaces],
        )
        #: (N,) the state of each element that a solver must leave alone, else FREE.
        self.held: States = np.full(self.elements, FREE, dtype=np.int16)

        for element, state in (stuck or {}).items():
            self._check_index(element)
            values = alphabets[self.table_of[element]].values
            if not _is_whole(state) or not 0 <= state < len(values):
                raise InputError(f"element {element} has no state {state} to be stuck in")
            self.held[element] = state
        for element in dead:
            self._check_index(element)
            if Alphabet((0j,)) not in alphabets:
                alphabets.append(Alphabet((0j,)))
            self.table_of[element] = alphabets.index(Alphabet((0j,)))
            self.held[element] = 0

        self.alphabets = tuple(alphabets)
        #: (A,) the number of states in each table; 0 means continuous.
        self.sizes = np.array([len(a.values) for a in alphabets], dtype=np.int16)
        #: (A, most states) the values, padded with zeros.
        self.tables: Complex = np.zeros((len(alphabets), max(1, *self.sizes)), np.complex128)
        for table, alphabet in zip(self.tables, alphabets, strict=True):
            table[: len(alphabet.values)] = alphabet.values

    @property
    def elements(self) -> int:
        """N, over all surfaces."""
        return len(self.table_of)

    @property
    def values(self) -> tuple[complex, ...]:
        """The values of the alphabet that all surfaces share, as in `Alphabet.values`."""
        first, *others = self.alphabets
        if any(other.values != (0j,) for other in others):
            raise InputError(
                "the surfaces have different alphabets: use phi(states) for the coefficients"
            )
        return first.values

    def phi(self, states: States) -> Complex:
        """Return the coefficients (…, N) that `states` (…, N) really give, faults included."""
        return self.tables[self.table_of, np.where(self.held == FREE, states, self.held)]

    def holding(self, where: slice, states: States) -> Self:
        """Return a copy in which the working elements at `where` must keep `states`."""
        kept = copy.copy(self)
        kept.held = self.held.copy()
        np.copyto(kept.held[where], states, where=self.held[where] == FREE)
        return kept

    def _check_index(self, element: int) -> None:
        if not _is_whole(element) or not 0 <= element < self.elements:
            raise InputError(f"there is no element {element} among {self.elements}")


def _is_surface(entry: object) -> bool:
    match entry:
        case (Alphabet(), count):
            return _is_whole(count)
    return False


def _is_whole(value: object) -> bool:
    # A mask of booleans would otherwise pass for the indices 0 and 1.
    return isinstance(value, int | np.integer) and not isinstance(value, bool)
