"""The surfaces of one cell, side by side, as the solver sees them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from risd.common import InputError, printable
from risd.model._alphabet import Alphabet
from risd.model._aperture import Aperture
from risd.model._arrays import States

#: Surface name → its states.
Patterns = dict[str, States]


@dataclass(frozen=True)
class SurfaceSpec:
    """One surface, apart from how it is connected."""

    name: str
    rows: int
    columns: int
    alphabet: Alphabet
    stuck: Mapping[int, int]
    dead: Sequence[int]

    @property
    def size(self) -> int:
        return self.rows * self.columns

    def pattern(self, states: str | int | Sequence[int]) -> States:
        """Make a pattern from a list of states, from one state for all elements, or from "off".

        A surface that cannot switch off rests in state 0.
        """
        if states == "off":
            states = self.alphabet.off_state or 0
        if isinstance(states, str):
            raise InputError(f"{printable(states)!r} is not a pattern")
        listed = [states] * self.size if isinstance(states, int) else states
        if len(listed) != self.size:
            raise InputError(f"{self.name} has {self.size} elements, not {len(listed)}")
        count = len(self.alphabet.values)
        for state in listed:
            if not 0 <= state < count:
                raise InputError(f"{self.name} has states 0 to {count - 1}, and no state {state}")
        return np.array(listed, dtype=np.int16)


class SurfaceSet:
    """All surfaces, in the order of the channel's elements."""

    def __init__(self, specs: Sequence[SurfaceSpec]) -> None:
        self.specs = {spec.name: spec for spec in specs}
        #: Surface name → its rows and columns.
        self.shapes = {spec.name: (spec.rows, spec.columns) for spec in specs}
        self._slices: dict[str, slice] = {}
        stuck: dict[int, int] = {}
        dead: list[int] = []
        first = 0
        for spec in specs:
            self._slices[spec.name] = slice(first, first + spec.size)
            stuck |= {first + element: state for element, state in spec.stuck.items()}
            dead += [first + element for element in spec.dead]
            first += spec.size
        self.aperture = Aperture([(t.alphabet, t.size) for t in specs], stuck=stuck, dead=dead)

    def spec(self, name: str) -> SurfaceSpec:
        if name not in self.specs:
            known = ", ".join(self.specs)
            raise InputError(f"there is no surface '{printable(name)}'; there are {known}")
        return self.specs[name]

    def split(self, states: States) -> Patterns:
        return {name: states[where] for name, where in self._slices.items()}

    def join(self, patterns: Patterns) -> States:
        return np.concatenate([patterns[name] for name in self._slices])

    def holding(self, held: Patterns) -> Aperture:
        """Return the aperture in which the `held` surfaces must stay as they are."""
        aperture = self.aperture
        for name, states in held.items():
            aperture = aperture.holding(self._slices[name], states)
        return aperture

    def fallback(self, setting: str | Mapping[str, int | list[int]]) -> Patterns:
        """Return the patterns that `control.fallback` asks for. "keep" asks for none."""
        if setting == "keep":
            return {}
        given = {} if isinstance(setting, str) else setting
        patterns = {name: spec.pattern("off") for name, spec in self.specs.items()}
        return patterns | {name: self.spec(name).pattern(given[name]) for name in given}
