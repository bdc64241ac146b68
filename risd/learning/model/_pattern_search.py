"""The pattern that raises some receivers' power and suppresses the others', for a known channel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from risd.learning.model._groups import Groups, Indices
from risd.model import Complex, Real

_MOST_PASSES = 40
_PHASES = 32
# Changes scored in one climb, times the receivers: about 0.1 s of work.
_MOST_WORK = 1 << 23


@dataclass(frozen=True)
class PatternSearch:
    """Maximises Σ_k sign_k · log(|mean_k + levels @ c_k|² + floor_k).

    A sum of decibels favours no receiver for being near, or for reading in another unit. The floor
    keeps the search from deepening a null beyond the estimate's accuracy. `mean`, `signs` and
    `floor` are (K,), and `c` is (G, K).
    """

    groups: Groups
    mean: Complex
    c: Complex
    signs: Real
    floor: Real

    def field(self, choice: Indices) -> Complex:
        return self.mean + self.groups.chosen(choice) @ self.c

    def score(self, field: Complex | Real) -> Real:
        """Return the objective for fields or amplitudes (…, K)."""
        return np.asarray(np.log(field.real**2 + field.imag**2 + self.floor) @ self.signs)

    def start(self, rng: np.random.Generator) -> Indices:
        """Return a choice that gives each receiver to be raised a strong field, at good phases."""
        raised = self.signs > 0
        if not raised.any():
            return self.groups.at_random(rng)
        count = max(2, min(_PHASES, _MOST_WORK // 256 // self.groups.levels.size))
        turns = np.arange(count)[:, None] + rng.random((count, raised.sum()))
        phases = np.exp(2j * np.pi * rng.permuted(turns, axis=0) / count)
        return self.best_of(self.groups.toward(phases @ unit_columns(self.c[:, raised]).T))

    def best_of(self, choices: Sequence[Indices] | Indices) -> Indices:
        return np.asarray(choices[int(self.score(self.field(np.array(choices))).argmax())])

    def climb(self, choice: Indices) -> Indices:
        """Return a local optimum near `choice`.

        This is block coordinate ascent. Each pass ranks the groups by what their best change gains
        alone, and makes as many of those changes as gain most together.
        """
        choice = choice.copy()
        every = np.arange(len(choice))
        work = self.groups.levels.size * len(self.signs)
        for _ in range(min(_MOST_PASSES, max(2, _MOST_WORK // work))):
            field = self.field(choice)
            steps = self.groups.levels - self.groups.chosen(choice)[:, None]
            gains = self.score(field + steps[..., None] * self.c[:, None]) - self.score(field)
            better = gains.argmax(axis=1)
            gain = gains[every, better]
            order = np.argsort(-gain)[: np.count_nonzero(gain > 1e-9)]
            if not order.size:
                break
            moves = steps[order, better[order], None] * self.c[order]
            taken = order[: self.score(field + moves.cumsum(axis=0)).argmax() + 1]
            choice[taken] = better[taken]
        return choice


def unit_columns(c: Complex) -> Complex:
    return np.asarray(c / np.maximum(np.linalg.norm(c, axis=0), 1e-30))
