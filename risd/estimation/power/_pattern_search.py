"""The pattern that raises some receivers' power and suppresses the others', for a known channel."""

from dataclasses import dataclass

import numpy as np

from risd.estimation._groups import Groups, Indices
from risd.estimation.power._beams import random_beam
from risd.model import Complex, Real

_MOST_ROUNDS = 40
# Changes scored in one climb, times the receivers: about 0.1 s of work.
_MOST_WORK = 1 << 23


@dataclass(frozen=True)
class PatternSearch:
    """Maximises Σ_k sign_k · log(|mean_k + levels @ c_k|² + floor_k).

    A sum of decibels favours no receiver for being near, or for reading in another unit. The floor
    keeps the search from paying for a null that is deeper than the estimate is good.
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
        """Return a choice that gives each receiver to be raised a strong field of random phase."""
        raised = self.signs > 0
        if not raised.any():
            return self.groups.at_random(rng)
        return self.groups.toward(random_beam(self.c[:, raised], rng))

    def climb(self, choice: Indices) -> Indices:
        """Return a local optimum near `choice`.

        Each round ranks the groups by what their best change gains alone, and makes as many of
        those changes as gain most together.
        """
        choice = choice.copy()
        every = np.arange(len(choice))
        work = self.groups.levels.size * len(self.signs)
        for _ in range(min(_MOST_ROUNDS, max(2, _MOST_WORK // work))):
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
