"""What the baselines share: `ask`, `tell` and `best` round a search that is written as a loop."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from risd.common import InputError
from risd.model import FREE, Alphabet, Aperture, Complex, States

#: Yields each pattern to measure, and is sent its level in dB. It never ends.
Probes = Generator[States, float, None]


class Search(ABC):
    """A search that keeps an incumbent: the best pattern so far."""

    def __init__(
        self, shapes: Sequence[tuple[int, int]], alphabet: Alphabet | Aperture, *, seed: int = 0
    ) -> None:
        self._shapes, sizes = list(shapes), [rows * columns for rows, columns in shapes]
        aperture = (
            alphabet if isinstance(alphabet, Aperture) else Aperture([(alphabet, sum(sizes))])
        )
        if aperture.is_continuous or aperture.elements != sum(sizes):
            raise InputError(f"a learner needs discrete states for all {sum(sizes)} elements")
        self._aperture, self._rng = aperture, np.random.default_rng(seed)
        #: Each surface's elements (rows, columns).
        self._grids = [
            np.arange(end - size, end).reshape(shape)
            for shape, size, end in zip(shapes, sizes, np.cumsum(sizes), strict=True)
        ]
        #: (N, most states) each element's reflections, and (N,) how many of them reflect.
        self._values = aperture.tables[aperture.table_of]
        self._phases = np.maximum(np.count_nonzero(self._values, axis=1), 1)
        #: (N, most states) each element's states in the order of their phase, those first.
        angles = np.where(self._values == 0, math.inf, np.angle(self._values))
        self._by_phase = angles.argsort(axis=1, kind="stable").astype(np.int16)
        self._incumbent = self._at_steps(np.zeros(aperture.elements, np.int64))
        self._probes = self._search()
        self._asked: States | None = None

    def ask(self) -> States:
        """Return the pattern (N,) to measure next. It stays the same until it has been told."""
        if self._asked is None:
            self._asked = next(self._probes)
        return self._asked.copy()

    def tell(self, states: ArrayLike, power_db: ArrayLike) -> None:
        """Take the reading of that pattern: dB or complex, a number or (K,). NaN is no reading."""
        if not np.array_equal(states, self.ask()):
            raise InputError("a baseline can only be told of the pattern that it asked for")
        readings = np.atleast_1d(power_db)
        if np.iscomplexobj(readings):
            readings = 20 * np.log10(np.maximum(np.abs(readings), 1e-150))
        self._asked = self._probes.send(float(np.fmax(readings, -3000).mean()))

    def best(self) -> States:
        """Return the best pattern (N,) so far."""
        return self._incumbent.copy()

    @abstractmethod
    def _search(self) -> Probes: ...

    def _at_steps(self, steps: np.ndarray) -> States:
        """Return the states (N,) that are so many steps round each element's phases."""
        return self._with_faults(self._by_phase[np.arange(len(steps)), steps % self._phases])

    def _nearest(self, wanted: Complex) -> States:
        """Return the reflecting states (N,) that project furthest onto the phasors `wanted`."""
        projections = (self._values * wanted.conj()[:, None]).real
        return self._with_faults(np.where(self._values == 0, -math.inf, projections).argmax(axis=1))

    def _with_faults(self, states: np.ndarray) -> States:
        return np.where(self._aperture.held == FREE, states, self._aperture.held).astype(np.int16)
