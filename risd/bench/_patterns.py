"""Check a pattern from a user's code, and say what is wrong with it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from risd.common import InputError, printable
from risd.model import States
from risd.surfaces import SurfaceSettings


class PatternChecker:
    def __init__(self, surfaces: Sequence[SurfaceSettings]) -> None:
        self._surfaces = surfaces
        self._starts = np.cumsum([0, *(surface.size for surface in surfaces)])
        self._counts = np.repeat([s.state_count for s in surfaces], [s.size for s in surfaces])
        self._shapes: list[tuple[int, ...]] = [self._counts.shape]
        if len(surfaces) == 1:
            self._shapes.append((surfaces[0].rows, surfaces[0].columns))
        self._restricted = [i for i, surface in enumerate(surfaces) if surface.takes_only_entries]

    def __call__(self, states: ArrayLike, what: str = "the pattern") -> States:
        """Return a copy of `states` as int16 (N,), or raise InputError."""
        try:
            array = np.asarray(states)
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{what} is no array of states: {error}") from None
        if array.dtype.kind == "c":
            raise InputError(
                f"{what} is complex; give each element's state, which is its index in "
                "alphabet.values, and not its reflection coefficient"
            )
        if array.dtype.kind not in "biuf":
            raise InputError(f"{what} must be whole numbers, not {printable(repr(states), 60)}")
        if array.shape not in self._shapes:
            raise InputError(
                f"{what} has shape {array.shape}, but the bench has {len(self._counts)} elements: "
                f"give shape {' or '.join(map(str, self._shapes))}"
            )
        array = array.ravel()
        is_state = (array >= 0) & (array < self._counts)
        if array.dtype.kind == "f":
            is_state &= array == np.floor(array)
        if not is_state.all():
            element = int(is_state.argmin())
            raise InputError(f"{what} has {array[element]} {self._place(element)}")
        checked: States = array.astype(np.int16)
        for index in self._restricted:
            start, end = self._starts[index : index + 2]
            self._surfaces[index].entry_id(checked[start:end])
        return checked

    def _place(self, element: int) -> str:
        index = int(np.searchsorted(self._starts, element, side="right")) - 1
        surface = self._surfaces[index]
        row, column = divmod(element - self._starts[index], surface.columns)
        return (
            f"at element {element}, in row {row} and column {column} of {surface.name}, whose "
            f"states are the whole numbers from 0 to {surface.state_count - 1}"
        )
